"""The accuracy test of IEEE 1180-1990, which H.262 Annex A asks of an inverse DCT."""

import numpy as np
import pytest

from halfpel.stages.dsp.dct import add_coefficient, begin_inverse, finish_inverse
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import scratch
from halfpel.stages.jit.structs import I16

BLOCKS = 10_000
BASIS = np.cos((2 * np.arange(8) + 1) * np.arange(8)[:, None] * np.pi / 16) / 2
BASIS[0] /= np.sqrt(2)


@kernel
def inverse_blocks(coefficients: I16, samples: I16, count: int) -> None:
    rows = scratch(np.float32, 64)
    for block in range(count):
        begin_inverse(rows)
        for position in range(64):
            add_coefficient(rows, position, coefficients[64 * block + position])
        finish_inverse(rows, samples[64 * block :])


def inverse(coefficients):
    samples = np.empty(coefficients.size, np.int16)
    inverse_blocks(coefficients.astype(np.int16).ravel(), samples, len(coefficients))
    return samples.reshape(-1, 8, 8).clip(-256, 255)


def exact_inverse(coefficients):
    return np.floor(BASIS.T @ coefficients @ BASIS + 0.5).clip(-256, 255)


def random_blocks(low, high):
    """From the standard's own linear congruential generator, which starts at 1."""
    powers = np.cumprod(np.full(64 * BLOCKS, 1103515245, np.uint32), dtype=np.uint32)
    states = powers + np.uint32(12345) * (np.cumsum(powers, dtype=np.uint32) - powers + np.uint32(1))
    assert states[:2].tolist() == [1103527590, (1103527590 * 1103515245 + 12345) % 2**32]
    return ((states & 0x7FFFFFFE) / 0x7FFFFFFF * (low + high + 1)).astype(int).reshape(-1, 8, 8) - low


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("low", "high"), [(256, 255), (5, 5), (300, 300)])
def test_ieee_1180(low, high, sign):
    coefficients = np.floor(BASIS @ (sign * random_blocks(low, high)) @ BASIS.T + 0.5).clip(-2048, 2047)
    errors = inverse(coefficients) - exact_inverse(coefficients)
    assert np.abs(errors).max() <= 1
    assert np.mean(errors**2, axis=0).max() <= 0.06
    assert np.mean(errors**2) <= 0.02
    assert np.abs(errors.mean(axis=0)).max() <= 0.015
    assert abs(errors.mean()) <= 0.0015


def test_zeros_give_zeros():
    assert not inverse(np.zeros((1, 8, 8))).any()


def test_every_dc_with_mismatch_control():
    coefficients = np.zeros((4096, 8, 8))
    coefficients[:, 0, 0] = np.arange(-2048, 2048)
    coefficients[::2, 7, 7] = 1
    assert np.abs(inverse(coefficients) - exact_inverse(coefficients)).max() <= 1


def test_the_largest_coefficients_saturate_and_never_wrap():
    signs = np.sign(np.einsum("ux,vy->xyuv", BASIS, BASIS)).reshape(64, 8, 8)
    coefficients = np.concatenate([2047 * signs, -2047 * signs])
    assert np.abs(inverse(coefficients) - exact_inverse(coefficients)).max() <= 1
