"""Explicit weights (8.4.2.3) for the references of a P picture in a fade.

B pictures need none: their implicit weights mix the two references by distance, which follows a steady fade.
"""

import numpy as np

from halfpel.stages.h264.syntax.slice_header import CHROMA_SHIFT, LIST, LUMA_SHIFT, WEIGHT_ENTRY
from halfpel.stages.jit.structs import I16
from halfpel.stages.video.motion.fades import NO_FADE, Comparison, Fade, find_fades
from halfpel.stages.video.planes import Planes

_LARGEST = 127
"""Of a weight and of an offset."""
_FINEST_SHIFT = 7
_TRIED = 3
"""An offset is a whole number, so a weight so many steps from the nearest may suit it better."""


def weight_table(job: Comparison, references: list[tuple[Planes, float]]) -> I16 | None:
    """As `SliceHeader.weights`. Each reference comes with its `Comparison.stretch`."""
    fades = [find_fades(job, reference, stretch, 3) for reference, stretch in references]
    if all(fade == NO_FADE for planes in fades for fade in planes):
        return None
    luma, chroma = _shift([planes[0] for planes in fades]), _shift([fade for planes in fades for fade in planes[1:]])
    table = np.zeros((2 * LIST, WEIGHT_ENTRY), np.int16)
    table[:, LUMA_SHIFT], table[:, CHROMA_SHIFT] = luma, chroma
    for entry, (y, cb, cr) in zip(table, fades, strict=False):
        entry[:LUMA_SHIFT] = *_quantised(y, luma), *_quantised(cb, chroma), *_quantised(cr, chroma)
    return table


def _shift(fades: list[Fade]) -> int:
    """The finest denominator at which the largest weight can be sent."""
    largest = max(fade.weight for fade in fades)
    return next(shift for shift in range(_FINEST_SHIFT, -1, -1) if largest * (1 << shift) <= _LARGEST)


def _quantised(fade: Fade, shift: int) -> tuple[int, int]:
    """The weight and the offset that stray least from the fade."""
    unit = 1 << shift

    def offset(weight: int) -> int:
        return min(max(round(fade.after - weight / unit * fade.before), -_LARGEST - 1), _LARGEST)

    nearest = round(fade.weight * unit)
    is_reachable = abs(fade.offset) < _LARGEST
    tried = (
        range(max(nearest - _TRIED, 0), min(nearest + _TRIED, _LARGEST) + 1) if is_reachable else range(_LARGEST + 1)
    )
    best = min(tried, key=lambda weight: fade.error(weight / unit, offset(weight)))
    return best, offset(best)
