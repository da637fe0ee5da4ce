"""How a picture is divided: into groups of blocks (5.2), or into slices (Annex K). Either is a *segment*."""

import numpy as np

from halfpel.stages.h263.syntax import tables
from halfpel.stages.hybrid.picture import Picture
from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16

MARKER_BITS = 17
"""GBSC and SSC are sixteen zeros and a one."""
END_OF_SEQUENCE = 31
"""In the place of a group's number."""
FOUR_CIF = 1584
"""In pictures of more macroblocks, a slice's header has SEPB2. FFmpeg has it with just so many too."""


def _by_limit(widths: dict[int, int]) -> I16:
    return np.array(list(widths.items()), np.int16).ravel()


_ADDRESS_WIDTHS, _SLICE_WIDTH_WIDTHS = _by_limit(tables.ADDRESS_WIDTHS), _by_limit(tables.SLICE_WIDTH_WIDTHS)


def rows_in_group(height: int) -> int:
    """Of macroblocks, in a group of blocks (Table 4)."""
    return 1 if height <= 400 else 2 if height <= 800 else 4


@inline
def group_size(picture: Picture) -> int:
    """The same in a kernel, as a number of macroblocks."""
    return picture.columns << ((picture.rows > 25) + (picture.rows > 50))


@inline
def address_width(picture: Picture) -> int:
    at = 0
    while _ADDRESS_WIDTHS[at] < picture.columns * picture.rows:
        at += 2
    return int(_ADDRESS_WIDTHS[at + 1])


@inline
def slice_width_width(picture: Picture) -> int:
    at = 0
    while _SLICE_WIDTH_WIDTHS[at] < picture.columns:
        at += 2
    return int(_SLICE_WIDTH_WIDTHS[at + 1])
