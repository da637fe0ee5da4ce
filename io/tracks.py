"""What a container says of its video and its sound. `encode` and `decode` both learn it here."""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Self, TypeVar, cast

import av
from av.container import InputContainer

from halfpel.io.formats.mp4 import avc, second_track
from halfpel.io.formats.steadiness import LONGEST_GAP, survey
from halfpel.stages.errors import HalfpelError, StreamError, UnsupportedError, notices
from halfpel.stages.video.frame import size_fault
from halfpel.stages.video.packet import LONGEST_PAUSE, SHORTEST_PAUSE, FinalStill

Stream = TypeVar("Stream", bound=av.stream.Stream)

DEFAULT_RATE = Fraction(25)
HIGHEST_USUAL_RATE = 61
HIGHEST_INTERLACED_RATE = 31
RATE_SLACK = 0.01
"""It takes in the difference between 30 and 29.97."""
TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
"""FFmpeg draws text files as video, which nobody who names one means."""
WITHOUT_DISPLAY_TIMES = ("avi", "asf", "mpegvideo")
"""These stamp a picture only with the time of its decoding, from which FFmpeg guesses the other badly."""
BARE_WITH_RATE = ("h264", "hevc")
"""Only their own headers give their rate. FFmpeg takes 12.5 frames a second for its default of 25."""
WITH_FIELD_PACKETS = {"h264": avc.may_have_fields}
"""The codecs whose fields FFmpeg may hand over one by one, each with a test of its configuration."""
_IMPLIED_ASPECTS = {"h261": Fraction(12, 11)}
"""By PyAV's name of the codec: the standard's, which PyAV does not report."""


@dataclass(frozen=True, slots=True)
class VideoTrack:
    stream: av.VideoStream
    rate: Fraction
    """The usual one, if it varies."""
    sample_aspect: Fraction
    """The container's, or else the stream's own."""
    has_display_times: bool
    longest_gap: float
    """Seconds. A longer step between two frames is a jump of the clock, and no pause."""
    final_still: FinalStill | None

    @classmethod
    def of(cls, container: InputContainer, stream: av.VideoStream) -> Self:
        aspect = positive(stream.sample_aspect_ratio) or positive(stream.codec_context.sample_aspect_ratio)
        rate = _rate(stream)
        rate = rate / 2 if _counts_fields(stream, rate) else rate
        gap = (LONGEST_GAP if may_jump(container) else LONGEST_PAUSE) + float(1 / rate)
        has_display_times = container.format.name not in WITHOUT_DISPLAY_TIMES
        aspect = aspect or _IMPLIED_ASPECTS.get(stream.codec_context.name, Fraction(1))
        return cls(stream, rate, aspect, has_display_times, gap, _final_still(container, stream))


def video_streams(container: InputContainer, name: str) -> list[av.VideoStream]:
    """Those that PyAV knows the codec of, with the main one first. Cover art is no video."""
    cover, best = av.stream.Disposition.attached_pic, container.streams.best("video")
    streams = [stream for stream in container.streams.video if not stream.disposition & cover]
    if not streams or container.format.name in TEXT_FORMATS:
        raise StreamError(f"{name} holds no video")
    streams = sorted((each for each in streams if each.codec_context is not None), key=lambda each: each is not best)
    if not streams:
        raise HalfpelError(f"PyAV has no decoder for the video in {name}")
    if fault := size_fault(streams[0].codec_context.width, streams[0].codec_context.height):
        raise UnsupportedError(f"{name}: {fault}; scale it down first")
    return streams


def sound_stream(container: InputContainer, name: str) -> av.AudioStream | None:
    """The best sound that can be decoded, from the same program as the best video."""
    streams = [each for each in container.streams.audio if each.codec_context and each.codec_context.sample_rate]
    if not streams and any(each.codec_context is None for each in container.streams.audio):
        notices.warning("the sound of %s is left out, since PyAV has no decoder for it", name)
    best = container.streams.best("audio", container.streams.best("video"))
    return next((stream for stream in streams if stream is best), streams[0] if streams else None)


def second_stream(video: av.VideoStream) -> av.stream.Stream | None:
    """The track of an MP4 file that holds an enhancement layer, or the like."""
    tracks = video.container.streams.data
    return next((each for each in tracks if each.metadata.get("handler_name") == second_track.NAME), None)


def may_jump(container: InputContainer) -> bool:
    """Whether recordings can be joined end to end, each with a clock of its own."""
    return av.format.Flags.ts_discont in av.format.Flags(container.format.flags)


def lacks_display_order(track: VideoTrack, first: "av.Packet[av.VideoStream]") -> bool:
    """Whether pictures that are reordered are stamped as if they were not, as when bare video is copied into MP4.

    FFmpeg writes all H.264 into MXF so.
    """
    may_lack = any(name in track.stream.container.format.name for name in ("mp4", "mxf"))
    return may_lack and bool(track.stream.codec_context.has_b_frames) and first.pts == first.dts is not None


def orientation_of(frame: av.VideoFrame) -> tuple[int, bool]:
    """The degrees by which to turn it anticlockwise, and whether then to swap left and right."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 0, False
    a, b, _, c, d = struct.unpack_from("5i", bytes(matrix))  # it takes (x, y) to (a x + c y, b x + d y)
    mirrored = a * d < b * c
    quarters = round(math.atan2(-b, -a if mirrored else a) / (math.pi / 2))
    return 90 * (2 if quarters == -2 else quarters), mirrored


def positive(value: Fraction | None) -> Fraction | None:
    return Fraction(value.numerator, value.denominator) if value and value > 0 else None


def _rate(stream: av.VideoStream) -> Fraction:
    """FFmpeg's guess, unless a variable rate has made that the rate of the container's clock."""
    if stream.container.format.name in BARE_WITH_RATE and (own := positive(stream.codec_context.framerate)):
        return own
    guess, average = positive(stream.guessed_rate), positive(stream.average_rate)
    if guess and (guess <= HIGHEST_USUAL_RATE or guess == positive(stream.codec_context.framerate)):
        return guess
    if guess and average and guess <= average * Fraction(11, 10):
        return guess
    return average.limit_denominator(1001) or average if average else DEFAULT_RATE


def may_split_fields(stream: av.VideoStream) -> bool:
    """Whether a frame may come as two packets, one for each field."""
    has_fields = WITH_FIELD_PACKETS.get(stream.codec_context.name)
    return has_fields is not None and has_fields(stream.codec_context.extradata or b"")


def _counts_fields(stream: av.VideoStream, rate: Fraction) -> bool:
    """Where each field is a packet of its own, FFmpeg may take their rate for that of the frames."""
    own = positive(stream.codec_context.framerate)
    is_doubled = abs(rate / own - 2) < RATE_SLACK if own else rate > HIGHEST_INTERLACED_RATE
    return is_doubled and may_split_fields(stream)


def _final_still(container: InputContainer, stream: av.VideoStream) -> FinalStill | None:
    if "mp4" not in container.format.name or not (stream.duration and stream.time_base and len(stream.index_entries)):
        return None
    first, last = stream.index_entries[0], stream.index_entries[-1]
    since, until = (float(ticks * stream.time_base) for ticks in (last.timestamp - first.timestamp, stream.duration))
    is_whole = last.pos + last.size <= (container.size or 0)
    return FinalStill(since, until) if is_whole and SHORTEST_PAUSE < until - since < LONGEST_PAUSE else None


def packets_of(stream: Stream, *others: av.stream.Stream) -> Iterator["av.Packet[Stream]"]:
    """The last of each stream is empty. After those, PyAV trips over any stream that has appeared in mid-file."""
    with suppress(IndexError):
        yield from cast(Iterator["av.Packet[Stream]"], cast(InputContainer, stream.container).demux([stream, *others]))


def seek(stream: av.stream.Stream, seconds: float) -> None:
    """To a place on the container's clock, or before it."""
    container = cast(InputContainer, stream.container)
    container.seek(math.floor(seconds / (stream.time_base or 1)), stream=stream)


def runs_steadily(stream: av.stream.Stream) -> bool:
    """Whether timestamps tell places in a file. Finding out may leave it at any place."""
    container = cast(InputContainer, stream.container)

    def stamp_after(position: int) -> float | None:
        container.seek(position, unsupported_byte_offset=True)
        stamps = (packet.dts for packet in packets_of(stream) if packet.dts is not None)
        return next((float(stamp * (stream.time_base or 1)) for stamp in stamps), None)

    try:
        return container.format.name not in ("mpegts", "mpeg") or bool(survey(stamp_after, container.size or 0))
    except av.FFmpegError:
        return False
