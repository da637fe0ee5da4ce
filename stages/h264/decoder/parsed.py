"""What a decoder knows of a picture, beside what its bits say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.picture import CodedPicture
from halfpel.stages.h264.syntax.parameter_sets import Sequence
from halfpel.stages.video.frame import FieldOrder, VideoFormat

_NO_FORMAT = VideoFormat(0, 0)


@dataclass(frozen=True, slots=True)
class ParameterSets:
    """The bytes of the parameter sets, by their ids."""

    sequences: Mapping[int, bytes] = field(default_factory=dict)
    pictures: Mapping[int, tuple[bytes, int]] = field(default_factory=dict)
    """Each comes with the id of its sequence parameter set."""


@dataclass(slots=True, eq=False)
class ParsedPicture(CodedPicture):
    """A frame. If that is coded as fields, this is the first, but its `order`, `span` and `size` are those of both."""

    sets: ParameterSets = field(default_factory=ParameterSets)
    """The parameter sets that were known at its start."""
    has_headers: bool = False
    """A sequence parameter set came just before it."""
    span: tuple[int, int] = (0, 0)
    """Where its slices lie in the stream."""
    rate: Fraction | None = None
    """The container's frame rate, if it names one."""
    is_hidden: bool = False
    """An edit list has cut it off."""
    metadata: bytes | None = None
    follows_loss: bool = False
    """Whole pictures may be missing before it."""
    second: "ParsedPicture | None" = None
    pic_struct: int | None = None
    is_progressive_source: bool = False
    buffer_delay: float | None = None
    """These three are from SEI. The last is in seconds."""
    format: VideoFormat = _NO_FORMAT
    """The sequence's, with the order of the fields."""
    field_order: FieldOrder | None = None
    """Its own, if the stream may be interlaced."""
    fields_shown: int = 2
    """How long it is shown."""
    has_lost_a_field: bool = False
    """It is no lone field by the sender's choice."""

    @property
    def sequence(self) -> Sequence:
        return self.header.parameters.sequence

    @property
    def pictures(self) -> "tuple[ParsedPicture, ...]":
        return (self,) if self.second is None else (self, self.second)

    @property
    def nbytes(self) -> int:
        return super(ParsedPicture, self).nbytes + (self.second.nbytes if self.second else 0)

    @property
    def lost_in_frame(self) -> NDArray[np.bool_] | None:
        """The macroblocks of the frame that have lost lines."""
        if not self.header.is_field:
            return self.lost
        if self.has_lost_a_field:
            return np.ones((2 * self.picture.rows, self.picture.columns), np.bool_)
        lost = [each.lost for each in self.pictures if each.lost is not None]
        return np.any(lost, axis=0).repeat(2, axis=0) if lost else None

    def take_second(self, second: "ParsedPicture") -> None:
        self.second, self.span, self.size = second, (self.span[0], second.span[1]), self.size + second.size
        self.orders = (second.order, self.order) if self.header.parity else (self.order, second.order)
        self.order, self.trace, self.metadata = min(self.orders), second.trace, self.metadata or second.metadata
        self.follows_loss |= second.follows_loss
