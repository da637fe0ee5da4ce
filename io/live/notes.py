"""What the page is told of each picture."""

import base64
import json
import time
from contextlib import suppress
from typing import Any

from halfpel.stages.video.packet import CLOCK, Packet


class Notes:
    def __init__(self) -> None:
        self._origin = time.perf_counter()

    @property
    def clock(self) -> float:
        """That on which `captured` counts."""
        return time.perf_counter() - self._origin

    def of(self, packet: Packet, *, with_metadata: bool = True, **more: Any) -> str:
        """The moment of capture is told for each picture, since timestamps need not keep to any clock."""
        captured = packet.trace.stamps[0][1] - self._origin if packet.trace.stamps else self.clock
        note = {"time": (packet.pts or 0) / CLOCK, "captured": round(captured, 6), **more}
        if with_metadata and isinstance(packet.metadata, bytes):
            return json.dumps({**note, "bytes": base64.b64encode(packet.metadata).decode()})
        if with_metadata:
            with suppress(ValueError):  # a browser reads no NaN
                return json.dumps({**note, "metadata": packet.metadata}, allow_nan=False)
        return json.dumps(note)
