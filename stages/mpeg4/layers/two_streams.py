"""The `Syntax` of an MPEG-4 stream that may have the labelled units of a second one among its own."""

from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.errors import StreamError
from halfpel.stages.hybrid.decoder.syntax import Header
from halfpel.stages.mpeg4.decoder.stream import Mpeg4Syntax
from halfpel.stages.mpeg4.layers.labels import LABELS, LAYERS_FOLLOW, unlabelled
from halfpel.stages.mpeg4.layers.upper import UpperOwn, UpperSyntax
from halfpel.stages.mpeg4.syntax.layer import LAYERS, OBJECTS, RECTANGULAR, SEQUENCE, VOP
from halfpel.stages.video.frame import MACROBLOCK

_OPENING = frozenset(LABELS[code] for code in (SEQUENCE, OBJECTS[0], LAYERS[0]))
_SECOND_VOP = PREFIX + bytes([LABELS[VOP]])


class TwoStreams(Mpeg4Syntax):
    def __init__(self, like: Header | None) -> None:
        upper = like if like and isinstance(like.own, UpperOwn) else None
        super().__init__(upper.own.lower if upper else like)
        self._second = UpperSyntax(upper)
        self._used_codes |= frozenset(LABELS.values()) if like and (upper or like.expects_layers) else _OPENING
        self._has_second = upper is not None
        self._expects_second = like is not None and like.expects_layers

    def find(self, data: bytearray, start: int, size: int) -> int:
        found = super().find(data, start, size)
        if found >= 0 and data[(found >> 3) + len(PREFIX)] in _OPENING:
            self._used_codes |= frozenset(LABELS.values())
        return found

    def starts_picture(self, unit: bytes, start: int) -> bool:
        return super().starts_picture(unit, start) or unit.startswith(_SECOND_VOP)

    def read(self, unit: bytes, start: int) -> Header | None:
        if (second := unlabelled(unit)) is not None:
            return self._read_second(second, start)
        self._expects_second |= unit.startswith(LAYERS_FOLLOW)
        header = super().read(unit, start)
        if header is not None:
            header.expects_layers = self._has_second or self._expects_second
            self._second.note_lower(header)
        return header

    def _read_second(self, unit: bytes, start: int) -> Header | None:
        try:
            header = self._second.read(unit, start)
        except StreamError as error:
            # Until one of its VOPs has come, what looks like a second stream may be damage, and must refuse nothing.
            raise error if self._has_second else StreamError(f"in a second stream: {error}") from None
        if header is None or header.layering is None:
            return None
        self._has_second = True
        return header

    def guess(self, like: Header, data: bytes) -> Header | None:
        return None if like.layering else super().guess(like, data)


def mismatch(base: Header, upper: Header) -> str | None:
    """Why the second of two streams does not belong to the first, by their first VOPs."""
    layer = upper.own.stream.layer
    if upper.layering is None:
        return "it is a stream that plays by itself"
    if (said := layer.enhancement) is None:
        return None
    if layer.shape != base.own.stream.layer.shape:
        return "the two do not have the same kind of shape"
    if said.is_temporal and base.ticks / base.clock == upper.ticks / upper.clock:
        return "it adds frames, but the base has its first already"
    across_n, across_m, down_n, down_m = said.sampling
    size = layer.width * across_m // across_n, layer.height * down_m // down_n
    is_off = max(abs(size[0] - base.format.width), abs(size[1] - base.format.height)) >= MACROBLOCK // 2
    if is_off and layer.shape == RECTANGULAR:
        return f"it needs a base of {size[0]}x{size[1]}, and not of {base.format.width}x{base.format.height}"
    return None
