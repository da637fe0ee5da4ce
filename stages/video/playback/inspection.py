"""What a codec decided for one frame, in terms that hold for any codec."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import PictureType

Sample = TypeVar("Sample", bound=np.generic)


class Mode(IntEnum):
    """Where a macroblock's prediction comes from. A `LOST` one did not arrive, and is concealed."""

    INTRA = 0
    FORWARD = 1
    BACKWARD = 2
    BIDIRECTIONAL = 3
    LOST = 4


class Components(NamedTuple, Generic[Sample]):
    y: NDArray[Sample]
    cb: NDArray[Sample]
    cr: NDArray[Sample]


@dataclass(frozen=True, slots=True)
class Buffering:
    """The decoder's buffer, as the headers declare it."""

    bitrate: int
    bits: int
    delay: float | None = None
    """Seconds for which this picture waits in it, if the stream says."""


class Maps(ABC):
    """What a coded picture says of its macroblocks. Each array is worked out when it is first read, and is a copy.

    Maps have one entry for each macroblock of 16x16 pixels, in `(rows, columns)`.
    """

    @property
    @abstractmethod
    def motion(self) -> NDArray[np.float32]:
        """`(rows, columns, forward or backward, x or y)`: pixels right and down from a block to its match, or NaN.

        A macroblock with several vectors in one direction gives their mean.
        """

    @property
    @abstractmethod
    def modes(self) -> NDArray[np.uint8]:
        """Values of `Mode`."""

    @property
    @abstractmethod
    def skipped(self) -> NDArray[np.bool_]:
        """Where nothing was sent, so that the mode and vectors are implied."""

    @property
    @abstractmethod
    def q(self) -> NDArray[np.float32]:
        """The quantiser in force, on the scale of `--q`. It is NaN where the macroblock is lost."""

    @property
    @abstractmethod
    def coefficients(self) -> Components[np.int16]:
        """The quantised levels, each block's at the block's place with its DC at the top left, in whole macroblocks."""


@dataclass(eq=False, kw_only=True)
class InspectedPicture(Maps):
    """One frame of a stream. A codec fills in the fields, and works out each array when it is first read.

    Any thread may read the arrays, at any time. Maps have one entry for each macroblock of 16x16 pixels, in
    `(rows, columns)`. Where a frame is coded as two field pictures, the top field has the even rows and the bottom
    field the odd ones.
    """

    codec: str
    type: PictureType
    """Of the first field, if there are two."""
    size: int
    """Bytes, with the headers before the picture."""
    coding_number: int
    number: int = 0
    """In display order. Both numbers count from 0."""
    time: float = 0.0
    """Seconds from the first displayed frame."""
    field_pictures: bool = False
    format: VideoFormat = field(repr=False)
    buffering: Buffering | None = field(default=None, repr=False)
    trace: Trace = field(default_factory=Trace, repr=False)

    @property
    @abstractmethod
    def field_dct(self) -> NDArray[np.bool_]:
        """Where the upper blocks of a macroblock hold its even lines, and the lower blocks its odd lines."""

    @property
    @abstractmethod
    def bits(self) -> NDArray[np.int32]:
        """Of each macroblock's own syntax. The rest of `size` is headers and stuffing."""

    @property
    @abstractmethod
    def prediction(self) -> Components[np.uint8]:
        """Shaped like the frame's planes."""

    @property
    @abstractmethod
    def residual(self) -> Components[np.int16]:
        """The inverse transform of the coefficients. Added to the prediction and clipped, it gives the frame."""

    @property
    @abstractmethod
    def frame(self) -> Frame:
        """As the decoder gives it."""


class Numbering:
    """Counts an inspector's pictures in coding order and in display order."""

    def __init__(self) -> None:
        self._coded = self._shown = 0

    def next_coded(self) -> int:
        self._coded += 1
        return self._coded - 1

    def show(self, picture: InspectedPicture, time: float) -> InspectedPicture:
        """Give a picture its place in display order."""
        picture.number, picture.time = self._shown, time
        self._shown += 1
        return picture
