"""The stages that decode Motion JPEG: they cut a stream into its pictures, make a frame of each, and time it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.errors import StreamError
from halfpel.stages.jpeg.decoder.still import Picture, decode
from halfpel.stages.jpeg.decoder.to_frame import to_frame
from halfpel.stages.jpeg.syntax import headers
from halfpel.stages.jpeg.syntax.metadata import Metadata
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import MACROBLOCK, Frame, VideoFormat
from halfpel.stages.video.lending import lent
from halfpel.stages.video.metadata import unpacked
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.playback.access_units import AccessUnit, UnitDecoder
from halfpel.stages.video.playback.clock import DisplayClock

DEFAULT_RATE = Fraction(25)
"""The frame rate where neither the pictures nor a container give one. FFmpeg assumes the same."""
LONGEST_PICTURE = 128 << 20
"""Bytes. A picture that has not ended by then is cut off, so that a stream cannot fill memory."""

_START = headers.START + b"\xff"
"""A picture's first marker, and the first byte of its second."""
_START_OR_END = re.compile(rb"\xff[\xd8\xd9]")


class Splitter:
    """Pieces of any size in; each picture out as soon as its last byte is in. What lies between pictures is skipped.

    A thumbnail in a picture's headers has start and end markers of its own, so the headers are passed segment by
    segment. From the first scan on, the next start or end marker ends the picture.
    """

    name = "entropy"

    def __init__(self) -> None:
        self._held = bytearray()
        self._searched = 0
        """How far the picture at the start of `_held` has been searched for its end; 0 if none has begun."""
        self._in_scans = False
        self._metadata = Metadata()
        self._rate, self._pixels = DEFAULT_RATE, 0
        self._pts: int | None = None

    def push(self, piece: Packet, /) -> Iterator[AccessUnit]:
        if piece.is_hidden:  # no other picture needs it
            return
        if piece.after_loss:  # what follows a gap would land in the wrong blocks, and may be of another picture
            yield from self._break_off(piece.trace)
        self._held += piece.data
        self._rate, pts = piece.rate or self._rate, piece.pts
        while True:
            if not self._searched:
                if not self._find_start():
                    break
                self._pts, pts = pts, None
            end = self._find_end()
            if end is None:
                break
            yield self._cut(end, piece.trace)
        if piece.ends_picture:
            yield from self._break_off(piece.trace)

    def flush(self) -> Iterable[AccessUnit]:
        return self._break_off(Trace())

    def _break_off(self, trace: Trace) -> list[AccessUnit]:
        """Nothing that comes later belongs to what is held. Give the picture that has begun, if one has."""
        units = [self._cut(len(self._held), trace)] if self._searched else []
        self._held.clear()
        return units

    def _find_start(self) -> bool:
        """Drop what comes before the next picture, and say whether one has begun."""
        start = self._held.find(_START)
        if start < 0:
            del self._held[: 1 - len(_START)]  # the last bytes may be the first of a start
            return False
        del self._held[:start]
        self._searched, self._in_scans = len(headers.START), False
        return True

    def _find_end(self) -> int | None:
        """The length of the picture that has begun, if all of it is here."""
        held = self._held
        if self._pass_headers():
            if found := _START_OR_END.search(held, self._searched):
                return found.end() if found[0] == headers.END else found.start()
            self._searched = max(self._searched, len(held) - 1)
        return len(held) if len(held) > LONGEST_PICTURE else None

    def _pass_headers(self) -> bool:
        """Note the picture's size and rate from the segments that are here. Say whether the scans are reached."""
        held = self._held
        while not self._in_scans:
            found = headers.next_segment(held, self._searched)
            if found is None:
                self._searched = max(self._searched, len(held) - headers.LONGEST_SEGMENT)
                return False
            marker, start, end = found
            if marker in headers.FRAME_MARKERS:
                height, width = held[start + 1 : start + 3], held[start + 3 : start + 5]
                self._pixels = int.from_bytes(height) * int.from_bytes(width)
            elif marker == headers.COM:
                self._metadata.read(marker, bytes(held[start:end]))
            is_boundary = marker in (headers.SOI, headers.EOI)  # the picture has no scan; the search must find this
            self._in_scans = is_boundary or marker == headers.SOS
            self._searched = end - len(headers.END) if is_boundary else end
        return True

    def _cut(self, end: int, trace: Trace) -> AccessUnit:
        data, self._searched = bytes(self._held[:end]), 0
        del self._held[:end]
        rate, trace = self._metadata.rate or self._rate, Trace(list(trace.stamps))
        return AccessUnit("I", (data, trace), end, self._pixels, rate, pts=self._pts, has_headers=True)


@dataclass(frozen=True, slots=True)
class DecodedFrame:
    """A frame that is not yet timed, with what the stream says of its time."""

    frame: Frame
    rate: Fraction
    pts: int | None

    @property
    def trace(self) -> Trace:
        return self.frame.trace

    @property
    def nbytes(self) -> int:
        return self.frame.y.nbytes + self.frame.cb.nbytes + self.frame.cr.nbytes


class PictureDecoder(UnitDecoder):
    """A stage, and also a `UnitDecoder`. What a damaged picture lacks is taken from the one before."""

    name = "reconstruct"

    def __init__(self, *, strict: bool = False) -> None:
        self._strict = strict
        self._previous: Frame | None = None
        self._failure: StreamError | None = None
        self._seconds = 0.0
        """How long the pictures so far last. It only tells the user where a damaged one is."""

    def push(self, unit: AccessUnit, /) -> Iterable[DecodedFrame]:
        try:
            frame = self._decode(unit, self._seconds)
        except StreamError as error:
            if self._strict:
                raise
            self._failure = error  # there is no frame to conceal it with, but a later picture may be sound
            return ()
        self._seconds += 1 / float(unit.rate)
        return (DecodedFrame(frame, unit.rate, unit.pts),)

    def flush(self) -> Iterable[DecodedFrame]:
        if self._failure and self._previous is None:
            raise self._failure
        return ()

    def is_intact(self, unit: AccessUnit) -> bool:
        data, _ = unit.content
        try:
            return decode(data, as_video=True).fault is None
        except StreamError:
            return False

    def decode(self, unit: AccessUnit) -> Frame:
        return self._decode(unit, unit.time)

    def _decode(self, unit: AccessUnit, time: float) -> Frame:
        (data, trace), previous = unit.content, self._previous
        try:
            picture = decode(data, as_video=True)
            frame = to_frame(picture, unit.rate)
        except StreamError:
            if self._strict or previous is None:
                raise
            everything = np.ones((previous.format.rows, previous.format.columns), bool)
            return Frame(previous.y, previous.cb, previous.cr, previous.format, trace=trace, concealed=everything)
        if picture.fault:
            if self._strict:
                raise StreamError(f"the JPEG picture at {time:.2f} s {picture.fault}")
            frame.concealed = _lost_macroblocks(picture, frame.format)
            if previous is not None and previous.format == frame.format:
                _copy_macroblocks(previous, frame, frame.concealed)
        for plane in (frame.y, frame.cb, frame.cr):
            plane.flags.writeable = False
        frame.trace, self._previous = trace, frame
        trace.metadata = unpacked(picture.metadata.users_own)
        return frame


class DisplayOrder:
    """Gives each frame its time. JPEG pictures come in the order in which they are shown, so none is held back."""

    name = "reorder"

    def __init__(self) -> None:
        self._clock = DisplayClock()

    def push(self, decoded: DecodedFrame, /) -> Iterable[Frame]:
        frame = lent(decoded.frame)  # the next picture may be concealed with it
        frame.time, frame.pts = self._clock.show(decoded.rate, 2, decoded.pts)  # a frame lasts two fields
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()


def _lost_macroblocks(picture: Picture, format: VideoFormat) -> NDArray[np.bool_]:
    """Those whose last luma block was never written, which shows in its four corners still being zero."""
    luma = picture.layout.planes[0]
    last_lines = (np.arange(1, format.rows + 1) * MACROBLOCK).clip(max=format.height)
    last_columns = (np.arange(1, format.columns + 1) * MACROBLOCK).clip(max=format.width)
    ys, xs = last_lines * luma.height // format.height - 1, last_columns * luma.width // format.width - 1
    samples = luma.view(picture.samples)
    corners = [samples[np.ix_(y, x)] for y in (ys, ys // 8 * 8) for x in (xs, xs // 8 * 8)]
    return np.asarray(~np.any(corners, axis=0))


def _copy_macroblocks(source: Frame, target: Frame, which: NDArray[np.bool_]) -> None:
    chroma = target.format.chroma_shape(MACROBLOCK, MACROBLOCK)
    planes = (target.y, target.cb, target.cr), (source.y, source.cb, source.cr)
    for new, old, (high, wide) in zip(*planes, ((MACROBLOCK, MACROBLOCK), chroma, chroma), strict=True):
        by_sample = which.repeat(high, axis=0).repeat(wide, axis=1)
        np.copyto(new, old, where=by_sample[: len(new), : new.shape[1]])
