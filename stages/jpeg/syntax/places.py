"""Sets of places in the zigzag scan of one block, each held in a word: bit n stands for place n.

Most coefficients are zero, so the coders jump from one place of such a set to the next, and do not visit all 64.
"""

from halfpel.stages.jit.kernel import inline

AC_PLACES = ~1
"""All but place 0, which is the DC."""


@inline
def before(place: int) -> int:
    return ~(-1 << place)


@inline
def after(place: int) -> int:
    return -2 << place


@inline
def band(first: int, last: int) -> int:
    """The places from `first` to `last`, both included."""
    return ~(before(first) | after(last))


@inline
def has(places: int, place: int) -> bool:
    return ((places >> place) & 1) != 0


@inline
def without_first(places: int) -> int:
    """The set without its lowest place, which is the one that `trailing_zeros` finds."""
    return places & (places - 1)
