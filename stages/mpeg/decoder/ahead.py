"""A file's pictures are read and reconstructed by posted calls, while Python goes on to the next ones.

The parser must know whether a picture is complete before it can go on. If each row has one slice, as is usual in
MPEG-2, only the last slice tells that. So the parser reads that one, and leaves the others to another thread.
"""

from halfpel.stages.bits.reader import Reader
from halfpel.stages.bits.start_codes import find_start_code
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import new
from halfpel.stages.jit.rows import Rows
from halfpel.stages.jit.structs import U8, Struct
from halfpel.stages.mpeg.decoder.runs import COMPLETE, FAULT, NEEDS_MORE, Run, is_slice, lose, read_row
from halfpel.stages.mpeg.picture import Picture
from halfpel.stages.mpeg.predict import References
from halfpel.stages.mpeg.predictors import Predictors
from halfpel.stages.mpeg.reconstruct import reconstruct_rows
from halfpel.stages.mpeg.syntax.headers import FIRST_SLICE
from halfpel.stages.mpeg.syntax.read_slices import Slice
from halfpel.stages.video.planes import Planes


class UpperRows(Struct):
    """The job of reading all the slices of a picture but the last. `read_last_row` fills it in."""

    picture: Picture
    data: U8
    size: int
    start: int


class Reconstruction(Struct):
    """The job of reconstructing a frame picture that lacks no macroblock."""

    picture: Picture
    forward: Planes
    backward: Planes
    frame: Planes
    rows: Rows


@kernel
def read_last_row(run: Run, picture: Picture, upper: UpperRows) -> int:
    """From a picture's first slice. Unless that gives `COMPLETE`, it changes nothing; with `FAULT`, it never will."""
    start = end = run.start
    for row in range(picture.rows):
        if not is_slice(run, end) or run.data[end + 3] != FIRST_SLICE + row:
            return FAULT
        start, end = end, find_start_code(run.data, end + 4, run.size)
        if end == run.size and not run.final:
            return NEEDS_MORE
    state, count = new(Slice), picture.rows * picture.columns
    state.reader, state.predictors = new(Reader), new(Predictors)
    read_row(run, state, picture, start, end)
    if state.cursor < 0 or state.address != count - 1:
        lose(picture, count - picture.columns, count - 1)
        return FAULT
    upper.picture, upper.data, upper.size, upper.start = picture, run.data, run.size, run.start
    run.start = run.searched = end
    return COMPLETE


@kernel
def read_upper_rows(job: UpperRows) -> None:
    run, state = new(Run), new(Slice)
    run.data, run.size, run.earlier_address = job.data, job.size, -1
    state.reader, state.predictors = new(Reader), new(Predictors)
    start = job.start
    for _ in range(job.picture.rows - 1):
        end = find_start_code(run.data, start + 4, run.size)
        read_row(run, state, job.picture, start, end)
        start = end


@kernel
def reconstruct_picture(job: Reconstruction) -> None:
    references = new(References)
    references.forward, references.backward, references.opposite = job.forward, job.backward, job.forward
    reconstruct_rows(job.picture, references, job.frame, 0, job.picture.rows, job.rows)


KERNELS = read_last_row, read_upper_rows, reconstruct_picture
