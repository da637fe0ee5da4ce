"""The rules of CAVLC (9.2) that its reader and its writer share.

A block starts with a *token*, which counts its coefficients and the levels of ±1 at its end, the trailing ones. Then
come the levels from the last to the first, the number of zeros among them, and the run of zeros before each.
"""

from halfpel.stages.bits.codes import LENGTH
from halfpel.stages.h264.syntax.cavlc_tables import COEFF_TOKEN, COEFF_TOKEN_422, TOTAL_ZEROS, TOTAL_ZEROS_CHROMA_DC
from halfpel.stages.jit.kernel import inline

MOST_ONES = 3
TOKEN_CODES = [
    {(total << 2) | ones: row[column] for (ones, total), row in COEFF_TOKEN.items() if row[column]}
    for column in range(len(COEFF_TOKEN[0, 0]))
] + [
    {(total << 2) | ones: code for total, line in enumerate(COEFF_TOKEN_422) for ones, code in enumerate(line.split())}
]
"""For each column of Table 9-5, the code of each token."""
ESCAPE_PREFIX, ESCAPE_SUFFIX = 15, 12
"""The level_prefix of levels that are too large for the usual suffix, and the length of the suffix that they get."""
SHORT_ESCAPE_PREFIX, SHORT_ESCAPE_SUFFIX = 14, 4
"""While suffixLength is 0, there is a shorter escape too."""
RUN_LINES = 7
"""Table 9-10 has so many tables of run_before. The last serves any larger number of zeros too."""
_LONGEST_SUFFIX = 6
_FIRST_CHROMA_DC_LINE = len(TOTAL_ZEROS)
_FIRST_422_DC_LINE = _FIRST_CHROMA_DC_LINE + len(TOTAL_ZEROS_CHROMA_DC)


@inline
def pack_token(total: int, ones: int) -> int:
    return (total << 2) | ones


@inline
def token_fields(token: int) -> tuple[int, int]:
    """TotalCoeff and TrailingOnes."""
    return token >> 2, token & 3


@inline
def first_level_rules(total: int, ones: int) -> tuple[int, int]:
    """suffixLength for the first level after the trailing ones, and how much is taken off its levelCode.

    If there is room for another trailing one, that level cannot be ±1, so the two codes for those are reused.
    """
    return int(total > 10 and ones < MOST_ONES), 2 * (ones < MOST_ONES)


@inline
def next_suffix_length(suffix_length: int, magnitude: int) -> int:
    """It grows with the levels, which tend to be larger towards the start of the block (9.2.2)."""
    length = max(suffix_length, 1)
    return length + ((magnitude > (3 << (length - 1))) & (length < _LONGEST_SUFFIX))


@inline
def total_zeros_line(total: int, length: int) -> int:
    """The line of the three total_zeros tables for a block of `length` places with `total` coefficients."""
    return total - 1 + (0 if length > 8 else _FIRST_CHROMA_DC_LINE if length == 4 else _FIRST_422_DC_LINE)


@inline
def entry_fields(entry: int) -> tuple[int, int]:
    """An entry of a table from `bits.codes`: its symbol or its code, and the code's length."""
    return entry >> 8, entry & LENGTH
