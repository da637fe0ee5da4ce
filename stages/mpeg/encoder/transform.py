"""The transform stage: mode decision, DCT, quantiser and local decoder."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from halfpel.stages.jit.rows import Rows
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.encoder.code_rows import code_rows
from halfpel.stages.mpeg.encoder.coder import LARGEST_LEVELS, LARGEST_SCALE, Job
from halfpel.stages.mpeg.encoder.decide import FORCED_UPDATE
from halfpel.stages.mpeg.encoder.entropy import write_picture
from halfpel.stages.mpeg.encoder.live_slices import Slices, clear, new_slices
from halfpel.stages.mpeg.encoder.options import choose_f_codes, component_bits, table_one_saving
from halfpel.stages.mpeg.encoder.requantise import requantise
from halfpel.stages.mpeg.encoder.tuning import FINE_DC_STEP
from halfpel.stages.mpeg.picture import I_PICTURE, TYPE_CODES, CodedPicture, Picture, allocate_macroblocks, new_picture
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


class Transform(TransformStage[CodedPicture]):
    def __init__(self, coding: Coding, rate: RateControl | float, workers: Workers) -> None:
        """`rate` may be a fixed quantiser step."""
        super().__init__(rate, _Q_STEPS)
        self._coding, self._workers = coding, workers
        self._frames = LocalFrames(coding.format)
        self._blank: Picture | None = None
        self._is_pending = False
        """The latest picture is yet to be reconstructed."""
        self._slices = new_slices(self._new_picture()) if coding.live else None
        self._since_intra = 0
        """P pictures."""
        self._table_one: dict[PictureType, bool] = {"I": True, "P": True, "B": False}
        effort, matrices = coding.effort, np.frombuffer(coding.sequence.matrices, np.uint8)[:128].reshape(2, 64)
        scan = SCANS.reshape(2, 64)[int(not coding.sequence.progressive)]
        if coding.quantiser is not None and isinstance(rate, RateControl):
            rate.likely_cause = "the quantiser's levels take too many bits"
        self._job = Job(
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

    def _begin(self, plan: Plan, reconstructs: bool) -> CodedPicture:
        job, coded = self._job, self._headers(plan)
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
        references, (forward, backward) = self._job.references, self._frames.references(type)
        references.forward, references.backward, references.opposite = forward, backward, forward

    def _code(self, plan: Plan, coded: CodedPicture, steps: Steps, parts: int) -> Iterator[bytes]:
        job, picture = self._job, coded.picture
        job.step, job.scales, job.feedback = steps.step, steps.scales, steps.feedback
        job.exact = steps.is_exact or steps.is_tm5
        if picture.mpeg2:
            # The quantiser counts bits by the table that the last picture of this type turned out to prefer.
            picture.intra_vlc_format = self._table_one[plan.type]
            picture.intra_dc_precision = int(
                plan.type == "I" and not steps.is_tm5 and steps.step * steps.scales.mean(dtype=float) < FINE_DC_STEP
            )
        if isinstance(self._rate, RateControl) and self._rate.buffer.constant:
            picture.vbv_delay = self._delay(coded, self._rate)
        workers = _ONE_THREAD if steps.feedback.reaction else self._workers
        if self._slices and self._coding.quantiser is None and (parts > 1 or isinstance(self._rate, RateControl)):
            yield from self._code_and_write(coded, self._slices, workers, parts)
            return
        coded.data = None
        workers.share_rows(code_rows, job, _NOT_WRITTEN, picture.rows, False)
        if self._coding.quantiser is not None:
            requantise(job, self._coding.quantiser, self._workers)
        if picture.mpeg2 and not self._coding.live:  # a live picture keeps the table that its header began with
            picture.intra_vlc_format = self._table_one[plan.type] = table_one_saving(picture) > 0

    def _code_and_write(self, coded: CodedPicture, slices: Slices, workers: Workers, parts: int) -> Iterator[bytes]:
        job, rows = self._job, Rows(parts=workers.threads if parts == 1 else 1)
        headers, joined, given = write_headers(coded), slices.joined.data, 0
        clear(slices)

        def work(until: int, joins: bool) -> None:
            code_rows(job, slices, until, joins, rows)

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
            self._is_pending, job = False, self._job
            workers = _ONE_THREAD if self.is_awaited else self._workers  # leaves the other cores to the receivers
            workers.share_rows(reconstruct_rows, job.picture, job.references, job.reconstruction, 0, job.picture.rows)

    def _prepare_next(self, plan: Plan, coded: CodedPicture) -> None:
        self._reconstruct()
        if self._coding.live and coded.picture.mpeg2:
            self._table_one[plan.type] = table_one_saving(coded.picture) > 0
        self._blank = self._job.picture = self._new_picture()
        _, self._job.reconstruction = self._frames.prepare()
        self._refer("P")

    def _new_picture(self) -> Picture:
        coding = self._coding
        picture = new_picture(coding.sequence, I_PICTURE)
        picture.vbv_delay = VARIABLE_DELAY
        if not coding.sequence.progressive:
            picture.progressive_frame = picture.frame_pred_frame_dct = False
            picture.top_field_first, picture.alternate_scan = coding.format.field_order == "top", True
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

    def _delay(self, coded: CodedPicture, rate: RateControl) -> int:
        """Ticks from the arrival of the picture's start code to its decoding (annex C)."""
        before = 4 + (len(write_group(coded.group)) if coded.group else 0)
        before += len(write_sequence(coded.sequence)) * coded.has_sequence_header
        return max(
            int(CLOCK * (rate.buffer.fullness - 8 * before) / (rate.buffer.inflow * self._coding.format.rate)), 0
        )
