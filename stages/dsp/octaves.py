"""Logarithms and powers by table. numpy's own differ in their last bit between processors, and so would streams."""

from functools import cache

import numpy as np

from halfpel.stages.jit.structs import F32, I32

_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_FINE, _OCTAVES = 4, 24


def octave_bins(values: F32, bits: int) -> I32:
    """About `2 ** bits` times the base-2 logarithm, rounded down: the top bits of each float."""
    return (values.view(np.int32) >> (_MANTISSA_BITS - bits)) - (_EXPONENT_BIAS << bits)


def power(values: F32, exponent: float) -> F32:
    """Positive values to a power. The bases are rounded down by up to 6%, and kept within 24 octaves of 1."""
    return _powers(exponent).take(octave_bins(values, _FINE) + (_OCTAVES << _FINE), mode="clip")


@cache
def _powers(exponent: float) -> F32:
    bases = (
        (np.arange((2 * _OCTAVES) << _FINE, dtype=np.int32) + ((_EXPONENT_BIAS - _OCTAVES) << _FINE))
        << (_MANTISSA_BITS - _FINE)
    ).view(np.float32)
    return np.array([float(f"{base**exponent:.5g}") for base in bases.tolist()], np.float32)
