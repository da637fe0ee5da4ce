import numpy as np
import pytest

from halfpel.stages.dsp.homography import applied, corners, inverse, magnifications, product, solved, zoom
from halfpel.stages.dsp.perspective import warp


def twin(source, matrix, bits, shape):
    ys, xs = np.indices(shape)
    places = np.floor(applied(matrix, np.stack([xs.ravel(), ys.ravel()], axis=1)))
    x, y = np.clip(places, 0, (np.array(source.shape[::-1]) - 1) << bits).astype(int).T
    (left, right), (top, down), whole = divmod(x, 1 << bits), divmod(y, 1 << bits), 1 << bits
    padded = np.pad(source, (0, 1)).astype(int)
    upper, lower = (padded[row, left] * (whole - right) + padded[row, left + 1] * right for row in (top, top + 1))
    return ((upper * (whole - down) + lower * down + whole * whole // 2) >> (2 * bits)).reshape(shape)


@pytest.mark.parametrize("seed", range(8))
def test_a_warp_is_its_twin_even_far_outside_the_source(seed):
    chance, bits = np.random.default_rng(seed), 1 + seed % 4
    source = chance.choice(np.array([0, 255, 90], np.uint8), chance.integers(1, 30, 2))
    matrix = np.vstack([chance.integers(-4000, 4000, (2, 3)), (2 * chance.integers(-5, 5), 4, 201)]).astype(float)
    assert np.array_equal(
        warp(source, matrix, bits, np.empty((17, 23), np.uint8)), twin(source, matrix, bits, (17, 23))
    )


def test_a_map_with_no_depth_reads_the_corner():
    source = np.arange(7, 19, dtype=np.uint8).reshape(3, 4)
    assert (warp(source, np.zeros((3, 3)), 4, np.empty((2, 2), np.uint8)) == 7).all()


def test_the_algebra_is_numpys():
    first, second = np.random.default_rng(0).normal(size=(2, 3, 3))
    assert np.allclose(product(first, second), first @ second)
    assert np.allclose(inverse(first), np.linalg.inv(first))
    assert np.allclose(
        solved(np.column_stack([first @ first.T, second[0]])), np.linalg.solve(first @ first.T, second[0])
    )
    assert np.allclose(magnifications(zoom(3), corners(5, 7)), 3)
