"""Reads a JPEG file's segments in turn, and has each scan decoded."""

from dataclasses import dataclass, replace

import numpy as np

from halfpel.stages.bits.reader import Reader
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.jit.structs import I16, I32, Records
from halfpel.stages.jpeg.layout import Layout
from halfpel.stages.jpeg.reconstruct import reconstruct_plane
from halfpel.stages.jpeg.syntax import arithmetic, headers
from halfpel.stages.jpeg.syntax.headers import FrameHeader, ScanHeader, slot
from halfpel.stages.jpeg.syntax.intervals import PADDING, Scan
from halfpel.stages.jpeg.syntax.metadata import Metadata
from halfpel.stages.jpeg.syntax.read_arithmetic import read_arithmetic
from halfpel.stages.jpeg.syntax.read_codes import Codes, build_codes
from halfpel.stages.jpeg.syntax.read_lossless import read_lossless, read_lossless_arithmetic
from halfpel.stages.jpeg.syntax.read_progressive import read_progressive
from halfpel.stages.jpeg.syntax.read_sequential import read_sequential
from halfpel.stages.jpeg.syntax.tables import TYPICAL_HUFFMAN_TABLES
from halfpel.stages.video.frame import MAX_PIXELS
from halfpel.stages.video.still import check_promise

MOST_SCANS = 256
"""A few bytes can make a scan walk the whole picture. Real files have about ten scans."""
_MOST_PASSES = 14
"""How often the scans of a progressive frame may visit a coefficient, on average: once for each of its bits."""
_CUT_SHORT, _DAMAGED = "is cut short", "is damaged"


@dataclass(frozen=True, slots=True)
class Picture:
    """The components as they were coded: not yet of one size, nor in RGB, nor upright."""

    layout: Layout
    samples: I16
    metadata: Metadata
    fault: str | None
    """What is wrong with the file, if anything, in words that can follow its name."""


def decode(data: bytes, *, as_video: bool = False) -> Picture:
    """Damage raises an error only before the first scan. After that, the picture has whatever could be read.

    `as_video` holds it to the size of a video frame.
    """
    if not data.startswith(headers.START):
        raise StreamError("this is not a JPEG file")
    parser = Parser(data, as_video)
    try:
        parser.run()
    except UnsupportedError:
        raise
    except StreamError:
        if parser.canvas is None or not parser.canvas.steps:
            raise
        parser.fault = _DAMAGED
    if parser.canvas is None:
        raise StreamError("the JPEG file ends before its picture begins")
    fault = parser.fault or (None if parser.canvas.is_complete else _CUT_SHORT)
    return Picture(parser.canvas.layout, parser.canvas.finish(), parser.metadata, fault)


class Canvas:
    """The memory that the scans of a frame fill.

    Sequential Huffman scans and lossless scans write samples at once. The others leave coefficients, for `finish`.
    """

    def __init__(self, frame: FrameHeader) -> None:
        self.layout = Layout(frame)
        self.has_coefficients = not frame.lossless and (frame.progressive or frame.arithmetic)
        self.memory = np.zeros(self.layout.size, np.int16)
        self.steps: dict[int, I32] = {}
        """The quantisation table of each component, as it was at its first scan."""
        self.ended = False
        """Whether the end marker has been met."""
        self._finished = [0] * len(frame.components)
        """For each component, a bit for each place of the zigzag scan whose coefficients are complete."""
        self._visits_left = [64 * (_MOST_PASSES if frame.progressive else 1)] * len(frame.components)

    def note(self, scan: ScanHeader) -> None:
        """Note which coefficients the scan completes. Refuse a file that goes over them again and again."""
        frame = self.layout.frame
        first, last = (scan.first, scan.last) if frame.progressive else (0, 63)
        band = (2 << last) - (1 << first)
        for member in scan.members:
            self._finished[member.index] |= 0 if frame.progressive and scan.low_bit else band
            self._visits_left[member.index] -= band.bit_count()
            if self._visits_left[member.index] < 0:
                raise StreamError("the JPEG file repeats its scans")

    @property
    def is_complete(self) -> bool:
        """A progressive file that has its end marker may leave bits out on purpose."""
        if self.ended and self.layout.frame.progressive:
            return len(self.steps) == len(self._finished)
        return all(band.bit_count() == 64 for band in self._finished)

    def finish(self) -> I16:
        """The samples."""
        if not self.has_coefficients:
            return self.memory
        samples = np.zeros_like(self.memory)
        for index, steps in self.steps.items():
            plane, precision = self.layout.planes[index], self.layout.frame.precision
            reconstruct_plane(plane.view(self.memory), steps, plane.view(samples), plane.stride, plane.lines, precision)
        return samples


class Parser:
    """Walks through one file, and keeps the tables that are in force."""

    def __init__(self, data: bytes, as_video: bool) -> None:
        self._as_video = as_video
        self.metadata = Metadata()
        self.canvas: Canvas | None = None
        self.fault: str | None = None
        self._data = data
        self._reader = Reader(data=np.zeros(len(data) + PADDING, np.uint8))
        self._frame: FrameHeader | None = None
        self._steps: dict[int, I32] = {}
        self._huffman = dict(TYPICAL_HUFFMAN_TABLES)
        self._conditioning = bytearray(arithmetic.DEFAULT_CONDITIONING)
        self._interval = self._scans = 0

    def run(self) -> None:
        at = len(headers.START)
        while found := headers.next_segment(self._data, at):
            marker, start, at = found
            if marker in (headers.EOI, headers.SOI) and self.canvas is not None:
                self.canvas.ended = marker == headers.EOI
                return
            if marker == headers.SOS:
                at = self._read_scan(self._data[start:at], at)
            else:
                self._read_segment(marker, self._data[start:at])

    def _read_segment(self, marker: int, payload: bytes) -> None:
        if marker in headers.FRAME_MARKERS:
            if self._frame is not None:
                raise StreamError("the JPEG file has two frame headers")
            self._frame = headers.read_frame_header(marker, payload)
        elif marker == headers.DQT:
            self._steps.update(headers.read_quantisation_tables(payload))
        elif marker == headers.DHT:
            self._huffman.update(headers.read_huffman_tables(payload))
        elif marker == headers.DAC:
            for at, value in headers.read_conditioning(payload):
                self._conditioning[at] = value
        elif marker == headers.DRI:
            self._interval = int.from_bytes(payload[:2], "big")
        elif marker == headers.JPEG_LS and self._frame is None:
            raise UnsupportedError("JPEG-LS is not supported")
        else:
            self.metadata.read(marker, payload)

    def _new_canvas(self, at: int) -> Canvas:
        frame = self._frame
        if frame is None:
            raise StreamError("the JPEG file has no frame header")
        if frame.height == 0:  # then a DNL segment after the first scan gives it (B.2.5)
            marker, start, end = headers.next_segment(self._data, at) or (0, 0, 0)
            frame = replace(frame, height=int.from_bytes(self._data[start:end][:2], "big"))
            if marker != headers.DNL or frame.height == 0:
                raise StreamError("the JPEG file does not give its height")
        if self._as_video and frame.width * frame.height > MAX_PIXELS:
            raise UnsupportedError(f"{frame.width}x{frame.height} is too large for video; use `halfpel image decode`")
        check_promise(frame.width, frame.height, len(self._data), frame.width * frame.height // 64)
        return Canvas(frame)

    def _read_scan(self, payload: bytes, at: int) -> int:
        """Decode the scan whose header is `payload` and whose data starts `at`. Return where the data ends."""
        canvas = self.canvas = self.canvas or self._new_canvas(at)
        frame = canvas.layout.frame
        self._scans += 1
        if self._scans > MOST_SCANS:
            raise UnsupportedError(f"a JPEG file with more than {MOST_SCANS} scans is not supported")
        header = headers.read_scan_header(payload, frame)
        canvas.note(header)
        codes = Codes.zeros(0) if frame.arithmetic else self._codes(frame, header)
        canvas.steps = {member.index: self._steps_of(frame, member.index) for member in header.members} | canvas.steps
        order = canvas.layout.order(header, coefficients=canvas.has_coefficients)
        mcu_count = order.columns * order.rows
        scan = Scan(file=np.frombuffer(self._data, np.uint8), size=len(self._data), at=at, reader=self._reader)
        scan.units, scan.unit_count, scan.columns, scan.out = order.units, order.count, order.columns, canvas.memory
        scan.mcu_count, scan.interval = mcu_count, self._interval or mcu_count
        scan.first, scan.last, scan.high_bit, scan.low_bit = header.first, header.last, header.high_bit, header.low_bit
        self._decode(scan, canvas, codes)
        if frame.lossless and header.low_bit:  # the samples were coded without their lowest bits
            for member in header.members:
                canvas.layout.planes[member.index].view(canvas.memory)[:] <<= header.low_bit
        if scan.damaged:
            self.fault = self.fault or (_CUT_SHORT if scan.at >= len(self._data) else _DAMAGED)
        return scan.at

    def _decode(self, scan: Scan, canvas: Canvas, codes: Records[Codes]) -> None:
        frame = canvas.layout.frame
        if frame.arithmetic:
            decoder = arithmetic.Decoder(reader=self._reader, conditioning=self._conditioning)
            if frame.lossless:
                read_lossless_arithmetic(scan, decoder, np.zeros(canvas.layout.size, np.uint8))
            else:
                read_arithmetic(scan, decoder)
        elif frame.lossless:
            read_lossless(scan, codes)
        elif frame.progressive:
            read_progressive(scan, codes)
        else:
            self.read_sequential(scan, canvas, codes)

    def read_sequential(self, scan: Scan, canvas: Canvas, codes: Records[Codes]) -> None:
        """The inspector's parser keeps the levels instead."""
        frame = canvas.layout.frame
        steps = np.zeros((len(frame.components), 64), np.int32)
        for index, table in canvas.steps.items():
            steps[index] = table
        read_sequential(scan, codes, steps, frame.precision)

    def _steps_of(self, frame: FrameHeader, index: int) -> I32:
        steps = np.ones(64, np.int32) if frame.lossless else self._steps.get(frame.components[index].table)
        if steps is None:
            raise StreamError("the JPEG file lacks a quantisation table")
        return steps

    def _codes(self, frame: FrameHeader, scan: ScanHeader) -> Records[Codes]:
        """The Huffman tables by slot. Only those that the scan uses are built, or need exist."""
        needed = set()
        if frame.lossless or (scan.first == 0 and not scan.high_bit):
            needed |= {slot(member.dc_table, ac=False) for member in scan.members}
        if scan.last and not frame.lossless:
            needed |= {slot(member.ac_table, ac=True) for member in scan.members}
        codes = Codes.zeros(headers.ALL_SLOTS)
        for at in needed:
            if at not in self._huffman:
                raise StreamError("the JPEG file lacks a Huffman table")
            build_codes(codes, at, np.frombuffer(self._huffman[at], np.uint8))
        return codes
