"""H.261 as the payload of RTP (RFC 4587)."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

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


Boundaries = Callable[[bytes, list[int]], Iterable[tuple[int, int, int, int, int, int]]]
"""Takes a picture, and the bits at which some of its groups of blocks start. For each place between two macroblocks of
those it gives the bit, and what a decoder knows there: the group, the address, the quantiser and the vector."""


def _no_boundaries(picture: bytes, groups: list[int]) -> tuple[()]:
    return ()


def payloads(picture: bytes, boundaries: Boundaries) -> Iterator[bytes]:
    """Whole groups of blocks where they fit, and else whole macroblocks. Without boundaries it cuts at any byte."""
    groups = list(h261.start_codes(picture))[1:]
    spans = list(stretches(groups[1:], 8 * len(picture), _MOST_BITS))  # the picture's header stays with the first
    large = [max(first, groups[0]) for first, last in spans if groups and last - first > _MOST_BITS]
    found = boundaries(picture, large) if large and h261.opens_picture(picture) else ()
    states = {bit: _state(*known) for bit, *known in found}
    for first, last in spans:
        inside = [bit - first for bit in states if first < bit < last]
        for start, stop in stretches(inside, last - first, _MOST_BITS):
            for at in range(first + start, first + stop, _MOST_BITS):
                yield _payload(picture, at, min(at + _MOST_BITS, first + stop), states.get(at, 0))


def _state(group: int, address: int, quantiser: int, x: int, y: int) -> int:
    """The header's last fields (4.1)."""
    return group << 20 | (address - 1) << 15 | quantiser << 10 | (x & 31) << 5 | (y & 31)


def _payload(picture: bytes, start: int, end: int, state: int) -> bytes:
    header = (start % 8) << 29 | (-end % 8) << 26 | _MAY_HAVE_VECTORS | state
    return header.to_bytes(_HEADER) + picture[start // 8 : (end + 7) // 8]


def _opens_picture(payload: bytes) -> bool:
    """FFmpeg may send a picture's header alone."""
    return len(payload) > _HEADER and h261.has_picture_start(from_bit(payload[_HEADER:][:4], payload[0] >> 5))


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


def payload_format(boundaries: Boundaries) -> PayloadFormat:
    return PayloadFormat(
        name="H261",
        type=31,
        signature=h261.SIGNATURE,
        packer=lambda: partial(payloads, boundaries=boundaries),
        unpacker=_Unpacker,
        announces=_opens_picture,
        parameters=lambda keyframe: "CIF=1" if h261.is_cif(keyframe) else "QCIF=1",
        says_goodbye=True,
    )


PAYLOAD = payload_format(_no_boundaries)
"""For a sender that is not told its codec, and so has no help from it."""
