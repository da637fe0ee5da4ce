"""The transform stage: mode decision, DCT, quantiser and local decoder. Both of the codec's feedback loops close here."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from halfpel.stages.dsp.dct import TRANSPOSED
from halfpel.stages.dsp.structs import U8
from halfpel.stages.dsp.workers import Workers
from halfpel.stages.knobs import K
from halfpel.stages.mpeg.code_rows import code_rows
from halfpel.stages.mpeg.codes import MOTION_BITS
from halfpel.stages.mpeg.picture import TYPE_CODES, CodedPicture, allocate_macroblocks, new_picture
from halfpel.stages.mpeg.predict import References
from halfpel.stages.mpeg.sequence import Group, Sequence
from halfpel.stages.mpeg.trial import Job
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.planes import Planes, planes_of
from halfpel.stages.video.rate.feedback import Feedback
from halfpel.stages.video.tools import Effort

VARIABLE_DELAY = 0xFFFF


@cache
def component_bits(f_code: int) -> U8:
    """The bits of a vector component by its distance from the prediction, for any two vectors that MPEG allows."""
    distance = np.arange(1 << 13)
    codes = np.minimum((distance + (1 << (f_code - 1)) - 1) >> (f_code - 1), 16)
    return np.asarray(MOTION_BITS[codes] + (f_code - 1) * (distance > 0), np.uint8)


class Transform:
    name = "transform"

    def __init__(
        self, format: VideoFormat, sequence: Sequence, effort: Effort, reach: int, step: float, workers: Workers
    ) -> None:
        self._format, self._sequence, self._effort, self._reach, self._workers = (
            format,
            sequence,
            effort,
            reach,
            workers,
        )
        self._step = step
        matrices = np.frombuffer(sequence.matrices, np.uint8)[:128].reshape(2, 64)
        self._weights = np.ascontiguousarray(matrices[:, TRANSPOSED].astype(np.int16) << 7)
        self._references: list[Planes] = []
        self._knobs = np.array(
            [
                K("pixknee", 0.6),
                K("codedbits", 8.0),
                K("qchange", 0.3),
                K("dcrd", 0.0),
                K("intramin", 40.0),
                K("intrae", 1.0),
                K("intrac", 1.0),
                K("dirs", 1.3),
                K("li", 0.12),
                K("lp", 0.17),
                K("lb", 0.17),
                K("knee", 0.8),
                K("sadbit2", 0.35),
            ],
            np.float32,
        )

    def push(self, plan: Plan) -> Iterator[CodedPicture]:
        picture = new_picture(self._sequence, TYPE_CODES[plan.type])
        picture.temporal_reference, picture.vbv_delay = (plan.number - plan.first_in_group) % 1024, VARIABLE_DELAY
        picture.q_scale_type = picture.mpeg2
        typical = self._step * float(plan.scales.mean())
        picture.intra_vlc_format = picture.mpeg2 and typical < K("vlc", 16.0)
        picture.intra_dc_precision = int(picture.mpeg2 and typical < K("dc9", 3.0))
        allocate_macroblocks(picture)
        longest = min(int(np.abs(plan.motion["vectors"]).max()) // 2, self._reach)
        if K("pct", 100.0) < 100:
            longest = int(np.percentile(np.abs(plan.motion["vectors"]).max(axis=1), K("pct", 100.0))) // 2
        f_code = max(longest.bit_length() - 3, 1)
        picture.f_code[:] = f_code
        coded = CodedPicture(self._sequence, picture, pts=plan.pts, dts=plan.dts, trace=plan.frame.trace)
        if plan.type == "I":
            coded.group, coded.has_sequence_header = Group((0, 0, 0, 0), plan.closed), True
        reconstruction = planes_of(Frame.allocate(self._format))
        known = self._references or [reconstruction]
        forward = known[0] if plan.type == "B" else known[-1]
        effort = self._effort
        job = Job(
            picture=picture,
            source=plan.target,
            references=References(forward=forward, backward=known[-1], opposite=forward),
            reconstruction=reconstruction,
            reconstructs=plan.type != "B",
            motion=plan.motion,
            step=self._step,
            scales=plan.scales,
            feedback=Feedback(),
            weights=self._weights,
            reach=min((8 << f_code) - 1, self._reach),
            bits=component_bits(f_code),
            forced_phase=-1,
            measure=effort.measure,
            refines=effort.refines,
            joint_passes=effort.joint_passes,
            early_skip=effort.early_skip,
            threshold=effort.threshold,
            next_row=np.zeros(1, np.int64),
            knobs=self._knobs,
        )
        self._workers.share(lambda: code_rows(job))
        if plan.type != "B":
            self._references = [*self._references[-1:], reconstruction]
        yield coded

    def flush(self) -> Iterator[CodedPicture]:
        return iter(())
