"""What a caller may say about how one frame is coded. The arrays have one entry per macroblock, row by row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halfpel.stages.jit.structs import F32, I16, U8


@dataclass(frozen=True, slots=True)
class Steering:
    q_map: U8 | None = None
    """Exact quantisers, on the scale of `--q`. Rate control and its buffer yield to them."""
    importance: F32 | None = None
    """How much an error counts: 1 is normal, and 4 halves the quantiser step. From 1/64 to 64."""
    motion: I16 | None = None
    """Candidate vectors as (x, y): quarter pixels from each block to its match in the frame before."""
    search: Callable[[Any, Any], I16] | None = None
    """Replaces the motion search: such vectors from a `Frame` to one of its references.

    Mode decision may still prefer a neighbouring or a cheaper vector.
    """
    keyframe: bool = False

    def repeated(self) -> "Steering":
        """For a repeat of the frame."""
        return replace(self, motion=None, keyframe=False)

    def after(self, dropped: "Steering") -> "Steering":
        """For the frame that follows one which was dropped."""
        motion = self.motion
        if motion is not None and dropped.motion is not None:
            motion = (motion.astype(np.int32) + dropped.motion).clip(-32767, 32767).astype(np.int16)
        return replace(self, motion=motion, keyframe=self.keyframe or dropped.keyframe)
