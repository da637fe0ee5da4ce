"""Chooses a muxer."""

from collections.abc import Iterable
from dataclasses import replace

from halfpel.io.formats.carriage import Carriage, Container
from halfpel.io.formats.schedule import Schedule
from halfpel.io.formats.sound import SoundCodec, SoundTrack
from halfpel.stages.errors import SettingError
from halfpel.stages.stage import Stage
from halfpel.stages.video.packet import Packet, StreamDescription


class ElementaryMuxer:
    """An elementary stream is the pictures, one after the other."""

    name = "mux"

    def push(self, packet: Packet, /) -> list[Packet]:
        return [packet]

    def flush(self) -> list[Packet]:
        return []


class _SecondStream:
    """Labels the pictures of a second stream for a muxer, so that a demuxer need only put them back in their order."""

    name = "mux"

    def __init__(self, carriage: Carriage, muxer: Stage[Packet, Packet]) -> None:
        self._labelled, self._muxer = carriage.labelled, muxer

    def push(self, packet: Packet, /) -> Iterable[Packet]:
        return self._muxer.push(replace(packet, data=self._labelled(packet.data)) if packet.layer else packet)

    def flush(self) -> Iterable[Packet]:
        return self._muxer.flush()


def sound_codec(container: Container) -> SoundCodec:
    return "aac" if container in ("mp4", "fmp4") else "mp2"


def muxer(
    container: Container,
    carriage: Carriage,
    description: StreamDescription,
    *,
    live: bool = False,
    sound: SoundTrack | None = None,
    origin: int = 0,
    is_uneven: bool = False,
) -> Stage[Packet, Packet]:
    """A stage that gives one packet of container bytes per picture, and perhaps one without a picture at the end.

    `live` keeps timestamps just ahead of the stream's clock, so that players wait little. `origin` is that clock's
    first value. `is_uneven` says that a picture may come sooner than the frame rate has it.
    """
    if container not in carriage.containers:
        raise SettingError(f"{carriage.title} goes in --format {'|'.join(carriage.containers)}, not {container}")
    if container == "es":
        if sound:
            raise SettingError("an elementary stream cannot carry sound; use a transport or program stream")
        return ElementaryMuxer()
    if description.has_second_stream:
        return _SecondStream(carriage, _of_container(container, carriage, description, False, sound, origin, is_uneven))
    return _of_container(container, carriage, description, live, sound, origin, is_uneven)


def _of_container(
    container: Container,
    carriage: Carriage,
    description: StreamDescription,
    live: bool,
    sound: SoundTrack | None,
    origin: int,
    is_uneven: bool,
) -> Stage[Packet, Packet]:
    if carriage.mp4 and container in ("mp4", "fmp4"):
        from halfpel.io.formats.mp4.mux import Mp4Muxer

        return Mp4Muxer(description, carriage.mp4, sound, live=live, is_uneven=is_uneven, origin=origin)
    schedule = Schedule(description, live=live, sound_bitrate=sound.format.bitrate if sound else 0, origin=origin)
    if container == "ts":
        from halfpel.io.formats.ts.mux import TransportMuxer

        return TransportMuxer(carriage, schedule, sound, has_second_stream=description.has_second_stream)
    from halfpel.io.formats.ps.mux import ProgramMuxer

    return ProgramMuxer(description, schedule, sound, is_mpeg1=carriage.program_stream == 1)
