"""Shaped streams, and their comparison with the reference decoder's frames."""

import lzma
from pathlib import Path

import judge
import numpy as np
import objects

from halfpel.pipeline import Packet
from halfpel.pipeline.codecs.registry import codec_named
from halfpel.pipeline.running.loop import drive


def _planes(path, frame):
    if not path.exists():
        return None
    samples = np.frombuffer(lzma.decompress(path.read_bytes()), np.uint8)
    return samples.reshape(-1, frame.height * frame.width * (3 if ".yuv" in path.name else 2) // 2)


def assert_like_reference(frames, corpus, name):
    """Binary shape is exact. Inside it, each plane of each frame agrees to 48 dB."""
    masks, colours, greys = (
        _planes(corpus / f"mpeg4/reference/{name}.{kind}.xz", frames[0]) for kind in ("shape", "yuv", "alpha")
    )
    assert len(frames) == len(masks)
    for number, frame in enumerate(frames):
        mask = masks[number].reshape(frame.y.shape)
        inside, pairs = mask > 0, []
        if greys is None:
            assert np.array_equal(frame.alpha, mask), number
        else:
            assert not frame.alpha[~inside].any(), number
            pairs.append((frame.alpha, greys[number], inside))
        if colours is not None:
            smaller = inside.reshape(-1, 2, frame.width // 2, 2).any(axis=(1, 3))
            theirs = np.split(colours[number], [mask.size, mask.size * 5 // 4])
            pairs += zip(judge.planes(frame), theirs, (inside, smaller, smaller), strict=True)
        for ours, wanted, where in pairs:
            assert judge.psnr(ours[where], wanted[where.ravel()]) >= 48, number


def both_layers(corpus, kind):
    """The corpus's two streams of a shaped object, merged as a decoder gets them."""
    base, upper = (Path(corpus, f"mpeg4/ref_scalable_{kind}_shape.{part}.m4v") for part in ("base", "enhancement"))
    merger = codec_named("mpeg4").merger(upper.name, [upper.read_bytes()])
    return b"".join(piece.data for piece in drive([Packet(base.read_bytes())], [merger]))


def small_streams():
    """From our own encoder, with each kind of shape."""
    kinds = {}, {"shape_error": 4, "preset": "slow"}, {"resilience": "rvlc"}, {"alpha": "grey"}, {"alpha": "only"}
    clip = objects.blobs(4, (48, 48), 0.3)
    return [b"".join(packet.data for packet in objects.coded(clip, **options)[0]) for options in kinds]
