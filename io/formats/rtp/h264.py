"""H.264 as the payload of RTP (RFC 6184), in the single NAL unit and the non-interleaved mode."""

from collections.abc import Iterator

from halfpel.io.formats import annex_b
from halfpel.io.formats.annex_b import START_CODE, TYPE_MASK
from halfpel.io.formats.pieces import Pieces
from halfpel.io.formats.recognise import SEQUENCE_SET

STAP_A, FU_A = 24, 28
_IMPORTANCE = 0x60
_FIRST, _LAST = 0x80, 0x40
_RECOVERY_POINT = b"\6\6"
"""An SEI unit, and the type of its first message."""


def payloads(picture: bytes, most: int) -> Iterator[bytes]:
    """Small units share a payload (5.7.1), and a large one is cut into fragments (5.8)."""
    group: list[bytes] = []
    size = 1
    for unit in annex_b.units(picture):
        if group and size + 2 + len(unit) > most:
            yield _aggregated(group)
            group, size = [], 1
        if len(unit) > most:
            yield from _fragments(unit, most - 2)
        else:
            group.append(unit)
            size += 2 + len(unit)
    if group:
        yield _aggregated(group)


def _aggregated(units: list[bytes]) -> bytes:
    if len(units) == 1:
        return units[0]
    header = max(unit[0] & _IMPORTANCE for unit in units) | STAP_A
    return bytes((header,)) + b"".join(len(unit).to_bytes(2) + unit for unit in units)


def _fragments(unit: bytes, size: int) -> Iterator[bytes]:
    for at in range(1, len(unit), size):
        place = _FIRST * (at == 1) | _LAST * (at + size >= len(unit))
        yield bytes((unit[0] & _IMPORTANCE | FU_A, place | unit[0] & TYPE_MASK)) + unit[at : at + size]


def _whole_units(payload: bytes) -> list[bytes]:
    kind = payload[0] & TYPE_MASK if payload else 0
    return list(annex_b.counted(payload[1:], 2)) if kind == STAP_A else [payload] if 0 < kind < STAP_A else []


def has_sequence_set(payload: bytes) -> bool:
    return any(SEQUENCE_SET.match(START_CODE[1:] + unit[:4]) for unit in _whole_units(payload))


def is_entry(payload: bytes) -> bool:
    """Whether an IDR picture starts here, or a recovery point is announced."""
    if len(payload) > 1 and payload[0] & TYPE_MASK == FU_A:
        return payload[1] & (_FIRST | TYPE_MASK) == _FIRST | annex_b.IDR_SLICE
    return any(
        annex_b.type_of(unit) == annex_b.IDR_SLICE or unit.startswith(_RECOVERY_POINT) for unit in _whole_units(payload)
    )


class Unpacker:
    """Payloads in order in, Annex B out. A fragment is passed on at once, so that decoding overlaps reception."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self._in_unit = False

    def lose(self) -> None:
        self._in_unit = False

    def push(self, payload: bytes, ends_picture: bool) -> None:
        if len(payload) > 1 and payload[0] & TYPE_MASK == FU_A:
            if payload[1] & _FIRST:
                self._in_unit = True
                self._pieces.video(START_CODE + bytes((payload[0] & ~TYPE_MASK | payload[1] & TYPE_MASK,)))
            if self._in_unit:
                self._pieces.video(payload[2:])
            self._in_unit &= not payload[1] & _LAST
        else:
            self._in_unit = False
            self._pieces.video(annex_b.with_start_codes(_whole_units(payload)))
        if ends_picture and not self._in_unit:  # so that not even a damaged picture waits for the next
            self._pieces.video(annex_b.ACCESS_UNIT_DELIMITER)
