"""Reads a pair of macroblocks (7.3.4)."""

from halfpel.stages.h264.general.neighbours import is_in_slice, place_at
from halfpel.stages.h264.mbaff.neighbours import Pair, Pairs, enter_macroblock
from halfpel.stages.h264.neighbours import Around, clear
from halfpel.stages.h264.picture import ABSENT, Picture, Slice
from halfpel.stages.h264.syntax.contexts import IS_FIELD
from halfpel.stages.h264.syntax.read.macroblocks import read_flag, samples_in
from halfpel.stages.h264.syntax.read.slices import bits_read, fill_macroblock, read_skip_flag
from halfpel.stages.h264.syntax.read.stream import Stream
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import new


@inline
def rows_of(picture: Picture) -> int:
    return picture.rows >> 1


@inline
def coefficients_before(slice: Slice) -> int:
    return 2 * samples_in(slice) * slice.first


@inline
def begin_macroblock(around: Around) -> None:
    clear(around.current)
    around.current.is_field = around.slice.is_field


@inline
def read_pair(stream: Stream, around: Around, picture: Picture, place: tuple[int, int], index: int) -> None:
    """mb_field_decoding_flag comes with the first macroblock that is not skipped, but holds for both.

    Until it has come, and if it never does, it is that of the pair to the left, or else above (7.4.4).
    """
    pairs, start = new(Pairs), bits_read(stream)
    pairs.current, pairs.left, pairs.top = new(Pair), new(Pair), new(Pair)
    pairs.top_right, pairs.top_left = new(Pair), new(Pair)
    _locate(around, pairs, picture, place)
    left, top = pairs.left.top, pairs.top.top
    is_field = left.is_field if left.kind != ABSENT else top.is_field
    _enter(stream, around, pairs, is_field, 0)
    skips_top = is_skipped = read_skip_flag(stream, around)
    skips_bottom = False
    if skips_top:
        pairs.current.top.skipped = True
        _enter(stream, around, pairs, is_field, 1)
        skips_bottom = read_skip_flag(stream, around)
    if not skips_bottom:
        is_field = read_flag(stream, around.slice, IS_FIELD + left.is_field + top.is_field) != 0
    for is_bottom in range(2):
        entry = _enter(stream, around, pairs, is_field, is_bottom)
        if is_bottom:
            is_skipped = skips_bottom if skips_top else read_skip_flag(stream, around)
        fill_macroblock(stream, around, picture, index + entry, is_skipped)
        around.current.bits, start = bits_read(stream) - start, bits_read(stream)


@inline
def _enter(stream: Stream, around: Around, pairs: Pairs, is_field: bool, is_bottom: int) -> int:
    """Return which of the slice's three entries the macroblock has."""
    entry = is_field * (1 + is_bottom)
    around.slice = stream.slices[entry]
    enter_macroblock(around, pairs, is_bottom)
    return entry


@inline
def _locate(around: Around, pairs: Pairs, picture: Picture, place: tuple[int, int]) -> None:
    column, row = place_at(picture, place[0], place[1])
    around.column, around.pair_row, around.columns = column, row, picture.columns
    _point_at(pairs.current, picture, column, row)
    _find(pairs.left, around, picture, column - 1, row)
    _find(pairs.top, around, picture, column, row - 1)
    _find(pairs.top_right, around, picture, column + 1, row - 1)
    _find(pairs.top_left, around, picture, column - 1, row - 1)


@inline
def _find(pair: Pair, around: Around, picture: Picture, column: int, row: int) -> None:
    if is_in_slice(around, picture, around.pair_row * picture.columns + around.column, column, row):
        _point_at(pair, picture, column, row)
    else:
        pair.top = pair.bottom = around.absent


@inline
def _point_at(pair: Pair, picture: Picture, column: int, row: int) -> None:
    address = 2 * row * picture.columns + column
    pair.top, pair.bottom = picture.macroblocks[address], picture.macroblocks[address + picture.columns]
