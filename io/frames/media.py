"""Frames from any file or URL that PyAV opens."""

import itertools
import struct
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, cast

import av
from av.container import InputContainer

from halfpel.io.audio.coder import FileTrack, TappedTrack, sound_stream
from halfpel.io.files import closer
from halfpel.io.frames.avframes import colour_of, is_bottom_field_first
from halfpel.io.source import Captured, FrameSource, Picture, check_size
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.frame import SMPTE170M, Chroma, FieldOrder, VideoFormat

DEFAULT_RATE = Fraction(25)
HIGHEST_USUAL_RATE = 61
LONGEST_GAP = 3600.0
LONGEST_BROADCAST_GAP = 10.0
"""Seconds between frames beyond which the clock has jumped. A screen recording may truly stand still for long."""
TIMESTAMPS_MAY_JUMP = cast(int, av.format.Flags.ts_discont.value)
TIMEOUT = 30.0
"""Seconds that a URL may stay silent."""
TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
"""FFmpeg draws text files as video, which nobody who names one means."""
FIELD_ORDERS: dict[int, FieldOrder] = {2: "top", 3: "bottom", 4: "top", 5: "bottom"}
"""AVFieldOrder, as FFmpeg's own writers use it."""


def open_media(
    source: Any,
    name: str,
    *,
    threads: int,
    waits: bool,
    options: dict[str, str] | None = None,
    format: str | None = None,
) -> FrameSource:
    """`source` is a URL, or an object with a `read` method."""
    try:
        timeout = TIMEOUT if isinstance(source, str) and not source.startswith("file:") else None
        container = av.open(source, "r", format, container_options=options, metadata_errors="ignore", timeout=timeout)
    except OSError as error:
        raise HalfpelError(f"cannot read {name}: {error.strerror}") from error
    except av.ProtocolNotFoundError as error:
        ours = "http://, rtsp://, rtmp://, tcp://, udp:// or rtp://"
        raise HalfpelError(f"cannot read {name}: PyAV lacks that protocol; use {ours}, or a file") from error
    except av.FFmpegError as error:
        raise HalfpelError(f"{name} is not a video that PyAV can read ({error.strerror})") from error
    try:
        return frames_of(container, name, threads=threads, waits=waits)
    except BaseException:
        container.close()
        raise


def frames_of(container: InputContainer, name: str, *, threads: int, waits: bool) -> FrameSource:
    """Reads the first frame, since only that tells the rotation and the true colour tags."""
    stream = _video_stream(container, name)
    stream.thread_count = threads
    stream.thread_type = "SLICE" if waits else "AUTO"  # frame threads hold frames back
    sound = sound_stream(container)
    tap = TappedTrack(sound, name) if sound and waits else None
    frames = _decoded(container, stream, name, tap)
    first = next(frames, None)
    if first is None:
        raise HalfpelError(f"{name} holds no video frame that can be decoded")
    check_size(name, first.width, first.height)
    upright = _upright(first)
    format = _format(stream, first, turned=any(step.startswith("transpose") for step in upright))
    pictures = _timed(itertools.chain([first], frames), container, format.rate, upright)
    duration = (container.duration or 0) / av.time_base
    origin = None if first.pts is None or container.format.name == "avi" else first.time
    return FrameSource(
        name=name,
        items=pictures,
        format=format,
        length=stream.frames or round(duration * format.rate) or None,
        waits=waits,
        close=closer(pictures, container.close),
        open_sound=partial(tap.start, origin) if tap else partial(FileTrack, name, origin) if sound else None,
    )


def _video_stream(container: InputContainer, name: str) -> av.VideoStream:
    cover = av.stream.Disposition.attached_pic
    streams = [stream for stream in container.streams.video if not stream.disposition & cover]
    if not streams or container.format.name in TEXT_FORMATS:
        raise HalfpelError(f"{name} holds no video")
    best = container.streams.best("video")
    stream = next((stream for stream in streams if stream is best), streams[0])
    if stream.codec_context is None:
        raise HalfpelError(f"PyAV has no decoder for the video in {name}")
    check_size(name, stream.width, stream.height)
    return stream


def _decoded(
    container: InputContainer, stream: av.VideoStream, name: str, tap: TappedTrack | None
) -> Iterator[av.VideoFrame]:
    """Damage costs only the frames that it touches."""
    good = damaged = 0
    try:
        for packet in container.demux([stream, tap.stream] if tap else [stream]):
            if tap and packet.stream is tap.stream:
                tap.write(cast("av.Packet[av.AudioStream]", packet))
                continue
            try:
                frames = stream.decode(packet)
            except av.FFmpegError:
                damaged += 1
            else:
                good += len(frames)
                yield from frames
    except av.FFmpegError as error:
        with suppress(av.FFmpegError):
            yield from stream.decode(None)
        raise HalfpelError(f"cannot read {name} to its end: {error.strerror}") from error
    if tap:
        tap.finish()
    if damaged and good:
        notices.warning("%s is damaged: %d of its packets could not be decoded", name, damaged)


def _timed(
    frames: Iterable[av.VideoFrame], container: InputContainer, rate: Fraction, upright: tuple[str, ...]
) -> Generator[Picture, None, None]:
    """Times start at zero and never go back. Where stamps are missing or jump, a frame follows the one before."""
    period = float(1 / rate)
    may_jump = container.format.flags & TIMESTAMPS_MAY_JUMP
    longest_gap = (LONGEST_BROADCAST_GAP if may_jump else LONGEST_GAP) + period
    by_dts = container.format.name in ("avi", "mpegvideo")  # these store no display times, and FFmpeg guesses badly
    time, origin = -period, None
    for frame in frames:
        ticks, unit = frame.dts if by_dts else frame.pts, frame.time_base
        if ticks is None or not unit:
            time += period
        else:
            stamp = ticks * unit.numerator / unit.denominator
            if origin is None or not -2 * period < stamp - origin - time < longest_gap:
                origin = stamp - (time + period)
            time = max(time, stamp - origin)
        yield Captured(frame, time, upright)


def _format(stream: av.VideoStream, first: av.VideoFrame, turned: bool) -> VideoFormat:
    aspect = _fraction(stream.sample_aspect_ratio) or _fraction(stream.codec_context.sample_aspect_ratio) or Fraction(1)
    colour = colour_of(first)
    if stream.codec_context.name == "mpeg1video":
        colour = replace(colour, matrix=SMPTE170M)
    if turned:
        return VideoFormat(first.height, first.width, _rate(stream), 1 / aspect, colour)
    order = FIELD_ORDERS.get(stream.codec_context.field_order, "progressive")
    if first.interlaced_frame:  # the stream's order is missing for DV, and a wrong guess for H.264
        order = "bottom" if is_bottom_field_first(first) else "top"
    chroma: Chroma = "422" if "422" in first.format.name else "420"
    return VideoFormat(first.width, first.height, _rate(stream), aspect, colour, chroma, order)


def _rate(stream: av.VideoStream) -> Fraction:
    """FFmpeg's guess, unless a variable rate has made that the rate of the container's clock."""
    guess, average = _fraction(stream.guessed_rate), _fraction(stream.average_rate)
    if guess and (guess <= HIGHEST_USUAL_RATE or guess == _fraction(stream.codec_context.framerate)):
        return guess
    if guess and average and guess <= average * Fraction(11, 10):
        return guess
    return average.limit_denominator(1001) or average if average else DEFAULT_RATE


def _fraction(value: Fraction | None) -> Fraction | None:
    return Fraction(value.numerator, value.denominator) if value and value > 0 else None


def _upright(frame: av.VideoFrame) -> tuple[str, ...]:
    """The display matrix takes (x, y) to (a x + c y, b x + d y)."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return ()
    a, b, _, c, d = struct.unpack_from("5i", bytes(matrix))
    turned = abs(b) > abs(a)
    across, down = (c, b) if turned else (a, d)
    steps = (("transpose=cclock_flip", turned), ("hflip", across < 0), ("vflip", down < 0))
    return tuple(step for step, needed in steps if needed)
