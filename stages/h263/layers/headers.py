"""The headers of upper layers (5.1.11, 5.1.12, O.2). Each layer has options and pictures of its own."""

from dataclasses import dataclass, field

from halfpel.stages.errors import StreamError
from halfpel.stages.h263.layers.upsample import upsampled
from halfpel.stages.h263.syntax.headers import EI, EP, B, Options, PictureHeader
from halfpel.stages.hybrid.layers.layering import Layering, Origin

_REFERENCES = {
    B: (Origin.PREVIOUS, Origin.NEXT),
    EI: (None, Origin.COINCIDENT),
    EP: (Origin.OWN, Origin.COINCIDENT),
}


@dataclass(slots=True)
class LayerState:
    options: Options
    ticks: tuple[int, ...] = ()
    """Of its last two pictures that are references."""
    references: dict[bool, int] = field(default_factory=dict)
    """The latest RLNUM, of B pictures and of the others."""


class UpperLayers:
    """The standard numbers layers from 1. TMN gives its B pictures the base's number, but they count as the next."""

    def __init__(self) -> None:
        self._layers: dict[int, LayerState] = {}

    def place(self, own: PictureHeader, base: LayerState) -> tuple[PictureHeader, Layering] | None:
        """The header with all that it leaves unsaid. None if its reference layer has not come yet."""
        layers, is_b, state = self._layers | {1: base}, own.type == B, self._layers.get(own.layer)
        number = own.reference_layer if own.updates else self._implied_reference(own, state)
        if not 0 < number < own.layer + is_b:
            raise StreamError("a picture header is damaged: its reference layer does not lie below it")
        if (lower := layers.get(number)) is None:
            return None
        options = own.options if own.updates else (state or lower).options
        _check(options, lower.options, state.options if state and state.ticks and own.type == EP else options)
        if own.layer > 1:
            state = self._layers.setdefault(own.layer, LayerState(options))
            state.options, state.references[is_b] = options, number
            if not is_b and own.temporal_reference not in state.ticks[-1:]:
                state.ticks = *state.ticks[-1:], own.temporal_reference
        past, future = (lower.ticks[0], lower.ticks[-1]) if lower.ticks else (0, 0)
        since_past, span = (own.temporal_reference - past) % options.wrap, max((future - past) % options.wrap, 1)
        own = own._replace(options=options, b_ticks=min(since_past, span) * is_b, span=span)
        return own, Layering(max(own.layer - 1, 1), number - 1, *_REFERENCES[own.type], upsampled, not is_b)

    def _implied_reference(self, own: PictureHeader, state: LayerState | None) -> int:
        if state is not None and own.type == B and state.ticks:
            return own.layer
        return state.references.get(own.type == B, own.layer - 1) if state else max(own.layer - 1, 1)


def _check(options: Options, lower: Options, before: Options) -> None:
    if options.width not in (lower.width, 2 * lower.width) or options.height not in (lower.height, 2 * lower.height):
        raise StreamError("a picture header is damaged: its size is not that of its reference layer, nor twice that")
    if (options.width, options.height, options.clock) != (before.width, before.height, lower.clock):
        raise StreamError("a picture header is damaged: its size or its clock has changed")
