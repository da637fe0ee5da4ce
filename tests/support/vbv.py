"""The video buffering verifier of H.262 annex C, worked from a stream's bytes alone. It shares no code with halfpel."""

import re
from fractions import Fraction
from types import SimpleNamespace

RATES = [None, Fraction(24000, 1001), 24, 25, Fraction(30000, 1001), 30, 50, Fraction(60000, 1001), 60]


def field(data, start_code, offset, width):
    """`width` bits that lie `offset` bits after the start code at byte `start_code`."""
    chunk = data[start_code + 4 : start_code + 16].ljust(12, b"\0")
    return int.from_bytes(chunk, "big") >> (96 - offset - width) & (1 << width) - 1


def describe(stream):
    """What the first sequence header and its extension say."""
    at = stream.index(b"\0\0\1\xb3")
    info = SimpleNamespace(
        rate=Fraction(RATES[field(stream, at, 28, 4)]),
        bitrate=400 * field(stream, at, 32, 18),
        buffer=16384 * field(stream, at, 51, 10),
        constrained=bool(field(stream, at, 61, 1)),
    )
    at = stream.index(b"\0\0\1", at + 4)
    if stream[at + 3] == 0xB5:
        info.level = field(stream, at, 4, 8)
        info.bitrate += 400 * field(stream, at, 19, 12) << 18
        info.buffer += 16384 * field(stream, at, 32, 8) << 10
        info.low_delay = bool(field(stream, at, 40, 1))
        info.rate *= Fraction(field(stream, at, 41, 2) + 1, field(stream, at, 43, 5) + 1)
    return info


def pictures(stream):
    """Of each picture with its headers: the first byte, the end, where its start code ends, and its vbv_delay."""
    starts, codes, header = [], [], None
    for match in re.finditer(b"\0\0\1[\0\xb3\xb8]", stream):
        header = match.start() if header is None else header
        if match[0][3] == 0:
            starts.append(header)
            codes.append((match.end(), field(stream, match.start(), 13, 16)))
            header = None
    return [(start, end, *code) for start, end, code in zip(starts, [*starts[1:], len(stream)], codes, strict=True)]


def lowest_fullness(stream, bitrate=None, buffer=None):
    """The fewest bits left after taking a picture out; below 0 is an underflow. The limits default to the headers'.

    At a constant rate this also checks that the buffer never overflows, and that every vbv_delay is true.
    """
    info, found = describe(stream), pictures(stream)
    bitrate, buffer = bitrate or info.bitrate, buffer or info.buffer
    constant = found[0][3] != 0xFFFF
    fullness = lowest = 8 * found[0][2] + Fraction(found[0][3] * bitrate, 90000) if constant else buffer
    for start, end, code_end, delay in found:
        if constant:
            assert fullness <= buffer, "overflow"
            assert abs((fullness - 8 * (code_end - start)) * 90000 / bitrate - delay) <= 2, "vbv_delay"
        else:
            assert delay == 0xFFFF
            fullness = min(fullness, buffer)
        fullness -= 8 * (end - start)
        lowest = min(lowest, fullness)
        fullness += bitrate / info.rate
    return float(lowest)
