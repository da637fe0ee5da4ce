"""The coded video of a container that halfpel does not parse, such as MP4, Matroska or MXF, handed over by PyAV."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager

import av
from av.container import InputContainer

from halfpel.io.files import closer
from halfpel.io.formats.carriage import Carriage, titles
from halfpel.io.formats.sound import SoundPacket, SoundReceiver
from halfpel.io.source import StreamSource
from halfpel.stages.errors import StreamError, UnsupportedError, notices
from halfpel.stages.video.packet import CLOCK, Packet

SOUND_CODECS = ("mp2", "mp3", "ac3", "eac3", "aac", "opus", "vorbis", "flac", "alac")
"""Those that need nothing but their frames and a configuration."""


def open_packets(path: str, size: int, carriages: Sequence[Carriage], sound: SoundReceiver | None) -> StreamSource:
    """A position in the file stands for that share of its duration."""

    def seek(position: int, sound: SoundReceiver | None) -> Generator[Packet, None, None]:
        return _packets(path, position / size, carriages, sound)

    packets = seek(0, sound)
    return StreamSource(
        name=path, items=packets, length=size, seek=seek, is_unpacked=True, close=closer(packets, lambda: None)
    )


@contextmanager
def _opened(path: str) -> Iterator[InputContainer]:
    try:
        with av.open(f"file:{path}", metadata_errors="ignore") as container:
            yield container
    except av.FFmpegError as error:
        raise StreamError(f"PyAV cannot read {path}: {error.strerror}") from error


def _packets(
    path: str, share: float, carriages: Sequence[Carriage], sound: SoundReceiver | None
) -> Generator[Packet, None, None]:
    with _opened(path) as container:
        video, carriage = _video_stream(container, path, carriages)
        audio = _sound_stream(container, path) if sound else None
        if share:
            container.seek((container.start_time or 0) + round(share * (container.duration or 0)))
        has_times = container.format.name not in ("avi", "asf")  # these store no display times
        headers, unpack = carriage.unpacked(video.codec_context.extradata or b"")
        for packet in container.demux([video, audio] if audio else [video]):
            if not packet.size:
                continue
            pts = round(packet.pts * packet.time_base * CLOCK) if packet.pts is not None and packet.time_base else None
            if packet.stream is video:
                data = unpack(bytes(packet))
                yield Packet(
                    headers + data, pts if has_times else None, rate=video.guessed_rate, is_hidden=packet.is_discard
                )
                headers = b""
            elif sound and audio:
                context = audio.codec_context
                sound(SoundPacket(bytes(packet), pts, context.codec.canonical_name, context.extradata or b""))


def _video_stream(
    container: InputContainer, path: str, carriages: Sequence[Carriage]
) -> tuple[av.VideoStream, Carriage]:
    ours = {carriage.pyav_name: carriage for carriage in carriages if carriage.pyav_name}
    streams = [stream for stream in container.streams.video if stream.codec_context is not None]
    for stream in streams:
        if stream.codec_context.name in ours:
            return stream, ours[stream.codec_context.name]
    if not streams:
        raise StreamError(f"{path} holds no video")
    name = streams[0].codec_context.codec.long_name
    raise UnsupportedError(f"{path} holds {name} video, not {titles(ours.values())}; `halfpel encode` reads it")


def _sound_stream(container: InputContainer, path: str) -> av.AudioStream | None:
    for stream in container.streams.audio:
        if stream.codec_context is not None and stream.codec_context.codec.canonical_name in SOUND_CODECS:
            return stream
    if container.streams.audio:
        notices.warning("the sound of %s is left out; halfpel does not carry its codec over", path)
    return None
