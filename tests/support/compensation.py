"""Predicts luma from nothing but a picture's block maps and the decoded frames, as the standards' texts say."""

import numpy as np

TAPS = np.array([1, -5, 20, 20, -5, 1])
# 8.4.2.2.1: each quarter position is the mean of two on the grid of half pixels, given here as (y, x) in halves.
CORNERS = {(1, 1): [(0, 1), (1, 0)], (1, 3): [(0, 1), (1, 2)], (3, 1): [(2, 1), (1, 0)], (3, 3): [(2, 1), (1, 2)]}


def window(plane, top, left, before, size):
    rows, columns = np.arange(top - before, top - before + size), np.arange(left - before, left - before + size)
    return plane[np.ix_(rows.clip(0, len(plane) - 1), columns.clip(0, plane.shape[1] - 1))].astype(int)


def six_taps(samples):
    return np.lib.stride_tricks.sliding_window_view(samples, 6, axis=1) @ TAPS


def h264_block(plane, y, x, largest):
    (top, down), (left, right) = divmod(round(4 * y), 4), divmod(round(4 * x), 4)
    near, halves = window(plane, top, left, 2, 10), np.empty((10, 10), int)
    halves[::2, ::2], halves[::2, 1::2] = near[2:7, 2:7], (six_taps(near)[2:7] + 16) >> 5
    halves[1::2, ::2] = (six_taps(near.T).T[:, 2:7] + 16) >> 5
    halves[1::2, 1::2] = (six_taps(six_taps(near).T).T + 512) >> 10
    pair = CORNERS.get((down, right), [(down // 2, right // 2), (-(-down // 2), -(-right // 2))])
    return (sum(halves.clip(0, largest)[i : i + 8 : 2, j : j + 8 : 2] for i, j in pair) + 1) >> 1


def mpeg_block(plane, y, x, largest):
    (top, down), (left, right) = divmod(round(2 * y), 2), divmod(round(2 * x), 2)
    near = window(plane, top, left, 0, 5)
    return (sum(near[i : i + 4, j : j + 4] for i in (0, down) for j in (0, right)) + 2) >> 2


def lines_of(picture, row, column):
    """The first line of the frame in a 4x4 block, and the step to its next."""
    macroblock, within = (row // 4, column // 4), row % 4
    if picture.field_macroblocks[macroblock]:
        return 32 * (row // 8) + macroblock[0] % 2 + 8 * within, 2
    if picture.field_motion[macroblock]:
        return 16 * macroblock[0] + within // 2 + 8 * (within % 2), 2
    return 4 * row, 1


def matches(picture, frames, row, column):
    """Whether a block's `prediction` is what its vectors and references give, or None if that cannot be told.

    The stream must have no weights and no cropping.
    """
    (top, step), left, largest = lines_of(picture, row, column), 4 * column, (1 << picture.format.bit_depth) - 1
    block_of, blocks = h264_block if picture.codec == "h264" else mpeg_block, []
    maps = picture.block_motion, picture.block_reference, picture.block_reference_field
    for (x, y), number, parity in zip(*(each[row, column].tolist() for each in maps), strict=True):
        if number >= 0:
            assert (parity >= 0) == (step == 2)
            first = max(parity, 0)
            blocks.append(block_of(frames[number][first::step], (top + y - first) / step, left + x, largest))
    actual = picture.prediction.y[top : top + 4 * step : step, left : left + 4]
    return np.array_equal((blocks[0] + blocks[-1] + 1) >> 1, actual) if blocks else None


def share_of_matches(pictures, frames, blocks=25):
    """Over some random blocks of each picture. `frames` are luma planes."""
    chance, results = np.random.default_rng(0), []
    for picture in pictures:
        assert np.array_equal(picture.block_reference == -1, np.isnan(picture.block_motion[..., 0]))
        places = chance.integers(0, picture.intra_modes.shape, (blocks, 2))
        results += [matches(picture, frames, row, column) for row, column in places.tolist()]
    results = [each for each in results if each is not None]
    assert len(results) > blocks
    return np.mean(results)
