"""Shaped objects: the decoder beside the reference software's."""

import numpy as np
import pytest
from shaped import assert_like_reference

from halfpel.pipeline import HalfpelError, count_frames, decode, inspect_stream

BINARY = [f"binary_{kind}" for kind in ("intra", "ip", "ipb", "lossy", "rvlc", "interlaced", "gmc")]
KINDS = *BINARY, "grey_ip", "grey_ipb_mpegquant", "only"


@pytest.mark.parametrize("kind", KINDS)
def test_frames_are_the_reference_decoders(corpus, kind):
    frames = list(decode(corpus / f"mpeg4/ref_shape_{kind}.m4v", strict=True))
    assert_like_reference(frames, corpus, f"ref_shape_{kind}")
    assert [round(30 * frame.time) for frame in frames] == list(range(len(frames)))


@pytest.mark.parametrize(("kind", "suffix"), [("temporal", ""), ("spatial", ".enhanced")])
def test_layers_with_shape(corpus, kind, suffix):
    name = f"ref_scalable_{kind}_shape"
    base, upper = (corpus / f"mpeg4/{name}.{part}.m4v" for part in ("base", "enhancement"))
    frames = list(decode(base, enhancement=upper, strict=True))
    assert_like_reference(frames, corpus, name + suffix)
    assert count_frames(base, enhancement=upper) == len(frames)
    for picture in inspect_stream(base, enhancement=upper):
        rebuilt = np.clip(picture.prediction.y + picture.residual.y, 0, 255)
        assert (rebuilt == frames[picture.number].y)[picture.frame.alpha > 0].all()
    assert_like_reference([*frames[:3], *decode(base, enhancement=upper, start=0.1)], corpus, name + suffix)
    if kind == "spatial":
        assert_like_reference(list(decode(base, enhancement=upper, layer=0)), corpus, name)


def test_a_shaped_layer_needs_a_shaped_base(corpus):
    base, upper = (corpus / f"mpeg4/ref_scalable_spatial_{part}.m4v" for part in ("b.base", "shape.enhancement"))
    with pytest.raises(HalfpelError, match="same kind of shape"):
        list(decode(base, enhancement=upper))
