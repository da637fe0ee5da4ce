from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfpel.stages.dsp.quality import psnr, squared_error, ssim


def pair(height, width):
    random = np.random.default_rng(height * width)
    first = random.integers(0, 256, (height, width)).cumsum(1) // 9 % 256
    return first.astype(np.uint8), (first + random.normal(0, 9, first.shape)).clip(0, 255).astype(np.uint8)


@given(st.integers(1, 20), st.integers(1, 90))
def test_any_size(height, width):
    a, b = pair(height, width)
    assert squared_error(a[:, ::-1], b[:, ::-1]) == squared_error(a, b) == ((a.astype(int) - b) ** 2).sum()
    assert ssim(a, a) == pytest.approx(1)
    assert -1 <= ssim(a, b) <= 1


def test_the_largest_error_does_not_overflow():
    black, white = np.zeros((8, 40_000), np.uint8), np.full((8, 40_000), 255, np.uint8)
    assert psnr(squared_error(black, white), black.size) == 0
    assert ssim(black, white) == pytest.approx(0, abs=1e-5)
    assert ssim(white, white) == pytest.approx(1)


@pytest.mark.parametrize("size", [(64, 96), (37, 70), (17, 17)])
def test_ssim_agrees_with_ffmpeg(size, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    planes, graph = pair(*size), av.filter.Graph()
    inputs = [graph.add_buffer(width=size[1], height=size[0], format="gray", time_base=Fraction(1)) for _ in planes]
    measure = graph.add("ssim")
    for index, entrance in enumerate(inputs):
        entrance.link_to(measure, 0, index)
    measure.link_to(sink := graph.add("buffersink"))
    graph.configure()
    for entrance, plane in zip(inputs, planes, strict=True):
        frame = av.VideoFrame.from_ndarray(plane, "gray")
        frame.pts = 0
        entrance.push(frame)
        entrance.push(None)
    assert ssim(*planes) == pytest.approx(float(sink.pull().metadata["lavfi.ssim.Y"]), abs=1e-4)
