"""What a decoder knows of a picture, beside what its bits say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from halfpel.stages.h264.picture import CodedPicture
from halfpel.stages.h264.syntax.parameter_sets import Sequence


@dataclass(frozen=True, slots=True)
class ParameterSets:
    """The bytes of the parameter sets, by their ids."""

    sequences: Mapping[int, bytes] = field(default_factory=dict)
    pictures: Mapping[int, tuple[bytes, int]] = field(default_factory=dict)
    """Each comes with the id of its sequence parameter set."""


@dataclass(slots=True, eq=False)
class ParsedPicture(CodedPicture):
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

    @property
    def sequence(self) -> Sequence:
        return self.header.parameters.sequence
