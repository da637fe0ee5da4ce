"""A microphone as a sound track, kept in step with the pictures' clock."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from time import perf_counter

import av

from halfpel.io.audio.coder import SoundCoder
from halfpel.io.devices import systems
from halfpel.io.devices.capture import DeviceClock
from halfpel.io.devices.reading import CLOSING, OPENING, open_device, packets_of
from halfpel.io.formats.sound import QueuedTrack, SoundCodec
from halfpel.io.source import Capture
from halfpel.stages.errors import HalfpelError, notices


class Microphone(QueuedTrack):
    """Read and coded in a thread of its own. If it fails in mid-stream, the pictures go on without sound."""

    def __init__(self, wanted: str, capture: Capture, codec: SoundCodec) -> None:
        super().__init__()
        self._codec = codec
        system = systems.this_system()
        device = system.find("microphone", wanted)
        self._name = f"microphone {device.description}"
        self._capture = capture
        self._closed = False
        self._opened: SimpleQueue[HalfpelError | None] = SimpleQueue()
        ways = system.microphone(device)
        self._reader = threading.Thread(target=self._read, args=(ways,), name="halfpel microphone", daemon=True)
        self._reader.start()
        try:
            failure = self._opened.get(timeout=OPENING)
        except Empty:
            failure = HalfpelError(f"{self._name} has not opened within {OPENING:g} s; {system.permission}")
        if failure:
            self._closed = True
            raise failure

    def close(self) -> None:
        self._closed = True
        self._reader.join(CLOSING)

    def _read(self, ways: list[systems.Input]) -> None:
        try:
            container = open_device(self._name, ways)
        except HalfpelError as refusal:
            self._opened.put(refusal)
            return
        stream = container.streams.audio[0]
        packets = packets_of(container, stream, lambda: self._closed)
        with container, closing(packets), suppress(av.FFmpegError):
            coder = SoundCoder(stream.codec_context, self._codec, drifts=True)
            self.format = coder.format
            self._opened.put(None)
            arrivals = ((frame, perf_counter()) for packet in packets for frame in stream.decode(packet))
            for frame, captured in on_our_clock(arrivals):
                if self._capture.origin is not None:
                    self.add(coder.write(frame, captured - self._capture.origin))
        if not self._closed:
            notices.warning("%s has stopped; the pictures go on without sound", self._name)


def on_our_clock(arrivals: Iterable[tuple[av.AudioFrame, float]]) -> Iterator[tuple[av.AudioFrame, float]]:
    """From when each frame arrived to when its first sample was heard. A sound card's second is not quite ours."""
    clock, counted = DeviceClock(), 0.0
    for frame, arrival in arrivals:
        duration = frame.samples / frame.sample_rate
        counted += duration
        yield frame, clock.translate(counted, arrival) - duration
