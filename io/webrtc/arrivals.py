"""The per-packet feedback that browsers send (draft-holmer-rmcat-transport-wide-cc-extensions-01, 3.1)."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from halfpel.io.formats.rtp.rtcp import TRANSPORT_FEEDBACK

REFERENCE_STEP, REFERENCE_WRAP, DELTA_STEP = 0.064, 1 << 24, 0.00025
MOST_PACKETS = 4096
"""Of one report. A few bytes could claim sixteen times as many."""

_HEADER, _FIXED = struct.Struct(">BBH"), struct.Struct(">8xHHI")
_FORMAT_FIELD, _FORMAT = 0x1F, 15
_VECTOR, _TWO_BITS, _RUN_BITS, _VECTOR_BITS = 0x8000, 0x4000, 13, 14
_DELTAS = {1: struct.Struct(">B"), 2: struct.Struct(">h")}
"""By a packet's status. One with any other has no time."""


class Report(NamedTuple):
    reference: int
    """In `REFERENCE_STEP`s of the receiver's clock."""
    arrivals: list[tuple[int, float]]
    """The transport-wide number of each packet that has come, and the seconds after the reference."""


def reports_in(datagram: bytes) -> Iterator[Report]:
    """Other RTCP packets are passed over, and so are damaged ones."""
    at = 0
    while at + _HEADER.size <= len(datagram):
        flags, kind, words = _HEADER.unpack_from(datagram, at)
        start, at = at + _HEADER.size, at + _HEADER.size + 4 * words
        if (kind, flags & _FORMAT_FIELD) == (TRANSPORT_FEEDBACK, _FORMAT):
            with suppress(struct.error):
                yield _report(datagram[start:at])


def _report(body: bytes) -> Report:
    first, count, word = _FIXED.unpack_from(body)
    if count > MOST_PACKETS:
        raise struct.error
    statuses: list[int] = []
    at = _FIXED.size
    while len(statuses) < count:
        statuses += _statuses(*struct.unpack_from(">H", body, at))
        at += 2
    arrivals, steps = [], 0
    for number, status in enumerate(statuses[:count], first):
        if delta := _DELTAS.get(status):
            steps, at = steps + delta.unpack_from(body, at)[0], at + delta.size
            arrivals.append((number, steps * DELTA_STEP))
    return Report(word >> 8, arrivals)


def _statuses(chunk: int) -> list[int]:
    if not chunk & _VECTOR:
        return [chunk >> _RUN_BITS] * (chunk % (1 << _RUN_BITS))
    width = 2 if chunk & _TWO_BITS else 1
    return [(chunk >> shift) % (1 << width) for shift in range(_VECTOR_BITS - width, -1, -width)]
