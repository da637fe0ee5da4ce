"""RTCP packets (RFC 3550, 6), with the feedback of RFC 4585 and 8888, and the round trips of RFC 3611.

Several make one datagram, which begins with a report and names its source. Every `source` is the SSRC that a message is
about, and a `reporter` is that of its author.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

SENDER_REPORT, RECEIVER_REPORT, SOURCE_DESCRIPTION, BYE = 200, 201, 202, 203
TRANSPORT_FEEDBACK, PAYLOAD_FEEDBACK, EXTENDED_REPORT = 205, 206, 207
NTP_SECOND = 1 << 32
UNIX_EPOCH = 2_208_988_800 * NTP_SECOND
"""NTP counts from 1900."""

SHORT_SECOND = 1 << 16
"""The middle 32 bits of an NTP time count these."""

_HEADER = struct.Struct(">BBH")
_SENDER_INFO = struct.Struct(">IQIII")
_RECEPTION = struct.Struct(">IIIIII")
_VERSION, _VERSION_FIELD, _PADDED, _COUNT = 0x80, 0xC0, 0x20, 0x1F
_CNAME = 1
_NACK, _ARRIVALS = 1, 11
_PICTURE_LOSS, _FULL_INTRA, _APPLICATION = 1, 4, 15
_REFERENCE_TIME, _REFERENCE_DELAY = 4, 5
_RECEIVED, _OFFSET, _LONG_AGO, _OFFSET_SECOND = 0x8000, 0x1FFF, 0x1FFE, 1024
_NACK_SPAN = 16


class SenderReport(NamedTuple):
    source: int
    ntp: int
    timestamp: int


class Reception(NamedTuple):
    """A block of a sender's or a receiver's report (6.4.1)."""

    source: int
    fraction_lost: float
    lost: int
    highest: int
    jitter: int
    last_report: int
    """The short time in the latest sender report, or 0."""
    since_report: int


class Nack(NamedTuple):
    source: int
    sequences: list[int]


class PictureLoss(NamedTuple):
    """A picture loss indication, or a full intra request (RFC 5104)."""

    source: int


class Arrivals(NamedTuple):
    """When each of a run of packets came."""

    source: int
    first: int
    ages: Sequence[float | None]
    """Seconds before the report. None for one that has not come, and infinite if the time is not known."""
    clock: int
    """The short time of the report."""


class Estimate(NamedTuple):
    """REMB: what the receiver thinks that the link can carry."""

    source: int
    bits_a_second: int


class ReferenceTime(NamedTuple):
    """A receiver asks for its round trip."""

    source: int
    ntp: int


class ReferenceDelay(NamedTuple):
    """The answer, in short times."""

    source: int
    reference: int
    since_reference: int


class Bye(NamedTuple):
    source: int


Message = SenderReport | Reception | Nack | PictureLoss | Arrivals | Estimate | ReferenceTime | ReferenceDelay | Bye


def short(ntp: int) -> int:
    return (ntp >> 16) % (1 << 32)


def round_trip(ntp: int, echoed: int, held: int) -> float | None:
    """In seconds, from an answer that comes at `ntp`. None if it echoes nothing, or cannot be true."""
    seconds = ((short(ntp) - echoed - held + SHORT_SECOND) % (1 << 32)) / SHORT_SECOND - 1
    return max(seconds, 0.0) if echoed and -0.01 < seconds < 60 else None


def sender_report(source: int, ntp: int, timestamp: int, packets: int, octets: int) -> bytes:
    """It says that `ntp` and the RTP `timestamp` are the same moment. Every number wraps."""
    counts = (each % (1 << 32) for each in (timestamp, packets, octets))
    return _packet(SENDER_REPORT, 0, _SENDER_INFO.pack(source, ntp % (1 << 64), *counts))


def receiver_report(reporter: int, reception: Reception | None) -> bytes:
    if reception is None:
        return _packet(RECEIVER_REPORT, 0, reporter.to_bytes(4))
    source, fraction, lost, *rest = reception
    losses = min(int(256 * fraction), 255) << 24 | min(max(lost, 0), 0x7FFFFF)
    block = _RECEPTION.pack(source, losses, *(int(each) % (1 << 32) for each in rest))
    return _packet(RECEIVER_REPORT, 1, reporter.to_bytes(4) + block)


def source_description(source: int, name: str) -> bytes:
    """A player aligns the sources that have the same `name`."""
    text = name.encode()
    chunk = source.to_bytes(4) + bytes((_CNAME, len(text))) + text
    return _packet(SOURCE_DESCRIPTION, 1, chunk + bytes(4 - len(chunk) % 4))  # at least one zero ends the items


def bye(source: int) -> bytes:
    return _packet(BYE, 1, source.to_bytes(4))


def nack(reporter: int, source: int, numbers: Iterable[int]) -> bytes:
    """The numbers rise, and may run past the wrap of a sequence number."""
    pairs: list[int] = []
    for number in numbers:
        if pairs and number - pairs[-2] <= _NACK_SPAN:
            pairs[-1] |= 1 << (number - pairs[-2] - 1)
        else:
            pairs += number, 0
    body = struct.pack(f">II{len(pairs)}H", reporter, source, *(each & 0xFFFF for each in pairs))
    return _packet(TRANSPORT_FEEDBACK, _NACK, body)


def picture_loss(reporter: int, source: int) -> bytes:
    return _packet(PAYLOAD_FEEDBACK, _PICTURE_LOSS, struct.pack(">II", reporter, source))


def arrivals(reporter: int, report: Arrivals) -> bytes:
    words = [
        0 if age is None else _RECEIVED | round(min(max(age, 0) * _OFFSET_SECOND, _LONG_AGO)) for age in report.ages
    ]
    count, padding = len(words), "2x" * (len(words) % 2)
    fields = reporter, report.source, report.first & 0xFFFF, count, *words, report.clock
    return _packet(TRANSPORT_FEEDBACK, _ARRIVALS, struct.pack(f">IIHH{count}H{padding}I", *fields))


def reference_time(reporter: int, ntp: int) -> bytes:
    return _packet(EXTENDED_REPORT, 0, struct.pack(">IBxHQ", reporter, _REFERENCE_TIME, 2, ntp % (1 << 64)))


def reference_delay(reporter: int, answer: ReferenceDelay) -> bytes:
    return _packet(EXTENDED_REPORT, 0, struct.pack(">IBxHIII", reporter, _REFERENCE_DELAY, 3, *answer))


def parse(data: bytes) -> list[tuple[int, Message]]:
    """Each message with its reporter, as far as the datagram is sound. Other kinds are passed over."""
    messages: list[tuple[int, Message]] = []
    at = 0
    while at + 8 <= len(data):
        flags, kind, words = _HEADER.unpack_from(data, at)
        end = at + 4 + 4 * words
        if (flags & _VERSION_FIELD) != _VERSION or end > len(data):
            break
        body = data[at + 4 : max(end - (data[end - 1] if flags & _PADDED else 0), 0)]
        with suppress(struct.error):
            reporter = int.from_bytes(body[:4])
            messages += [(reporter, message) for message in _messages(kind, flags & _COUNT, body)]
        at = end
    return messages


def _messages(kind: int, count: int, body: bytes) -> Iterator[Message]:
    """In feedback, `count` says which kind it is."""
    if kind == SENDER_REPORT:
        yield SenderReport(*_SENDER_INFO.unpack_from(body)[:3])
    if kind in (SENDER_REPORT, RECEIVER_REPORT):
        start = _SENDER_INFO.size if kind == SENDER_REPORT else 4
        for block in range(count):
            source, losses, *rest = _RECEPTION.unpack_from(body, start + block * _RECEPTION.size)
            yield Reception(source, (losses >> 24) / 256, (losses & 0x7FFFFF) - (losses & 0x800000), *rest)
    elif kind == BYE:
        yield from map(Bye, struct.unpack_from(f">{count}I", body))
    elif (kind, count) == (TRANSPORT_FEEDBACK, _NACK):
        pairs = struct.iter_unpack(">HH", body[8:])
        lost = [(first + i) & 0xFFFF for first, more in pairs for i in range(_NACK_SPAN + 1) if (2 * more + 1) >> i & 1]
        yield Nack(struct.unpack_from(">I", body, 4)[0], lost)
    elif (kind, count) == (TRANSPORT_FEEDBACK, _ARRIVALS):
        yield from _arrivals(body)
    elif kind == PAYLOAD_FEEDBACK:
        yield from _payload_feedback(count, body)
    elif kind == EXTENDED_REPORT:
        yield from _extended(body)


def _arrivals(body: bytes) -> Iterator[Arrivals]:
    blocks, clock, at = body[:-4], int.from_bytes(body[-4:]), 4
    while at < len(blocks):
        source, first, count = struct.unpack_from(">IHH", blocks, at)
        words = struct.unpack_from(f">{count}H", blocks, at + 8)
        offsets = (word & _OFFSET if word & _RECEIVED else None for word in words)
        ages = [age and (age / _OFFSET_SECOND if age < _LONG_AGO else math.inf) for age in offsets]
        yield Arrivals(source, first, ages, clock)
        at += 8 + 2 * (count + count % 2)


def _payload_feedback(kind: int, body: bytes) -> Iterator[Message]:
    if kind == _PICTURE_LOSS:
        yield PictureLoss(*struct.unpack_from(">I", body, 4))
    elif kind == _FULL_INTRA:
        yield from (PictureLoss(source) for (source,) in struct.iter_unpack(">I4x", body[8:]))
    elif kind == _APPLICATION and body[8:12] == b"REMB":
        (word,) = struct.unpack_from(">I", body, 12)
        count, exponent, mantissa = word >> 24, (word >> 18) & 0x3F, word & 0x3FFFF
        yield from (Estimate(source, mantissa << exponent) for source in struct.unpack_from(f">{count}I", body, 16))


def _extended(body: bytes) -> Iterator[Message]:
    at = 4
    while at < len(body):
        kind, words = struct.unpack_from(">BxH", body, at)
        block, at = body[at + 4 : at + 4 + 4 * words], at + 4 + 4 * words
        if kind == _REFERENCE_TIME:
            yield ReferenceTime(int.from_bytes(body[:4]), *struct.unpack(">Q", block))
        elif kind == _REFERENCE_DELAY:
            yield from map(ReferenceDelay._make, struct.iter_unpack(">III", block))


def _packet(kind: int, count: int, body: bytes) -> bytes:
    return _HEADER.pack(_VERSION | count, kind, len(body) // 4) + body
