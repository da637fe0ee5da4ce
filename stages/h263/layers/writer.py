"""The `PictureWriter`s of a stream with two layers."""

from halfpel.stages.h263.modes import ALTERNATIVE_INTER_VLC, UPPER_LAYER
from halfpel.stages.h263.reconstruct import describe
from halfpel.stages.h263.syntax.headers import EI, EP, B, PictureHeader
from halfpel.stages.h263.syntax.supplement import LAYERS_FOLLOW, with_supplement
from halfpel.stages.h263.syntax.write_macroblocks import WriteJob
from halfpel.stages.h263.syntax.writer import H263Writer
from halfpel.stages.hybrid.picture import CodedPicture, Picture
from halfpel.stages.jit.structs import U8
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import PictureType
from halfpel.stages.video.plan import Plan

_TYPES = {"I": EI, "P": EP, "B": B}
_LAYER = 2
"""ELNUM. The base is 1."""


class BaseWriter(H263Writer):
    def __init__(self, format: VideoFormat, annexes: str) -> None:
        super().__init__(format, annexes, is_plus=True)

    def least_bits(self, type: PictureType) -> int:
        return super().least_bits(type) + 9 * len(LAYERS_FOLLOW) * (type == "I")

    def data(self, coded: CodedPicture, job: WriteJob) -> bytes:
        data = super().data(coded, job)
        return with_supplement(data, LAYERS_FOLLOW) if coded.keyframe else data


class UpperWriter(H263Writer):
    """Each of its pictures is begun after those of the base that it refers to."""

    def __init__(self, format: VideoFormat, annexes: str, base: BaseWriter) -> None:
        super().__init__(format, annexes, is_plus=True)
        self._base = base

    def least_bits(self, type: PictureType) -> int:
        """Even an EI picture can skip every macroblock."""
        return super().least_bits("P")

    def begin(self, plan: Plan, picture: Picture) -> CodedPicture:
        (first, past), (last, ticks), wrap = self._base.earlier, self._base.latest, self.options.wrap
        if plan.type == "B":
            picture.span = max((ticks - past) % wrap, 1)
            ticks = min(max(self.ticks_of(plan), past + plan.number - first), ticks + plan.number - last)
            picture.since_past = min((ticks - past) % wrap, picture.span)
        rounding = plan.number & 1 if plan.type == "P" else 0
        header = PictureHeader(self.options, _TYPES[plan.type], ticks % wrap, rounding, layer=_LAYER)
        describe(picture, header)
        return CodedPicture(self._format, header, picture, False, plan.pts, plan.dts, trace=plan.trace)

    def job(self, coded: CodedPicture, memory: U8) -> WriteJob:
        """Annex S does not apply in EI pictures (5.1.4.5)."""
        job = super().job(coded, memory)
        job.modes = (job.modes | UPPER_LAYER) & ~(ALTERNATIVE_INTER_VLC * (coded.type == "I"))
        return job
