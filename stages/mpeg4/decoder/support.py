"""The tools that a layer's header may ask for, and that are not decoded."""

from halfpel.stages.mpeg4.syntax.layer import GREY, RECTANGULAR, Enhancement, Layer, refusal


def require_support(layer: Layer) -> None:
    if layer.adapts_dct:
        raise refusal("the shape-adaptive DCT")
    if layer.shape_extension:
        raise refusal("auxiliary planes beside alpha, such as depth or disparity")
    if layer.shape != RECTANGULAR and layer.enhancement:
        _require_shaped_enhancement(layer, layer.enhancement)
    if layer.shape == GREY and layer.is_partitioned:
        raise refusal("grey shape with data partitioning")
    if layer.sprite:
        _require_plain_sprite(layer)


def _require_plain_sprite(layer: Layer) -> None:
    if layer.has_sprite_pieces:
        raise refusal("a low-latency sprite, which is sent in pieces")
    if layer.enhancement:
        raise refusal("a static sprite in an enhancement layer")
    if layer.is_interlaced:
        raise refusal("an interlaced sprite")


def _require_shaped_enhancement(layer: Layer, said: Enhancement) -> None:
    if said.is_partial:
        raise refusal("a shaped layer that enhances only a part of its base")
    if said.is_temporal:
        return
    if layer.shape == GREY:
        raise refusal("grey shape in a spatial layer")
    if said.uses_reference_shape or said.uses_reference_texture:
        raise refusal("a spatial layer that takes over its base's shape or texture")
    factors = *said.sampling, *said.shape_sampling
    if any(n != 2 * m for n, m in zip(factors[::2], factors[1::2], strict=True)):
        raise refusal("shape in a spatial layer that is not twice the size of its base")
