"""Decodes H.264's luma from what the analyser prints and from FFmpeg's frames, by 8.4.2.2.1 and 8.3.1.2.

The stream must have no loop filter and no weights. Then a wrong vector, reference, mode, place or residual shows.
"""

from collections import Counter

import numpy as np

_TAPS = np.array([1, -5, 20, 20, -5, 1])
_FIELDS = {"top": 0, "bottom": 1}
_FIRST_SAMPLE = {
    "0: vertical": lambda above, corner, left: above[0],
    "1: horizontal": lambda above, corner, left: left[0],
    "2: DC": lambda above, corner, left: (sum(above) + sum(left) + 4) >> 3,
    "3: diagonal down-left": lambda above, corner, left: (above[0] + 2 * above[1] + above[2] + 2) >> 2,
    "4: diagonal down-right": lambda above, corner, left: (above[0] + 2 * corner + left[0] + 2) >> 2,
    "5: vertical-right": lambda above, corner, left: (corner + above[0] + 1) >> 1,
    "6: horizontal-down": lambda above, corner, left: (corner + left[0] + 1) >> 1,
    "7: vertical-left": lambda above, corner, left: (above[0] + above[1] + 1) >> 1,
    "8: horizontal-up": lambda above, corner, left: (left[0] + left[1] + 1) >> 1,
}


def _interpolated(plane, x, y, width, height, peak):
    """The block at `(x, y)`, which count quarter samples."""
    rows, columns = (np.arange(-2, size + 4) + (at >> 2) for at, size in ((y, height), (x, width)))
    whole = plane[np.ix_(rows.clip(0, len(plane) - 1), columns.clip(0, plane.shape[1] - 1))].astype(int)

    def filtered(values, axis):
        return np.lib.stride_tricks.sliding_window_view(values, 6, axis) @ _TAPS

    def at_half(across, down):
        values = filtered(whole, 1) if across & 1 else whole[:, 2:-3]
        values = filtered(values, 0) if down & 1 else values[2:-3]
        shift = 5 * ((across & 1) + (down & 1))
        return ((values + (1 << shift >> 1)) >> shift).clip(0, peak)[down >> 1 :, across >> 1 :][:height, :width]

    x, y = x & 3, y & 3
    pair = [(x >> 1, y >> 1), ((x + 1) >> 1, (y + 1) >> 1)]
    if x & y & 1:
        pair = [(1, y - 1), (x - 1, 1)]
    return (at_half(*pair[0]) + at_half(*pair[1]) + 1) >> 1


def _lines(plane, field):
    return plane[_FIELDS[field] :: 2] if field else plane


def _predicted(macroblock, top, frames, peak):
    total, count = np.zeros((2, 16, 16), int)
    for part in macroblock.parts:
        dx, dy = part.vector
        if macroblock.field:  # the page counts lines of the frame
            dy = (dy - _FIELDS[part.field] + _FIELDS[macroblock.field]) / 2
        x, y = round(4 * (macroblock.left + part.x + dx)), round(4 * (top + part.y + dy))
        area = np.s_[part.y : part.y + part.height, part.x : part.x + part.width]
        total[area] += _interpolated(_lines(frames[part.picture], part.field), x, y, part.width, part.height, peak)
        count[area] += 1
    assert set(count.flat) <= {1, 2}
    return (total + count - 1) // count


def check(macroblocks, number, frames, peak=255):
    """`frames` are FFmpeg's uncropped luma planes. Returns how many blocks of each kind were checked."""
    checked = Counter()
    for macroblock in macroblocks:
        plane = _lines(frames[number], macroblock.field).astype(int)
        top, left = macroblock.top // 2 if macroblock.field else macroblock.top, macroblock.left
        if macroblock.facts["mode"] != "intra":
            redrawn = (_predicted(macroblock, top, frames, peak) + macroblock.luma).clip(0, peak)
            np.testing.assert_array_equal(redrawn, plane[top : top + 16, left : left + 16], f"{number}: {macroblock}")
            checked.update(f"{part.width}x{part.height}" for part in macroblock.parts)
            checked.update(f"{macroblock.field} from {part.field}" for part in macroblock.parts if part.field)
            continue
        for part in macroblock.parts:
            x, y = left + part.x, top + part.y
            if x and y and (part.width == 4 or (part.width == 16 and part.kind < "2")):
                edge = plane[y - 1, x : x + 4], plane[y - 1, x - 1], plane[y : y + 4, x - 1]
                first = _FIRST_SAMPLE[part.kind](*edge) + macroblock.luma[part.y, part.x]
                assert np.clip(first, 0, peak) == plane[y, x], (number, macroblock, part)
                checked[part.kind] += 1
    return checked
