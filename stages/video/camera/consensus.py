"""A first guess at the camera's motion: blocks are matched one by one, and the map that most agree on wins (RANSAC)."""

import numpy as np

from halfpel.stages.dsp.homography import Floats, Homography, product, shift
from halfpel.stages.dsp.perspective import Samples, samples_of, warped
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.structs import I32, U8
from halfpel.stages.jit.vector import U8x32, distances, join, load, total
from halfpel.stages.video.camera.pyramid import Level

SIDE = 8
TRIALS = 200
TOLERANCE = 0.6
"""Pixels by which a block that agrees may be off."""
NOISE = 2 * SIDE * SIDE
"""A match must beat the block's mean SAD by more than this to get half a vote."""
_STRIDES = 0.6180339887, 0.7548776662
"""Their multiples pick pairs that are well spread, and the same in every run."""


def consensus(picture: Level, reference: Level, guess: Homography, reach: int) -> Homography:
    """The guess, after a shift, a turn and a zoom of the picture. Blocks are sought within `reach` of it."""
    rows, columns = (side // SIDE for side in picture.luma.shape)
    shape = (SIDE * rows + 2 * reach, SIDE * columns + 2 * reach)
    around = warped(reference.luma, product(guess, shift(-reach, -reach)), shape)
    costs = np.empty((rows * columns, 2 * reach + 1, 2 * reach + 1), np.int32)
    _compare_blocks(samples_of(picture.luma), samples_of(around), reach, costs)
    hidden = picture.hidden[: SIDE * rows, : SIDE * columns].reshape(rows, SIDE, columns, SIDE).any(axis=(1, 3))
    least, usual = costs.min(axis=(1, 2)), costs.mean(axis=(1, 2))
    votes = (usual - least) / (usual + NOISE) * ~hidden.ravel()
    voters = np.flatnonzero(votes > votes.max() / 4)
    if len(voters) < 2:
        return guess
    places = SIDE * np.stack([voters % columns, voters // columns]) + (SIDE - 1) / 2
    return product(guess, _most_voted(places, _best_vectors(costs[voters]) - reach, votes[voters]))


def _best_vectors(costs: I32) -> Floats:
    """Their x and their y, to a fraction of a pixel. SAD rises like a V on both sides of a match."""
    blocks, side = np.arange(len(costs)), costs.shape[1]
    y, x = np.clip(np.divmod(costs.reshape(len(costs), -1).argmin(axis=1), side), 1, side - 2)
    before = np.stack([costs[blocks, y, x - 1], costs[blocks, y - 1, x]])
    after = np.stack([costs[blocks, y, x + 1], costs[blocks, y + 1, x]])
    slopes = np.maximum(np.maximum(before, after) - costs[blocks, y, x], 1)
    return np.asarray(np.stack([x, y]) + np.clip((before - after) / (2 * slopes), -1, 1))


def _most_voted(places: Floats, vectors: Floats, votes: Floats) -> Homography:
    """Each trial fits two blocks, or in every fourth, shifts like one."""
    trials = np.arange(TRIALS)[:, None]
    first, second = ((trials * stride % 1 * len(votes)).astype(int) for stride in _STRIDES)
    second = np.where(trials % 4, second, first)
    (x, y), (u, v) = places, vectors
    across, down, more_u, more_v = (values[second] - values[first] for values in (x, y, u, v))
    distance = np.maximum(across * across + down * down, 1)
    growth, turn = (across * more_u + down * more_v) / distance, (across * more_v - down * more_u) / distance
    start_u, start_v = u[first] - growth * x[first] + turn * y[first], v[first] - turn * x[first] - growth * y[first]
    off_u, off_v = start_u + growth * x - turn * y - u, start_v + turn * x + growth * y - v
    agreement = np.maximum(TOLERANCE * TOLERANCE - off_u * off_u - off_v * off_v, 0) * (abs(growth) + abs(turn) < 0.5)
    best = int((agreement * votes).sum(axis=1).argmax())
    a, b, c, d = (float(values[best, 0]) for values in (growth, turn, start_u, start_v))
    return np.array([[1 + a, -b, c], [b, 1 + a, d], [0, 0, 1]])


@inline
def _four_lines(pixels: U8, at: int, stride: int) -> U8x32:
    upper = join(load(pixels, at, SIDE), load(pixels, at + stride, SIDE))
    return join(upper, join(load(pixels, at + 2 * stride, SIDE), load(pixels, at + 3 * stride, SIDE)))


@kernel
def _compare_blocks(picture: Samples, around: Samples, reach: int, costs: I32) -> None:
    """The SAD of each block at each shift. `around` is larger by `reach` on every side."""
    cursor, stride = 0, around.stride
    for top in range(0, picture.height - SIDE + 1, SIDE):
        for left in range(0, picture.width - SIDE + 1, SIDE):
            upper = _four_lines(picture.pixels, top * picture.stride + left, picture.stride)
            lower = _four_lines(picture.pixels, (top + 4) * picture.stride + left, picture.stride)
            for y in range(top, top + 2 * reach + 1):
                for at in range(y * stride + left, y * stride + left + 2 * reach + 1):
                    sums = distances(upper, _four_lines(around.pixels, at, stride))
                    costs[cursor] = total(sums + distances(lower, _four_lines(around.pixels, at + 4 * stride, stride)))
                    cursor += 1
