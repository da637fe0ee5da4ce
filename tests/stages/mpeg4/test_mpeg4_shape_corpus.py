"""Shaped objects: the decoder beside the reference software's."""

import pytest
from shaped import assert_like_reference

from halfpel.pipeline import count_frames, decode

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
    if kind == "spatial":
        assert_like_reference(list(decode(base, enhancement=upper, layer=0)), corpus, name)
