"""YUV4MPEG2: raw frames behind one line of text. It is read straight into padded frames, with no copy."""

import re
from collections.abc import Generator, Iterable
from dataclasses import replace
from fractions import Fraction
from io import BufferedReader, FileIO

import numpy as np

from halfpel.io.files import OutputFile, closer, explained, regular_size
from halfpel.io.source import Captured, FrameSource, Picture, check_size
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.frame import FieldOrder, Frame, Plane, VideoFormat

SIGNATURE = b"YUV4MPEG2 "
LONGEST_LINE = 1024
DEFAULT_RATE = Fraction(25)
FIELD_ORDERS: dict[str, FieldOrder] = {"p": "progressive", "t": "top", "b": "bottom"}
SUBSAMPLING = {"420": (2, 2), "422": (2, 1), "444": (1, 1), "411": (4, 1)}


class Y4mReader:
    def __init__(self, file: FileIO, name: str) -> None:
        self._name = name
        self._size = regular_size(file)
        self._file = BufferedReader(file)
        with explained("read", name):
            line = self._file.readline(LONGEST_LINE)
        if not line:
            raise HalfpelError(f"{name} is empty")
        if not line.startswith(SIGNATURE):
            raise HalfpelError(f"{name} is not Y4M; name the video's file, or pipe `ffmpeg -i VIDEO -f yuv4mpegpipe -`")
        self._full_range = b"XCOLORRANGE=FULL" in line
        try:
            self._parse({word[0]: word[1:] for word in line.decode("latin-1").split()[1:]})
        except (KeyError, ValueError):
            raise HalfpelError(f"{name}: the Y4M header is damaged: {line[:80].strip()!r}") from None

    def _parse(self, tags: dict[str, str]) -> None:
        width, height = int(tags["W"]), int(tags["H"])
        sampling = re.fullmatch(r"(mono|4\d\d)(?:jpeg|mpeg2|paldv|(alpha)|p?(9|10|12|14|16))?", tags.get("C", "420"))
        if min(width, height) < 1 or not sampling:
            raise ValueError
        check_size(self._name, width, height)
        kind, alpha, depth = sampling.groups()
        samples = width * height * (2 if alpha else 1)
        if kind != "mono":
            across, down = SUBSAMPLING[kind]
            samples += 2 * -(-width // across) * -(-height // down)
        self._frame_bytes = samples * (2 if depth else 1)
        self._pixel_format = "gray" if kind == "mono" else f"yuv{'a' if alpha else ''}{kind}p"
        self._pixel_format += f"{depth}le" if depth else ""
        self._format = VideoFormat(
            width,
            height,
            _ratio(tags.get("F", "0:0")) or DEFAULT_RATE,
            _ratio(tags.get("A", "0:0")) or Fraction(1),
            chroma="422" if kind == "422" else "420",
            field_order=FIELD_ORDERS.get(tags.get("I", "p"), "progressive"),
        )

    def source(self, rate: Fraction | None = None) -> FrameSource:
        """A `rate` overrules the header's."""
        self._format = replace(self._format, rate=rate or self._format.rate)
        pictures = self._pictures(0)
        return FrameSource(
            name=self._name,
            items=pictures,
            is_raw=True,
            format=self._format,
            length=self._size and self._size // (self._frame_bytes + len(b"FRAME\n")),
            waits=self._size is None,
            close=closer(pictures, self._file.close),
            seek=self._seek if self._size else None,
        )

    def _seek(self, start: float) -> Generator[Picture, None, None]:
        """Steps from one FRAME line to the next, since they may differ in length."""
        assert self._size is not None
        with explained("read", self._name):
            count, position = 0, self._file.tell()
            while count + 1 <= start * self._format.rate:
                following = position + len(self._file.readline(LONGEST_LINE)) + self._frame_bytes
                if following + self._frame_bytes > self._size:
                    break
                count, position = count + 1, self._file.seek(following)
            self._file.seek(position)
        return self._pictures(count)

    def _pictures(self, count: int) -> Generator[Picture, None, None]:
        is_native = self._pixel_format in ("yuv420p", "yuv422p") and not self._full_range
        read = self._read_frame if is_native else self._read_other
        period = float(1 / self._format.rate)
        with explained("read", self._name):
            while line := self._file.readline(LONGEST_LINE):
                if not b"FRAME".startswith(line[:5]):
                    raise HalfpelError(f"{self._name} is damaged after {count} frames: no FRAME line follows")
                if (picture := read(count * period)) is None:
                    if count:
                        notices.warning("%s ends in the middle of a frame, which is left out", self._name)
                    break
                count += 1
                yield picture
        if not count:
            raise HalfpelError(f"{self._name} holds no whole frame")

    def _read_frame(self, time: float) -> Picture | None:
        frame = Frame.allocate(self._format, time)
        for plane in (frame.y, frame.cb, frame.cr):
            packed = plane if plane.flags.c_contiguous else np.empty_like(plane)
            if self._file.readinto(packed.data) < packed.size:
                return None
            if packed is not plane:
                plane[:] = packed
        frame.extend_edges()
        return frame

    def _read_other(self, time: float) -> Picture | None:
        from halfpel.io.frames.avframes import from_raw

        data = self._file.read(self._frame_bytes)
        if len(data) < self._frame_bytes:
            return None
        frame = from_raw(data, self._format, self._pixel_format, self._full_range)
        return Captured(frame, time, field_order=self._format.field_order)


def _ratio(text: str) -> Fraction | None:
    top, bottom = map(int, text.split(":"))
    return Fraction(top, bottom) if 0 < top < 2**31 and 0 < bottom < 2**31 else None


class Y4mWriter:
    """Takes frames of one size."""

    name = "write"

    def __init__(self, file: OutputFile) -> None:
        self._file = file
        self._count, self._period, self._lag = 0, 0.0, 0.0

    def push(self, frame: Frame) -> Iterable[Frame]:
        marker = b"FRAME\n" if self._file.size else _header(frame.format) + b"FRAME\n"
        self._file.write(marker, _packed(frame.y), _packed(frame.cb), _packed(frame.cr))
        self._period = self._period or float(1 / frame.format.rate)
        self._lag = max(self._lag, abs(frame.time - self._count * self._period))
        self._count += 1
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        if self._lag > 2 * self._period:
            advice = "--fps repeats or drops frames to keep their times"
            notices.warning("Y4M has a constant rate, so frames play up to %.2f s off; %s", self._lag, advice)
        return ()

    def close(self) -> None:
        self._file.close()


def _packed(plane: Plane) -> memoryview:
    return np.ascontiguousarray(plane).data


def _header(format: VideoFormat) -> bytes:
    rate, aspect = format.rate, format.sample_aspect
    return (
        SIGNATURE
        + (
            f"W{format.width} H{format.height} F{rate.numerator}:{rate.denominator} I{format.field_order[0]} "
            f"A{aspect.numerator}:{aspect.denominator} C{'420mpeg2' if format.chroma == '420' else '422'} "
            f"XCOLORRANGE={'FULL' if format.colour.full_range else 'LIMITED'}\n"
        ).encode()
    )
