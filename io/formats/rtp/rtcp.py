"""RTCP packets (RFC 3550, 6). Several make one datagram, which begins with a report and names its source."""

import struct

SENDER_REPORT, RECEIVER_REPORT, SOURCE_DESCRIPTION, BYE = 200, 201, 202, 203
NTP_SECOND = 1 << 32
UNIX_EPOCH = 2_208_988_800 * NTP_SECOND
"""NTP counts from 1900."""

_HEADER = struct.Struct(">BBH")
_SENDER_INFO = struct.Struct(">IQIII")
_VERSION = 0x80
_CNAME = 1


def sender_report(source: int, ntp: int, timestamp: int, packets: int, octets: int) -> bytes:
    """It says that `ntp` and the RTP `timestamp` are the same moment. Every number wraps."""
    counts = (each % (1 << 32) for each in (timestamp, packets, octets))
    return _packet(SENDER_REPORT, 0, _SENDER_INFO.pack(source, ntp % (1 << 64), *counts))


def source_description(source: int, name: str) -> bytes:
    """A player aligns the sources that have the same `name`."""
    text = name.encode()
    chunk = source.to_bytes(4) + bytes((_CNAME, len(text))) + text
    return _packet(SOURCE_DESCRIPTION, 1, chunk + bytes(4 - len(chunk) % 4))  # at least one zero ends the items


def bye(source: int) -> bytes:
    return _packet(BYE, 1, source.to_bytes(4))


def _packet(kind: int, count: int, body: bytes) -> bytes:
    return _HEADER.pack(_VERSION | count, kind, len(body) // 4) + body
