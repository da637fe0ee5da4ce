"""The analysis stage: gives each frame its picture type, from a motion search at half the size."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import Records
from halfpel.stages.jit.vector import add_pairs, convert, load, store
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.analysis.layers import TemporalLayers
from halfpel.stages.video.analysis.refresh import Refresh
from halfpel.stages.video.analysis.repair import Repair, RepairRules
from halfpel.stages.video.chunk import Join
from halfpel.stages.video.controls import Controls
from halfpel.stages.video.effort import Effort
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.motion.estimator import FadeMatcher, VectorRules, as_seeds, match, new_matching
from halfpel.stages.video.motion.matching import Motion
from halfpel.stages.video.plan import NO_SEEDS, Plan, Source
from halfpel.stages.video.planes import Planes, planes_of

CUT_SHARE = 0.75
CUT_JUMP = 0.3
"""A cut is a frame whose prediction leaves this share of its intra cost, and so much more than the last frame's did.

The second test keeps noise and fast motion from making every frame an I picture.
"""
B_COST = 0.6
"""What the cost of a B picture counts, since it is quantised more coarsely."""
P_OVERHEAD = 0.12
"""In steps per pixel: what a reference costs even with no residual, since it is quantised more finely."""
NOISE_FLOOR = 0.02
"""The variance, in squared steps, below which a residual costs nothing. These three were chosen on five clips."""
USUAL_RUN, BENEFIT_OF_DOUBT = 2, 1.2
"""These costs are rough, so a run that is shorter than the usual one must be this much cheaper."""
B_COST_BY_SHARE = 1.75
"""In a pyramid, a B picture counts this times the share of intra cost that the run's P picture keeps, if that is more.

For B pictures are coarser than P pictures only as far as later pictures copy those.
"""
SHORT_SPAN = 4
"""That is only for runs that span more frames than this. Shorter ones pay even in wild motion."""
PYRAMID_OVERHEAD = 0.06
"""In place of `P_OVERHEAD`. These were chosen on six clips, three of them at two to four times their speed."""
FADE_PERIOD = 4
"""To save time, only one frame in so many is tested for the start of a fade, besides any that seems to be a cut."""
LONGEST_WAIT = 1 << 28
"""Pictures without an I picture: a hundred days. H.264's picture order count has 32 bits, and rises by two."""
_ROUNDING = 1e-6


@dataclass(frozen=True, slots=True)
class Structure:
    gop: int
    bframes: int
    closed_gop: bool
    intra_refresh: bool
    """A column of intra macroblocks crosses the picture every `gop` frames, in place of I pictures."""
    seconds: float | None = None
    """If given, I pictures are placed by the frames' own times, and `gop` is only what that is at the usual rate."""
    pyramid: int = 0
    """The layers of B pictures that are references."""
    repair: RepairRules | None = None
    """If given, a loss is repaired without a keyframe. There must be no B pictures."""
    has_layers: bool = False
    """Temporal ones. There must be no B pictures and no intra refresh."""

    @property
    def intra_period(self) -> int | None:
        return None if self.intra_refresh else self.gop

    @property
    def delay(self) -> int:
        """The frames that wait for their type. One more than a run of B pictures tells when the run's GOP must end."""
        return self.bframes + (self.seconds is not None and self.bframes > 0)


@dataclass(slots=True, eq=False)
class _Entry:
    plan: Plan
    small: Source | None = None
    keyframe: bool = False
    is_fading: bool = False
    """From the frame before."""
    before_cut: "_Entry | None" = None
    """The frame before, if this is a keyframe only because it seems to start a scene, and the next has not come."""
    costs: dict[tuple[int, int], float] = field(default_factory=dict)
    """By the numbers of the references."""
    intra_cost: float = 1.0


class Lookahead:
    """Holds back `Structure.delay` frames, which is none if there are no B pictures."""

    name = "analyse"

    def __init__(
        self,
        format: VideoFormat,
        structure: Structure,
        effort: Effort | None,
        rules: VectorRules,
        step: float,
        workers: Workers,
        controls: Controls,
        start: Join | None = None,
    ) -> None:
        """Without `effort` nothing is searched: there are no scene cuts, and B pictures follow a fixed pattern."""
        self._structure, self._effort, self._step = structure, effort, step
        self._workers, self._controls = workers, controls
        self._columns, self._rows = (format.columns + 1) // 2, (format.rows + 1) // 2
        if effort is not None:
            halved = VectorRules(rules.reach // 2, rules.bits)
            self._job = new_matching(halved, effort, step / 4, self._columns, self._rows)
        self._fades = FadeMatcher(self._columns, self._rows, workers, is_thorough=False) if rules.has_weights else None
        refresh = Refresh(format.columns, float(format.rate), structure.gop if structure.intra_refresh else None)
        self._repair = Repair(structure.repair, refresh, controls, TemporalLayers() if structure.has_layers else None)
        self._waiting: list[_Entry] = []
        self._latest: _Entry | None = None
        self._reference: _Entry | None = None
        self._first_number = self._last_intra = start.number if start else 0
        self._scene_so_far = start.number if start and not start.is_cut else 0
        self._last_intra_time = 0.0
        self._last_share = 0.0

    def push(self, frame: Frame) -> Iterator[Plan]:
        previous = self._latest
        number = previous.plan.number + 1 if previous else self._first_number
        plan = Plan(frame, Source(number, planes_of(frame), frame.alpha))
        self._repair.hear()
        is_asked_for = self._controls.take_keyframe_request(frame.time)
        entry = self._latest = _Entry(plan, keyframe=is_asked_for or previous is None)
        entry.keyframe |= frame.steering is not None and frame.steering.keyframe
        if entry.keyframe:
            self._repair.note_keyframe(plan, is_awaited=True)
        is_cut = self._effort is not None and self._analyse(entry, previous)
        plan.since_cut = self._scene_so_far if previous is None else 0 if is_cut else previous.plan.since_cut + 1
        if previous is not None and previous.before_cut is not None:
            self._check_for_flash(entry, previous, previous.before_cut)
        if is_cut and not entry.keyframe and not self._structure.intra_refresh:
            entry.keyframe, entry.before_cut = True, previous
        self._waiting.append(entry)
        while len(self._waiting) > self._structure.delay:
            yield from self._decide()

    def flush(self) -> Iterator[Plan]:
        while self._waiting:
            yield from self._decide()

    def _analyse(self, entry: _Entry, previous: _Entry | None) -> bool:
        """Halve the frame and match it with the one before. Return whether it starts a scene."""
        width = 16 * self._columns
        small = Planes(y=pooled_bytes(width * 16 * self._rows), stride=width)
        format = entry.plan.frame.format
        halve(entry.plan.source.planes, format.columns, format.rows, small)
        entry.small = Source(entry.plan.number, small)
        if previous is None:
            return False
        limit = max(CUT_SHARE, self._last_share + CUT_JUMP)
        may_fade = previous.is_fading or entry.plan.number % FADE_PERIOD == 0
        self._follow(entry, previous, may_fade)
        if self._last_share > limit and self._fades and not may_fade:
            self._follow(entry, previous, may_fade=True)
        return self._last_share > limit

    def _follow(self, entry: _Entry, previous: _Entry, may_fade: bool) -> None:
        motion = self._match(entry, previous, None, previous, may_fade)
        entry.is_fading = may_fade and self._fades is not None and self._fades.is_fading
        entry.plan.coarse = as_seeds(motion, self._columns, 1, shift=1)
        self._last_share = self._share(entry, previous, motion)

    def _share(self, entry: _Entry, past: _Entry, motion: Records[Motion]) -> float:
        """Note the cost of a prediction, and return it as a share of the intra cost. That is 0 if it is blank."""
        cost = entry.costs[past.plan.number, -1] = self._cost(motion["energy"], motion)
        intra = entry.intra_cost = self._cost(motion["variance"], motion)
        return cost / intra if intra > len(motion["variance"]) else 0

    def _check_for_flash(self, entry: _Entry, cut: _Entry, before: _Entry) -> None:
        """Take a cut back if the scene before it goes on. An IDR picture there would make the decoder forget it."""
        cut.before_cut = None
        if cut in self._waiting:
            share = self._share(entry, before, self._match(entry, before, None, before, entry.is_fading))
            if share < min(CUT_SHARE, self._last_share - CUT_JUMP):
                cut.keyframe, entry.plan.since_cut, self._last_share = False, before.plan.since_cut + 2, share

    def _match(
        self, entry: _Entry, past: _Entry, future: _Entry | None, seeded_by: _Entry, may_fade: bool
    ) -> Records[Motion]:
        assert entry.small is not None and past.small is not None
        coarse = seeded_by.plan.coarse
        self._job.earlier = as_seeds(coarse.motion, self._columns, 1) if coarse.columns else NO_SEEDS
        sources = entry.small, past.small, future.small if future else None
        if self._fades and may_fade:
            return self._fades.match(self._job, *sources)
        return match(self._job, self._workers, *sources)

    def _cost(self, energy: np.typing.NDArray[np.int32], motion: Records[Motion]) -> float:
        floor = NOISE_FLOOR * 256 * self._step**2
        return int((np.sqrt(np.minimum(energy, motion["variance"]) + floor) - floor**0.5).astype(np.int32).sum()) + len(
            energy
        )

    def _picture_cost(self, entry: _Entry, past: _Entry, future: _Entry | None) -> float:
        key = past.plan.number, future.plan.number if future else -1
        if key not in entry.costs:
            motion = self._match(entry, past, future, entry, any(other.is_fading for other in self._waiting))
            entry.costs[key] = self._cost(motion["energy"], motion)
        overhead = PYRAMID_OVERHEAD if self._structure.pyramid else P_OVERHEAD
        return entry.costs[key] + (0 if future else overhead * 16 * self._step * self._columns * self._rows)

    def _decide(self) -> Iterator[Plan]:
        """Give the next run of B pictures, and the reference that ends it."""
        gop = None if self._controls.keyframes_can_wait else self._structure.intra_period
        waiting, bframes, due = self._waiting, self._structure.bframes, self._until_intra(gop)
        closed = due if self._structure.closed_gop else len(waiting)
        closed = next((i for i, entry in enumerate(waiting) if entry.keyframe), closed) if closed else 0
        most = min(bframes, len(waiting) - 1, due, closed - 1)
        count = self._run_length(most, due) if most > 0 else 0
        run, self._waiting = waiting[: count + 1], waiting[count + 1 :]
        for entry in run[:-1]:
            entry.plan.type = "B"
        self._reference = reference = run[-1]
        if reference.keyframe or count == due:
            reference.plan.type, reference.plan.closed = "I", count == 0
            self._last_intra, self._last_intra_time = reference.plan.number, reference.plan.frame.time
            self._repair.note_keyframe(reference.plan, is_awaited=False)
        if gop is not None:
            reference.plan.lifetime = max(self._last_intra + gop - reference.plan.number, 1)
        self._repair.note(reference.plan)
        return (entry.plan for entry in run)

    def _until_intra(self, gop: int | None) -> int:
        """Which of the waiting frames must be an I picture, since the GOP ends there; perhaps one beyond them."""
        waiting, seconds = self._waiting, self._structure.seconds
        if gop is None:
            gop, seconds = LONGEST_WAIT, None
        if seconds is None:
            return max(self._last_intra + gop - waiting[0].plan.number, 0)
        times = [entry.plan.frame.time - self._last_intra_time for entry in waiting]
        times.append(times[-1] + float(1 / waiting[-1].plan.frame.format.rate))  # when the next frame should come
        return next((i for i, following in enumerate(times[1:]) if following > seconds + _ROUNDING), len(waiting))

    def _run_length(self, most: int, until_intra: int) -> int:
        """The number of B pictures that costs least per frame."""
        past, waiting = self._reference, self._waiting
        if self._effort is None or not self._effort.adaptive_b or past is None or until_intra == most:
            return most
        if self._structure.pyramid:
            return self._pyramid_length(past, most)
        best_count, best = 0, self._picture_cost(waiting[0], past, None)
        for count in range(1, most + 1):
            future, middle = waiting[count], waiting[count // 2]
            cost = self._picture_cost(future, past, None) + B_COST * count * self._picture_cost(middle, past, future)
            if cost / (count + 1) <= best * (BENEFIT_OF_DOUBT if count <= USUAL_RUN else 1):
                best_count, best = count, cost / (count + 1)
            elif count > best_count + 1:
                break
        return best_count

    def _pyramid_length(self, past: _Entry, most: int) -> int:
        """Halve the run until its middle costs less as a B picture than as a P picture.

        The pictures on either side of the middle have the same references both ways, so their costs do not matter.
        """
        length, cost = most + 1, self._picture_cost
        while length > 1:
            middle, last = self._waiting[length // 2 - 1], self._waiting[length - 1]
            whole = cost(last, past, None)
            weight = B_COST_BY_SHARE * last.costs[past.plan.number, -1] / last.intra_cost
            if weight <= B_COST:  # the run's ends are so alike that the other three searches can be spared
                break
            weight = weight if length > SHORT_SPAN else B_COST
            if whole + weight * cost(middle, past, last) <= cost(middle, past, None) + cost(last, middle, None):
                break
            length //= 2
        return length - 1


@kernel
def halve(planes: Planes, columns: int, rows: int, small: Planes) -> None:
    """Luma as the means of 2x2 pixels. An odd last column or row of macroblocks is repeated."""
    pixels, stride, out = planes.y, planes.stride, small.y
    for line in range(16 * ((rows + 1) >> 1)):
        upper, at = 2 * min(line, 8 * rows - 1) * stride, line * small.stride
        for i in range(columns >> 1):
            sums = add_pairs(load(pixels, upper + 32 * i, 32)) + add_pairs(load(pixels, upper + stride + 32 * i, 32))
            store(out, at + 16 * i, convert((sums + 2) >> 2, np.uint8))
        if columns & 1:
            last = upper + 16 * (columns - 1)
            means = (add_pairs(load(pixels, last, 16)) + add_pairs(load(pixels, last + stride, 16)) + 2) >> 2
            store(out, at + 8 * (columns - 1), convert(means, np.uint8))
            store(out, at + 8 * columns, convert(means, np.uint8))
