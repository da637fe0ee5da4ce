"""Reads a picture's slices in order, as far as their bytes have arrived, and decides what to do with stray ones.

Slices never overlap here, so the result depends neither on how the bytes were cut nor on the number of threads.
"""

import numpy as np

from halfpel.stages.bits.reader import PADDING, Reader
from halfpel.stages.bits.start_codes import PREFIX, find_start_code
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.rows import Rows, claim_row, join_in
from halfpel.stages.jit.structs import I64, U8, Struct
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.picture import LOST, Macroblock, Picture, allocate_macroblocks
from halfpel.stages.mpeg.predictors import Predictors
from halfpel.stages.mpeg.syntax.headers import FIRST_SLICE, LAST_SLICE, SEQUENCE_ERROR
from halfpel.stages.mpeg.syntax.read_slices import FAULTY, Slice, read_increment, read_macroblocks, read_slice_header

# Why reading stopped.
_GOES_ON, COMPLETE, NEEDS_MORE, OTHER_CODE, OTHER_PICTURE, FAULT = range(6)

SUSPECT_MACROBLOCKS = 4
"""Wrong bits make sense for a while, so this many macroblocks before a fault are concealed too."""
LONGEST_RETRY = 4096
"""Bytes. No macroblock is so long but for stuffing, which is then not read again for every byte that arrives."""
SHARED_BYTES = 14_000
"""Fewer are read in less time than it takes to wake a thread."""
_UNSOUND = -2
_LONGEST_USUAL_MACROBLOCK = 48
_MOST_MISFITS = 3


class Run(Struct):
    """The bytes at hand, and how far into them a picture has been read."""

    data: U8
    size: int
    """`PADDING` zeros follow."""
    final: bool
    """No more bytes will come for the current slice."""
    strict: bool
    start: int
    """The start code of the current unit, or where to look for the next."""
    searched: int
    """No later start code begins before this."""
    slice: Slice
    begun: bool
    """The current slice has been accepted, and `slice` holds its state."""
    retry_at: int
    address: int
    """The picture's last macroblock so far."""
    earlier_address: int
    """The same before the latest slice."""
    after_break: bool
    """A loss or a header has come since the latest slice."""
    after_stray: bool
    row_starts: I64
    """For threads: where each of some slices starts, and then where the last ends."""
    row_ends: I64
    """The last macroblock that each gave, or `_UNSOUND`."""
    rows: int


def new_run(memory: bytearray, strict: bool = False) -> Run:
    return Run(
        data=np.frombuffer(memory, np.uint8),
        strict=strict,
        slice=Slice(reader=Reader(), predictors=Predictors()),
        address=-1,
        earlier_address=-1,
        row_starts=np.zeros(LAST_SLICE + 1, np.int64),
        row_ends=np.zeros(LAST_SLICE, np.int64),
    )


def read_run(run: Run, picture: Picture, workers: Workers) -> int:
    """Read from the slice at `run.start` on. Return why that stopped."""
    if workers.threads > 1 and run.size - run.start > SHARED_BYTES and _index_rows(run, picture, SHARED_BYTES):
        workers.share_rows(_read_rows, run, picture)
    return _read_in_order(run, picture)


def read_whole(data: bytes, picture: Picture, workers: Workers) -> None:
    """Read a picture from all its bytes after the headers."""
    memory = bytearray(data) + bytes(PADDING)
    run = new_run(memory)
    run.size, run.final = len(data), True
    allocate_macroblocks(picture)
    while read_run(run, picture, workers) == OTHER_CODE:
        run.start = memory.find(PREFIX, run.start + 4, run.size - 1)
        if run.start < 0:
            break


@inline
def is_slice(run: Run, at: int) -> bool:
    return at + 4 <= run.size and FIRST_SLICE <= run.data[at + 3] <= LAST_SLICE


@kernel
def _read_in_order(run: Run, picture: Picture) -> int:
    if run.rows:
        _catch_up(run)
    while is_slice(run, run.start):
        end = find_start_code(run.data, max(run.searched, run.start + 4), run.size)
        whole = end < run.size or run.final
        run.searched = end if whole else run.size - 3
        if not whole and run.size < run.retry_at:
            return NEEDS_MORE
        outcome = _read_slice(run, picture, end, whole)
        if outcome == NEEDS_MORE:
            unread = run.size - (run.slice.reader.position >> 3 if run.begun else run.start)
            run.retry_at = run.size + (unread >> 2 if unread > LONGEST_RETRY else 0)
        if outcome <= COMPLETE:
            run.start, run.begun, run.retry_at = max(run.searched, run.start + 4), False, 0
        if outcome != _GOES_ON:
            return outcome
    return OTHER_CODE if run.start < run.size else NEEDS_MORE


@inline
def _read_slice(run: Run, picture: Picture, end: int, whole: bool) -> int:
    state = run.slice
    state.reader.data, state.end = run.data, _last_bit(run, end)
    if not run.begun:
        first = _begin_slice(state, picture, run.start)
        if first < 0:
            return NEEDS_MORE if not whole else FAULT if run.strict else _GOES_ON
        if first <= run.address:
            if run.strict:
                return FAULT
            if run.after_break or (run.after_stray and first <= run.earlier_address):
                return OTHER_PICTURE
            if first <= run.earlier_address:
                run.after_stray = whole
                return _GOES_ON if whole else NEEDS_MORE
            lose(picture, first, run.address)  # the slice before ran on too far, or lay in a wrong row
            run.address = first - 1
        run.earlier_address, run.begun, run.after_break, run.after_stray = run.address, True, False, False
    faulty = read_macroblocks(state, picture) == FAULTY
    if state.cursor >= 0 and state.address == picture.rows * picture.columns - 1:
        return COMPLETE
    if not whole:
        return NEEDS_MORE
    if faulty and run.strict:
        return FAULT
    run.address = max(run.address, _end_slice(run, state, picture, end, faulty))
    return _GOES_ON


@inline
def _last_bit(run: Run, end: int) -> int:
    """Two zero bytes that arrive may end a slice or begin a start code, so they always count as the slice's."""
    if end < run.size:
        return 8 * (end + 2)
    return 8 * (end - int((run.data[end - 3] | run.data[end - 2] | (run.data[end - 1] ^ 1)) == 0))


@outline
def _begin_slice(state: Slice, picture: Picture, start: int) -> int:
    """Read a slice's header. Return the address of its first macroblock, or -1 if that cannot be told."""
    state.reader.position = 8 * start
    if not read_slice_header(state, picture):
        return -1
    ahead = new(Reader)
    assign(ahead, state.reader)
    first = state.address + read_increment(ahead, state.end)
    return first if state.address < first < state.limit and ahead.position <= state.end else -1


@outline
def _end_slice(run: Run, state: Slice, picture: Picture, end: int, faulty: bool) -> int:
    """Return the last macroblock that the slice gave, or -1."""
    if state.cursor < 0:
        return -1
    if not faulty or state.address + 1 == state.limit:
        return state.address
    last = state.address
    while last + 1 < state.limit and picture.macroblocks[last + 1].mode != LOST:  # skipped ones before the fault
        last += 1
    if end < run.size and run.data[end + 3] != SEQUENCE_ERROR:  # the slice is wrong, and not just cut short
        first = max(state.address + 1 - SUSPECT_MACROBLOCKS, run.earlier_address + 1)
        lose(picture, max(first, state.limit - picture.columns) if picture.mpeg2 else first, last)
    return last


@inline
def lose(picture: Picture, first: int, last: int) -> None:
    for address in range(first, last + 1):
        assign(picture.macroblocks[address], new(Macroblock))


@kernel
def _index_rows(run: Run, picture: Picture, least_bytes: int) -> bool:
    """Find slices that have arrived whole and each have a new row to themselves. Say whether they are worth sharing."""
    count, at = 0, run.start
    if not is_slice(run, at) or run.searched > at + 4:
        return False
    row = (run.address + picture.columns) // picture.columns
    while picture.mpeg2 and not (picture.tall or run.begun or run.strict) and row < run.data[at + 3] < picture.rows:
        end = find_start_code(run.data, at + 4, run.size)
        row = run.data[at + 3]
        if not is_slice(run, end) or run.data[end + 3] != row + 1:
            break
        run.row_starts[count], run.row_starts[count + 1] = at, end
        count, at = count + 1, end
    run.rows = count if at - run.start > least_bytes else 0
    return run.rows > 0


@kernel
def _read_rows(run: Run, picture: Picture, rows: Rows) -> None:
    state = new(Slice)
    state.reader, state.predictors = new(Reader), new(Predictors)
    home = join_in(rows)
    number = claim_row(rows, home, run.rows)
    while number < run.rows:
        run.row_ends[number] = read_row(run, state, picture, run.row_starts[number], run.row_starts[number + 1])
        number = claim_row(rows, home, run.rows)


@inline
def read_row(run: Run, state: Slice, picture: Picture, start: int, end: int) -> int:
    """Read a whole slice that has a row to itself. Return what `Run.row_ends` holds."""
    state.reader.data, state.end = run.data, _last_bit(run, end)
    if _begin_slice(state, picture, start) < 0:
        return _UNSOUND
    return _end_slice(run, state, picture, end, read_macroblocks(state, picture) == FAULTY)


@inline
def _catch_up(run: Run) -> None:
    """Leave `run` as if it had read the shared rows itself."""
    for number in range(run.rows):
        if run.row_ends[number] != _UNSOUND:
            run.earlier_address, run.after_break, run.after_stray = run.address, False, False
            run.address = max(run.address, run.row_ends[number])
    run.start, run.rows = run.row_starts[run.rows], 0


@kernel
def skip_slices(run: Run) -> bool:
    """Move `run.searched` to the first start code that is no slice in order, and `run.address` to the last row's code.

    Return whether there is one.
    """
    at = find_start_code(run.data, max(run.searched, run.start), run.size)
    while is_slice(run, at) and run.data[at + 3] >= run.address:
        run.address = run.data[at + 3]
        at = find_start_code(run.data, at + 4, run.size)
    run.searched = at if at < run.size else run.size - 3
    return at < run.size


@kernel
def count_fitting(run: Run, picture: Picture, starts: I64, count: int) -> int:
    """How well the picture's header suits the slices between `starts`: the bytes that make sense under it, or 0."""
    state = new(Slice)
    state.reader, state.predictors = new(Reader), new(Predictors)
    state.reader.data = run.data
    score = fits = misfits = 0
    for number in range(count):
        start, end = starts[number], starts[number + 1]
        state.end = _last_bit(run, end)
        if not is_slice(run, start) or _begin_slice(state, picture, start) < 0:
            continue
        ended = read_macroblocks(state, picture) != FAULTY
        unread = end - (state.reader.position >> 3)
        if end == run.size or run.data[end + 3] == SEQUENCE_ERROR:
            score += ((end - start) * (unread < _LONGEST_USUAL_MACROBLOCK)) >> 3
        elif ended and ((state.address + 1) % picture.columns == 0 or not picture.mpeg2):
            score, fits = score + end - start, fits + 1
        elif ended and run.data[end + 3] == run.data[start + 3]:
            score += (end - start) >> 1
        else:
            misfits += 1
            if misfits == _MOST_MISFITS:
                break
    return score if 4 * misfits <= fits else 0


KERNELS = _read_in_order, _index_rows, _read_rows, skip_slices, count_fitting
