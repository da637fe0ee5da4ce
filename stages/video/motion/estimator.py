"""The motion estimation stage. It searches source pictures, so it runs ahead of the coding loop."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.rows import Rows
from halfpel.stages.jit.structs import I16, U8, Records
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.effort import Effort
from halfpel.stages.video.motion.fades import NO_FADE, Fade, faded_luma, find_fades, new_comparison
from halfpel.stages.video.motion.matching import SEED_SHIFT, Matching, Motion, Seeds, match_bands
from halfpel.stages.video.motion.search import LAMBDA_SHIFT
from halfpel.stages.video.plan import NO_SEEDS, Plan, Source
from halfpel.stages.video.planes import Planes

SAD_PER_BIT = 0.5
"""In quantiser steps: about the root of the codec's lambda, which is the squared error that a bit is worth."""
REFERENCE_STEP = 0.6
"""The step that a P picture is likely to get, relative to a B picture's."""
CLOSE_ENOUGH = 0.5
"""The mean squared error of a guess at a fade, up to which it is not worth searching again."""
MOST_PICTURES, MOST_MACROBLOCKS = 9, 15_000
"""That wait for other threads to search them, where the stage runs ahead."""


@dataclass(frozen=True, slots=True)
class VectorRules:
    """What the codec allows and charges."""

    reach: int
    """The longest component, in half pixels."""
    bits: U8
    """By the distance of a component from its prediction, up to twice `reach`."""
    has_weights: bool = False
    """It can give a reference a weight and an offset, as a fade needs."""


def new_matching(rules: VectorRules, effort: Effort, step: float, columns: int, rows: int) -> Matching:
    return Matching(
        columns=columns,
        rows=rows,
        reach=rules.reach,
        bits=rules.bits,
        lambda_=round(step * SAD_PER_BIT * (1 << LAMBDA_SHIFT)),
        good_enough=round(256 * step * effort.good_enough),
        surprising=round(256 * step * effort.surprising),
        coarse=NO_SEEDS,
        earlier=NO_SEEDS,
        given=NO_SEEDS,
    )


def match(job: Matching, workers: Workers, current: Source, past: Source, future: Source | None) -> Records[Motion]:
    _set_pictures(job, workers, current, past, future)
    workers.share_job(match_bands, job)
    return job.motion


def _set_pictures(job: Matching, workers: Workers, current: Source, past: Source, future: Source | None) -> None:
    job.current, job.past, job.future = current.planes, past.planes, (future or past).planes
    job.distances = current.number - past.number, current.number - future.number if future else 0  # type: ignore[assignment]
    job.motion, job.bands = Motion.zeros(job.rows * job.columns), Rows(parts=workers.threads)


class FadeMatcher:
    """As `match`, with references that are first faded like the picture."""

    def __init__(self, columns: int, rows: int, workers: Workers, *, is_thorough: bool) -> None:
        """Unless it `is_thorough`, it looks only for fades of luma that are strong enough to mislead the search."""
        self._job, self._workers, self._is_thorough = new_comparison(columns, rows), workers, is_thorough
        self.is_fading, self.contrast = False, 1.0
        self.faded: tuple[Planes | None, Planes | None] = None, None
        """These are as in `Plan`, for the latest picture."""

    def match(
        self, job: Matching, current: Source, past: Source, future: Source | None, is_matched: bool = False
    ) -> Records[Motion]:
        """A strong fade misleads the search, and motion hides a weak one. So it looks before and after searching.

        If the job `is_matched`, it holds the result for references without a fade.
        """
        sources, self._job.current = [past, future] if future else [past], current.planes
        guesses = [find_fades(self._job, source.planes, 0, 1)[0] for source in sources]
        self.faded = None, None
        if not is_matched or any(guess is not NO_FADE for guess in guesses):
            self._match_faded(job, current, sources, guesses)
        self._job.motion = job.motion
        if not (self._is_thorough or any(self.faded)):
            self.is_fading = False
            return job.motion
        found = []
        for self._job.ref_list, source in enumerate(sources):
            found.append(find_fades(self._job, source.planes, 1, 3 if self._is_thorough else 1))
        self.is_fading = any(fade is not NO_FADE for fades in found for fade in fades)
        lumas = [fades[0] for fades in found]
        self.contrast = lumas[0].weight
        if any(_differ(guess, luma) for guess, luma in zip(guesses, lumas, strict=True)):
            self._match_faded(job, current, sources, lumas)
        return job.motion

    def _match_faded(self, job: Matching, current: Source, sources: list[Source], fades: list[Fade]) -> None:
        faded: list[Planes | None] = [None, None]
        matched: list[Source] = []
        for ref_list, (source, fade) in enumerate(zip(sources, fades, strict=True)):
            if fade is not NO_FADE:
                faded[ref_list] = faded_luma(source.planes, 16 * job.columns, 16 * job.rows, fade.weight, fade.offset)
            matched.append(Source(source.number, faded[ref_list] or source.planes))
        self.faded = faded[0], faded[1]
        match(job, self._workers, current, matched[0], matched[1] if len(matched) > 1 else None)


def _differ(guess: Fade, fade: Fade) -> bool:
    if guess is NO_FADE or fade is NO_FADE:
        return guess is not fade
    return fade.error(guess.weight, guess.offset) > CLOSE_ENOUGH


def as_seeds(motion: Records[Motion], columns: int, distance: int, shift: int = 0) -> Seeds:
    """Vectors that reach `distance` frames back, in a picture that was halved `shift` times."""
    return Seeds(motion=motion, columns=columns, shift=shift, scale=(1 << (SEED_SHIFT + shift - 1)) // distance)


def _seeds_of(plan: Plan) -> Seeds | None:
    """A P picture's vectors help the searches that follow."""
    if plan.past is None or plan.future is not None:
        return None
    return as_seeds(plan.motion, plan.frame.format.columns, plan.number - plan.past.number)


def _given(plan: Plan, vectors: Iterable[I16]) -> Seeds:
    """From quarter pixels into the past, and then perhaps into the future."""
    format = plan.frame.format
    given = Motion.zeros(format.rows * format.columns)
    for direction, field in enumerate(vectors):
        given["vectors"][:, 2 * direction : 2 * direction + 2] = field.reshape(-1, 2)
    return as_seeds(given, format.columns, 1)


class _Posted(NamedTuple):
    """A search that takes for granted that there is no fade, in this picture or in those that wait before it."""

    plan: Plan
    job: Matching
    call: int
    seeds: Seeds | None
    """What it gives the searches that follow."""


class MotionEstimator:
    name = "motion"

    def __init__(
        self, rules: VectorRules, effort: Effort, step: float, workers: Workers, runs_ahead: bool = False
    ) -> None:
        """`step` is the one that rate control is expected to set.

        Where it `runs_ahead`, nobody waits for a picture, so it may be held while other threads search it.
        """
        self._rules, self._effort, self._step, self._workers = rules, effort, step, workers
        self._jobs: dict[bool, Matching] = {}
        self._earlier = NO_SEEDS
        self._fades: FadeMatcher | None = None
        self._may_fade = False
        """Whether the B pictures that come next are worth a look, by the picture that ends their run."""
        self._runs_ahead = self._posts = runs_ahead
        self._waiting: deque[_Posted] = deque()
        self._posted_seeds, self._seeds_call = NO_SEEDS, NO_CALL
        self._spare_jobs: dict[bool, list[Matching]] = {False: [], True: []}

    def push(self, plan: Plan) -> Iterator[Plan]:
        if self._posts and plan.frame.steering is None:
            self._post(plan)
            most = min(MOST_MACROBLOCKS // (plan.frame.format.rows * plan.frame.format.columns) + 1, MOST_PICTURES)
            if len(self._waiting) > most:  # in runs, Python and the kernels each find the cache warmer
                yield from self._release(most - most // 3)
        else:
            yield from self._release(0)
            yield self._search(plan)

    def flush(self) -> Iterator[Plan]:
        return self._release(0)

    def _post(self, plan: Plan) -> None:
        spare = self._spare_jobs[plan.type == "B"]
        job = spare.pop() if spare else self._new_job(plan)
        job.coarse, job.earlier = plan.coarse, self._posted_seeds if self._waiting else self._earlier
        _set_pictures(job, self._workers, plan.source, plan.past or plan.source, plan.future)
        call = self._workers.queue.post(match_bands, job, after=self._seeds_call, is_shared=True)
        plan.motion = job.motion
        seeds = _seeds_of(plan)
        self._posted_seeds, self._seeds_call = (seeds, call) if seeds else (job.earlier, self._seeds_call)
        self._waiting.append(_Posted(plan, job, call, seeds))

    def _release(self, held: int) -> Iterator[Plan]:
        while len(self._waiting) > held:
            plan, job, call, seeds = self._waiting.popleft()
            self._workers.queue.finish(call)
            posted, is_matched = plan.motion, job.earlier is self._earlier
            if not is_matched:
                job.earlier = self._earlier
            self._match_in_turn(job, plan, is_matched)
            self._earlier = (seeds if plan.motion is posted else _seeds_of(plan)) or self._earlier
            self._posts &= plan.motion is posted
            self._spare_jobs[plan.type == "B"].append(job)
            yield plan

    def _search(self, plan: Plan) -> Plan:
        steering, is_b = plan.frame.steering, plan.type == "B"
        job = self._jobs.get(is_b) or self._jobs.setdefault(is_b, self._new_job(plan))
        job.coarse, job.earlier, job.given, job.takes_given = plan.coarse, self._earlier, NO_SEEDS, False
        if steering is not None and plan.past is not None:
            if (search := steering.search) is not None:
                references = (plan.picture(source) for source in (plan.past, plan.future) if source)
                job.given = _given(plan, [search(plan.picture(plan.source), reference) for reference in references])
                job.takes_given = True
            elif steering.motion is not None:
                job.given = _given(plan, [steering.motion])
        self._match_in_turn(job, plan, is_matched=False)
        self._earlier, self._posts = _seeds_of(plan) or self._earlier, self._runs_ahead and not self._may_fade
        return plan

    def _match_in_turn(self, job: Matching, plan: Plan, is_matched: bool) -> None:
        is_b, has_weights = plan.type == "B", self._rules.has_weights
        self._match(job, plan, has_weights and (self._may_fade or not is_b), is_matched)
        if has_weights and not is_b:
            self._may_fade = plan.is_fading or plan.type == "I"

    def adopt(self, plan: Plan, vectors: Iterable[I16]) -> None:
        """Search nothing, and only measure how well these vectors predict. It may be called beside `push`."""
        job = self._new_job(plan)
        job.given, job.takes_given = _given(plan, vectors), True
        self._match(job, plan, follows_fades=False)

    def _new_job(self, plan: Plan) -> Matching:
        format, step = plan.frame.format, self._step * (1 if plan.type == "B" else REFERENCE_STEP)
        return new_matching(self._rules, self._effort, step, format.columns, format.rows)

    def _match(self, job: Matching, plan: Plan, follows_fades: bool, is_matched: bool = False) -> None:
        """An I picture is matched with itself, which ends at once and measures its variance."""
        if follows_fades and plan.past is not None:
            fades = self._fades = self._fades or FadeMatcher(job.columns, job.rows, self._workers, is_thorough=True)
            plan.motion = fades.match(job, plan.source, plan.past, plan.future, is_matched)
            plan.is_fading, plan.faded = fades.is_fading, fades.faded
            plan.contrast = 1.0 if plan.future else fades.contrast
        elif not is_matched:
            plan.motion = match(job, self._workers, plan.source, plan.past or plan.source, plan.future)
        self._conclude(plan)

    def _conclude(self, plan: Plan) -> None:
        plan.step = self._step
        if plan.past is None:
            plan.motion["energy"][:] = plan.motion["variance"]
        elif plan.heals:  # so that rate control foresees what the intra macroblocks cost
            band = np.s_[:, slice(*plan.refresh)]
            energy, variance = (
                plan.motion[name].reshape(plan.frame.format.rows, -1) for name in ("energy", "variance")
            )
            energy[band] = variance[band]
