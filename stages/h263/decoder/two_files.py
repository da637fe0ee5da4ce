"""`--enhancement`: the pictures of the upper layers are those of one stream, so they need only be put back in order."""

from halfpel.stages.h263.decoder.syntax import H263Syntax
from halfpel.stages.hybrid.decoder.merging import Pairing
from halfpel.stages.hybrid.decoder.syntax import Header


def _mismatch(base: Header, upper: Header) -> str | None:
    if upper.layering is None:
        return "it starts with a picture of a base layer"
    sides = (base.format.width, upper.format.width), (base.format.height, upper.format.height)
    if any(large not in (small, 2 * small) for small, large in sides):
        return "its size is not that of the base, nor twice that"
    return None if base.clock == upper.clock else "its picture clock is another"


PAIRING = Pairing(lambda layer: H263Syntax(), bytes, _mismatch)
