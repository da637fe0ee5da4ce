"""The coded video of a container that halfpel does not parse, such as MP4, Matroska or MXF, handed over by PyAV."""

import itertools
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import av
from av.container import InputContainer

from halfpel.io import tracks
from halfpel.io.files import closer
from halfpel.io.formats.carriage import Carriage, titles
from halfpel.io.formats.mp4 import second_track
from halfpel.io.frames.avframes import FULL_RANGE, tags_of
from halfpel.io.frames.timing import VideoPacket
from halfpel.io.pyav import open_for_reading
from halfpel.io.source import StreamSource, Tags
from halfpel.io.tracks import VideoTrack
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.video.frame import Colour
from halfpel.stages.video.packet import CLOCK, Packet

MOST_LEADING_BYTES = 64 << 20
"""So far a keyframe is looked for, to learn the rotation from."""
_WITH_ROTATION = ("mov", "matroska")
_Sample = tuple[VideoPacket, bytes]
"""With the pictures of a second stream that follow it."""


def open_packets(path: str, size: int, carriages: Sequence[Carriage]) -> StreamSource:
    with ExitStack() as stack:
        container = stack.enter_context(_opened(path))
        track, carriage = _video_track(container, path, carriages)
        has_sound, packets = tracks.sound_stream(container, path) is not None, _demuxed(track, path)
        head = _up_to_a_keyframe(packets)
        has_times = track.has_display_times or not track.stream.codec_context.has_b_frames
        has_times &= not (head and tracks.lacks_display_order(track, head[0][0]))
        tags, close = _tags(track, [packet for packet, _ in head]), stack.pop_all().close

    def seek_stamp(stamp: int | None) -> Generator[Packet, None, None]:
        with _opened(path) as again:
            track, _ = _video_track(again, path, carriages)
            if stamp is not None:
                tracks.seek(track.stream, stamp / CLOCK)
            yield from _pieces(_demuxed(track, path), track, carriage, has_times)

    pieces = _pieces(itertools.chain(head, packets), track, carriage, has_times)
    return StreamSource(
        name=path,
        items=pieces,
        length=size,
        seek_stamp=seek_stamp if has_times else None,
        final_still=track.final_still,
        tags=tags,
        sound_file=path if has_sound else None,
        close=closer(pieces, close),
    )


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise StreamError(f"PyAV cannot read {path}: {error.strerror}") from error


@contextmanager
def _opened(path: str) -> Iterator[InputContainer]:
    with _explained(path), open_for_reading(f"file:{path}") as container:
        yield container


def _video_track(container: InputContainer, path: str, carriages: Sequence[Carriage]) -> tuple[VideoTrack, Carriage]:
    ours = {carriage.pyav_name: carriage for carriage in carriages if carriage.pyav_name}
    streams = tracks.video_streams(container, path)
    for stream in streams:
        if stream.codec_context.name in ours:
            return VideoTrack.of(container, stream), ours[stream.codec_context.name]
    name = streams[0].codec_context.codec.long_name
    raise UnsupportedError(f"{path} holds {name} video, not {titles(ours.values())}; `halfpel encode` reads it")


def _demuxed(track: VideoTrack, path: str) -> Iterator[_Sample]:
    with _explained(path):
        if (second := tracks.second_stream(track.stream)) is None:
            yield from ((packet, b"") for packet in tracks.packets_of(track.stream) if packet.size)
            return
        pairing = second_track.Pairing[VideoPacket]()
        lead = _first_time(second) - _first_time(track.stream)  # FFmpeg applies no edit list to data
        for packet in (each for each in tracks.packets_of(track.stream, second) if each.size):
            time, is_second = packet.dts or 0, packet.stream.index == second.index
            yield from pairing.second(time - lead, bytes(packet)) if is_second else pairing.first(time, packet)
        yield from pairing.flush()


def _first_time(stream: av.stream.Stream) -> int:
    return stream.index_entries[0].timestamp if len(stream.index_entries) else 0


def _up_to_a_keyframe(samples: Iterator[_Sample]) -> list[_Sample]:
    """With the sample after it, which may be its second field."""
    head, size = [], 0
    for packet, following in samples:
        head.append((packet, following))
        if packet.is_keyframe or (size := size + packet.size + len(following)) > MOST_LEADING_BYTES:
            break
    return [*head, *itertools.islice(samples, 1)]


def _tags(track: VideoTrack, head: list[VideoPacket]) -> Tags:
    context = track.stream.codec_context
    colour = replace(tags_of(context), full_range=context.color_range == FULL_RANGE)
    if context.name.endswith("jpeg"):  # its colours are JPEG's own, which our decoder brings to limited range
        colour = Colour()
    overrules = track.sample_aspect != (tracks.positive(context.sample_aspect_ratio) or 1)
    return Tags(track.sample_aspect if overrules else None, colour, *orientation(track, head))


def orientation(track: VideoTrack, head: list[VideoPacket]) -> tuple[int, bool]:
    """PyAV shows a container's display matrix only on a frame, so it decodes one."""
    if head and track.stream.container.format.name.startswith(_WITH_ROTATION):
        context = track.stream.codec_context
        context.thread_count, context.options = 1, {"flags2": "+showall", "skip_loop_filter": "all"}
        with suppress(av.FFmpegError):
            for packet in head[next((at for at, each in enumerate(head) if each.is_keyframe), -1) :]:
                for frame in context.decode(av.Packet(bytes(packet))):
                    return tracks.orientation_of(frame)
            for frame in context.decode(None):
                return tracks.orientation_of(frame)
    return 0, False


def _pieces(
    samples: Iterable[_Sample], track: VideoTrack, carriage: Carriage, has_times: bool
) -> Generator[Packet, None, None]:
    headers, unpack = carriage.unpacked(track.stream.codec_context.extradata or b"")
    for packet, following in samples:
        stamp = packet.pts if track.has_display_times else packet.dts
        pts = round(stamp * packet.time_base * CLOCK) if has_times and stamp is not None and packet.time_base else None
        yield Packet(headers + unpack(bytes(packet)) + following, pts, rate=track.rate, is_hidden=packet.is_discard)
        headers = b""
