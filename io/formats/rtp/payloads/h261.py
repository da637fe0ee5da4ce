"""H.261 as the payload of RTP (RFC 4587)."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from halfpel.io.formats.carriage import PayloadFormat
from halfpel.io.formats.headers import h261
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.rtp.cutting import stretches
from halfpel.io.formats.rtp.header import LONGEST_PAYLOAD
from halfpel.io.formats.rtp.splicing import Splicer, from_bit

_HEADER = 4
_MAY_HAVE_VECTORS = 1 << 24
_MOST_BITS = 8 * (LONGEST_PAYLOAD - 2)
"""A payload's first and last bytes may be shared with its neighbours."""


class State(NamedTuple):
    """What a decoder knows after a macroblock, and so needs to begin with the next (4.1)."""

    group: int
    address: int
    """Of that macroblock in its group, from 1."""
    quantiser: int
    vector: tuple[int, int]

    @property
    def fields(self) -> int:
        x, y = self.vector
        return self.group << 20 | (self.address - 1) << 15 | self.quantiser << 10 | (x & 31) << 5 | (y & 31)


Boundaries = Callable[[bytes], Mapping[int, State]]
"""Finds the bits at which one macroblock of a picture ends and another of its group begins."""


def payloads(picture: bytes, boundaries: Boundaries = lambda _: {}) -> Iterator[bytes]:
    """Whole groups of blocks where they fit, and else whole macroblocks. Without boundaries it cuts at any byte."""
    end = 8 * len(picture)
    groups = list(h261.start_codes(picture))[2:]  # the picture's header stays with the first
    all_fit = all(stop - start <= _MOST_BITS for start, stop in pairwise([0, *groups, end]))
    states = {} if all_fit else boundaries(picture)
    for first, last in stretches(groups, end, _MOST_BITS):
        inside = sorted(bit - first for bit in states if first < bit < last)
        for start, stop in stretches(inside, last - first, _MOST_BITS):
            for at in range(first + start, first + stop, _MOST_BITS):
                yield _payload(picture, at, min(at + _MOST_BITS, first + stop), states.get(at))


def _payload(picture: bytes, start: int, end: int, state: State | None) -> bytes:
    header = (start % 8) << 29 | (-end % 8) << 26 | _MAY_HAVE_VECTORS | (state.fields if state else 0)
    return header.to_bytes(_HEADER) + picture[start // 8 : (end + 7) // 8]


def _opens_picture(payload: bytes) -> bool:
    return len(payload) > _HEADER and h261.opens_picture(from_bit(payload[_HEADER:], payload[0] >> 5))


class _Unpacker:
    """Any picture will do to start from, since a sender may only ever refresh a few macroblocks at a time."""

    can_start = staticmethod(_opens_picture)

    def __init__(self, pieces: Pieces, _: Mapping[str, str]) -> None:
        self._splicer = Splicer(pieces)

    def push(self, payload: bytes, marker: bool) -> None:
        if _opens_picture(payload):
            self._splicer.pad()
        first = int.from_bytes(payload[:1])
        self._splicer.add(payload[_HEADER:], first >> 5, first >> 2 & 7, marker)

    def lose(self) -> None:
        self._splicer.lose()


def payload_format(boundaries: Boundaries = lambda _: {}) -> PayloadFormat:
    return PayloadFormat(
        name="H261",
        type=31,
        signature=h261.SIGNATURE,
        packer=lambda: partial(payloads, boundaries=boundaries),
        unpacker=_Unpacker,
        announces=_opens_picture,
        parameters=lambda keyframe: "CIF=1" if h261.is_cif(keyframe) else "QCIF=1",
        fourcc=b"H261",
        says_goodbye=True,
    )


PAYLOAD = payload_format()
