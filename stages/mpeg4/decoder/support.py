"""The tools that a layer's header may ask for, and that are not decoded."""

from halfpel.stages.mpeg4.syntax.layer import GREY, Layer, refusal


def require_support(layer: Layer) -> None:
    if layer.adapts_dct:
        raise refusal("the shape-adaptive DCT")
    if layer.shape_extension:
        raise refusal("auxiliary planes beside alpha, such as depth or disparity")
    if layer.shape == GREY and layer.is_partitioned:
        raise refusal("grey shape with data partitioning")
    if layer.sprite:
        raise refusal("a static sprite")
