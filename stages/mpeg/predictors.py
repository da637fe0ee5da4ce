"""What a macroblock inherits from the one before it in its slice. The reader, the writer and the encoder share this."""

from typing import Annotated

import numpy as np

from halfpel.stages.jit.kernel import inline
from halfpel.stages.jit.structs import I16, Struct
from halfpel.stages.jit.vector import splat, store
from halfpel.stages.mpeg.picture import BY_FIELDS, BY_HALVES, DUAL_PRIME, FRAME_PICTURE, Macroblock, Picture
from halfpel.stages.mpeg.syntax.tables import NON_LINEAR_SCALE

QUANTISER_SCALES = np.concatenate([2 * np.arange(32, dtype=np.uint8), NON_LINEAR_SCALE])


class Predictors(Struct):
    vectors: Annotated[I16, 8]
    """PMV, laid out as `Macroblock.vectors`. It always counts lines of the picture, not of a field."""
    dc: Annotated[I16, 4]
    quantiser: int
    mode: int
    """Of the last macroblock, which a skipped one repeats in a B picture."""


@inline
def quantiser_scale(picture: Picture, code: int) -> int:
    return int(QUANTISER_SCALES[32 * picture.q_scale_type + code])


@inline
def reset_dc(predictors: Predictors, picture: Picture) -> None:
    store(predictors.dc, 0, splat(128 << picture.intra_dc_precision, np.int16, 4))


@inline
def reset_vectors(predictors: Predictors) -> None:
    store(predictors.vectors, 0, splat(0, np.int16, 8))


@inline
def vector_count(macroblock: Macroblock) -> int:
    """How many vectors are sent for each direction."""
    return 2 if macroblock.motion_type == BY_FIELDS or macroblock.motion_type == BY_HALVES else 1


@inline
def field_shift(picture: Picture, macroblock: Macroblock) -> int:
    """1 if the macroblock's vectors count field lines while the predictors count frame lines (7.6.3.1)."""
    by_field = macroblock.motion_type == BY_FIELDS or macroblock.motion_type == DUAL_PRIME
    return int(by_field and picture.structure == FRAME_PICTURE)


@inline
def remember_vectors(predictors: Predictors, picture: Picture, macroblock: Macroblock, direction: int) -> None:
    """Update PMV after one direction's vectors. A lone vector sets both predictors (7.6.3.3)."""
    first, shift = 2 * direction, field_shift(picture, macroblock)
    second = first + 4 * (vector_count(macroblock) - 1)
    predictors.vectors[first] = macroblock.vectors[first]
    predictors.vectors[first + 1] = macroblock.vectors[first + 1] << shift
    predictors.vectors[first + 4] = macroblock.vectors[second]
    predictors.vectors[first + 5] = macroblock.vectors[second + 1] << shift


@inline
def wrapped(value: int, f_code: int) -> int:
    """A vector or a difference of vectors, brought into the range of `f_code`."""
    return (value << (60 - f_code)) >> (60 - f_code)
