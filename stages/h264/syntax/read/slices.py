"""Reads slice data (7.3.4): the macroblocks in turn, and which are skipped, with either entropy coder."""

from halfpel.stages.h264.neighbours import (
    Around,
    clear,
    enter_slice,
    locate,
)
from halfpel.stages.h264.picture import (
    ALL_QUADRANTS,
    DIRECT,
    INTER,
    LUMA_BLOCKS,
    Macroblock,
    Picture,
    Slice,
    rows_of,
)
from halfpel.stages.h264.syntax.contexts import (
    TERMINATE,
    initialise_states,
    skip_context,
)
from halfpel.stages.h264.syntax.read.cabac import (
    TERMINATING_SHIFT,
    read_bin,
    return_spare_bits,
    start_engine,
)
from halfpel.stages.h264.syntax.read.macroblocks import read_macroblock, samples_in
from halfpel.stages.h264.syntax.read.stream import Stream, read_unsigned
from halfpel.stages.h264.syntax.slice_header import B_SLICE, I_SLICE
from halfpel.stages.h264.vectors import (
    infer_direct,
    set_reference,
    set_vectors,
    skip_vector,
)
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.machine import assign, new

FINISHED, WAITING, DAMAGED = 0, 1, 2
"""What `read_slice` returns."""


@inline
def read_slice(stream: Stream, picture: Picture, slice: Slice, index: int, is_whole: bool) -> int:
    """Read macroblocks from `stream.address` on. `index` is the slice's place in `Picture.slices`.

    `is_whole` says that all of the slice has arrived. If it has not, only the picture's last macroblock shows that the
    slice is finished. Short of that, the stream goes back to the start of a row and is WAITING: it can be read again
    from there when more has arrived.
    """
    around, saved = new(Around), new(Stream)
    enter_slice(around, slice, new(Macroblock))
    assign(saved, stream)
    if stream.address == slice.first:
        _start_slice(stream, slice)
    row, column = stream.address // picture.columns, stream.address % picture.columns
    more, intact, rows = True, True, rows_of(picture)
    while more and row < rows:
        read_next(stream, around, picture, (column, row), index)
        more = _has_more(stream, slice)
        # CABAC's last bin takes in the stop bit too.
        intact = not stream.damaged and bits_read(stream) <= stream.end + slice.cabac
        if not intact:
            break
        stream.address += 1
        column += 1
        if column == picture.columns:
            column, row = 0, row + 1
            if more and not is_whole and row < rows and bits_read(stream) < stream.end:
                assign(saved, stream)
    if intact and not more and (is_whole or row == rows):
        return FINISHED
    if is_whole:
        return DAMAGED
    assign(stream, saved)
    return_spare_bits(stream)
    return WAITING


@inline
def _start_slice(stream: Stream, slice: Slice) -> None:
    stream.qp, stream.skip_run, stream.cursor = slice.qp, -1, coefficients_before(slice)
    if slice.cabac:
        initialise_states(stream.states, slice)
        start_engine(stream)


@inline
def coefficients_before(slice: Slice) -> int:
    """Where the slice starts in `Picture.coefficients`."""
    return samples_in(slice) * slice.first


@inline
def read_next(stream: Stream, around: Around, picture: Picture, place: tuple[int, int], index: int) -> None:
    """Read or skip the macroblock at a column and row. An MBAFF frame has pairs instead: see `mbaff/read.py`."""
    locate(around, picture, place[0], place[1])
    start = bits_read(stream)
    fill_macroblock(stream, around, picture, index, read_skip_flag(stream, around))
    around.current.bits = bits_read(stream) - start


@inline
def bits_read(stream: Stream) -> int:
    return stream.position - stream.spare


@inline
def fill_macroblock(stream: Stream, around: Around, picture: Picture, index: int, is_skipped: bool) -> None:
    macroblock, slice = around.current, around.slice
    begin_macroblock(around)
    macroblock.slice, macroblock.first, macroblock.qp = index, stream.cursor, stream.qp
    if is_skipped:
        macroblock.skipped, stream.qp_changed = True, False
        if slice.type == B_SLICE:
            macroblock.kind = DIRECT
            infer_direct(around, ALL_QUADRANTS)
        else:
            macroblock.kind = INTER
            set_reference(macroblock, slice, 0, LUMA_BLOCKS, 0)
            set_vectors(macroblock, 0, LUMA_BLOCKS, skip_vector(around))
    else:
        read_macroblock(stream, around, picture)


@inline
def begin_macroblock(around: Around) -> None:
    clear(around.current)


@inline
def _has_more(stream: Stream, slice: Slice) -> bool:
    if not slice.cabac:
        return stream.skip_run > 0 or stream.position < stream.end
    ends = read_bin(stream, TERMINATE)
    stream.spare += TERMINATING_SHIFT * ends
    return ends == 0


@inline
def read_skip_flag(stream: Stream, around: Around) -> bool:
    if around.slice.type == I_SLICE:
        return False
    if around.slice.cabac:
        return read_bin(stream, skip_context(around)) != 0
    run = read_unsigned(stream) if stream.skip_run < 0 else stream.skip_run
    stream.skip_run = run - 1
    return run > 0
