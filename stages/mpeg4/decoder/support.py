"""The tools that a layer's header may ask for, and that are not decoded."""

from halfpel.stages.mpeg4.syntax.layer import BINARY, BINARY_ONLY, GREY, Layer, refusal

_SHAPES = {BINARY: "binary shape", BINARY_ONLY: "shape without texture", GREY: "grey shape (alpha)"}


def require_support(layer: Layer) -> None:
    if layer.shape in _SHAPES:
        raise refusal(_SHAPES[layer.shape])
    if layer.sprite:
        raise refusal("a static sprite")
