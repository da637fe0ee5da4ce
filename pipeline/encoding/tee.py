"""The last two boxes of a job that writes one coded video to several files."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from halfpel.io.formats.carriage import Carriage, Container
from halfpel.io.formats.mux import muxer
from halfpel.io.formats.sound import SoundPacket, SoundTrack
from halfpel.io.sinks import Sink
from halfpel.pipeline.running.loop import Chain
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.packet import Packet, StreamDescription


class _SharedTrack:
    """Whichever muxer asks first has the sound coded for all."""

    def __init__(self, track: SoundTrack, own: deque[SoundPacket], queues: Iterable[deque[SoundPacket]]) -> None:
        self.format, self._track, self._own, self._queues = track.format, track, own, queues

    def take(self, until: int, /) -> Sequence[SoundPacket]:
        packets, taken = self._track.take(until), []
        for queue in self._queues:
            queue += packets
        while self._own and (self._own[0].pts or 0) < until:
            taken.append(self._own.popleft())
        return taken


class Tee:
    """Passes on the bare pictures. A file that fails stops no other, and is the job's error once they are whole."""

    name = "write"

    def __init__(
        self,
        files: Sequence[tuple[Container, Sink[Packet]]],
        carriage: Carriage,
        description: StreamDescription,
        sound: SoundTrack | None,
    ) -> None:
        self._queues: dict[Chain, deque[SoundPacket]] = {}
        """For each file that has not failed, the sound that only others have taken yet."""
        for container, sink in files:
            queue = deque[SoundPacket](maxlen=0 if container == "es" else None)
            track = _SharedTrack(sound, queue, self._queues.values()) if sound and container != "es" else None
            self._queues[Chain([muxer(container, carriage, description, sound=track), sink])] = queue
        self._failure: HalfpelError | None = None

    def push(self, packet: Packet) -> Iterable[Packet]:
        for chain in list(self._queues):
            self._run(chain, chain.push(packet))
        if self._failure and not self._queues:
            raise self._failure
        return (packet,)

    def flush(self) -> Iterable[Packet]:
        for chain in list(self._queues):
            self._run(chain, chain.flush())
        if self._failure:
            raise self._failure
        return ()

    def _run(self, chain: Chain, results: Iterator[Packet]) -> None:
        try:
            for _ in results:
                pass
        except HalfpelError as failure:
            del self._queues[chain]
            self._failure = self._failure or failure
            if self._queues:
                notices.warning("%s; the other files go on", failure)
