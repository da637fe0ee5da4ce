"""The transform stage: mode decision, DCT, quantiser and local decoder."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from halfpel.stages.jit.rows import Rows
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.encoder.code_rows import Task, code_rows
from halfpel.stages.mpeg.encoder.coder import LARGEST_LEVELS, LARGEST_SCALE, Job
from halfpel.stages.mpeg.encoder.decide import FORCED_UPDATE
from halfpel.stages.mpeg.encoder.entropy import write_picture
from halfpel.stages.mpeg.encoder.options import choose_f_codes, component_bits, table_one_saving
from halfpel.stages.mpeg.encoder.requantise import requantise
from halfpel.stages.mpeg.encoder.slices import clear, joined_bytes, new_slices
from halfpel.stages.mpeg.encoder.tuning import FINE_DC_STEP
from halfpel.stages.mpeg.picture import (
    B_PICTURE,
    I_PICTURE,
    P_PICTURE,
    TYPE_CODES,
    CodedPicture,
    Picture,
    allocate_macroblocks,
    new_picture,
)
from halfpel.stages.mpeg.predict import References
from halfpel.stages.mpeg.reconstruct import SCANS, reconstruct_rows
from halfpel.stages.mpeg.syntax.headers import write_group, write_headers, write_sequence
from halfpel.stages.mpeg.syntax.sequence import Group, Sequence
from halfpel.stages.video.blocks.own_quantiser import Quantise
from halfpel.stages.video.blocks.quantise import step_table, threshold_weights
from halfpel.stages.video.coding.local_frames import LocalFrames
from halfpel.stages.video.coding.parts import in_parts
from halfpel.stages.video.coding.transform import Steps, TransformStage
from halfpel.stages.video.effort import Effort
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import CLOCK, PictureType
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.rate.control import RateControl

VARIABLE_DELAY = 0xFFFF
"""The vbv_delay of a stream whose rate is not constant."""
_Q_STEPS = 2 * np.arange(32, dtype=np.float32)
"""By the values of `--q`."""
_NOT_WRITTEN, _ONE_THREAD = new_slices(Picture()), Workers(1)


@dataclass(frozen=True, slots=True)
class Coding:
    """What stays the same throughout a sequence."""

    format: VideoFormat
    sequence: Sequence
    effort: Effort
    reach: tuple[int, int]
    """The longest vector, across and down, in half pixels."""
    has_b_pictures: bool
    linear_scale: bool
    """Keep to MPEG-1's quantisers, which are the scale of `--q`."""
    quantiser: Quantise | None = None
    """The caller's own, which has the last word on the levels."""
    live: bool = False


def least_bits(format: VideoFormat, sequence: Sequence, refresh_period: int | None) -> dict[PictureType, int]:
    """About the sizes of pictures with no coefficients and no vectors, headers included."""
    blocks = 6 if format.chroma == "420" else 8
    intra = format.rows * format.columns * (3 + 5 * 4 + 4 * (blocks - 4))
    headers = 8 * len(write_sequence(sequence)) + 64
    skipped = 144 + format.rows * (80 + 11 * ceil(format.columns / 33))
    other = skipped + ((intra + headers) // refresh_period + 16 * format.rows if refresh_period else 0)
    return {"I": headers + 144 + 48 * format.rows + intra, "P": other, "B": other}


def _template(coding: Coding) -> Picture:
    """What the headers of all pictures have in common."""
    picture = new_picture(coding.sequence, I_PICTURE)
    picture.vbv_delay = VARIABLE_DELAY
    if not coding.sequence.progressive:
        picture.progressive_frame = picture.frame_pred_frame_dct = False
        picture.top_field_first, picture.alternate_scan = coding.format.field_order == "top", True
    return picture


class Transform(TransformStage[CodedPicture]):
    def __init__(self, coding: Coding, rate: RateControl | float, workers: Workers) -> None:
        """`rate` may be a fixed quantiser step."""
        super().__init__(rate, _Q_STEPS)
        self._coding, self._workers = coding, workers
        self._frames = LocalFrames(coding.format)
        self._blank: Picture | None = None
        self._is_pending = False
        """The latest picture is yet to be reconstructed."""
        self._template = _template(coding)
        self._since_intra = 0
        """P pictures."""
        self._table_one = np.zeros(B_PICTURE + 1, np.uint8)
        self._table_one[[I_PICTURE, P_PICTURE]] = coding.sequence.mpeg2
        effort, matrices = coding.effort, np.frombuffer(coding.sequence.matrices, np.uint8)[:128].reshape(2, 64)
        scan = SCANS.reshape(2, 64)[int(not coding.sequence.progressive)]
        if coding.quantiser is not None and isinstance(rate, RateControl):
            rate.likely_cause = "the quantiser's levels take too many bits"
        job = Job(
            weights=np.concatenate([threshold_weights(matrix) for matrix in matrices[::-1]]),
            steps=np.hstack([step_table(matrix, scan, LARGEST_SCALE) for matrix in matrices[::-1]]).ravel(),
            level_reach=int(LARGEST_LEVELS[int(coding.sequence.mpeg2)]) * int(matrices.ravel()[1:].min()) // 16,
            allows_dual_prime=not coding.has_b_pictures,
            measure=effort.measure,
            refines=effort.refines,
            joint_passes=effort.joint_passes,
            early_skip=effort.early_skip,
            sure_bits=effort.sure_bits,
            threshold=effort.threshold,
            greedy=not effort.trellis,
            reach=coding.reach,
            references=References(),
        )
        self._slices = new_slices(self._template)
        self._task = Task(job=job, slices=self._slices, until=coding.format.rows, table_one=self._table_one)
        self._task.concludes = not coding.live and coding.quantiser is None
        self._caller_task = copy(self._task)
        self._caller_task.joins = True

    def _begin(self, plan: Plan, reconstructs: bool) -> CodedPicture:
        job, coded = self._task.job, self._headers(plan)
        reconstructs = reconstructs or plan.type != "B"
        job.reconstructs = reconstructs and self._coding.quantiser is None and not self.is_awaited
        self._is_pending = reconstructs and not job.reconstructs
        if reconstructs:
            self._frames.begin()
            job.reconstruction = self._frames.planes
        self._refer(plan.type)
        job.picture, job.source, job.motion = coded.picture, plan.target, plan.motion
        job.bits = component_bits(int(coded.picture.f_code[0]) or 1)
        job.refresh_start, job.refresh_end = plan.refresh
        self._since_intra = 0 if plan.type == "I" or plan.starts_refresh else self._since_intra + (plan.type == "P")
        overdue = plan.type == "P" and self._since_intra >= FORCED_UPDATE // 2
        job.forced_phase = self._since_intra % (FORCED_UPDATE // 2) if overdue else -1
        return coded

    def _refer(self, type: PictureType) -> None:
        references, (forward, backward) = self._task.job.references, self._frames.references(type)
        references.forward, references.backward, references.opposite = forward, backward, forward

    def _code(self, plan: Plan, coded: CodedPicture, steps: Steps, parts: int) -> Iterator[bytes]:
        task, picture, quantiser = self._task, coded.picture, self._coding.quantiser
        workers = _ONE_THREAD if steps.feedback.reaction else self._workers
        is_split = self._coding.live and parts > 1
        writes = quantiser is None and (is_split or isinstance(self._rate, RateControl))
        task.slices = self._slices if writes else _NOT_WRITTEN
        self._set_steps(task, plan, steps, in_order=is_split)
        self._set_delay(coded)
        coded.data = None
        if writes and self._coding.live:
            yield from self._code_live(coded, workers, parts)
            return
        workers.share(partial(code_rows, task))
        if writes:
            coded.data = write_headers(coded) + joined_bytes(self._slices)
        elif quantiser is not None:
            requantise(task.job, quantiser, self._workers)
            if picture.mpeg2 and not self._coding.live:
                self._table_one[picture.type] = picture.intra_vlc_format = table_one_saving(picture) > 0

    def _set_steps(self, task: Task, plan: Plan, steps: Steps, in_order: bool = False) -> None:
        """Make a task ready for an attempt."""
        job = task.job
        job.step, job.scales, job.feedback = steps.step, steps.scales, steps.feedback
        job.exact = steps.is_exact or steps.is_tm5
        if plan.type == "I" and job.picture.mpeg2 and not steps.is_tm5:
            job.picture.intra_dc_precision = int(steps.step * steps.scales.mean(dtype=float) < FINE_DC_STEP)
        task.rows = Rows(parts=1 if in_order or steps.feedback.reaction else self._workers.threads)
        task.rows_done = (0,)  # type: ignore[assignment]
        clear(task.slices)

    def _code_live(self, coded: CodedPicture, workers: Workers, parts: int) -> Iterator[bytes]:
        """A live picture keeps the intra table that its header began with."""
        slices, task, caller_task = self._slices, self._task, self._caller_task
        coded.picture.intra_vlc_format, caller_task.rows = bool(self._table_one[coded.picture.type]), task.rows
        headers, joined, given = write_headers(coded), slices.joined.data, 0

        def work(until: int, is_caller: bool) -> None:
            if is_caller:
                caller_task.until = until
            code_rows(caller_task if is_caller else task)

        for _ in in_parts(workers, work, coded.picture.rows, parts, slices.sizes):
            yield (b"" if given else headers) + joined[given : slices.joined_size]
            given = slices.joined_size
        coded.data = headers + joined[: slices.joined_size]

    def _write(self, coded: CodedPicture) -> int:
        coded.data = coded.data or write_picture(coded, self._workers)
        return len(coded.data)

    def _stuff(self, coded: CodedPicture, size: int) -> None:
        assert coded.data is not None
        coded.data += bytes(size)

    def _finish(self, plan: Plan, coded: CodedPicture) -> None:
        if plan.type != "B":
            self._frames.keep()

    def _reconstruction(self) -> Frame:
        self._reconstruct()
        return self._frames.frame

    def _reconstruct(self) -> None:
        if self._is_pending:
            self._is_pending, job = False, self._task.job
            workers = _ONE_THREAD if self.is_awaited else self._workers  # leaves the other cores to the receivers
            workers.share_rows(reconstruct_rows, job.picture, job.references, job.reconstruction, 0, job.picture.rows)

    def _prepare_next(self, plan: Plan, coded: CodedPicture) -> None:
        self._reconstruct()
        if self._coding.live and coded.picture.mpeg2:
            self._table_one[coded.picture.type] = table_one_saving(coded.picture) > 0
        if self._coding.live:
            self._blank = self._task.job.picture = self._new_picture()
            _, self._task.job.reconstruction = self._frames.prepare()
            self._refer("P")

    def _new_picture(self) -> Picture:
        picture = copy(self._template)
        allocate_macroblocks(picture)
        return picture

    def _headers(self, plan: Plan) -> CodedPicture:
        coding, picture, self._blank = self._coding, self._blank or self._new_picture(), None
        picture.type, picture.temporal_reference = TYPE_CODES[plan.type], (plan.number - plan.first_in_group) % 1024
        picture.q_scale_type = picture.mpeg2 and not coding.linear_scale and plan.q_map is None
        if plan.type != "I":
            choose_f_codes(picture, plan.motion, *(max(reach.bit_length() - 3, 1) for reach in coding.reach))
        coded = CodedPicture(coding.sequence, picture, pts=plan.pts, dts=plan.dts, trace=plan.frame.trace)
        coded.has_sequence_header = plan.type == "I" or plan.starts_refresh
        if plan.type == "I":
            rate = min(max(round(coding.format.rate), 1), 60)
            seconds, pictures = divmod(plan.first_in_group, rate)
            coded.group = Group((seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, pictures), plan.closed)
        return coded

    def _set_delay(self, coded: CodedPicture) -> None:
        """At a constant rate: the ticks from the arrival of the picture's start code to its decoding (annex C)."""
        if isinstance(self._rate, RateControl) and (buffer := self._rate.buffer).constant:
            before = 4 + (len(write_group(coded.group)) if coded.group else 0)
            before += len(write_sequence(coded.sequence)) * coded.has_sequence_header
            ticks = CLOCK * (buffer.fullness - 8 * before) / (buffer.inflow * self._coding.format.rate)
            coded.picture.vbv_delay = max(int(ticks), 0)
