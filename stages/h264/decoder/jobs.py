"""The decoder's two kernels. Each takes one struct, so that it can be called at once or posted to a `CallQueue`."""

from halfpel.stages.h264.inter import Frames
from halfpel.stages.h264.picture import Picture, Slice, rows_of
from halfpel.stages.h264.reconstruct import reconstruct_rows
from halfpel.stages.h264.syntax.read.slices import FINISHED, read_slice
from halfpel.stages.h264.syntax.read.stream import Stream
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import I64, Struct
from halfpel.stages.video.planes import Planes


class Reading(Struct):
    """The arguments of `read_slice`, and its result."""

    stream: Stream
    picture: Picture
    slice: Slice
    index: int
    is_whole: bool
    outcome: int
    has_colocated: bool
    colocated: Stream
    """That of the picture whose motion direct prediction uses, if nobody has looked yet whether it was intact."""


class Reconstruction(Struct):
    picture: Picture
    frames: Frames
    frame: Planes
    progress: I64


@kernel
def read(job: Reading) -> None:
    stream, picture = job.stream, job.picture
    if not job.has_colocated or job.colocated.is_intact:
        job.outcome = read_slice(stream, picture, job.slice, job.index, job.is_whole)
        stream.is_intact = job.outcome == FINISHED and stream.address == rows_of(picture) * picture.columns


@kernel
def reconstruct(job: Reconstruction) -> None:
    reconstruct_rows(job.picture, job.frames, job.frame, job.progress)
