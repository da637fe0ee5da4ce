"""Block matching for one block: the vector with the least SAD plus lambda times its bits.

Vectors here are in half pixels.
"""

from halfpel.stages.dsp.sad import half_sads_around, sad, sad_between, sads_around
from halfpel.stages.jit.kernel import inline, outline
from halfpel.stages.jit.machine import choose
from halfpel.stages.jit.structs import I64, U8, Struct

UNTRIED = 1 << 30
WALK_SHIFT = 3
"""Means of pixels are less noisy, so a whole-pixel vector is followed even if it is an eighth worse."""
LAMBDA_SHIFT = 4
"""Lambda is in sixteenths of SAD per bit."""


class Window(Struct):
    """The vectors that are allowed. The limits are inclusive."""

    left: int
    right: int
    top: int
    bottom: int


class Search(Struct):
    block: U8
    height: int
    reference: U8
    stride: int
    origin: int
    """The block's own place in `reference`."""
    window: Window
    predicted_x: int
    predicted_y: int
    bits: U8
    """The codec's bits for one component, by its distance from the prediction."""
    lambda_: int
    x: int
    y: int
    cost: int
    """Of the best vector so far, which is (x, y)."""


@inline
def frame_window(window: Window, x: int, y: int, spare: tuple[int, int], reach: tuple[int, int]) -> None:
    """Keep a block at (x, y) inside a picture that is `spare` pixels larger than it, and within `reach` half pixels."""
    window.left, window.right = max(-2 * x, -reach[0]), min(2 * (spare[0] - x), reach[0])
    window.top, window.bottom = max(-2 * y, -reach[1]), min(2 * (spare[1] - y), reach[1])


@inline
def allows(window: Window, x: int, y: int) -> bool:
    return (x >= window.left) & (x <= window.right) & (y >= window.top) & (y <= window.bottom)


@inline
def vector_cost(search: Search, x: int, y: int) -> int:
    bits: int = search.bits[abs(x - search.predicted_x)] + search.bits[abs(y - search.predicted_y)]
    return (bits * search.lambda_) >> LAMBDA_SHIFT


@outline
def try_vector(search: Search, x: int, y: int) -> None:
    if not allows(search.window, x, y):
        return
    cost = vector_cost(search, x, y)
    if cost >= search.cost:
        return
    stride = search.stride
    pixels = search.reference[search.origin + (y >> 1) * stride + (x >> 1) :]
    if (x | y) & 1:
        cost += sad_between(search.block, pixels, stride, x & 1, (y & 1) * stride, search.height)
    else:
        cost += sad(search.block, pixels, stride, search.height)
    if cost < search.cost:
        search.x, search.y, search.cost = x, y, cost


@outline
def try_candidates(search: Search, candidates: I64, count: int) -> None:
    """Try the allowed whole-pixel vectors that are nearest to `count` pairs of x and y."""
    # A cost carries its candidate's number in its three low bits, so that `min` picks one. 7 is the vector so far.
    window, stride, ranked = search.window, search.stride, (search.cost << 3) | 7
    left, top = window.left + 1, window.top + 1
    seen = 1 << _hashed(search.x, search.y) if search.cost < UNTRIED else 0
    for i in range(count):
        x, y = candidates[2 * i], candidates[2 * i + 1]
        x = candidates[2 * i] = min(max(x + (x < 0), left), window.right) & ~1
        y = candidates[2 * i + 1] = min(max(y + (y < 0), top), window.bottom) & ~1
        if not (seen >> _hashed(x, y)) & 1:
            seen |= 1 << _hashed(x, y)
            distance = sad(
                search.block, search.reference[search.origin + (y >> 1) * stride + (x >> 1) :], stride, search.height
            )
            ranked = min(ranked, ((distance + vector_cost(search, x, y)) << 3) | i)
    best = choose((ranked & 7) == 7, 0, ranked & 7)
    search.x = choose((ranked & 7) == 7, search.x, candidates[2 * best])
    search.y = choose((ranked & 7) == 7, search.y, candidates[2 * best + 1])
    search.cost = ranked >> 3


@inline
def _hashed(x: int, y: int) -> int:
    """0 to 63, and different for any two whole-pixel vectors that are near each other."""
    return ((x >> 1) + 8 * (y >> 1) + 3 * (x >> 4) + 5 * (y >> 4)) & 63


@inline
def _ranked(search: Search, distance: int, step: int, dx: int, dy: int) -> int:
    """A neighbour's cost with its direction in the low bits, so that `min` picks one without a branch."""
    return (
        ((distance + vector_cost(search, search.x + step * dx, search.y + step * dy)) << 4) | ((dx + 1) << 2) | (dy + 1)
    )


@inline
def _best_neighbour(search: Search, sads: tuple[int, int, int, int], step: int) -> int:
    left, right, up, down = sads
    across = min(_ranked(search, left, step, -1, 0), _ranked(search, right, step, 1, 0))
    return min(across, min(_ranked(search, up, step, 0, -1), _ranked(search, down, step, 0, 1)))


@inline
def _move(search: Search, ranked: int, step: int) -> None:
    if (ranked >> 4) < search.cost:
        search.x += step * (((ranked >> 2) & 3) - 1)
        search.y += step * ((ranked & 3) - 1)
        search.cost = ranked >> 4


@inline
def _has_room(search: Search) -> bool:
    """Whether the kernels that measure all the neighbours at once apply."""
    window, x, y = search.window, search.x, search.y
    return (search.height == 16) & (((x | y) & 1) == 0) & allows(window, x - 2, y - 2) & allows(window, x + 2, y + 2)


@inline
def _corner(search: Search) -> U8:
    return search.reference[search.origin + ((search.y >> 1) - 1) * search.stride + (search.x >> 1) - 1 :]


@outline
def _try_neighbours(search: Search, step: int) -> None:
    x, y = search.x, search.y
    try_vector(search, x - step, y)
    try_vector(search, x + step, y)
    try_vector(search, x, y - step)
    try_vector(search, x, y + step)


@outline
def descend(search: Search) -> None:
    """Step a pixel at a time while that helps."""
    cost = UNTRIED
    while search.cost < cost:
        cost = search.cost
        if _has_room(search):
            _move(search, _best_neighbour(search, sads_around(search.block, _corner(search), search.stride), 2), 2)
        else:
            _try_neighbours(search, 2)


@outline
def look_around(search: Search, reach: int) -> None:
    """Try rings of doubling size, for motion that no candidate foresaw."""
    x, y, cost = search.x, search.y, search.cost
    radius = 4
    while radius <= reach:
        for dy in range(-1, 2):
            for dx in range(-1, 2):
                if dx | dy:
                    length = (radius >> 1) & ~1 if dx & dy else radius
                    try_vector(search, x + dx * length, y + dy * length)
        radius *= 2
    if search.cost < cost:
        descend(search)


@outline
def refine(search: Search) -> None:
    """Try the positions half a pixel away."""
    if _has_room(search):
        beside, (a, b, c, d) = half_sads_around(search.block, _corner(search), search.stride)
        upper = min(_ranked(search, a, 1, -1, -1), _ranked(search, b, 1, 1, -1))
        lower = min(_ranked(search, c, 1, -1, 1), _ranked(search, d, 1, 1, 1))
        _move(search, min(_best_neighbour(search, beside, 1), min(upper, lower)), 1)
        return
    x, y = search.x, search.y
    try_vector(search, x - 1, y)
    try_vector(search, x + 1, y)
    x = search.x
    try_vector(search, x, y - 1)
    try_vector(search, x, y + 1)


@outline
def settle(search: Search) -> None:
    """From a whole-pixel vector to the best one near it. Half a pixel shows whether to walk on, and most need not."""
    x, y = search.x, search.y
    refine(search)
    half_x, half_y, cost = search.x, search.y, search.cost
    if half_x == x and half_y == y:
        return
    search.cost += cost >> WALK_SHIFT
    try_vector(search, 2 * half_x - x, 2 * half_y - y)
    if search.x != half_x or search.y != half_y:
        descend(search)
        refine(search)
    if cost <= search.cost:
        search.x, search.y, search.cost = half_x, half_y, cost
