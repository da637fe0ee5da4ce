"""A recording as a destination of a live stream."""

import math
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from time import perf_counter
from typing import TypeVar

import trio

from halfpel.io.formats.sound import QueuedTrack, SoundPacket
from halfpel.io.live.outlets import Outlet
from halfpel.io.live.record.cutter import Cut, Cutter, Event
from halfpel.io.live.record.recording import Recording, Rules
from halfpel.io.live.stream import LiveStream
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import CLOCK, Packet

BATCH = 0.4
"""Seconds of video that are written at once, which spares the system calls and the trips to a thread."""
LONGEST_WAIT = 0.6
"""Seconds for which a picture stays unwritten if no other follows."""
RETRY = 5.0
"""Seconds between attempts to resume."""
TIDYING = 60.0
"""Seconds between looks for files that have grown too old, or a tenth of their age if that is less."""
SHARE = 1 / 4
"""Of a limit in bytes, at which a file ends. It needs as much again for its copy, while the next one grows."""

Result = TypeVar("Result")


class Recorder(Outlet):
    def __init__(self, recording: Recording, rules: Rules) -> None:
        self._recording, self._rules = recording, rules
        self._cutter: Cutter | None = None
        self._sound: QueuedTrack | None = None
        self._events: list[Event] = []
        self._unwritten_since = math.inf
        self._batch_start = 0
        self._next_attempt = self._next_tidying = -math.inf
        self._is_closed = False

    async def begin(self, stream: LiveStream, /) -> None:
        rules = self._rules
        self._cutter = Cutter(stream, rules.segment * CLOCK, rules.keep.size * SHARE if rules.keep else math.inf)
        if stream.sound and rules.container != "es":
            self._sound = stream.sound.reader()
            self._sound.most = math.inf  # it waits for a slow disk as long as the pictures do
        self._recording.begin(stream.carriage, self._sound.format if self._sound else None)
        stream.status["recording"] = self._recording.status

    async def send(self, packet: Packet, /) -> None:
        assert self._cutter
        now, events = perf_counter(), self._cutter.push(packet)
        if self._events and events:
            next_dts = events[0].end if isinstance(events[0], Cut) else _decoding_time(events[0])
            if next_dts - self._batch_start >= BATCH * CLOCK or now - self._unwritten_since >= BATCH:
                await self._write(next_dts)
                if not any(isinstance(event, Cut) for event in events):
                    self._cutter.note_size(self._recording.size)
        if not self._events:
            self._batch_start = _decoding_time(packet)
        self._events += events
        self._unwritten_since = min(self._unwritten_since, now)
        self.deadline = self._unwritten_since + LONGEST_WAIT

    async def idle(self) -> None:
        assert self._cutter
        self._events += self._cutter.release()
        await self._write(None)
        self._cutter.note_size(self._recording.size)
        self.deadline = perf_counter() + self._tidying_interval

    async def finish(self) -> None:
        await self.close()
        if self._recording.failure:
            raise HalfpelError(f"the recording is not complete: {self._recording.failure}")

    async def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        events = self._events + (self._cutter.release() if self._cutter else [])
        try:
            await _in_thread(partial(self._recording.write, events, self._new_sound()))
        finally:
            await _in_thread(partial(self._recording.close, self._cutter.shown_until if self._cutter else 0))

    @property
    def _tidying_interval(self) -> float:
        return min(self._rules.keep.age / 10, TIDYING) if self._rules.keep else math.inf

    def _new_sound(self) -> list[SoundPacket]:
        return list(self._sound.take(sys.maxsize)) if self._sound else []

    async def _write(self, next_dts: int | None) -> None:
        assert self._cutter
        events, self._events, self._unwritten_since = self._events, [], math.inf
        await _in_thread(partial(self._recording.write, events, self._new_sound(), next_dts))
        now = perf_counter()
        if now >= self._next_tidying:
            self._next_tidying = now + self._tidying_interval
            await _in_thread(self._recording.tidy)
        if not self._recording.failure:
            self._next_attempt = now + RETRY
        elif now >= self._next_attempt:
            self._next_attempt = now + RETRY
            if await _in_thread(self._recording.has_room):
                self._cutter.want_cut()


def _decoding_time(packet: Packet) -> int:
    return (packet.pts or 0) if packet.dts is None else packet.dts


async def _in_thread(work: Callable[[], Result]) -> Result:
    """What has been taken for the disk gets there, even if the job is cancelled."""
    with trio.CancelScope(shield=True):
        return await trio.to_thread.run_sync(work)
    raise AssertionError


@asynccontextmanager
async def open_recorder(rules: Rules) -> AsyncIterator[Outlet]:
    recorder = Recorder(await _in_thread(partial(Recording, rules)), rules)
    try:
        yield recorder
    finally:
        await recorder.close()
