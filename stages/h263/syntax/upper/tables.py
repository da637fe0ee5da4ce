"""The types of macroblock (Tables O.1 to O.4). A type is a mode, shifted by `MODE_SHIFT`, and some flags."""

from halfpel.stages.hybrid.codes import by_symbol
from halfpel.stages.hybrid.picture import BACKWARD, FORWARD, INTRA
from halfpel.stages.hybrid.tables import HAS_DQUANT, STUFFING

MODE_SHIFT = 9
DIRECT, NO_TEXTURE = 128, 256
LONGEST_TYPE, LONGEST_CBPC = 9, 3

_INTRA, _FORWARD, _BACKWARD = INTRA << MODE_SHIFT, FORWARD << MODE_SHIFT, BACKWARD << MODE_SHIFT
_UPWARD, _BOTH = _BACKWARD, _FORWARD | _BACKWARD
_STUFFING = {STUFFING: "0000 0000 1"}

MBTYPE_B = _STUFFING | {
    _BOTH | DIRECT: "11",
    _BOTH | DIRECT | HAS_DQUANT: "0001",
    _FORWARD | NO_TEXTURE: "100",
    _FORWARD: "101",
    _FORWARD | HAS_DQUANT: "0011 0",
    _BACKWARD | NO_TEXTURE: "010",
    _BACKWARD: "011",
    _BACKWARD | HAS_DQUANT: "0011 1",
    _BOTH | NO_TEXTURE: "0010 0",
    _BOTH: "0010 1",
    _BOTH | HAS_DQUANT: "0000 1",
    _INTRA: "0000 01",
    _INTRA | HAS_DQUANT: "0000 001",
}
MBTYPE_EP = _STUFFING | {
    _FORWARD: "1",
    _FORWARD | HAS_DQUANT: "001",
    _UPWARD | NO_TEXTURE: "010",
    _UPWARD: "011",
    _UPWARD | HAS_DQUANT: "0000 1",
    _BOTH | NO_TEXTURE: "0001 0",  # it has no vector either
    _BOTH: "0001 1",
    _BOTH | HAS_DQUANT: "0000 01",
    _INTRA: "0000 001",
    _INTRA | HAS_DQUANT: "0000 0001",
}
MCBPC_EI = _STUFFING | by_symbol(
    {
        _UPWARD: ("1", "001", "010", "011"),
        _UPWARD | HAS_DQUANT: ("0001", "0000 001", "0000 010", "0000 011"),
        _INTRA: ("0000 0001", "0000 1001", "0000 1010", "0000 1011"),
        _INTRA | HAS_DQUANT: ("0000 1100", "0000 1101", "0000 1110", "0000 1111"),
    }
)
TYPES = MCBPC_EI, MBTYPE_EP, MBTYPE_B
"""By the type of the `Picture`."""
CBPC = by_symbol({0: ("0", "10", "111", "110")})
