"""The motion estimation stage. It searches source pictures, so it runs ahead of the coding loop."""

from collections.abc import Iterator
from dataclasses import dataclass

from halfpel.stages.jit.structs import U8, Records
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.effort import Effort
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.motion.matching import SEED_SHIFT, Matching, Motion, Seeds, match_bands
from halfpel.stages.video.motion.search import LAMBDA_SHIFT
from halfpel.stages.video.plan import NO_SEEDS, Plan, Source
from halfpel.stages.video.steering import Steering

SAD_PER_BIT = 0.5
"""In quantiser steps: about the root of the codec's price of a bit in squared error."""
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


def _given(plan: Plan, steering: Steering) -> Seeds:
    """The caller's candidates, or what the caller's own search finds in each reference."""
    format = plan.frame.format
    given = Motion.zeros(format.rows * format.columns)
    if steering.search is not None:
        for side, reference in enumerate(filter(None, (plan.past, plan.future))):
            vectors = steering.search(_read_only(plan.source, plan), _read_only(reference, plan))
            given["vectors"][:, 2 * side : 2 * side + 2] = vectors.reshape(-1, 2)
    elif steering.motion is not None:
        given["vectors"][:, :2] = steering.motion.reshape(-1, 2)
    return as_seeds(given, format.columns, 1)


def _read_only(source: Source, plan: Plan) -> Frame:
    format, planes = plan.frame.format, source.planes
    chroma = tuple(map(slice, format.chroma_shape(format.height, format.width)))
    y, cb, cr = planes.y[: format.height, : format.width], planes.cb[chroma], planes.cr[chroma]
    y.flags.writeable = cb.flags.writeable = cr.flags.writeable = False
    return Frame(y, cb, cr, format, plan.frame.time + float((source.number - plan.number) / format.rate))


class MotionEstimator:
    name = "motion"

    def __init__(self, rules: VectorRules, effort: Effort, step: float, workers: Workers) -> None:
        """`step` is the one that rate control is expected to set."""
        self._rules, self._effort, self._step, self._workers = rules, effort, step, workers
        self._jobs: dict[bool, Matching] = {}
        self._earlier = NO_SEEDS

    def push(self, plan: Plan) -> Iterator[Plan]:
        format, steering, is_b = plan.frame.format, plan.frame.steering, plan.type == "B"
        plan.step = self._step
        if is_b not in self._jobs:
            step = self._step * (1 if is_b else REFERENCE_STEP)
            self._jobs[is_b] = new_matching(self._rules, self._effort, step, format.columns, format.rows)
        job = self._jobs[is_b]
        job.coarse, job.earlier, job.given, job.takes_given = plan.coarse, self._earlier, NO_SEEDS, False
        if steering is not None and plan.past is not None and (steering.search or steering.motion is not None):
            job.given, job.takes_given = _given(plan, steering), steering.search is not None
        # An I picture is matched with itself, which ends at once and measures its variance.
        plan.motion = match(job, self._workers, plan.source, plan.past or plan.source, plan.future)
        if plan.past is None:
            plan.motion["energy"][:] = plan.motion["variance"]
        elif plan.future is None:
            self._earlier = as_seeds(plan.motion, format.columns, plan.number - plan.past.number)
        yield plan

    def flush(self) -> Iterator[Plan]:
        return iter(())
