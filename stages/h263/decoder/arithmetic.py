"""Syntax-based arithmetic coding (Annex E). Each element is the index of its row in its table of codes."""

import numpy as np

from halfpel.stages.bits.reader import Reader, window
from halfpel.stages.h263.decoder import elements, models
from halfpel.stages.h263.decoder.elements import DAMAGED, NOT_CODED, ReadJob, changed, coefficient
from halfpel.stages.h263.decoder.markers import Segment, find_segment
from halfpel.stages.h263.decoder.models import (
    CBPB_CHROMA,
    CBPB_LUMA,
    CBPY,
    CBPY_INTRA,
    COD,
    DQUANT,
    INTRA_MODE,
    INTRADC,
    LAST,
    LAST_INTRA,
    LEVEL,
    LEVEL_INTRA,
    MCBPC_I,
    MCBPC_P,
    MCBPC_PLUS,
    MODB,
    MVD,
    RUN,
    RUN_INTRA,
    SIGN,
    TOTAL,
)
from halfpel.stages.h263.modes import ADVANCED_INTRA, PLUSPTYPE
from halfpel.stages.hybrid import tables
from halfpel.stages.hybrid.codes import LUMA_BLOCKS, by_symbol
from halfpel.stages.hybrid.picture import BLOCKS
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import new, top_bits, trailing_zeros
from halfpel.stages.jit.structs import I16, I32, U8
from halfpel.stages.jit.variant import Variant

_QUARTER, _HALF, _TOP = 1 << 14, 1 << 15, (1 << 16) - 1
_MOST_ZEROS = 14
"""After so many, the encoder puts in a one, so that they cannot look like a marker. Those that end a header count."""
_AHEAD = 16
"""The bits that the decoder holds. The encoder ends a segment with two of them."""

_TYPES_I, _TYPES_P = (np.array(list(by_symbol(table)), np.uint8) for table in (tables.MCBPC_I, tables.MCBPC_P))
_LUMA_PATTERNS = np.array([int(f"{pattern:04b}"[::-1], 2) for pattern in tables.CBPY], np.uint8)
_EVENTS = np.array(list(tables.TCOEF), np.uint8).ravel()
_ESCAPE = len(tables.TCOEF)
_TCOEF = np.concatenate([models.TCOEF1, models.TCOEF2, models.TCOEF3, models.TCOEFR])
_TCOEF_INTRA = np.concatenate([models.TCOEF1_INTRA, models.TCOEF2_INTRA, models.TCOEF3_INTRA, models.TCOEFR_INTRA])
"""For a block's first three events, and for the rest."""


@inline
def _bit_at(job: ReadJob, position: int) -> int:
    return top_bits(window(job.reading.data, position), 1) if position < job.limit else 0


@inline
def _next_bit(job: ReadJob, reader: Reader) -> int:
    if job.zero_run == _MOST_ZEROS:
        reader.position += _bit_at(job, reader.position)
        job.zero_run = 0
    bit = _bit_at(job, reader.position)
    reader.position += 1
    job.zero_run = 0 if bit else job.zero_run + 1
    return bit


@outline
def _decode(job: ReadJob, reader: Reader, model: I16) -> int:
    """E.3."""
    low, value, length = job.low, job.value, job.high - job.low + 1
    frequency, index = ((value - low + 1) * TOTAL - 1) // length, 0
    while model[index + 1] > frequency:
        index += 1
    low, high = low + length * model[index + 1] // TOTAL, low + length * model[index] // TOTAL - 1
    while high < _HALF or low >= _HALF or (low >= _QUARTER and high < _HALF + _QUARTER):
        base = 0 if high < _HALF else _HALF if low >= _HALF else _QUARTER
        low, high, value = 2 * (low - base), 2 * (high - base) + 1, 2 * (value - base) + _next_bit(job, reader)
    job.low, job.high, job.value = low, high, value
    return index


@inline
def _begin_codes(job: ReadJob, reader: Reader) -> None:
    """Macroblocks may take less than a bit, so only the next segment's header tells where this one ends."""
    following = new(Segment)
    find_segment(job, reader.position, following)
    job.limit, job.stop = following.marker, following.address
    job.low, job.high, job.value = 0, _TOP, 0
    before = top_bits(window(reader.data, reader.position - _MOST_ZEROS), _MOST_ZEROS)
    job.zero_run = min(trailing_zeros(before), _MOST_ZEROS)
    for _ in range(_AHEAD):
        job.value = 2 * job.value + _next_bit(job, reader)


@inline
def _ends_segment(job: ReadJob, reader: Reader, address: int) -> bool:
    return address == job.stop or _coded_up_to(job, reader) > job.limit


@inline
def _coded_up_to(job: ReadJob, reader: Reader) -> int:
    return reader.position - (_AHEAD - 2)


@inline
def _read_type(job: ReadJob, reader: Reader, in_i_picture: bool) -> int:
    if in_i_picture:
        return int(_TYPES_I[_decode(job, reader, MCBPC_I)])
    if _decode(job, reader, COD):
        return NOT_CODED
    return int(_TYPES_P[_decode(job, reader, MCBPC_PLUS if job.modes & PLUSPTYPE else MCBPC_P)])


@inline
def _read_choice(job: ReadJob, reader: Reader, is_modb: bool) -> int:
    return _decode(job, reader, MODB if is_modb else INTRA_MODE)


@inline
def _read_b_pattern(job: ReadJob, reader: Reader) -> int:
    pattern = 0
    for block in range(BLOCKS):
        pattern |= _decode(job, reader, CBPB_LUMA if block < 4 else CBPB_CHROMA) << block
    return pattern


@inline
def _read_luma_pattern(job: ReadJob, reader: Reader, is_intra: bool) -> int:
    return int(_LUMA_PATTERNS[_decode(job, reader, CBPY_INTRA if is_intra else CBPY)]) ^ (
        0 if is_intra else LUMA_BLOCKS
    )


@inline
def _read_quantiser(job: ReadJob, reader: Reader, before: int) -> int:
    return changed(before, _decode(job, reader, DQUANT))


@inline
def _read_mvd(job: ReadJob, reader: Reader) -> tuple[int, int]:
    x = _decode(job, reader, MVD) - 32
    return x, _decode(job, reader, MVD) - 32


@inline
def _read_intra_dc(job: ReadJob, reader: Reader) -> int:
    return _decode(job, reader, INTRADC) + 1


@inline
def _read_event(job: ReadJob, reader: Reader, is_intra: bool, number: int) -> tuple[int, int, int]:
    index = _decode(job, reader, (_TCOEF_INTRA if is_intra else _TCOEF)[(_ESCAPE + 2) * min(number, 3) :])
    if index != _ESCAPE:
        event = _EVENTS[3 * index :]
        return int(event[0]), int(event[1]), event[2] * (1 - 2 * _decode(job, reader, SIGN))
    last = _decode(job, reader, LAST_INTRA if is_intra else LAST)
    run = _decode(job, reader, RUN_INTRA if is_intra else RUN)
    level = _decode(job, reader, LEVEL_INTRA if is_intra else LEVEL) - 127
    return last, run, level + (level >= 0)


@outline
def _read_levels(job: ReadJob, reader: Reader, is_intra: bool, scan: U8, quantiser: int, out: I32) -> int:
    place, count, last = int(is_intra and not job.modes & ADVANCED_INTRA) - 1, 0, 0
    while not last:
        last, run, level = _read_event(job, reader, is_intra, count)
        place += run + 1
        if place > 63:
            return DAMAGED
        out[count] = coefficient(level, quantiser, scan[place])
        count += 1
    return count


ARITHMETIC = Variant(
    {
        elements.begin_codes: _begin_codes,
        elements.ends_segment: _ends_segment,
        elements.coded_up_to: _coded_up_to,
        elements.read_type: _read_type,
        elements.read_choice: _read_choice,
        elements.read_b_pattern: _read_b_pattern,
        elements.read_luma_pattern: _read_luma_pattern,
        elements.read_quantiser: _read_quantiser,
        elements.read_mvd: _read_mvd,
        elements.read_intra_dc: _read_intra_dc,
        elements.read_levels: _read_levels,
    }
)
