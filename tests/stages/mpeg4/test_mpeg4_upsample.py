import numpy as np
import pytest

from halfpel.stages.mpeg4.layers.upsample import Upsampler
from halfpel.stages.mpeg4.syntax.layer import Sampling
from halfpel.stages.video.frame import Frame, VideoFormat


def stretched(plane, size, n, m):
    places = np.arange(size) * m
    first, phase = np.minimum(places // n, len(plane) - 1), ((16 * (places % n) + n // 2) // n)[:, None]
    return (16 - phase) * plane[first] + phase * plane[np.minimum(first + 1, len(plane) - 1)]


@pytest.mark.parametrize(
    ("size", "sampling"),
    [
        ((96, 64), Sampling(2, 1, 2, 1)),
        ((66, 50), Sampling(4, 2, 2, 1)),
        ((72, 32), Sampling(3, 2, 1, 1)),
        ((160, 200), Sampling(2, 1, 31, 5)),
        ((24, 16), Sampling(1, 2, 1, 2)),
    ],
)
def test_the_filter_is_bilinear_in_sixteenths(size, sampling):
    small, random = Frame.allocate(VideoFormat(48, 32)), np.random.default_rng(0)
    for plane in small.padded:
        plane[:] = random.choice([0, 255, *range(0, 256, 37)], plane.shape)
    large = Upsampler(sampling)(small, VideoFormat(*size))
    for source, made in zip(small.padded, large.padded, strict=True):
        tall = stretched(source.astype(int), len(made), *sampling[2:])
        assert np.array_equal(made, (stretched(tall.T, made.shape[1], *sampling[:2]).T + 128) >> 8)
