"""Coded sound, as it enters a muxer and leaves a demuxer."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from halfpel.stages.errors import notices


class SoundPacket(NamedTuple):
    """Bytes of a sound stream. `pts` is on the pictures' clock, and belongs to the first frame that starts here."""

    data: bytes
    pts: int | None
    codec: str = "mp2"
    """FFmpeg's name for it."""


class SoundTrack(Protocol):
    """Whole MP2 frames, which a muxer fetches as it goes."""

    bitrate: int

    def take(self, until: int, /) -> Sequence[SoundPacket]:
        """The frames not yet taken that start before the timestamp `until`. A live track gives only what it has."""


SoundReceiver = Callable[[SoundPacket], None]


def tell_sound_is_lost(destination: str) -> None:
    notices.warning("%s cannot hold the stream's sound; .mp4 and .mkv can", destination)
