"""Compares shaped frames with the reference decoder's, which the corpus has."""

import lzma

import judge
import numpy as np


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
