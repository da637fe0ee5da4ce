"""The motion estimation stage. It searches source pictures, so it runs ahead of the coding loop."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from halfpel.stages.jit.structs import I16, U8, Records
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.effort import Effort
from halfpel.stages.video.motion.matching import SEED_SHIFT, Matching, Motion, Seeds, match_bands
from halfpel.stages.video.motion.search import LAMBDA_SHIFT
from halfpel.stages.video.plan import NO_SEEDS, Plan, Source

SAD_PER_BIT = 0.5
"""In quantiser steps: about the root of the codec's lambda, which is the squared error that a bit is worth."""
REFERENCE_STEP = 0.6
"""The step that a P picture is likely to get, relative to a B picture's."""


@dataclass(frozen=True, slots=True)
class VectorRules:
    """What the codec allows and charges."""

    reach: int
    """The longest component, in half pixels."""
    bits: U8
    """By the distance of a component from its prediction, up to twice `reach`."""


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
    job.current, job.past, job.future = current.planes, past.planes, (future or past).planes
    job.distances = current.number - past.number, current.number - future.number if future else 0  # type: ignore[assignment]
    job.motion = Motion.zeros(job.rows * job.columns)
    workers.share_rows(match_bands, job)
    return job.motion


def as_seeds(motion: Records[Motion], columns: int, distance: int, shift: int = 0) -> Seeds:
    """Vectors that reach `distance` frames back, in a picture that was halved `shift` times."""
    return Seeds(motion=motion, columns=columns, shift=shift, scale=(1 << (SEED_SHIFT + shift - 1)) // distance)


def _given(plan: Plan, vectors: Iterable[I16]) -> Seeds:
    """From quarter pixels into the past, and then perhaps into the future."""
    format = plan.frame.format
    given = Motion.zeros(format.rows * format.columns)
    for direction, field in enumerate(vectors):
        given["vectors"][:, 2 * direction : 2 * direction + 2] = field.reshape(-1, 2)
    return as_seeds(given, format.columns, 1)


class MotionEstimator:
    name = "motion"

    def __init__(self, rules: VectorRules, effort: Effort, step: float, workers: Workers) -> None:
        """`step` is the one that rate control is expected to set."""
        self._rules, self._effort, self._step, self._workers = rules, effort, step, workers
        self._jobs: dict[bool, Matching] = {}
        self._earlier = NO_SEEDS

    def push(self, plan: Plan) -> Iterator[Plan]:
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
        self._match(job, plan)
        if plan.past is not None and plan.future is None:
            self._earlier = as_seeds(plan.motion, job.columns, plan.number - plan.past.number)
        yield plan

    def flush(self) -> Iterator[Plan]:
        return iter(())

    def adopt(self, plan: Plan, vectors: Iterable[I16]) -> None:
        """Search nothing, and only measure how well these vectors predict. It may be called beside `push`."""
        job = self._new_job(plan)
        job.given, job.takes_given = _given(plan, vectors), True
        self._match(job, plan)

    def _new_job(self, plan: Plan) -> Matching:
        format, step = plan.frame.format, self._step * (1 if plan.type == "B" else REFERENCE_STEP)
        return new_matching(self._rules, self._effort, step, format.columns, format.rows)

    def _match(self, job: Matching, plan: Plan) -> None:
        """An I picture is matched with itself, which ends at once and measures its variance."""
        plan.step = self._step
        plan.motion = match(job, self._workers, plan.source, plan.past or plan.source, plan.future)
        if plan.past is None:
            plan.motion["energy"][:] = plan.motion["variance"]
        elif plan.heals:  # so that rate control foresees what the intra macroblocks cost
            band = np.s_[:, slice(*plan.refresh)]
            energy, variance = (plan.motion[name].reshape(job.rows, -1) for name in ("energy", "variance"))
            energy[band] = variance[band]
