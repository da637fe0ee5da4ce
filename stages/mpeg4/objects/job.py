"""What the writer of a VOP needs for an object, beside its texture."""

from halfpel.stages.hybrid.picture import Picture
from halfpel.stages.jit.structs import Struct
from halfpel.stages.mpeg4.intra import Predictor
from halfpel.stages.mpeg4.shape.record import Shape


class ObjectWriting(Struct):
    shape: Shape
    """What decoders will see. It starts as a copy of `wanted`."""
    wanted: Shape
    """The vectors of its BABs are worth a try."""
    source: Shape
    """What a smaller block is made from."""
    tolerance: int
    """The wrong pixels that each square of 4x4 may have."""
    converts_size: bool
    is_predicted: bool
    reference: Shape
    direction: int
    """That of the texture's vectors which lead to the reference."""
    has_grey: bool
    grey: Picture
    grey_predictor: Predictor
