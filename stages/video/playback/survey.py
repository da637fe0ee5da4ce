"""Sums up the inspected pictures of a stream, and follows the decoder's buffer through them."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from halfpel.stages.video.playback.inspection import Buffering, InspectedPicture, Mode

SHARES = ("intra", "forward", "backward", "bidirectional", "lost", "skipped")
"""What macroblocks are counted as: a `Mode`, unless they are skipped."""


@dataclass(slots=True)
class Entry:
    number: int
    coding_number: int
    time: float
    type: str
    size: int
    q: float | None
    """The mean."""
    macroblocks: dict[str, int]
    buffer: int | None = None
    """Bits in the buffer just before the picture leaves it. Fewer than the picture's own is an underflow."""


class Survey:
    """Takes pictures in display order, and keeps a few numbers of each."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._buffering: list[Buffering | None] = []
        self._stream: dict[str, Any] = {}

    def add(self, picture: InspectedPicture) -> None:
        counts = np.bincount(np.where(picture.skipped, len(Mode), picture.modes).ravel(), minlength=len(SHARES))
        q = picture.q[picture.modes != Mode.LOST]
        mean_q = round(float(q.mean()), 2) if q.size else None
        shares = dict(zip(SHARES, counts.tolist(), strict=True))
        time = round(picture.time, 6)
        self.entries.append(
            Entry(picture.number, picture.coding_number, time, picture.type, picture.size, mean_q, shares)
        )
        self._buffering.append(picture.buffering)
        self._stream = self._stream or _describe(picture)

    def report(self) -> dict[str, Any]:
        """As `halfpel inspect --json` prints it. There must be a picture."""
        period = 1 / self._stream["fps"]
        size, duration = (
            sum(entry.size for entry in self.entries),
            self.entries[-1].time - self.entries[0].time + period,
        )
        by_type = {type: [entry for entry in self.entries if entry.type == type] for type in "IPB"}
        return self._stream | {
            "frames": len(self.entries),
            "duration": round(duration, 6),
            "size": size,
            "bitrate": round(8 * size / duration),
            "buffer": self._follow_buffer(period),
            "types": {type: _sum_up(entries) for type, entries in by_type.items() if entries},
            "pictures": [asdict(entry) for entry in self.entries],
        }

    def _follow_buffer(self, period: float) -> dict[str, int] | None:
        """It fills at the declared rate while it has room, and the nth picture in coding order leaves it at once when
        the nth frame is due. It starts full, unless the first picture says how long it waits."""
        coded = sorted(zip(self.entries, self._buffering, strict=True), key=lambda pair: pair[0].coding_number)
        first = coded[0][1]
        if first is None:
            return None
        intervals = [later.time - earlier.time for earlier, later in pairwise(self.entries)] + [period]
        fullness = first.bits if first.delay is None else first.delay * first.bitrate
        underflows = 0
        for (entry, buffering), interval in zip(coded, intervals, strict=True):
            buffering = buffering or first
            entry.buffer = round(min(fullness, buffering.bits))
            underflows += entry.buffer < 8 * entry.size
            fullness = max(entry.buffer - 8 * entry.size, 0) + interval * buffering.bitrate
        return {"bitrate": first.bitrate, "bits": first.bits, "underflows": underflows}


def _describe(picture: InspectedPicture) -> dict[str, Any]:
    format = picture.format
    return {
        "codec": picture.codec,
        "width": format.width,
        "height": format.height,
        "fps": float(format.rate),
        "sample_aspect": float(format.sample_aspect),
        "chroma": format.chroma,
        "field_order": format.field_order,
    }


def _sum_up(entries: list[Entry]) -> dict[str, Any]:
    quantisers = [entry.q for entry in entries if entry.q is not None]
    return {
        "count": len(entries),
        "size": sum(entry.size for entry in entries),
        "q": round(sum(quantisers) / len(quantisers), 2) if quantisers else None,
        "macroblocks": {name: sum(entry.macroblocks[name] for entry in entries) for name in SHARES},
    }
