"""The transform stage: mode decision, DCT, quantiser and local decoder."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from typing import cast

import numpy as np

from halfpel.stages.hybrid.encoder.coder import COARSEST_QUANTISER, Job, Rules, Tools
from halfpel.stages.hybrid.encoder.entropy import write_picture
from halfpel.stages.hybrid.encoder.own_levels import IMPOSING, LISTING
from halfpel.stages.hybrid.picture import BLOCKS, TYPE_NAMES, CodedPicture, Macroblock, new_picture
from halfpel.stages.hybrid.predict import References
from halfpel.stages.hybrid.writing import PictureWriter
from halfpel.stages.jit.structs import Records
from halfpel.stages.video.blocks.coefficients import LARGEST_COEFFICIENT
from halfpel.stages.video.blocks.own_quantiser import Quantise, own_levels
from halfpel.stages.video.coding.local_frames import LocalFrames
from halfpel.stages.video.coding.transform import Steps, TransformStage
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.rate.control import RateControl

_Q_STEPS = 2 * np.arange(COARSEST_QUANTISER + 1, dtype=np.float32)
"""By the values of `--q`."""
_DATAGRAM_SHARES = 0.8, 0.4
"""Of a datagram, at which a segment ends: if it can end anywhere, and if it must go on to the end of a row."""


@dataclass(frozen=True, slots=True)
class Coding:
    """What stays the same throughout a stream."""

    format: VideoFormat
    rules: Rules
    tools: Tools
    kernel: Callable[[Job], None]
    """The codec's variant of `code_picture`."""
    writer: PictureWriter
    segment_bits: int = 0
    """As in `Job`, unless a link asks for fewer."""
    quantiser: Quantise | None = None
    """The caller's own, which has the last word on the levels."""


class Transform(TransformStage[CodedPicture]):
    def __init__(self, coding: Coding, rate: RateControl | float) -> None:
        """`rate` may be a fixed quantiser step."""
        super().__init__(rate, _Q_STEPS)
        self._coding, self._frames = coding, LocalFrames(coding.format)
        self.rules = coding.rules
        """An experiment may take a tool out of them."""
        self._anchor = Macroblock.zeros(coding.format.columns * coding.format.rows)
        self._job = self._template = Job(rules=coding.rules, tools=coding.tools)
        if coding.quantiser is not None and isinstance(rate, RateControl):
            rate.likely_cause = "the quantiser's levels take too many bits"

    def _begin(self, plan: Plan, reconstructs: bool) -> CodedPicture:
        format, frames, job = self._coding.format, self._frames, copy(self._template)
        picture = job.picture = new_picture(format.columns, format.rows, TYPE_NAMES.index(plan.type))
        coded = self._coding.writer.begin(plan, picture)
        if reconstructs:
            frames.begin()
        forward, backward = frames.references(plan.type)
        job.references, job.frame = References(forward=forward, backward=backward), frames.planes
        job.source, job.motion, job.anchor, job.reconstructs = plan.target, plan.motion, self._anchor, reconstructs
        job.refresh_start, job.refresh_end = plan.refresh
        if plan.between:
            records = np.frombuffer(b"".join([each.planes for each in plan.between]), Planes.dtype)
            job.between, job.between_count = cast(Records[Planes], records), len(plan.between)
        job.segment_bits, self._job = self._segment_bits(), job
        return coded

    def _segment_bits(self) -> int:
        usual = self._coding.segment_bits
        fitting = int(8 * self.splitting.datagram * _DATAGRAM_SHARES[self._coding.rules.segment_rows > 0])
        return min(usual, fitting) if usual and fitting else usual or fitting

    def _code(self, plan: Plan, coded: CodedPicture, steps: Steps, parts: int) -> Iterator[bytes]:
        set_steps(self._job, steps)
        coded.data = None
        if self._coding.quantiser is None:
            self._coding.kernel(self._job)
        else:
            self._code_with(self._coding.quantiser)
        return iter(())

    def _code_with(self, quantiser: Quantise) -> None:
        job, format = self._job, self._coding.format
        coefficients, steps = np.empty((2, format.rows * format.columns * BLOCKS, 8, 8), np.float32)
        job.own_quantiser, job.coefficients, job.steps = LISTING, coefficients, steps
        self._coding.kernel(job)
        job.levels = own_levels(quantiser, coefficients, steps.copy(), -LARGEST_COEFFICIENT, LARGEST_COEFFICIENT)
        job.own_quantiser = IMPOSING
        self._coding.kernel(job)

    def _write(self, coded: CodedPicture) -> int:
        coded.data = coded.data or write_picture(self._coding.writer, coded)
        return len(coded.data)

    def _stuff(self, coded: CodedPicture, size: int) -> None:
        coded.data = self._coding.writer.stuffed(coded, size)

    def _finish(self, plan: Plan, coded: CodedPicture) -> None:
        if plan.type != "B":
            self._frames.keep()
            self._anchor = coded.picture.macroblocks

    def _reconstruction(self) -> Frame:
        return self._frames.frame

    def _prepare_next(self, plan: Plan, coded: CodedPicture) -> None:
        self._frames.prepare()


def set_steps(job: Job, steps: Steps) -> None:
    job.step, job.scales, job.feedback = steps.step, steps.scales, steps.feedback
    job.exact = steps.is_exact or steps.is_tm5
