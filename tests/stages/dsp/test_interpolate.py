import numpy as np
import pytest

from halfpel.stages.dsp.interpolate import interpolate_chroma, interpolate_luma
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import U8

SIDE = 24


@kernel
def luma(source: U8, half_x: int, half_y: int, target: U8, height: int, blend: bool) -> None:
    interpolate_luma(source, SIDE, half_x, half_y * SIDE, target, SIDE, height, blend)


@kernel
def chroma(source: U8, half_x: int, half_y: int, target: U8, height: int, blend: bool) -> None:
    """Cb is at the left of each array, and Cr twelve samples on."""
    interpolate_chroma((source, source[12:], SIDE), half_x, half_y * SIDE, (target, target[12:], SIDE), height, blend)


def expected(source, half_x, half_y, target, height, blend, columns):
    """H.262 7.6.4 and 7.6.7.1."""
    corners = (np.roll(source.astype(int), (-y, -x), (0, 1)) for y in (0, half_y) for x in (0, half_x))
    prediction = (sum(corners) + 2) >> 2
    result = target.copy()
    result[:height, columns] = ((prediction + target + 1) >> 1 if blend else prediction)[:height, columns]
    return result


@pytest.mark.parametrize("values", [range(256), (0, 1), (254, 255), (0, 255), (0, 1, 2, 3)])
@pytest.mark.parametrize(
    ("function", "heights", "columns"), [(luma, (8, 16), np.r_[:16]), (chroma, (4, 8, 16), np.r_[:8, 12:20])]
)
def test_means_round_as_the_standard_says_and_touch_nothing_else(function, heights, columns, values):
    chance = np.random.default_rng(0)
    for half_x, half_y, blend in np.ndindex(2, 2, 2):
        for height in heights:
            source, target = chance.choice(values, (2, SIDE, SIDE)).astype(np.uint8)
            wanted = expected(source, half_x, half_y, target, height, blend, columns)
            function(source, half_x, half_y, target, height, bool(blend))
            assert np.array_equal(target, wanted)
