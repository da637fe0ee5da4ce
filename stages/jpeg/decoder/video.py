"""Decodes Motion JPEG: cuts a stream into its pictures, and makes a frame of each."""

import re
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from halfpel.stages.errors import StreamError
from halfpel.stages.jpeg.decoder import still as decoder
from halfpel.stages.jpeg.frames import to_frame
from halfpel.stages.jpeg.syntax import headers
from halfpel.stages.jpeg.syntax.metadata import Metadata
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import MACROBLOCK, Frame
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.playback.access_units import AccessUnit, UnitDecoder
from halfpel.stages.video.playback.clock import DisplayClock

DEFAULT_RATE = Fraction(25)
"""Where neither the pictures nor a container say, as FFmpeg has it."""
LONGEST_PICTURE = 128 << 20

_START = headers.START + b"\xff"
_BOUNDARY = re.compile(rb"\xff[\xd8\xd9]")


class Splitter:
    """Pieces of any size in; each picture out as soon as its last byte is in. What lies between pictures is skipped.

    The headers are walked, since a thumbnail in them has markers of its own. After that only a start or end counts.
    """

    name = "entropy"

    def __init__(self) -> None:
        self._held = bytearray()
        self._at = 0
        """How far the picture at the start of `_held` has been searched; 0 if none has begun."""
        self._in_scans = False
        self._metadata = Metadata()
        self._rate, self._pixels = DEFAULT_RATE, 0
        self._pts: int | None = None

    def push(self, piece: Packet, /) -> Iterator[AccessUnit]:
        self._held += piece.data
        self._rate, pts = piece.rate or self._rate, piece.pts
        while True:
            if not self._at:
                if not self._begin():
                    return
                self._pts, pts = pts, None
            end = self._find_end()
            if end is None:
                return
            yield self._cut(end, piece.trace)

    def flush(self) -> Iterable[AccessUnit]:
        return [self._cut(len(self._held), Trace())] if self._at else []

    def _begin(self) -> bool:
        start = self._held.find(_START)
        del self._held[: start if start >= 0 else 1 - len(_START)]
        self._at, self._in_scans = len(headers.START) * (start >= 0), False
        return start >= 0

    def _find_end(self) -> int | None:
        held = self._held
        while not self._in_scans:
            found = headers.next_segment(held, self._at)
            if found is None:
                self._at = max(self._at, len(held) - headers.LONGEST_SEGMENT)
                return len(held) if len(held) > LONGEST_PICTURE else None
            marker, start, end = found
            if marker in headers.FRAME_MARKERS:
                self._pixels = int.from_bytes(held[start + 1 : start + 3]) * int.from_bytes(held[start + 3 : start + 5])
            self._metadata.read(marker, bytes(held[start:end]) if marker == headers.COM else b"")
            self._in_scans = marker in (headers.SOS, headers.SOI, headers.EOI)
            self._at = end - 2 if marker in (headers.SOI, headers.EOI) else end
        if boundary := _BOUNDARY.search(held, self._at):
            return boundary.end() if boundary[0] == headers.END else boundary.start()
        self._at = max(self._at, len(held) - 1)
        return len(held) if len(held) > LONGEST_PICTURE else None

    def _cut(self, end: int, trace: Trace) -> AccessUnit:
        data, self._at = bytes(self._held[:end]), 0
        del self._held[:end]
        rate, trace = self._metadata.rate or self._rate, Trace(list(trace.stamps))
        return AccessUnit("I", (data, trace), end, self._pixels, rate, pts=self._pts, has_headers=True, codec="mjpeg")


class PictureDecoder(UnitDecoder):
    """A stage, and also a `UnitDecoder`. What a damaged picture lacks is taken from the one before."""

    name = "reconstruct"

    def __init__(self, *, strict: bool = False) -> None:
        self._strict = strict
        self._clock = DisplayClock()
        self._previous: Frame | None = None
        self._failure: StreamError | None = None

    def push(self, unit: AccessUnit, /) -> Iterable[Frame]:
        try:
            frame = self.decode(unit)
        except StreamError as error:
            if self._strict or self._previous is not None:
                raise
            self._failure = error  # a later picture may do
            return ()
        frame.time, frame.pts = self._clock.show(unit.rate, unit.fields, unit.pts)
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        if self._failure and self._previous is None:
            raise self._failure
        return ()

    def is_intact(self, unit: AccessUnit) -> bool:
        try:
            return decoder.decode(unit.content[0]).fault is None
        except StreamError:
            return False

    def decode(self, unit: AccessUnit) -> Frame:
        (data, trace), previous = unit.content, self._previous
        try:
            picture = decoder.decode(data)
            frame = to_frame(picture, unit.rate)
        except StreamError:
            if self._strict or previous is None:
                raise
            everything = np.ones((previous.format.rows, previous.format.columns), bool)
            return Frame(previous.y, previous.cb, previous.cr, previous.format, trace=trace, concealed=everything)
        if picture.fault:
            if self._strict:
                raise StreamError(f"the JPEG picture at {self._clock.next_time:.2f} s {picture.fault}")
            _conceal(frame, picture, previous)
        for plane in (frame.y, frame.cb, frame.cr):
            plane.flags.writeable = False
        frame.trace, self._previous = trace, frame
        return frame


def _conceal(frame: Frame, picture: decoder.Picture, previous: Frame | None) -> None:
    """A macroblock whose last luma block was never written is lost."""
    format, luma = frame.format, picture.layout.planes[0]
    ys = (np.arange(1, format.rows + 1) * MACROBLOCK).clip(max=format.height) * luma.height // format.height - 1
    xs = (np.arange(1, format.columns + 1) * MACROBLOCK).clip(max=format.width) * luma.width // format.width - 1
    samples = luma.view(picture.samples)
    frame.concealed = ~np.any([samples[np.ix_(ys & ~y, xs & ~x)] for y in (0, 7) for x in (0, 7)], axis=0)
    if previous is None or previous.format != format:
        return
    for plane, old in zip((frame.y, frame.cb, frame.cr), (previous.y, previous.cb, previous.cr), strict=True):
        high, wide = (MACROBLOCK, MACROBLOCK) if plane is frame.y else format.chroma_shape(MACROBLOCK, MACROBLOCK)
        lost = frame.concealed.repeat(high, axis=0).repeat(wide, axis=1)
        np.copyto(plane, old, where=lost[: len(plane), : plane.shape[1]])
