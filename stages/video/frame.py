"""Uncompressed pictures."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.errors import SettingError
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.stage import Trace
from halfpel.stages.video.plane_checks import DEPTHS as DEPTHS
from halfpel.stages.video.plane_checks import checked_alpha, checked_depth, checked_planes
from halfpel.stages.video.steering import Steering

Plane = NDArray[np.uint8]
Samples = NDArray[Any]
"""A plane of any depth: `uint8`, or `uint16` with more than 8 bits."""
Chroma = Literal["420", "422"]
FieldOrder = Literal["progressive", "top", "bottom"]

OTHER_FIELD: dict[FieldOrder, FieldOrder] = {"progressive": "progressive", "top": "bottom", "bottom": "top"}

MACROBLOCK = 16
OPAQUE = 255
MAX_PIXELS = 8192 * 4352
"""The largest picture that is coded or decoded."""
LONGEST_SIDE = 65535
"""As in JPEG. Pictures are padded, so without this a thin one could take many times the memory of the largest."""

BT709, UNSPECIFIED, BT470BG, SMPTE170M = 1, 2, 5, 6


@dataclass(frozen=True, slots=True)
class Colour:
    """Code points of ITU-T H.273, which MPEG-2, H.264 and FFmpeg share."""

    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    matrix: int = UNSPECIFIED
    full_range: bool = False
    """Black is 0 and white 255, not 16 and 235. Only decoded frames may be so: the encoders get limited range."""


@dataclass(frozen=True, slots=True)
class VideoFormat:
    """What the frames of a video have in common. `field_order` names the field that is shown first."""

    width: int
    height: int
    rate: Fraction = Fraction(30)
    sample_aspect: Fraction = Fraction(1)
    colour: Colour = Colour()
    chroma: Chroma = "420"
    field_order: FieldOrder = "progressive"
    rotation: int = 0
    """Degrees anticlockwise by which the container asks for it to be turned: 0, 90, 180 or -90."""
    mirrored: bool = False
    """After that turn, left and right are to be swapped."""
    bit_depth: int = 8
    """The bits of a sample. With more than 8, planes are `uint16`."""

    def upright(self) -> Self:
        """What it becomes once it has been turned. Fields that have become columns are no fields any more."""
        turned = replace(self, rotation=0, mirrored=False)
        if self.rotation % 180:
            aspect = 1 / self.sample_aspect
            return replace(
                turned, width=self.height, height=self.width, sample_aspect=aspect, field_order="progressive"
            )
        swaps_fields = self.rotation and self.height % 2 == 0
        return replace(turned, field_order=OTHER_FIELD[self.field_order]) if swaps_fields else turned

    @property
    def columns(self) -> int:
        """Macroblocks in a row."""
        return -(-self.width // MACROBLOCK)

    @property
    def rows(self) -> int:
        """Rows of macroblocks. An interlaced frame has whole rows in each field."""
        if self.field_order == "progressive":
            return -(-self.height // MACROBLOCK)
        return 2 * -(-self.height // (2 * MACROBLOCK))

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a plane's samples. Deep ones lie in the low bits."""
        return np.dtype(np.uint16 if self.bit_depth > 8 else np.uint8)

    def chroma_shape(self, height: int, width: int) -> tuple[int, int]:
        """The shape of the chroma that goes with so much luma."""
        return (height + 1) // 2 if self.chroma == "420" else height, (width + 1) // 2


@dataclass(slots=True, eq=False)
class Frame:
    """One picture in YCbCr. `time` counts seconds from the first displayed frame."""

    y: Samples
    cb: Samples
    cr: Samples
    format: VideoFormat
    time: float = 0.0
    trace: Trace = field(default_factory=Trace, repr=False)
    padded: tuple[Samples, Samples, Samples] | None = field(default=None, repr=False)
    """The same planes grown to whole macroblocks. `y`, `cb` and `cr` are views of their top left corners."""
    pts: int | None = field(default=None, repr=False)
    """The container's timestamp, if a decoded frame had one."""
    concealed: NDArray[np.bool_] | None = field(default=None, repr=False)
    """If some of a decoded frame was lost and made up: which macroblocks, as `(rows, columns)`."""
    steering: Steering | None = field(default=None, repr=False)
    field_order: FieldOrder | None = field(default=None, repr=False)
    """Of a decoded frame that has its own, as film within an interlaced stream has."""
    alpha: Plane | None = field(default=None, repr=False)
    """Of a shaped object: its opacity from 0 to 255, as `(height, width)`. Colours are not multiplied by it."""
    panorama: "Frame | None" = field(default=None, repr=False)
    """Of a decoded frame that is the warp of a static sprite: that whole sprite."""

    @classmethod
    def allocate(cls, format: VideoFormat, time: float = 0.0) -> Self:
        """A padded frame whose samples are not yet set."""
        height, width = format.rows * MACROBLOCK, format.columns * MACROBLOCK
        chroma_height, chroma_width = format.chroma_shape(height, width)
        dtype = format.dtype
        memory = pooled_bytes((height * width + 2 * chroma_height * chroma_width) * dtype.itemsize).view(dtype)
        y = memory[: height * width].reshape(height, width)
        chroma = memory[height * width :].reshape(2, chroma_height, chroma_width)
        rows, columns = format.chroma_shape(format.height, format.width)
        visible = y[: format.height, : format.width], chroma[0, :rows, :columns], chroma[1, :rows, :columns]
        return cls(*visible, format, time, padded=(y, chroma[0], chroma[1]))

    @classmethod
    def allocate_packed(cls, format: VideoFormat, time: float) -> tuple[Self, memoryview]:
        """The same for whole macroblocks of 8 bits, with the bytes of the three planes in a row."""
        luma, chroma = (format.height, format.width), format.chroma_shape(format.height, format.width)
        memory = pooled_bytes(luma[0] * luma[1] + 2 * chroma[0] * chroma[1])
        y: Samples = np.ndarray(luma, np.uint8, memory)
        cb: Samples = np.ndarray(chroma, np.uint8, memory, y.size)
        cr: Samples = np.ndarray(chroma, np.uint8, memory, y.size + cb.size)
        return cls(y, cb, cr, format, time, padded=(y, cb, cr)), memory.data

    @property
    def width(self) -> int:
        return self.format.width

    @property
    def height(self) -> int:
        return self.format.height

    @property
    def bit_depth(self) -> int:
        return self.format.bit_depth

    @property
    def metadata(self) -> Any:
        """What was sent with it, or None."""
        return self.trace.metadata

    @property
    def rotation(self) -> int:
        return self.format.rotation

    @property
    def mirrored(self) -> bool:
        return self.format.mirrored

    def to_rgb(self, bit_depth: int = 8) -> Samples:
        """A new full-range array of `(height, width, 3)`, by the frame's own matrix, or BT.601 if it names none.

        It is `uint8`, whatever the frame's depth. With a `bit_depth` of 16 it is `uint16`, and white is 65535.
        """
        from halfpel.stages.dsp import colour, deep

        if not isinstance(bit_depth, int | np.integer) or bit_depth not in (8, 16):
            raise SettingError(f"to_rgb gives a bit_depth of 8 or 16, not {bit_depth!r:.30}")
        format = self.format
        planes = checked_planes((self.y, self.cb, self.cr), format, may_be_cut=True)
        reading = format.colour.matrix, format.field_order != "progressive", bool(format.colour.full_range)
        if format.bit_depth == bit_depth == 8:
            return colour.ycbcr_to_rgb(planes, *reading)
        return deep.ycbcr_to_rgb(planes, int(format.bit_depth), *reading, int(bit_depth))

    def to_rgba(self) -> Plane:
        """`to_rgb` with `alpha` as a fourth channel, which is 255 throughout if the frame has none."""
        from halfpel.stages.dsp.bleed import bled_planes

        y, cb, cr = checked_planes((self.y, self.cb, self.cr), self.format, may_be_cut=True)
        if (alpha := checked_alpha(self.alpha, y.shape)) is None:
            return np.dstack((self.to_rgb(), np.full(y.shape, OPAQUE, np.uint8)))
        y, cb, cr = bled_planes((y, cb, cr), alpha > 0)  # chroma is interpolated across the edge
        return np.dstack((replace(self, y=y, cb=cb, cr=cr).to_rgb() * (alpha > 0)[..., None], alpha))

    def at_depth(self, bit_depth: int) -> Self:
        """The frame itself, or else a new one whose samples are rounded or widened to so many bits."""
        if checked_depth(bit_depth) == self.bit_depth:
            return self
        from halfpel.stages.dsp import deep

        format = self.format
        planes = checked_planes((self.y, self.cb, self.cr), format, may_be_cut=True)
        y, cb, cr = deep.at_depth(planes, int(format.bit_depth), int(bit_depth), bool(format.colour.full_range))
        return replace(self, y=y, cb=cb, cr=cr, format=replace(format, bit_depth=int(bit_depth)), padded=None)

    def _repr_png_(self) -> bytes:
        """For a notebook."""
        from halfpel.stages.video.preview import png_of

        return png_of(self.to_rgb())

    def extend_edges(self) -> None:
        """Fill the padding with the last column and row, which costs few bits and keeps the edges clean."""
        assert self.padded is not None
        for whole, visible in zip(self.padded, (self.y, self.cb, self.cr), strict=True):
            extend_edges(whole, *visible.shape)


def size_fault(width: int, height: int) -> str | None:
    """Why there can be no video of this size, if that is so."""
    if max(width, height) > LONGEST_SIDE:
        return f"{width}x{height} is past the limit of {LONGEST_SIDE} pixels a side"
    if width * height > MAX_PIXELS:
        return f"{width}x{height} is past the limit of 8192x4352 pixels' worth"
    return None


def extend_edges(plane: Samples, height: int, width: int) -> None:
    """Repeat the last column and row of the top left `height` by `width` samples over the rest of a plane."""
    if width < plane.shape[1]:
        plane[:height, width:] = plane[:height, width - 1 : width]
    if height < plane.shape[0]:
        plane[height:] = plane[height - 1]
