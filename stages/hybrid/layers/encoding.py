"""The transform and entropy stages of two layers.

The stages before them plan one stream, that of the upper layer. So rate control sees both pictures of a frame as one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from halfpel.stages.hybrid.encoder.coder import Job
from halfpel.stages.hybrid.encoder.entropy import write_picture
from halfpel.stages.hybrid.encoder.transform import Coding, Transform
from halfpel.stages.hybrid.layers.halving import halved
from halfpel.stages.hybrid.layers.layering import Resample
from halfpel.stages.hybrid.picture import CodedPicture
from halfpel.stages.hybrid.writing import PictureWriter
from halfpel.stages.jit.structs import F32, I16
from halfpel.stages.video.coding.transform import Steps
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.motion.estimator import MotionEstimator
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.plan import Plan, Source
from halfpel.stages.video.planes import Planes, planes_of
from halfpel.stages.video.rate.control import RateControl

SNR_RATIO = 2.0
"""The base's quantiser step over the upper layer's."""


class Resampling(NamedTuple):
    """Between the sizes of spatial layers."""

    taps: I16
    """One of the filters in `halving.py`."""
    upsample: Resample


@dataclass(slots=True, eq=False)
class TwoPictures(CodedPicture):
    """The upper picture of a frame, which brings the base's along."""

    base: CodedPicture = field(init=False)


class TemporalTransform(Transform):
    """The B pictures are the upper layer."""

    def __init__(self, base: Coding, upper: Coding, rate: RateControl | float) -> None:
        super().__init__(base, rate)
        self._layers = [(coding, Job(rules=coding.rules, tools=coding.tools)) for coding in (base, upper)]

    def _begin(self, plan: Plan, reconstructs: bool) -> CodedPicture:
        self._coding, self._template = self._layers[plan.type == "B"]
        return super()._begin(plan, reconstructs)


class SnrTransform(Transform):
    """Codes each frame coarsely, and then again: forward from the last upper picture, and backward from the base's.

    At a keyframe, both references are the base's. The upper writer may give its picture another type than the plan's.
    """

    _base_ratio = SNR_RATIO

    def __init__(self, base: Coding, upper: Coding, rate: RateControl | float) -> None:
        super().__init__(upper, rate)
        self._base = Transform(base, rate)
        self._base_plan: Plan
        self._below: Frame

    def _begin(self, plan: Plan, reconstructs: bool) -> CodedPicture:
        self._base.splitting, self._base_plan = self.splitting, self._plan_base(plan)
        base, upper = self._base._begin(self._base_plan, True), super()._begin(plan, True)
        both = TwoPictures(**{each.name: getattr(upper, each.name) for each in fields(upper)})
        both.base = base
        return both

    def _code(self, plan: Plan, coded: CodedPicture, steps: Steps, parts: int) -> Iterator[bytes]:
        assert isinstance(coded, TwoPictures)
        own = steps._replace(step=steps.step * self._base_ratio, scales=self._base_scales(steps.scales))
        yield from self._base._code(self._base_plan, coded.base, own, 1)
        self._below, references = self._enlarged(self._base._reconstruction()), self._job.references
        references.backward = planes_of(self._below)
        if plan.type == "I":
            references.forward = references.backward
        yield from super()._code(plan, coded, steps, 1)

    def _write(self, coded: CodedPicture) -> int:
        assert isinstance(coded, TwoPictures)
        return self._base._write(coded.base) + super()._write(coded)

    def _finish(self, plan: Plan, coded: CodedPicture) -> None:
        assert isinstance(coded, TwoPictures)
        self._base._finish(self._base_plan, coded.base)
        super()._finish(plan, coded)

    def _plan_base(self, plan: Plan) -> Plan:
        return plan

    def _base_scales(self, scales: F32) -> F32:
        return scales

    def _enlarged(self, frame: Frame) -> Frame:
        return frame


class SpatialTransform(SnrTransform):
    """The base has half the width and half the height, and the same quantiser."""

    _base_ratio = 1.0

    def __init__(
        self, base: Coding, upper: Coding, rate: RateControl | float, resampling: Resampling, motion: MotionEstimator
    ) -> None:
        """`motion` searches the base."""
        super().__init__(base, upper, rate)
        self._small, self._large, self._resampling, self._motion = base.format, upper.format, resampling, motion
        self._past: Source | None = None

    def halved(self, planes: Planes) -> Frame:
        return halved(planes, self._large, self._small, self._resampling.taps)

    def _plan_base(self, plan: Plan) -> Plan:
        frame = self.halved(plan.target)
        frame.time, frame.trace = plan.frame.time, plan.trace
        own = Plan(frame, Source(plan.number, planes_of(frame)), plan.type, plan.closed)
        own.first_in_group, own.dts, own.show_tick = plan.first_in_group, plan.dts, plan.show_tick
        own.target, own.past, self._past = own.source.planes, plan.past and self._past, own.source
        return next(self._motion.push(own))

    def _base_scales(self, scales: F32) -> F32:
        """The harmonic mean of four, in which the finest counts most."""
        small, large = self._small, self._large
        fineness = np.reciprocal(scales).reshape(large.rows, large.columns)
        fineness = np.pad(fineness, ((0, 2 * small.rows - large.rows), (0, 2 * small.columns - large.columns)), "edge")
        rows = fineness[::2] + fineness[1::2]
        return np.asarray(4 / (rows[:, ::2] + rows[:, 1::2]), np.float32).ravel()

    def _enlarged(self, frame: Frame) -> Frame:
        return self._resampling.upsample(frame, self._large)


def half_size(format: VideoFormat) -> VideoFormat:
    """Of the base under a spatial layer."""
    return replace(format, width=-(-format.width // 2), height=-(-format.height // 2))


class LayerEntropy:
    """Gives a packet for each frame; or for each picture, where the layers are `apart` in two streams."""

    name = "entropy"

    def __init__(self, base: PictureWriter, upper: PictureWriter, apart: bool) -> None:
        self._writers, self._apart = (base, upper), apart

    def push(self, coded: CodedPicture) -> list[Packet]:
        if isinstance(coded, TwoPictures):
            packet, upper = self._packet(coded.base, 0), self._packet(coded, 1).data
            packet.data, packet.upper_size = packet.data + upper, len(upper)
        else:
            packet = self._packet(coded, int(coded.type == "B"))
        if not self._apart:
            return [packet]
        packet.dts = packet.pts  # neither stream reorders its own pictures
        return packet.by_layer()

    def flush(self) -> list[Packet]:
        return []

    def _packet(self, coded: CodedPicture, layer: int) -> Packet:
        data = coded.data or write_picture(self._writers[layer], coded)
        return Packet(data, coded.pts, coded.dts, coded.type, coded.keyframe, coded.trace, layer=layer)
