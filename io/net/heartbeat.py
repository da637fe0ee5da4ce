"""Keeps a live transport stream's clock, tables and sound going between pictures."""

import threading
from collections.abc import Callable
from time import perf_counter

from halfpel.io.formats.ts.mux import TransportMuxer
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import CLOCK, Packet

BEAT = 0.035
"""Seconds between clock references while no picture comes, which leaves 5 ms for a thread to wake."""
LONGEST_PCR_INTERVAL = 0.04


class Heartbeat:
    """Hold it, with `with`, from the muxing of a picture until that has been sent.

    Only a camera's pictures carry the true time, so only for a camera (`endless`) may the clock run past the moment at
    which the next picture should have come.
    """

    def __init__(self, muxer: TransportMuxer, send: Callable[[Packet], None], frame_time: float, endless: bool) -> None:
        self._muxer = muxer
        self._send = send
        is_slow = frame_time > LONGEST_PCR_INTERVAL
        self._first = BEAT if is_slow else 1.5 * frame_time + BEAT / 2
        self._last = float("inf") if endless else frame_time
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._picture_time: float | None = None
        self._next = self._first
        self._thread = threading.Thread(target=self._beat, name="halfpel heartbeat", daemon=True)
        if is_slow or endless:
            self._thread.start()

    def __enter__(self) -> None:
        self._lock.acquire()
        self._picture_time, self._next = perf_counter(), self._first

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()

    def _beat(self) -> None:
        wait = BEAT
        while not self._stopped.wait(wait):
            with self._lock:
                if self._picture_time is None or self._stopped.is_set():
                    continue
                idle = perf_counter() - self._picture_time
                if self._next <= idle < self._last:
                    try:
                        self._send(self._muxer.idle(round(idle * CLOCK)))
                    except HalfpelError:  # the next picture will meet it too
                        return
                    self._next = idle + BEAT
                wait = min(self._next - idle, self._first) if self._next > idle else self._first
