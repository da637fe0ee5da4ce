"""What the header of an upper layer's picture says of its place among the layers."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from halfpel.stages.video.frame import Frame, VideoFormat

Resample = Callable[[Frame, VideoFormat], Frame]
"""Makes a padded frame of that format from a padded one of another size."""


class Origin(Enum):
    """Where a reference is found. The last three lie in the reference layer, and are named by when they are shown."""

    OWN = auto()
    """The latest reference that was decoded in the picture's own layer."""
    PREVIOUS = auto()
    COINCIDENT = auto()
    NEXT = auto()


@dataclass(frozen=True, slots=True)
class Layering:
    layer: int = 1
    lower: int = 0
    """Its reference layer. The base is 0."""
    forward: Origin | None = None
    backward: Origin | None = None
    upsample: Resample | None = None
    """The codec's filter, for frames of a smaller layer. It can be pickled."""
    is_reference: bool = True
