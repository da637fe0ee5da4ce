"""The transform stage: mode decision, transform, quantiser and local decoder. Both feedback loops close here."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from halfpel.stages.bits.writer import Writer
from halfpel.stages.h264.encoder.code_rows import code_rows
from halfpel.stages.h264.encoder.entropy import slice_unit, stuffing
from halfpel.stages.h264.encoder.halves import interpolated, phase_offsets
from halfpel.stages.h264.encoder.quantise import quantiser_steps
from halfpel.stages.h264.encoder.structure import Structure
from halfpel.stages.h264.encoder.tools import Tools
from halfpel.stages.h264.encoder.trial import Job
from halfpel.stages.h264.picture import CodedPicture, as_records
from halfpel.stages.h264.store import FrameStore, Slots, cropped
from halfpel.stages.h264.syntax.parameter_sets import PictureSet, write_picture_set, write_sequence
from halfpel.stages.h264.syntax.sei import write_recovery_point
from halfpel.stages.h264.syntax.slice_header import write_slice_header
from halfpel.stages.h264.syntax.tables import MOST_QP
from halfpel.stages.h264.syntax.write.bit_costs import BitCosts, update_bit_costs
from halfpel.stages.h264.syntax.write.output import Output
from halfpel.stages.h264.wavefront import share_rows
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.rate.control import RateControl
from halfpel.stages.video.rate.feedback import Feedback

STEPS = np.array([round(2 ** ((qp - 4) / 6), 4) for qp in range(MOST_QP + 1)], np.float32)
"""The quantiser step of each QP."""
LAMBDA_FACTORS: dict[PictureType, float] = {"I": 0.12, "P": 0.15, "B": 0.14}
"""The squared error that a bit is worth, in squared steps. These gave the smallest streams at equal PSNR."""
_MOST_BYTES_PER_MACROBLOCK = 1024
"""More than twice what one takes as PCM, to which it would fall back."""
_NO_FEEDBACK = Feedback()
_ONE_THREAD = Workers(1)


@dataclass(frozen=True, slots=True)
class Coding:
    """What stays the same throughout a sequence."""

    parameters: PictureSet
    tools: Tools
    reach: tuple[int, int]
    """The longest vector, across and down, in quarter pixels."""
    refresh_period: int | None
    live: bool


def parameter_sets(parameters: PictureSet) -> bytes:
    return write_sequence(parameters.sequence) + write_picture_set(parameters)


def least_bits(coding: Coding) -> dict[PictureType, int]:
    """About the sizes of pictures with no coefficients and no vectors, headers included."""
    sequence, period = coding.parameters.sequence, coding.refresh_period
    count, each = sequence.columns * sequence.rows, 2 if coding.tools.cabac else 9
    intra = 8 * len(parameter_sets(coding.parameters)) + 96 + each * count
    other = 160 + coding.tools.cabac * count // 16 + (intra // period + 32 * sequence.rows if period else 0)
    return {"I": intra + 160, "P": other, "B": other}


class Transform:
    name = "transform"

    def __init__(self, coding: Coding, rate: RateControl | float, workers: Workers) -> None:
        """`rate` may be a fixed quantiser step."""
        self.observer: Callable[[Plan, Frame], None] | None = None
        """If set, it is shown every picture as decoders will see it."""
        self._coding, self._rate, self._workers = coding, rate, workers
        parameters, tools, sequence = coding.parameters, coding.tools, coding.parameters.sequence
        self._structure = Structure(parameters, parameters.reference_counts[0], tools.b_references)
        self._store, self._halves = FrameStore(sequence.columns, sequence.rows), Slots(Planes())
        self._bit_costs: defaultdict[tuple[PictureType, bool], BitCosts] = defaultdict(BitCosts)
        self._sets = parameter_sets(parameters)
        self._memory = pooled_bytes(_MOST_BYTES_PER_MACROBLOCK * (sequence.columns * sequence.rows + 1))
        self._job = Job(
            tools=tools,
            frame=self._store.new_planes(),
            frames=self._store.frames,
            halves=self._halves.records,
            offsets=phase_offsets(self._store.frames),
            reach_x=coding.reach[0],
            reach_y=coding.reach[1],
            steps=quantiser_steps(parameters.matrices),
            out=Output(writer=Writer(data=self._memory)),
        )

    def push(self, plan: Plan) -> Iterator[CodedPicture]:
        job, coded, rate = self._job, self._structure.begin(plan), self._rate
        job.slice = self._structure.references.new_slice(coded.header, coded)
        job.picture, job.source, job.motion = coded.picture, plan.target, plan.motion
        job.refresh_start, job.refresh_end = plan.refresh
        job.is_filtered, job.lambda_factor = plan.is_reference or self.observer is not None, LAMBDA_FACTORS[plan.type]
        job.out.bit_costs = self._bit_costs[plan.type, plan.is_reference]
        if isinstance(rate, RateControl):
            size = rate.code(
                plan, lambda step, feedback: self._code(plan, coded, step, feedback), plan.q_map is not None
            )
            coded.data = (coded.data or b"") + stuffing(size)
        else:
            self._code(plan, coded, rate, None)
        self._structure.references.finish(coded)
        self._store.slots.keep(coded.slot, job.frame)
        if self.observer is not None:
            self.observer(plan, cropped(job.frame, self._coding.parameters.sequence))
        yield coded
        # What can wait is done now, so that a live picture leaves sooner.
        if isinstance(rate, RateControl):
            rate.catch_up()
        if plan.is_reference:
            workers = _ONE_THREAD if self._coding.live else self._workers  # leaves the other cores to the receivers
            self._halves.keep(coded.slot, interpolated(self._store.frames, coded.slot, workers))
        job.frame = self._store.new_planes()
        self._structure.references.prepare()

    def flush(self) -> Iterator[CodedPicture]:
        return iter(())

    def _code(self, plan: Plan, coded: CodedPicture, step: float, feedback: Feedback | None) -> int:
        """Code and write the picture, and return its bits."""
        job, out = self._job, self._job.out
        job.is_exact = plan.q_map is not None or not isinstance(self._rate, RateControl)
        job.step, job.scales, job.feedback = step, plan.scales, feedback or _NO_FEEDBACK
        if plan.q_map is not None:
            job.step, job.scales, job.feedback = 1.0, STEPS[plan.q_map.ravel()], _NO_FEEDBACK
        job.slice.qp = coded.header.qp = self._typical_qp()
        coded.slices = [job.slice]
        coded.picture.slices = as_records(coded.slices)
        update_bit_costs(out.bit_costs, job.slice)
        header = write_slice_header(coded.header)
        whole = header.length // 8
        self._memory.data[:whole] = (header.value >> header.length % 8).to_bytes(whole, "big")
        out.writer.position, out.writer.recent, out.queued = header.length, header.value & 0xFF, 0
        workers = _ONE_THREAD if job.feedback.reaction else self._workers
        share_rows(workers, coded.picture.rows, lambda progress: code_rows(job, progress))
        coded.data = self._preface(plan, coded) + slice_unit(
            coded, bytes(self._memory.data[: out.writer.position // 8]), out.bins
        )
        return 8 * len(coded.data)

    def _typical_qp(self) -> int:
        job, feedback = self._job, self._job.feedback
        step = job.step * float(job.scales[:: 1 + len(job.scales) // 64].mean(dtype=float))
        step *= 62 * max(feedback.fullness / feedback.reaction, 1 / 31) if feedback.reaction else 1
        return min(int(STEPS.searchsorted(0.944 * step)), MOST_QP)

    def _preface(self, plan: Plan, coded: CodedPicture) -> bytes:
        if not coded.keyframe or coded.header.is_idr:
            return self._sets * coded.keyframe
        frames = (self._coding.refresh_period or 1) - 1 if plan.starts_refresh else 0
        return self._sets + write_recovery_point(min(frames, 0xFFFF))
