"""Chooses a muxer."""

from typing import Literal

from halfpel.io.formats.mp4.mux import Mp4Muxer
from halfpel.io.formats.ps.mux import ProgramMuxer
from halfpel.io.formats.schedule import Schedule
from halfpel.io.formats.sound import SoundTrack
from halfpel.io.formats.ts.mux import TransportMuxer
from halfpel.stages.errors import SettingError
from halfpel.stages.stage import Stage
from halfpel.stages.video.packet import Packet, StreamDescription

Container = Literal["es", "ps", "ts", "mp4", "fmp4"]
"""Both kinds of MP4 are muxed in fragments. They differ in whether a file is made plain at its end."""


class ElementaryMuxer:
    """An elementary stream is the pictures, one after the other."""

    name = "mux"

    def push(self, packet: Packet, /) -> list[Packet]:
        return [packet]

    def flush(self) -> list[Packet]:
        return []


def check_pairing(format: Container, codec: str) -> None:
    if format == "ps" and codec == "h264":
        raise SettingError("players expect no H.264 in a program stream; write .mp4 or .ts, or use --codec mpeg2")
    if format in ("mp4", "fmp4") and codec != "h264":
        raise SettingError(f"halfpel's MP4 holds only H.264, not {codec}; write .ts or .mpg, or use --codec h264")


def muxer(
    format: Container,
    description: StreamDescription,
    *,
    live: bool = False,
    sound: SoundTrack | None = None,
    origin: int = 0,
) -> Stage[Packet, Packet]:
    """A stage that gives one packet of container bytes per picture, and perhaps one without a picture at the end.

    `live` keeps timestamps just ahead of the stream's clock, so that players wait little. `origin` is that clock's
    first value.
    """
    check_pairing(format, description.codec)
    if format == "es":
        if sound:
            raise SettingError("an elementary stream cannot carry sound; use a transport or program stream")
        return ElementaryMuxer()
    if format in ("mp4", "fmp4"):
        return Mp4Muxer(description, sound, live=live)
    if description.codec == "mjpeg":
        raise SettingError("Motion JPEG goes in no program or transport stream; write a .mjpeg, or use --format es")
    if format not in ("ps", "ts"):
        raise SettingError(f"format must be es, ps, ts, mp4 or fmp4, not {format!r}")
    schedule = Schedule(description, live=live, sound_bitrate=sound.format.bitrate if sound else 0, origin=origin)
    return (TransportMuxer if format == "ts" else ProgramMuxer)(description, schedule, sound)
