"""Decoded frames as images and video files, through PyAV."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path

import av
from av.container import OutputContainer

from halfpel.io.audio.soundtrack import Soundtrack
from halfpel.io.files import NUMBER, Location, OutputFile, explained
from halfpel.io.frames.avframes import LIMITED_RANGE, PIXEL_FORMATS, to_av, with_field_order
from halfpel.stages.errors import HalfpelError, SettingError
from halfpel.stages.video.frame import FieldOrder, Frame, VideoFormat

IMAGE_CODECS = {
    ".png": ("png", "rgb24"),
    ".bmp": ("bmp", "bgr24"),
    ".tif": ("tiff", "rgb24"),
    ".tiff": ("tiff", "rgb24"),
    ".jpg": ("mjpeg", "yuvj444p"),
    ".jpeg": ("mjpeg", "yuvj444p"),
}
FINE_QUANTISER = {"qmin": "2", "qmax": "2"}
QUALITY = {
    "libx264": {"crf": "16", "preset": "veryfast"},
    "libvpx-vp9": {"crf": "20", "b": "0", "cpu-used": "5"},
    "libvpx": {"crf": "6", "b": "50M"},
}
"""Encoders' own defaults lose far more than a decoded copy should. Any other gets a fine quantiser."""
WITH_FIELDS = ("libx264", "mpeg2video", "mpeg4")
FIELD_ORDER_CODES = {"top": 2, "bottom": 3}


class ImageWriter:
    """One file for each frame, numbered from 1."""

    name = "write"

    def __init__(self, pattern: Path, *, overwrite: bool, source: Location) -> None:
        self._pattern = pattern
        self._overwrite = overwrite
        self._source = source
        self._count = 0
        self._is_sequence = NUMBER.search(pattern.name) is not None
        if pattern.parent.is_dir() or not self._is_sequence:
            self._file(1)  # refuses before any work is done

    def push(self, frame: Frame) -> Iterable[Frame]:
        self._count += 1
        if self._count > 1 and not self._is_sequence:
            example = self._pattern.with_stem(self._pattern.stem + "%04d")
            raise HalfpelError(f"{self._pattern} holds only the first frame; write {example}, or use --frames 1")
        with explained("write", self._pattern):
            self._pattern.parent.mkdir(parents=True, exist_ok=True)
        file = self._file(self._count)
        try:
            file.write(self._encoded(frame))
        finally:
            file.close()
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()

    def close(self) -> None:
        pass

    def _file(self, number: int) -> OutputFile:
        name = NUMBER.sub(lambda match: match[0] % number, self._pattern.name, count=1)
        return OutputFile(self._pattern.with_name(name), overwrite=self._overwrite, source=self._source)

    def _encoded(self, frame: Frame) -> bytes:
        codec, pixel_format = IMAGE_CODECS[self._pattern.suffix.lower()]
        encoder = av.CodecContext.create(codec, "w")
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, pixel_format
        encoder.time_base, encoder.sample_aspect_ratio = 1 / frame.format.rate, frame.format.sample_aspect
        encoder.options, encoder.thread_count = dict(FINE_QUANTISER), 1
        image = av.VideoFrame.from_ndarray(frame.to_rgb(), "rgb24")
        if codec == "mjpeg":
            image = image.reformat(format=pixel_format, dst_colorspace="itu601", dst_color_range="JPEG")
        return b"".join(map(bytes, encoder.encode(image) + encoder.encode(None)))


class VideoWriter:
    """Takes frames of one size, and codes them as FFmpeg would by default for the file's name, but more finely."""

    name = "write"

    def __init__(self, file: OutputFile, threads: int) -> None:
        self._file = file
        self._threads = threads
        self._container_name, self._codec = _muxer_for(file.name)
        self._output: tuple[OutputContainer, av.VideoStream] | None = None
        self.sound = Soundtrack(file.name)
        self._last_pts = -1
        self._field_order: FieldOrder | None = None
        self._broken = self._closed = False
        self._lock = threading.Lock()

    def push(self, frame: Frame) -> Iterable[Frame]:
        with self._writing():
            if not self._closed:
                container, stream = self._output or self._open(frame.format)
                image = with_field_order(to_av(frame), self._field_order) if self._field_order else to_av(frame)
                image.time_base = unit = stream.codec_context.time_base
                assert unit is not None
                image.pts = self._last_pts = max(self._last_pts + 1, round(frame.time / unit))
                self.sound.write(container, stream.encode(image), frame)
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()

    def close(self) -> None:
        with self._writing():
            output, self._output, self._closed = self._output, None, True
            try:
                if output is not None and self._broken:
                    with suppress(av.FFmpegError):
                        output[0].close()
                elif output is not None:
                    with output[0] as container:
                        self.sound.finish(container, output[1].encode(None))
                    self._file.commit()
            finally:
                self._file.discard()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock, explained("write", self._file.name):
            try:
                yield
            except av.FFmpegError as error:
                self._broken = True
                if isinstance(error, OSError):
                    raise
                cause = f"{self._codec} does not take this video ({error.strerror})"
                raise HalfpelError(f"cannot write {self._file.name}: {cause}; try .mkv or .y4m") from error

    def _open(self, format: VideoFormat) -> tuple[OutputContainer, av.VideoStream]:
        container = av.open(f"file:{self._file.begin()}", "w", format=self._container_name)
        options = dict(QUALITY.get(self._codec, FINE_QUANTISER))
        if format.field_order != "progressive" and self._codec in WITH_FIELDS and format.height % 4 == 0:
            options["flags"], self._field_order = "+ildct+ilme", format.field_order
        stream = container.add_stream(self._codec, format.rate, options)
        assert isinstance(stream, av.VideoStream)
        self._output = container, stream
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = format.width, format.height, self._pixel_format(format)
        encoder.time_base, encoder.sample_aspect_ratio = 1 / format.rate, format.sample_aspect
        encoder.thread_count = self._threads
        if self._field_order:
            encoder.field_order = FIELD_ORDER_CODES[format.field_order]
        if encoder.format is not None and not encoder.format.is_rgb:
            colour = format.colour
            encoder.color_primaries, encoder.color_trc = colour.primaries, colour.transfer
            encoder.colorspace, encoder.color_range = colour.matrix, LIMITED_RANGE
        return self._output

    def _pixel_format(self, format: VideoFormat) -> str:
        offered = [candidate.name for candidate in av.Codec(self._codec, "w").video_formats or ()]
        is_odd = format.width % 2 or format.height % 2  # H.264 has no odd sizes with subsampled chroma
        wishes = ["yuv444p"] * is_odd + [PIXEL_FORMATS[format.chroma], "yuv420p"]
        return next((wish for wish in wishes if wish in offered or not offered), None) or offered[0]


def _muxer_for(name: str) -> tuple[str, str]:
    """The names of the container and of its usual video encoder."""
    probe = BytesIO()
    probe.name = "video" + Path(name).suffix.lower()
    with suppress(ValueError, av.FFmpegError), av.open(probe, "w") as container:
        if not container.format.no_file and not probe.name.endswith((".mp3", ".flac", ".aiff")):  # these hold a cover
            return container.format.name, av.Codec(container.default_video_codec, "w").name
    raise SettingError(f"cannot tell how to write video to {name}; end its name in .y4m, .mp4, .mkv or %04d.png")
