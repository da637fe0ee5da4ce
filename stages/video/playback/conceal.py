"""Makes up lost macroblocks.

Each gets a blend of guesses: the references moved by its neighbours' vectors and by those of an earlier picture, and
the neighbouring pixels smoothed inwards. A guess counts for more the better it would have predicted what lies around.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.dsp.interpolate import interpolate_chroma, interpolate_luma
from halfpel.stages.dsp.sad import sad
from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import new, scratch
from halfpel.stages.jit.structs import F32, I16, I32, U8, Struct
from halfpel.stages.jit.vector import convert, load, rounded, saturate, splat, store
from halfpel.stages.video.planes import TILE, TILE_CHROMA, Planes, store_tile, view_macroblock

NO_VECTOR = -0x8000
Vectors = NDArray[np.int16]
"""`(rows, columns, past or future, x or y)` in half pixels, and `NO_VECTOR` where there is none."""

_INTACT, _CONCEALED, _LOST = 0, 1, 2
_ABOVE, _BELOW, _LEFT, _RIGHT = range(4)
_ACROSS = np.array([0, 0, -1, 1, -1, 1, -1, 1, 0], np.int16)
_DOWN = np.array([-1, 1, 0, 0, -1, -1, 1, 1, 0], np.int16)
"""The four sides, the four corners, and the macroblock itself."""
_ITSELF = 8
_SOURCES = np.array([*range(8), *range(4), _ITSELF], np.uint8)
"""Whose vectors are tried, and then whose hints."""
_MOST_CANDIDATES = len(_SOURCES) + 1
_MOST_COMPONENTS = 2 * _MOST_CANDIDATES
_STRIP = 8
"""Lines above and below that a guess is judged on."""

# Chosen by the PSNR of the corpus clips with 1% and 5% of their transport packets lost.
NOISE = 1.0
"""A mean error this small says nothing about a guess."""
CONCEALED_TRUST = 0.15
SIDEWAYS_TRUST = 0.5
SMOOTHING_PENALTY = 0.8
SEARCHED_VOTES = SMOOTHED_VOTES = 2.0
GUESS_VOTES = 0.25
"""For a neighbour's vector that was itself made up or only hinted at."""


class Scene(Struct):
    frame: Planes
    past: Planes
    future: Planes
    has_reference: Annotated[U8, 2]
    columns: int
    rows: int
    states: U8
    vectors: I16
    hints: I16


class Blend(Struct):
    """The guesses for one macroblock."""

    column: int
    row: int
    trust: Annotated[F32, 4]
    """In each side: 0 if nothing is known there."""
    errors: Annotated[F32, 4]
    """The latest guess's mean error on each side."""
    sums: Annotated[F32, TILE]
    weights: Annotated[F32, 16]
    """The total of each line."""


def conceal(
    frame: Planes, lost: NDArray[np.bool_], vectors: Vectors, hints: Vectors, past: Planes | None, future: Planes | None
) -> None:
    """Fill the `lost` macroblocks of `frame`, and their places in `vectors`. `hints` are what is expected of motion."""
    rows, columns = lost.shape
    scene = Scene(frame=frame, past=past or frame, future=future or frame, columns=columns, rows=rows)
    scene.has_reference[:] = past is not None, future is not None
    scene.states, scene.vectors, scene.hints = lost.ravel() * np.uint8(_LOST), vectors.ravel(), hints.ravel()
    vectors[lost] = NO_VECTOR
    order = _from_the_edges_in(lost)
    conceal_in_order(scene, order, len(order))


def _from_the_edges_in(lost: NDArray[np.bool_]) -> I32:
    """The lost macroblocks, those nearest to an intact one in their column first."""
    rows = np.arange(len(lost))[:, None]
    far = 2 * len(lost)
    above = rows - np.maximum.accumulate(np.where(lost, -far, rows))
    below = np.minimum.accumulate(np.where(lost, 2 * far, rows)[::-1])[::-1] - rows
    addresses = np.flatnonzero(lost)
    return addresses[np.argsort(np.minimum(above, below)[lost], kind="stable")].astype(np.int32)


@kernel
def conceal_in_order(scene: Scene, order: I32, count: int) -> None:
    blend, view, tile = new(Blend), new(Planes), scratch(np.uint8, TILE)
    for number in range(count):
        address = order[number]
        _begin(blend, scene, address % scene.columns, address // scene.columns)
        view_macroblock(view, scene.frame, blend.column, blend.row)
        for direction in range(2):
            if scene.has_reference[direction]:
                _add_moved(blend, scene, direction)
        if _touches_intact(blend) or not (scene.has_reference[0] or scene.has_reference[1]):
            _add_smoothed(blend, scene)
        for line in range(16 + view.chroma_lines):
            weight = blend.weights[_luma_line(line, view.chroma_lines)]
            store(tile, 16 * line, saturate(rounded(load(blend.sums, 16 * line, 16) / weight), np.uint8))
        store_tile(view, tile)
        scene.states[address] = _CONCEALED


@inline
def _luma_line(line: int, chroma_lines: int) -> int:
    """Where a line of a tile lies in the macroblock."""
    return line if line < 16 else (line - 16) << (chroma_lines == 8)


@inline
def _neighbour(scene: Scene, blend: Blend, which: int) -> int:
    column, row = blend.column + _ACROSS[which], blend.row + _DOWN[which]
    return int(row * scene.columns + column) if 0 <= column < scene.columns and 0 <= row < scene.rows else -1


@inline
def _begin(blend: Blend, scene: Scene, column: int, row: int) -> None:
    blend.column, blend.row = column, row
    for side in range(4):
        address = _neighbour(scene, blend, side)
        state = _LOST if address < 0 else scene.states[address]
        trust = 1.0 if state == _INTACT else CONCEALED_TRUST if state == _CONCEALED else 0.0
        blend.trust[side] = trust * (SIDEWAYS_TRUST if side >= _LEFT else 1.0)
    for line in range(TILE // 16):
        store(blend.sums, 16 * line, splat(0, np.float32, 16))
    store(blend.weights, 0, splat(0, np.float32, 16))


@inline
def _touches_intact(blend: Blend) -> bool:
    trust = blend.trust
    return bool(max(max(trust[_ABOVE], trust[_BELOW]), max(trust[_LEFT], trust[_RIGHT])) >= SIDEWAYS_TRUST)


@outline
def _add_moved(blend: Blend, scene: Scene, direction: int) -> None:
    """Add the guesses from one reference, and note the best vector."""
    reference = scene.future if direction else scene.past
    candidates, votes = scratch(np.int32, _MOST_COMPONENTS), scratch(np.float32, _MOST_CANDIDATES)
    best_x, best_y, least = 0, 0, 1e9
    for number in range(_gather(blend, scene, direction, candidates, votes)):
        x, y = candidates[2 * number], candidates[2 * number + 1]
        error = _judge(blend, scene, reference, x, y) + (NOISE / 4 if number == 0 else 0.0)
        _add_prediction(blend, scene, reference, x, y, votes[number])
        if error < least:
            least, best_x, best_y = error, x, y
    if _touches_intact(blend):
        best_x, best_y = _search(blend, scene, reference, best_x, best_y, least)
        _judge(blend, scene, reference, best_x, best_y)
        _add_prediction(blend, scene, reference, best_x, best_y, SEARCHED_VOTES)
    at = 4 * (blend.row * scene.columns + blend.column) + 2 * direction
    scene.vectors[at], scene.vectors[at + 1] = best_x, best_y


@inline
def _gather(blend: Blend, scene: Scene, direction: int, candidates: I32, votes: F32) -> int:
    """List the distinct vectors that are worth a try, zero first. Return how many there are."""
    candidates[0], candidates[1], votes[0], count = 0, 0, 1.0, 1
    for source in range(_MOST_CANDIDATES - 1):
        is_hint, which = source >= 8, _SOURCES[source]
        address = _neighbour(scene, blend, which)
        vectors = scene.hints if is_hint else scene.vectors
        at = 4 * address + 2 * direction
        if address < 0 or vectors[at] == NO_VECTOR:
            continue
        candidates[2 * count], candidates[2 * count + 1], votes[count] = vectors[at], vectors[at + 1], 0.0
        same = 0
        while candidates[2 * same] != vectors[at] or candidates[2 * same + 1] != vectors[at + 1]:
            same += 1
        is_direct = which == _ITSELF if is_hint else scene.states[address] == _INTACT
        votes[same] += 1.0 if is_direct else GUESS_VOTES
        count += same == count
    return count


@inline
def _search(blend: Blend, scene: Scene, reference: Planes, x: int, y: int, least: float) -> tuple[int, int]:
    step = 8
    for _ in range(12):
        from_x, from_y = x, y
        for side in range(4):
            to_x, to_y = from_x + step * _ACROSS[side], from_y + step * _DOWN[side]
            error = _judge(blend, scene, reference, to_x, to_y)
            if error < 0.97 * least:
                least, x, y = error, to_x, to_y
        step >>= x == from_x and y == from_y
        if not step:
            break
    return x, y


@inline
def _fetch(scene: Scene, reference: Planes, x: int, y: int, height: int, out: U8) -> None:
    """The luma at a place in half pixels, which is brought inside the picture."""
    x, y = min(max(x, 0), 32 * (scene.columns - 1)), min(max(y, 0), 2 * (16 * scene.rows - height))
    stride = reference.stride
    interpolate_luma(
        reference.y[(y >> 1) * stride + (x >> 1) :], stride, x & 1, (y & 1) * stride, out, 16, height, False
    )


@outline
def _judge(blend: Blend, scene: Scene, reference: Planes, dx: int, dy: int) -> float:
    """Set `blend.errors` for a vector, and return their mean."""
    block, frame = scratch(np.uint8, 256), scene.frame
    total, trusted = 0.0, 1e-6
    for side in range(4):
        if blend.trust[side] > 0:
            height = _STRIP if side < _LEFT else 16
            x = 16 * (blend.column + _ACROSS[side])
            y = 16 * blend.row + (-_STRIP if side == _ABOVE else 16 * _DOWN[side])
            _fetch(scene, reference, 2 * x + dx, 2 * y + dy, height, block)
            blend.errors[side] = sad(block, frame.y[y * frame.stride + x :], frame.stride, height) / (16 * height)
            total, trusted = total + blend.trust[side] * blend.errors[side], trusted + blend.trust[side]
    return total / trusted


@outline
def _add_prediction(blend: Blend, scene: Scene, reference: Planes, dx: int, dy: int, votes: float) -> None:
    tile, lines, stride = scratch(np.uint8, TILE), reference.chroma_lines, reference.chroma_stride
    x = min(max(32 * blend.column + dx, 0), 32 * (scene.columns - 1))
    y = min(max(32 * blend.row + dy, 0), 32 * (scene.rows - 1))
    _fetch(scene, reference, x, y, 16, tile)
    x, y = x >> 1, y >> (lines == 8)
    at = (y >> 1) * stride + (x >> 1)
    source, target = (reference.cb[at:], reference.cr[at:], stride), (tile[TILE_CHROMA:], tile[TILE_CHROMA + 8 :], 16)
    interpolate_chroma(source, x & 1, (y & 1) * stride, target, lines, False)
    _add(blend, tile, lines, votes)


@outline
def _add(blend: Blend, tile: U8, chroma_lines: int, votes: float) -> None:
    """Add a guess whose `blend.errors` are set. Each line goes most by the nearer of the sides above and below."""
    weights, trust, errors = scratch(np.float32, 16), blend.trust, blend.errors
    for line in range(16):
        above, below = trust[_ABOVE] * (17.5 - line) / 10, trust[_BELOW] * (2.5 + line) / 10
        error = above * errors[_ABOVE] + below * errors[_BELOW]
        error += trust[_LEFT] * errors[_LEFT] + trust[_RIGHT] * errors[_RIGHT]
        error = NOISE + error / (above + below + trust[_LEFT] + trust[_RIGHT] + 1e-6)
        weights[line] = votes / (error * error * error)
        blend.weights[line] += weights[line]
    for line in range(16 + chroma_lines):
        weighted = convert(load(tile, 16 * line, 16), np.float32) * weights[_luma_line(line, chroma_lines)]
        store(blend.sums, 16 * line, load(blend.sums, 16 * line, 16) + weighted)


@outline
def _add_smoothed(blend: Blend, scene: Scene) -> None:
    """Add the guess from the neighbouring pixels. Its error is what carrying each edge outwards would have had."""
    frame, tile = scene.frame, scratch(np.uint8, TILE)
    stride = frame.stride
    at = 16 * (blend.row * stride + blend.column)
    for side in range(4):
        if blend.trust[side] > 0:
            outwards, along = _ACROSS[side] + _DOWN[side] * stride, 1 if side < _LEFT else stride
            edge, total = at + (outwards if outwards < 0 else 16 * outwards), 0
            for i in range(16):
                pixel = edge + i * along
                total += abs(frame.y[pixel] - frame.y[pixel + 4 * outwards])
                total += abs(frame.y[pixel] - frame.y[pixel + 12 * outwards])
            blend.errors[side] = SMOOTHING_PENALTY * (total / 32 + NOISE)
    _smooth(blend, frame.y, at, stride, 16, 16, tile)
    at = blend.row * frame.chroma_lines * frame.chroma_stride + 8 * blend.column
    _smooth(blend, frame.cb, at, frame.chroma_stride, 8, frame.chroma_lines, tile[TILE_CHROMA:])
    _smooth(blend, frame.cr, at, frame.chroma_stride, 8, frame.chroma_lines, tile[TILE_CHROMA + 8 :])
    _add(blend, tile, frame.chroma_lines, SMOOTHED_VOTES)


@outline
def _smooth(blend: Blend, plane: U8, at: int, stride: int, width: int, height: int, out: U8) -> None:
    """Each pixel is the mean of the four that border its row and column, the nearer weighing more. Or grey."""
    trust = blend.trust
    for y in range(height):
        for x in range(width):
            total, weights = 128e-6, 1e-6
            for side in range(4):
                if trust[side] > 0:
                    dx = 0 if side < _LEFT else -1 - x if side == _LEFT else width - x
                    dy = 0 if side >= _LEFT else -1 - y if side == _ABOVE else height - y
                    weight = trust[side] / abs(dx + dy)
                    total, weights = total + weight * plane[at + (y + dy) * stride + x + dx], weights + weight
            out[16 * y + x] = int(total / weights + 0.5)
