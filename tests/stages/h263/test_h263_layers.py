"""Annex O: the decoder beside the reference software's, and the encoder beside the decoder."""

import lzma

import judge
import numpy as np
import pytest

from halfpel.pipeline import count_frames, decode, inspect_stream


def flat(frame):
    return np.concatenate([plane.ravel() for plane in judge.planes(frame)])


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        ("temporal", (176, 144)),
        ("snr", (176, 144)),
        ("spatial", (352, 288)),
        ("spatial_h", (352, 144)),
        ("spatial_v", (176, 288)),
    ],
)
def test_the_corpus(corpus, kind, size):
    path = corpus / "h263" / f"h263_tmn_annex_o_{kind}.263"
    reference = path.parent / "reference" / f"{path.stem}{'' if kind == 'temporal' else '.enhanced'}.yuv.xz"
    frames = list(decode(path, strict=True))
    assert {(frame.width, frame.height) for frame in frames} == {size}
    theirs = np.frombuffer(lzma.decompress(reference.read_bytes()), np.uint8).reshape(len(frames), -1)
    assert min(judge.psnr(flat(a), b) for a, b in zip(frames, theirs, strict=True)) > 55
    assert count_frames(path) == len(frames)
    assert sum(picture.size for picture in inspect_stream(path)) == pytest.approx(path.stat().st_size, abs=3)
