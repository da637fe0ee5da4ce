"""The transform stage: mode decision, transform, quantiser and local decoder."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from halfpel.stages.h264.encoder.bands import BandWriter, new_bands
from halfpel.stages.h264.encoder.code_rows import code_rows, filter_picture
from halfpel.stages.h264.encoder.entropy import (
    UNTIMED,
    access_unit,
    leading_units,
    parameter_sets,
    slice_units,
    stuffing,
)
from halfpel.stages.h264.encoder.halves import interpolated, phase_offsets, weighted
from halfpel.stages.h264.encoder.hrd import PERIOD_BITS, TIMING_BITS, Verifier
from halfpel.stages.h264.encoder.quantise import quantiser_steps, safe_qps
from halfpel.stages.h264.encoder.schedule import new_schedule
from halfpel.stages.h264.encoder.slice_writer import SliceWriter
from halfpel.stages.h264.encoder.structure import Direct, Structure
from halfpel.stages.h264.encoder.tools import Tools
from halfpel.stages.h264.encoder.trial import Job
from halfpel.stages.h264.encoder.weights import weight_table
from halfpel.stages.h264.picture import EXPLICIT, CodedPicture, as_records
from halfpel.stages.h264.store import FrameStore, Slots, cropped
from halfpel.stages.h264.syntax.nal import escaped
from halfpel.stages.h264.syntax.parameter_sets import PictureSet
from halfpel.stages.h264.syntax.slice_header import LUMA_SHIFT, Y_OFFSET, Y_WEIGHT
from halfpel.stages.h264.syntax.tables import MOST_QP
from halfpel.stages.h264.syntax.write.bit_costs import BitCosts, update_bit_costs
from halfpel.stages.h264.wavefront import new_progress
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.coding.parts import in_parts
from halfpel.stages.video.coding.transform import Steps, TransformStage
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.motion.fades import new_comparison
from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.plan import Plan
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.rate.control import RateControl

STEPS = np.array([round(2 ** ((qp - 4) / 6), 4) for qp in range(MOST_QP + 1)], np.float32)
"""The quantiser step of each QP."""
LAMBDA_FACTORS: dict[PictureType, float] = {"I": 0.12, "P": 0.15, "B": 0.14}
"""The squared error that a bit is worth, in squared steps. These gave the smallest streams at equal PSNR."""
_HALF_A_QP_FINER = 0.944
"""As a factor on the step: 2 to the power of -1/12."""
_SLOW_LINK_QP = 29
"""From here on, `Coding.slow_link_tools` take about as long as the usual ones do at the default quality."""
_MOST_RECOVERY_FRAMES = 0xFFFF
_ONE_THREAD, _ONE_SLICE = Workers(1), new_bands(0, 0)


@dataclass(frozen=True, slots=True)
class Coding:
    """What stays the same throughout a sequence."""

    parameters: PictureSet
    tools: Tools
    reach: tuple[int, int]
    """The longest vector, across and down, in quarter pixels."""
    most_vectors: int
    """In a macroblock."""
    refresh_period: int | None
    live: bool
    slow_link_tools: Tools
    """For a picture that a link makes coarse. It takes far longer to send than to code, so bits are worth time."""


def least_bits(coding: Coding) -> dict[PictureType, int]:
    """About the sizes of pictures with no coefficients and no vectors, headers included."""
    sequence, period = coding.parameters.sequence, coding.refresh_period
    count, each = sequence.columns * sequence.rows, 2 if coding.tools.cabac else 9
    intra = 8 * len(parameter_sets(coding.parameters)) + 96 + each * count
    other = 160 + coding.tools.cabac * count // 16 + (intra // period + 32 * sequence.rows if period else 0)
    if sequence.hrd:
        intra, other = intra + TIMING_BITS + PERIOD_BITS, other + TIMING_BITS + PERIOD_BITS // (period or 1 << 16)
    return {"I": intra + 160, "P": other, "B": other}


class Transform(TransformStage[CodedPicture]):
    def __init__(self, coding: Coding, rate: RateControl | float, workers: Workers) -> None:
        """`rate` may be a fixed quantiser step."""
        super().__init__(rate, STEPS)
        self._coding, self._workers = coding, workers
        parameters, tools, sequence = coding.parameters, coding.tools, coding.parameters.sequence
        self._structure = Structure(parameters, tools.b_references, chooses_direct=tools.chooses_direct)
        self._store, self._halves = FrameStore(sequence.columns, sequence.rows), Slots(Planes())
        self._bit_costs: defaultdict[tuple[PictureType, bool], BitCosts] = defaultdict(BitCosts)
        self._slices = SliceWriter(sequence.columns * sequence.rows)
        self._writes = tools.cabac or isinstance(rate, RateControl)
        """Whether the slice is written here. `entropy.py` says why it may have to be."""
        self._sizes: dict[PictureType, int] = {}
        """Bytes of the latest attempt at a picture of each type."""
        self._needs_pixels = self._is_unfiltered = False
        self._direct: Direct | None = None
        self._verifier: Verifier | None = None
        self._timing = UNTIMED
        if sequence.hrd and isinstance(rate, RateControl):
            self._verifier = Verifier(sequence.hrd, sequence.format.rate, rate.buffer)
        safe = safe_qps(parameters.matrices)
        self._job = Job(
            tools=tools,
            frame=self._store.new_planes(),
            frames=self._store.frames,
            halves=self._halves.records,
            offsets=phase_offsets(self._store.frames),
            reach_x=coding.reach[0],
            reach_y=coding.reach[1],
            most_vectors=coding.most_vectors,
            direct_leads=np.zeros(sequence.rows, np.int64),
            steps=quantiser_steps(parameters.matrices),
            least_qp=safe.start,
            risky_qp=safe.stop,
            out=self._slices.out,
            settled=np.zeros(sequence.rows, np.int32),
        )

    @cached_property
    def _bands(self) -> BandWriter:
        sequence = self._coding.parameters.sequence
        return BandWriter(sequence.columns, sequence.rows, self.splitting.datagram, self._slices.memory)

    def _begin(self, plan: Plan, reconstructs: bool) -> CodedPicture:
        job, begun = self._job, self._structure.begin(plan)
        coded, self._direct = begun.coded, begun.direct
        if plan.starts_refresh:
            coded.recovery_frames = min((self._coding.refresh_period or 1) - 1, _MOST_RECOVERY_FRAMES)
        job.slice, job.halves = coded.slices[0], self._halves.records
        job.picture, job.source, job.motion = coded.picture, plan.target, plan.motion
        job.direct_step = begun.direct.choice.step if begun.direct else 0
        if begun.direct:
            job.other_direct, job.shared_slots = begun.direct.rival, begun.direct.shared_slots
        if plan.type == "P" and plan.is_fading:
            self._weigh(coded)
        job.refresh_start, job.refresh_end = plan.refresh
        self._needs_pixels, job.lambda_factor = reconstructs, LAMBDA_FACTORS[plan.type]
        job.out.bit_costs = self._bit_costs[plan.type, plan.is_reference]
        return coded

    def _weigh(self, coded: CodedPicture) -> None:
        """Give the references weights, and have the search read copies that are weighted alike."""
        job, slice = self._job, self._job.slice
        comparison = new_comparison(coded.picture.columns, coded.picture.rows)
        comparison.current, comparison.motion = job.source, job.motion
        slots, ages = slice.slots[: slice.reference_counts[0]].tolist(), slice.ages.tolist()
        references = [(self._store.slots.planes[slot], age / ages[0]) for slot, age in zip(slots, ages, strict=False)]
        if (table := weight_table(comparison, references)) is not None:
            coded.header.weights, slice.weights, slice.weighting = table, table, EXPLICIT
            self._weighted = Slots(Planes())
            for slot, entry in zip(slots, table.tolist(), strict=False):
                weight, offset = entry[Y_WEIGHT] / (1 << entry[LUMA_SHIFT]), entry[Y_OFFSET]
                self._weighted.keep(slot, weighted(job.frames, self._halves.planes[slot], weight, offset))
            job.halves = self._weighted.records

    def _time(self, plan: Plan, coded: CodedPicture, verifier: Verifier, rate: RateControl) -> None:
        """Rate control gives up a constant rate only at an IDR picture, whose headers may then say so."""
        if verifier.hrd.is_constant and not rate.buffer.constant:
            verifier.hrd, parameters = replace(verifier.hrd, is_constant=False), self._structure.parameters
            sequence = replace(parameters.sequence, hrd=verifier.hrd)
            coded.header.parameters = self._structure.parameters = replace(parameters, sequence=sequence)
        rate.declared_room = verifier.room(plan.decode_tick, coded.keyframe)
        rate.declared_least = verifier.least(plan.decode_tick, plan.upcoming[0][1] if plan.upcoming else 1)
        self._timing = verifier.units(plan.decode_tick, plan.show_tick, coded.keyframe)

    def _code(self, plan: Plan, coded: CodedPicture, steps: Steps, parts: int) -> Iterator[bytes]:
        job, datagram = self._job, self.splitting.datagram
        if self._verifier and isinstance(self._rate, RateControl):
            self._time(plan, coded, self._verifier, self._rate)
        job.step, job.scales, job.feedback, job.is_exact = steps.step, steps.scales, steps.feedback, steps.is_exact
        job.slice.qp = coded.header.qp = _typical_qp(steps)
        is_limited = isinstance(self._rate, RateControl) and self._rate.link.is_limiting
        job.tools = self._coding.slow_link_tools if is_limited and job.slice.qp >= _SLOW_LINK_QP else self._coding.tools
        job.direct_leads[:] = 0
        coded.picture.slices = as_records(coded.slices)
        update_bit_costs(job.out.bit_costs, job.slice)
        bands = self._bands.count_for(self._sizes.get(plan.type)) if datagram and not steps.feedback.reaction else 0
        # The bits do not depend on the loop filter, so a live picture leaves before it.
        self._is_unfiltered = self._needs_pixels and (self._coding.live or bands > 0)
        job.is_filtered = self._needs_pixels and not self._is_unfiltered
        if bands:
            yield from self._code_bands(coded, bands, parts)
        else:  # a payload of RTP cannot start in mid-slice
            workers = _ONE_THREAD if steps.feedback.reaction else self._workers
            yield from self._code_one_slice(coded, workers, 1 if datagram else parts)
        if coded.slice_data:
            self._sizes[plan.type] = sum(map(len, coded.slice_data[0]))

    def _code_one_slice(self, coded: CodedPicture, workers: Workers, parts: int) -> Iterator[bytes]:
        """A stream of bytes may be cut anywhere, so its parts cost no further slices."""
        job, rows, given = self._job, coded.picture.rows, 0
        writes, progress = self._writes or parts > 1 or self.splitting.datagram > 0, new_schedule(rows)
        if writes:
            self._slices.begin(coded.header)

        def work(until: int, is_caller: bool) -> None:
            code_rows(job, _ONE_SLICE, writes, until, is_caller, progress)

        for done in in_parts(workers, work, rows, parts, progress):
            if data := bytes(self._slices.memory.data[given : job.settled[done - 1]]):
                yield escaped(data) if given else leading_units(coded, self._timing) + slice_units(coded, [data])
                given += len(data)
        if writes:
            coded.slice_data = self._slices.end()

    def _code_bands(self, coded: CodedPicture, count: int, parts: int) -> Iterator[bytes]:
        job, writer, progress, given = self._job, self._bands, new_progress(count), 0
        bands = writer.begin(coded.header, count)

        def work(until: int, is_caller: bool) -> None:
            code_rows(job, bands, True, until, is_caller, progress)

        for done in in_parts(self._workers, work, count, parts, progress):
            yield (b"" if given else leading_units(coded, self._timing)) + slice_units(
                coded, writer.slices(given, done)
            )
            given = done
        coded.slice_data = writer.slices(0, count), writer.end(job.out.bit_costs)

    def _write(self, coded: CodedPicture) -> int:
        assert coded.slice_data is not None
        coded.data, coded.slice_data = access_unit(coded, *coded.slice_data, self._timing), None
        return len(coded.data)

    def _stuff(self, coded: CodedPicture, size: int) -> None:
        assert coded.data is not None
        coded.data += stuffing(size)

    def _finish(self, plan: Plan, coded: CodedPicture) -> None:
        if self._verifier and coded.data:
            self._verifier.take(plan.decode_tick, coded.keyframe, 8 * len(coded.data))
        if self._direct:
            self._direct.choice.learn(self._job.direct_leads)
        self._structure.references.finish(coded)
        self._store.slots.keep(coded.slot, self._job.frame)

    def _reconstruction(self) -> Frame:
        self._filter()
        return cropped(self._job.frame, self._coding.parameters.sequence)

    def _prepare_next(self, plan: Plan, coded: CodedPicture) -> None:
        self._filter()
        if plan.is_reference:
            workers = _ONE_THREAD if self._coding.live else self._workers  # leaves the other cores to the receivers
            self._halves.keep(coded.slot, interpolated(self._store.frames, coded.slot, workers))
        self._job.frame = self._store.new_planes()
        self._structure.references.prepare()

    def _filter(self) -> None:
        if self._is_unfiltered:
            self._is_unfiltered = False
            filter_picture(self._job.picture, self._job.frame)


def _typical_qp(steps: Steps) -> int:
    """For the slice header: the QP nearest to the mean step of a sample of the macroblocks."""
    scales, feedback = steps.scales, steps.feedback
    sample = scales[:: 1 + len(scales) // 64].tolist()
    step = steps.step * (math.fsum(sample) / len(sample))
    if feedback.reaction:  # what `feedback_step` will give at the start of the picture, from 2 to about 62
        step *= 62 * max(feedback.fullness / feedback.reaction, 1 / 31)
    return min(int(STEPS.searchsorted(_HALF_A_QP_FINER * step)), MOST_QP)
