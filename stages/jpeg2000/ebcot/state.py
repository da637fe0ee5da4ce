"""What the passes over one code-block know of its samples, in the words of `stripes.py`."""

from typing import Annotated

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I64, U8, Struct
from halfpel.stages.jpeg2000.ebcot.contexts import NEIGHBOURHOODS, SIGNIFICANCE
from halfpel.stages.jpeg2000.stripes import MOST_WORDS, Stripes, clear


class BlockState(Struct):
    significant: Annotated[I64, MOST_WORDS]
    negative: Annotated[I64, MOST_WORDS]
    visited: Annotated[I64, MOST_WORDS]
    """By this plane's propagation pass."""
    refined: Annotated[I64, MOST_WORDS]
    orientation: int


@inline
def begin(state: BlockState, stripes: Stripes, orientation: int) -> None:
    state.orientation = orientation
    clear(stripes, state.significant)
    clear(stripes, state.negative)
    clear(stripes, state.visited)
    clear(stripes, state.refined)


@inline
def significance_contexts(state: BlockState) -> U8:
    return SIGNIFICANCE[NEIGHBOURHOODS * state.orientation :]
