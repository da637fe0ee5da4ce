"""From levels to the values that the inverse DCT takes (7.4.4). Without matrices, all but an intra DC is `restored`."""

import numpy as np

from halfpel.stages.hybrid.picture import level_of, pack_coefficient, position_of, value_of
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I32, U8

LARGEST = 2047
"""Of a level or a value."""
_LAST_POSITION = 63

# Table 7-1. Grey shape has that of luma, and its quantiser goes up to 63.
_LUMA = [8 if q < 5 else 2 * q if q < 9 else q + 8 if q < 25 else 2 * q - 16 for q in range(64)]
_CHROMA = [8 if q < 5 else (q + 13) // 2 if q < 25 else q - 6 for q in range(32)]
_DC_SCALERS = np.array(_LUMA + _CHROMA, np.uint8)


@inline
def dc_scaler(quantiser: int, block: int) -> int:
    """An intra block's DC is its level times this."""
    return int(_DC_SCALERS[16 * (block & 4) + quantiser])


@inline
def weighted(level: int, weight: int, quantiser: int, is_intra: bool) -> int:
    """The value of a level that is not 0, by MPEG quantisation."""
    sign, size = level >> 63, ((2 * abs(level) + (not is_intra)) * weight * quantiser) >> 4
    return (min(size, LARGEST - sign) ^ sign) - sign


@inline
def weigh_block(coefficients: I32, count: int, matrix: U8, quantiser: int, is_intra: bool) -> int:
    """Give all but an intra DC the `weighted` values of their levels. Return the sum of the block's values."""
    total = value_of(coefficients[0]) if is_intra else 0
    for i in range(is_intra, count):
        level, position = level_of(coefficients[i]), position_of(coefficients[i])
        value = weighted(level, matrix[position], quantiser, is_intra)
        coefficients[i] = pack_coefficient(value, level, position)
        total += value
    return total


@inline
def control_mismatch(coefficients: I32, count: int, total: int) -> int:
    """Make the `total` of a weighted block odd, so that inverse DCTs seldom round differently. Return its new count."""
    if total & 1:
        return count
    if position_of(coefficients[count - 1]) == _LAST_POSITION:
        coefficients[count - 1] ^= pack_coefficient(1, 0, 0)
        return count
    coefficients[count] = pack_coefficient(1, 0, _LAST_POSITION)
    return count + 1
