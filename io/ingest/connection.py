"""One connection to a source, opened and read by a thread of its own, so that nobody else ever waits inside PyAV."""

import errno
import math
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from contextvars import copy_context
from fractions import Fraction
from time import perf_counter
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from halfpel.io import tracks
from halfpel.io.ingest.dials import Dial
from halfpel.io.portal import POLL
from halfpel.stages.errors import HalfpelError

MOST_HELD_BYTES = 32 << 20
"""Of a camera's packets, while an encoder starts."""
FEW_PACKETS = 16
"""What is read ahead of a source that can wait."""
FILE_SPEED = 4
"""A stream that comes so many times faster than it plays has been waiting somewhere."""
LONGEST_BACKLOG = 30.0
"""Seconds of video that a live server may have kept for a new client. More is a file."""
LONGEST_HEAD_START = 5.0
"""Seconds of video that a live server usually has for a new client, at the most."""
_FIRST_BREATH = 0.05
"""Seconds for which a new connection is watched at the least."""
_WITHOUT_STAMPS = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")
"""FFmpeg makes up their times."""


class Arrived(NamedTuple):
    packet: "av.Packet[Any]"
    arrival: float
    """By `perf_counter`."""
    tick: float
    """Seconds in a unit of its stamps."""


class SilenceError(HalfpelError):
    pass


class Connection:
    """`wait` until it is open, and then take its `packets`. Any thread may `interrupt` it; the taker closes it."""

    def __init__(self, dial: Dial) -> None:
        self.name, self.is_socket, self.is_pipe = dial.name, dial.is_socket, dial.is_pipe
        self.backlog = dial.backlog
        self.container: InputContainer
        self.track: tracks.VideoTrack
        self.sound: av.AudioStream | None = None
        self.is_live = self.is_prompt = False
        """It comes from the network and has no known end; and it sends each packet as it is made."""
        self.has_stamps = True
        self.has_ended = False
        """Nothing more will arrive."""
        self._dial, self._changed = dial, threading.Condition()
        self._waiting: deque[Arrived] = deque()
        self._size = 0
        self._dialled = self._latest_arrival = perf_counter()
        self._ticks: list[float]
        """Of the sound and of the video."""
        self._played = 0.0
        """Seconds of video that have come."""
        self._stamp: float | None = None
        self._failure: BaseException | None = None
        self._is_open = self._is_interrupted = self._is_closed = False
        self._opened: InputContainer | None = None
        threading.Thread(target=copy_context().run, args=(self._run,), name="halfpel source", daemon=True).start()

    @property
    def is_behind(self) -> bool:
        """Newer packets are waiting, from a sender that does not."""
        return bool(self._waiting) and self._never_waits and not self.has_ended

    @property
    def was_a_download(self) -> bool:
        """It was taken for live, but has brought far more video than could have been made since it was opened."""
        return self._is_http and self._played > 1.5 * (self._latest_arrival - self._dialled) + LONGEST_HEAD_START

    @property
    def _never_waits(self) -> bool:
        """A socket has a backlog of its own."""
        return self.is_prompt and not self.is_socket

    @property
    def _is_http(self) -> bool:
        return self.name.lower().startswith("http")

    def wait(self, deadline: float = math.inf) -> None:
        with self._changed:
            while not (self._is_open or self.has_ended or self._is_interrupted) and perf_counter() < deadline:
                self._changed.wait(POLL)
        if not self._is_open:
            raise self._failure or SilenceError(f"{self.name} does not answer")

    def packets(self, silence: float = math.inf) -> Iterator[Arrived]:
        """Of the video and the sound. A failure comes as it is, also as one of PyAV's."""
        deadline = perf_counter() + silence
        while True:
            with self._changed:
                while not (self._waiting or self.has_ended or self._is_interrupted) and perf_counter() < deadline:
                    self._changed.wait(POLL)
                if self._is_interrupted or (self.has_ended and not self._waiting):
                    break
                if not self._waiting or self._waiting[0].arrival > deadline:
                    raise SilenceError(f"{self.name} has sent no picture for {silence:g} s")
                arrived = self._waiting.popleft()
                self._size -= arrived.packet.size
                self._changed.notify_all()
            yield arrived
            if arrived.packet.stream is self.track.stream:
                deadline = perf_counter() + silence
        if self._failure and not self._is_interrupted:
            raise self._failure

    def interrupt(self) -> None:
        with self._changed:
            was_interrupted, self._is_interrupted = self._is_interrupted, True
            self._changed.notify_all()
        if not was_interrupted:
            self._dial.hang_up()

    def close(self) -> None:
        self.interrupt()
        with self._changed:
            self._is_closed = True
            self._waiting.clear()
            self._release()

    def _release(self) -> None:
        """PyAV would crash if the container were closed under either thread, so the later of the two does it."""
        if self._is_closed and self.has_ended and self._opened is not None:
            opened, self._opened = self._opened, None
            with suppress(av.FFmpegError):
                opened.close()

    def _run(self) -> None:
        try:
            self._read()
            self._dial.raise_failure()
        except BaseException as failure:
            self._failure = failure
        with self._changed:
            self.has_ended = True
            self._changed.notify_all()
            self._release()

    def _read(self) -> None:
        self._opened = self.container = container = self._dial.open()
        self.track = tracks.VideoTrack.of(container, tracks.video_streams(container, self.name)[0])
        self.sound = tracks.sound_stream(container, self.name)
        self._ticks = [float((stream and stream.time_base) or 0) for stream in (self.sound, self.track.stream)]
        self.has_stamps = container.format.name not in _WITHOUT_STAMPS
        packets = self._demuxed()
        try:
            if self.is_socket or _may_be_live(container):
                self._take_backlog(packets)
        finally:
            with self._changed:
                self._is_open = True
                self._changed.notify_all()
        for packet in packets:
            with self._changed:
                self._add(packet, self.backlog.arrival if self.backlog else None)
                while not self._is_interrupted and (
                    self._size > MOST_HELD_BYTES or (not self._never_waits and len(self._waiting) > FEW_PACKETS)
                ):
                    self._changed.wait()
                if self._is_interrupted:
                    return

    def _demuxed(self) -> Iterator["av.Packet[Any]"]:
        """An HTTP body with no length ends when the connection is closed, which FFmpeg takes for a fault."""
        has_no_length = self._is_http and not self.container.size
        try:
            yield from tracks.packets_of(self.track.stream, *filter(None, [self.sound]))
        except av.FFmpegError as error:
            if not (has_no_length and error.errno == errno.EIO):
                raise
            for stream in filter(None, [self.track.stream, self.sound]):  # these flush the decoders
                end: av.Packet[Any] = av.Packet()
                end.stream, end.time_base = stream, stream.time_base or Fraction(1)
                yield end

    def _add(self, packet: "av.Packet[Any]", arrival: float | None = None) -> None:
        is_picture = packet.stream is self.track.stream
        tick = self._ticks[is_picture]
        if is_picture:
            before, self._stamp = self._stamp, None if packet.dts is None else packet.dts * tick
            step = 0.0 if before is None or self._stamp is None else self._stamp - before
            self._played += step if 0 < step < 1 else 1 / float(self.track.rate)
        self._latest_arrival = arrival or perf_counter()
        self._waiting.append(Arrived(packet, self._latest_arrival, tick))
        self._size += packet.size
        if is_picture or len(self._waiting) >= FEW_PACKETS:  # sound is not worth a wake-up
            self._changed.notify_all()

    def _take_backlog(self, packets: Iterator["av.Packet[Any]"]) -> None:
        """What PyAV or the server has kept comes at once, and is dated back. What never slows down is a file."""
        kind, began = self.container.format.name, perf_counter()
        self.is_live, self.is_prompt = True, kind != "hls"
        ages: list[float] = []
        """How much of the video lay before each packet."""
        for packet in packets if self.is_prompt else ():
            with self._changed:
                self._add(packet)
            ages.append(played := self._played)
            if perf_counter() - began > _FIRST_BREATH + played / FILE_SPEED or self._is_interrupted:
                break
            if played > LONGEST_BACKLOG or self._size > MOST_HELD_BYTES:
                self.is_live = self.is_prompt = self.is_socket or kind == "rtsp"
                break
        else:
            self.is_live = self.is_socket or kind in ("rtsp", "hls")
            self.is_prompt &= self.is_live
        with self._changed:
            dated = list(zip(self._waiting, ages, strict=False))
            origin = min((each.arrival - age for each, age in dated), default=0.0)
            self._waiting = deque(each._replace(arrival=origin + age) for each, age in dated)


def _may_be_live(container: InputContainer) -> bool:
    """A file tells its length, in time or in bytes. Fragmented MP4 tells only that of its first fragment."""
    if container.name.startswith(("file:", "pipe:")):
        return False
    if container.format.name in ("rtsp", "hls", "dash"):
        return not container.duration
    return not container.size
