"""What the destinations of a live stream know of it."""

import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from halfpel.io.formats.carriage import Carriage, Container
from halfpel.io.formats.mux import muxer
from halfpel.io.formats.sound import QueuedTrack, SoundPacket, SoundTrack
from halfpel.stages.stage import Stage
from halfpel.stages.video.packet import Packet, StreamDescription


class SharedSound:
    """Sound that is coded once. Each reader gets all that comes after it was made."""

    def __init__(self, track: SoundTrack) -> None:
        self.format, self._track = track.format, track
        self._readers = weakref.WeakSet[QueuedTrack]()

    def reader(self) -> QueuedTrack:
        reader = QueuedTrack()
        reader.format = self.format
        self._readers.add(reader)
        return reader

    def advance(self, until: int) -> None:
        """Hand the readers what the source has, up to a timestamp."""
        packets: Iterable[SoundPacket] = self._track.take(until)
        for reader in self._readers:
            reader.add(packets)


@dataclass(kw_only=True, eq=False)
class LiveStream:
    """Its packets are those of a bare stream, a picture to each, in coding order. The first has a `pts` of zero.

    Each picture has its true time, so the rate in the `description` is only the usual one, and there may be gaps of
    any length. Timestamps never wrap.
    """

    carriage: Carriage
    description: StreamDescription
    headers: bytes
    """A keyframe that has the same headers as the stream's first."""
    sound: SharedSound | None = None
    """AAC if the video can go in MP4, and otherwise MP2."""
    request_keyframe: Callable[[], None] | None = None
    """None where the pictures are only passed on, so that a new receiver must start from an old keyframe."""
    schedule_keyframe: Callable[[float], None] | None = None
    """The same for the first picture from a time on, in seconds. The recorder alone uses it."""
    report_loss: Callable[[int], None] | None = None
    """The same for `Controls.report_loss`."""
    has_true_clock: bool = True
    """Its times are those of the world. A file or a pipe may fall behind that."""
    status: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """Whatever has something to report adds a function here, which gives a JSON value."""

    def muxer(self, container: Container) -> Stage[Packet, Packet]:
        """A live one, which may begin at any keyframe. In MP4 it must get the first picture."""
        sound = self.sound.reader() if self.sound and container != "es" else None
        return muxer(container, self.carriage, self.description, live=True, sound=sound, is_uneven=True)

    def muxer_from(self, keyframe: Packet, container: Container, sound: SoundTrack | None) -> Stage[Packet, Packet]:
        """A live one that begins in mid-stream, and keeps the stream's times."""
        origin = max((keyframe.pts or 0) if keyframe.dts is None else keyframe.dts, 0)
        sound = None if container == "es" else sound
        return muxer(container, self.carriage, self.description, live=True, sound=sound, origin=origin, is_uneven=True)
