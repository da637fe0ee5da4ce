"""A frame on its way to the codec, with what each stage has learnt about it."""

import sys
from dataclasses import dataclass, field

from halfpel.stages.jit.structs import F32, U8, Records
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame, Plane
from halfpel.stages.video.motion.matching import Motion, Seeds
from halfpel.stages.video.packet import CLOCK, PictureType
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.rate.demand import Demand

NO_SEEDS = Seeds()


@dataclass(slots=True, eq=False)
class Source:
    """A picture as others refer to it. It refers to none itself, so that a long chain is not kept alive."""

    number: int
    """In display order."""
    planes: Planes
    alpha: Plane | None = None


@dataclass(slots=True, eq=False)
class Plan:
    frame: Frame
    source: Source

    # From the lookahead.
    type: PictureType = "P"
    closed: bool = False
    """An I picture that no B picture straddles."""
    since_cut: int = 0
    """Frames since the scene began."""
    lifetime: int = sys.maxsize
    """Pictures from this one up to the next I picture that is foreseen. No more can copy from it."""
    refresh: tuple[int, int] = 0, 0
    """The range of columns that intra refresh codes. Those left of it may predict only from each other."""
    starts_refresh: bool = False
    heals: bool = False
    """The refresh heals a loss, so this picture may refer only to `past`, and later ones not even to that."""
    temporal_layer: int = 0
    """See `layers.py`, which also sets `past` and `is_reference`."""
    coarse: Seeds = field(default_factory=lambda: NO_SEEDS)

    # From reordering.
    past: Source | None = None
    """The lookahead sets it for a P picture that passes over spoilt or higher ones. No later one may refer to those."""
    future: Source | None = None
    between: tuple[Source, ...] = ()
    """Of an I or P picture: the B pictures that are shown before it."""
    is_reference: bool = True
    layer: int = 0
    """0 for an I or P picture. A B picture's is one more than the higher of its references'."""
    first_in_group: int = 0
    """The number of the first displayed picture of the group."""
    dts: int = 0
    decode_tick: int = 0
    show_tick: int = 0
    """`dts` and `pts` in whole halves of a frame period, for a codec whose own clock is so coarse."""
    gap: float = 1.0
    """Frame periods since the picture before was decoded. It is 1 where the frame rate is steady."""

    # From motion estimation.
    motion: Records[Motion] = field(init=False)
    is_fading: bool = False
    """Some plane of a reference matches it better with a weight and an offset. Only a codec with weights is told."""
    faded: tuple[Planes | None, Planes | None] = None, None
    """The luma of `past` and of `future` as it was matched, where a fade has changed it."""
    contrast: float = 1.0
    """The weight of a P picture's reference. The errors that it copies are multiplied by that too."""
    step: float = 0.0
    """The quantiser step that is expected for a macroblock of scale 1. Rate control has the last word."""

    # From adaptive quantisation.
    scales: F32 = field(init=False)
    """Each macroblock's quantiser step, relative to the one that rate control sets."""
    target: Planes = field(init=False)
    """What the codec should come close to: the source, perhaps through the temporal filter."""
    demand: Demand = field(init=False)
    upcoming: list[tuple[Demand, float]] = field(default_factory=list)
    """The demand and the gap of the pictures that follow in coding order, as far as they are known."""
    sees_the_end: bool = False
    """`upcoming` reaches the last picture."""

    @property
    def number(self) -> int:
        return self.source.number

    @property
    def pts(self) -> int:
        return round(self.frame.time * CLOCK)

    @property
    def trace(self) -> Trace:
        return self.frame.trace

    @property
    def nbytes(self) -> int:
        return self.frame.width * self.frame.height * 3 // 2

    def picture(self, source: Source) -> Frame:
        """Its own source, or one of its references, as a frame that cannot be written."""
        format, planes = self.frame.format, source.planes
        chroma = tuple(map(slice, format.chroma_shape(format.height, format.width)))
        y, cb, cr = planes.y[: format.height, : format.width], planes.cb[chroma], planes.cr[chroma]
        y.flags.writeable = cb.flags.writeable = cr.flags.writeable = False
        return Frame(y, cb, cr, format, self.frame.time + float((source.number - self.number) / format.rate))

    @property
    def q_map(self) -> U8 | None:
        return None if self.frame.steering is None else self.frame.steering.q_map
