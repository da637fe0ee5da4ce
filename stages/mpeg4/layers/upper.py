"""The `Syntax` of an enhancement layer: its clock, and the references that each VOP names (7.9.1)."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from halfpel.stages.errors import StreamError
from halfpel.stages.hybrid.decoder.syntax import Header
from halfpel.stages.hybrid.layers.layering import Layering, Origin
from halfpel.stages.hybrid.picture import B_PICTURE, I_PICTURE, P_PICTURE
from halfpel.stages.mpeg4.decoder.readers import Own, VopReader
from halfpel.stages.mpeg4.decoder.stream import Mpeg4Syntax
from halfpel.stages.mpeg4.layers.shaped import DoubledVops
from halfpel.stages.mpeg4.layers.upsample import Upsampler
from halfpel.stages.mpeg4.syntax.layer import RECTANGULAR, Enhancement, Layer
from halfpel.stages.mpeg4.syntax.vop import BETWEEN, Vop, is_upward

_REFERENCES: dict[int, list[tuple[Origin | None, Origin | None]]] = {
    I_PICTURE: [(None, None)] * 4,
    P_PICTURE: [(Origin.OWN, None), (Origin.PREVIOUS, None), (Origin.NEXT, None), (Origin.COINCIDENT, None)],
    B_PICTURE: [
        (Origin.OWN, Origin.COINCIDENT),
        (Origin.OWN, Origin.PREVIOUS),
        (Origin.OWN, Origin.NEXT),
        (Origin.PREVIOUS, Origin.NEXT),
    ],
}
"""Forward and backward, by ref_select_code."""
_REMEMBERED = 64
_MOST_SPANS = 16
"""Direct mode scales no vector by more."""


@dataclass(slots=True, eq=False)
class UpperOwn(Own):
    distances: tuple[int, int] = 1, 2
    """As `Picture.since_past` and `span`."""
    lower: Header | None = None
    """The latest of the base, for a decoder that starts in mid-stream."""


class UpperReader(VopReader):
    @staticmethod
    def set_up(job: Any, header: Header) -> None:
        VopReader.set_up(job, header)
        own, picture = header.own, job.reading.picture
        job.is_upward = is_upward(own.vop)
        job.sends_all = own.vop.reference_code != BETWEEN or own.stream.layer.enhancement.is_partial
        picture.since_past, picture.span = job.frames_since_past, job.frames_in_span = own.distances


class UpperSyntax(Mpeg4Syntax):
    """Of a second stream. It reads the headers by itself, but direct mode needs to be told of the base's."""

    has_base = True

    def __init__(self, like: Header | None) -> None:
        super().__init__(like)
        self._lower = deque[Header](maxlen=_REMEMBERED)

    def note_lower(self, header: Header) -> None:
        self._lower.append(header)

    def _read_vop(self, unit: bytes) -> Header | None:
        """With shape, its frames have the size that follows from the base's."""
        assert self._stream is not None
        if (said := self._stream.layer.enhancement) and self._stream.layer.shape != RECTANGULAR and self._lower:
            base, scale = self._lower[-1].format, 1 if said.is_temporal else 2
            self._take_size((scale * base.width, scale * base.height))
        return super()._read_vop(unit)

    def _advance(self, vop: Vop, layer: Layer) -> int:
        """Every VOP of an enhancement layer counts its seconds from the one before, as references do elsewhere."""
        if layer.enhancement is None:
            return super()._advance(vop, layer)
        if not all(layer.enhancement.sampling) or vop.type not in _REFERENCES:
            raise StreamError("an enhancement layer has a sampling factor of 0, or global motion")
        self._clock = self._clock.after_reference(vop, layer.resolution)
        return self._clock.future

    def _header(self, own: Own, ticks: int) -> Header:
        header, said = super()._header(own, ticks), own.stream.layer.enhancement
        if said is None:
            return header
        header.layering = layering = _layering(own.vop, said)
        upper = UpperOwn(own.stream, own.vop, own.clock, own.is_mended, lower=self._lower[-1] if self._lower else None)
        if not own.vop.is_coded:
            header.type = P_PICTURE
        elif own.vop.type == B_PICTURE and not is_upward(own.vop):
            upper.distances = self._distances(_seconds(header), layering)
        header.keyframe = self._is_keyframe  # even a B-VOP, as the clock may start again there
        header.reader, header.own, header.reorders = UpperReader, upper, False
        if header.own_pictures is not None and not said.is_temporal:
            header.own_pictures = DoubledVops
        return header

    def _distances(self, now: Fraction, layering: Layering) -> tuple[int, int]:
        times = {
            Origin.OWN: None if self._latest is None else _seconds(self._latest),
            **_neighbours(now, map(_seconds, self._lower)),
        }
        past, future = (times.get(origin or Origin.OWN) for origin in (layering.forward, layering.backward))
        if past is None or future is None or abs(now - past) >= _MOST_SPANS * abs(future - past):
            return 1, 2
        return ((now - past) / (future - past)).as_integer_ratio()


def _seconds(header: Header) -> Fraction:
    return header.ticks / header.clock


def _neighbours(now: Fraction, times: Iterable[Fraction]) -> dict[Origin, Fraction | None]:
    known = set(times)
    return {
        Origin.PREVIOUS: max((time for time in known if time < now), default=None),
        Origin.NEXT: min((time for time in known if time > now), default=None),
    }


def _layering(vop: Vop, said: Enhancement) -> Layering:
    """One that is not coded repeats the frame before it."""
    forward, backward = _REFERENCES[vop.type][vop.reference_code]
    if not vop.is_coded:
        forward, backward = Origin.PREVIOUS if said.is_temporal else Origin.OWN, None
    return Layering(forward=forward, backward=backward, upsample=Upsampler(said.sampling))
