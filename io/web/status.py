"""/status.json."""

import json
import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import trio

from halfpel.io.live.stream import LiveStream
from halfpel.stages.errors import without_passwords
from halfpel.stages.video.packet import CLOCK, Packet

WINDOW = 5.0
"""Seconds over which the rate and the bitrate are measured."""


class Status:
    def __init__(self) -> None:
        self.stream: LiveStream | None = None
        self._latest: deque[tuple[float, int]] = deque()
        """When each picture came, and its size."""
        self._frames = self._pts = 0
        self._first_time = self._last_time = 0.0

    def count(self, packet: Packet) -> None:
        if packet.pts is not None:
            self._last_time = now = trio.current_time()
            self._first_time = self._first_time if self._frames else now
            self._frames, self._pts = self._frames + 1, max(self._pts, packet.pts)
            self._latest.append((now, len(packet.data)))
            self._forget(now)

    def report(self, viewers: Mapping[str, int]) -> bytes:
        """`viewers` are counted by route."""
        now, stream = trio.current_time(), self.stream
        self._forget(now)
        span = min(now - self._first_time + float(1 / stream.description.format.rate), WINDOW) if stream else WINDOW
        own = {
            "format": stream and _format(stream),
            "sound": stream and stream.sound and stream.sound.format._asdict(),
            "frames": self._frames,
            "time": round(self._pts / CLOCK, 3) if self._frames else None,
            "age": round(now - self._last_time, 3) if self._frames else None,
            "rate": round(len(self._latest) / span, 2) if self._latest else 0,
            "bitrate": round(8 * sum(size for _, size in self._latest) / span) if self._latest else 0,
            "viewers": sum(viewers.values()),
            "routes": viewers,
        }
        others = {name: report() for name, report in list(stream.status.items())} if stream else {}
        return json.dumps(_fit_to_show(own | others), indent=1).encode() + b"\n"

    def _forget(self, now: float) -> None:
        while self._latest and self._latest[0][0] < now - WINDOW:
            self._latest.popleft()


def _format(stream: LiveStream) -> dict[str, Any]:
    codec, format = stream.description.codec, stream.description.format
    return {"codec": codec, "width": format.width, "height": format.height, "rate": round(float(format.rate), 3)}


def _fit_to_show(value: Any) -> Any:
    """With no password, and no number that JSON lacks."""
    if isinstance(value, Mapping):
        return {without_passwords(str(name)): _fit_to_show(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_fit_to_show, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, int | float | None) else without_passwords(str(value))
