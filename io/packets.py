"""The coded video of a container that halfpel does not parse, such as MP4, Matroska or MXF, handed over by PyAV."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager

import av
from av.container import InputContainer

from halfpel.io.files import closer
from halfpel.io.formats.annex_b import Configuration, counted, with_start_codes
from halfpel.io.formats.sound import SoundPacket, SoundReceiver
from halfpel.io.source import StreamSource
from halfpel.stages.errors import StreamError, UnsupportedError, notices
from halfpel.stages.video.packet import CLOCK, Packet

VIDEO_CODECS = ("mpeg1video", "mpeg2video", "h264", "mjpeg")
SOUND_CODECS = ("mp2", "mp3", "ac3", "eac3", "aac", "opus", "vorbis", "flac", "alac")
"""Those that need nothing but their frames and a configuration."""


def open_packets(path: str, size: int, sound: SoundReceiver | None) -> StreamSource:
    """A position in the file stands for that share of its duration."""

    def seek(position: int, sound: SoundReceiver | None) -> Generator[Packet, None, None]:
        return _packets(path, position / size, sound)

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


def _packets(path: str, share: float, sound: SoundReceiver | None) -> Generator[Packet, None, None]:
    with _opened(path) as container:
        video = _video_stream(container, path)
        audio = _sound_stream(container, path) if sound else None
        if share:
            container.seek((container.start_time or 0) + round(share * (container.duration or 0)))
        has_times = container.format.name not in ("avi", "asf")  # these store no display times
        headers, length_size = _headers(video)
        for packet in container.demux([video, audio] if audio else [video]):
            if not packet.size:
                continue
            pts = round(packet.pts * packet.time_base * CLOCK) if packet.pts is not None and packet.time_base else None
            if packet.stream is video:
                data = with_start_codes(counted(bytes(packet), length_size)) if length_size else bytes(packet)
                yield Packet(
                    headers + data, pts if has_times else None, rate=video.guessed_rate, is_hidden=packet.is_discard
                )
                headers = b""
            elif sound and audio:
                context = audio.codec_context
                sound(SoundPacket(bytes(packet), pts, context.codec.canonical_name, context.extradata or b""))


def _headers(video: av.VideoStream) -> tuple[bytes, int]:
    """What the container holds apart from the pictures; and the bytes of a unit's length, or 0 for start codes."""
    headers = b"" if video.codec_context.name == "mjpeg" else video.codec_context.extradata or b""
    if video.codec_context.name != "h264" or not headers.startswith(b"\1"):
        return headers, 0
    configuration = Configuration.parse(headers)
    return with_start_codes(configuration.units), configuration.length_size


def _video_stream(container: InputContainer, path: str) -> av.VideoStream:
    streams = [stream for stream in container.streams.video if stream.codec_context is not None]
    for stream in streams:
        if stream.codec_context.name in VIDEO_CODECS:
            return stream
    if not streams:
        raise StreamError(f"{path} holds no video")
    name = streams[0].codec_context.codec.long_name
    raise UnsupportedError(f"{path} holds {name} video, not MPEG-1, MPEG-2, H.264 or JPEG; `halfpel encode` reads it")


def _sound_stream(container: InputContainer, path: str) -> av.AudioStream | None:
    for stream in container.streams.audio:
        if stream.codec_context is not None and stream.codec_context.codec.canonical_name in SOUND_CODECS:
            return stream
    if container.streams.audio:
        notices.warning("the sound of %s is left out; halfpel does not carry its codec over", path)
    return None
