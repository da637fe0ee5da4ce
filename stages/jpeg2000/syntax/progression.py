"""The order of a tile's packets (T.800, B.12)."""

import numpy as np

from halfpel.stages.jit.structs import I64
from halfpel.stages.jpeg2000.parameters import CPRL, LRCP, PCRL, RLCP, RPCL, Progression
from halfpel.stages.jpeg2000.tile import Tile

_KEYS = {
    LRCP: ("resolution", "component"),
    RLCP: ("resolution", "component"),
    RPCL: ("resolution", "y", "x", "component"),
    PCRL: ("y", "x", "component", "resolution"),
    CPRL: ("component", "y", "x", "resolution"),
}


def precincts_in_order(tile: Tile, progression: Progression) -> tuple[I64, I64]:
    """The precincts that have packets left in it, and where each group of them ends.

    A group has its first layer, and then its next, before the next group has any.
    """
    precincts, resolutions, components = tile.precincts, progression.resolutions, progression.components
    is_chosen = precincts["next_layer"] < progression.layers
    for name, chosen in ("resolution", resolutions), ("component", components):
        is_chosen &= (chosen.start <= precincts[name]) & (precincts[name] < chosen.stop)
    numbers = np.flatnonzero(is_chosen)
    numbers = numbers[np.lexsort([precincts[key][numbers] for key in reversed(_KEYS[progression.order])])]
    if progression.order == LRCP:
        return numbers, np.array([len(numbers)], np.int64)
    if progression.order == RLCP:
        return numbers, np.cumsum(np.bincount(precincts["resolution"][numbers]))
    return numbers, np.arange(1, len(numbers) + 1)
