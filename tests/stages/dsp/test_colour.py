import av
import judge
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfpel.stages.dsp import colour
from halfpel.stages.dsp.matrices import from_rgb

BT709, BT601 = 1, 6
ZERO = np.array([16, 128, 128])
sizes = st.tuples(st.integers(1, 12), st.integers(1, 100))


def empty_planes(height, width, chroma="420"):
    shape = (height + 1) // 2 if chroma == "420" else height, (width + 1) // 2
    return [np.zeros(shape, np.uint8) for shape in ((height, width), shape, shape)]


def noise(shape, extreme):
    random = np.random.default_rng(sum(shape))
    return (random.integers(0, 2, shape) * 255 if extreme else random.integers(0, 256, shape)).astype(np.uint8)


def full_size(planes):
    y, cb, cr = planes
    return np.dstack([y, *(plane.repeat(2, 0).repeat(2, 1)[: len(y), : y.shape[1]] for plane in (cb, cr))]) - ZERO


@given(sizes, st.booleans(), st.booleans(), st.sampled_from([BT709, BT601]))
def test_rgb_to_ycbcr_is_the_matrix_and_a_filter(size, extreme, centred, matrix):
    rgb, planes = noise((*size, 3), extreme), empty_planes(*size)
    colour.rgb_to_ycbcr(rgb, planes, matrix, centred=centred)
    exact = np.pad(rgb @ from_rgb(matrix).T + ZERO, ((0, size[0] % 2), (0, size[1] % 2), (0, 0)), "edge")
    rows = (exact[::2] + exact[1::2]) / 2
    chroma = (rows[:, ::2] + rows[:, 1::2]) / 2
    if not centred:
        chroma[:, 1:] = (rows[:, 1:-1:2] + 2 * rows[:, 2::2] + rows[:, 3::2]) / 4
    assert np.abs(planes[0] - exact[: size[0], : size[1], 0]).max() < 0.53
    assert np.abs(np.dstack(planes[1:]) - chroma[..., 1:]).max() < 0.53


@given(sizes, st.booleans(), st.sampled_from([BT709, BT601, 9]))
def test_ycbcr_to_rgb_and_to_another_matrix(size, extreme, matrix):
    planes = [noise(plane.shape, extreme)[::step] for plane, step in zip(empty_planes(*size), (1, 1, -1), strict=True)]
    rgb = full_size(planes) @ np.linalg.inv(from_rgb(matrix)).T
    assert np.abs(colour.ycbcr_to_rgb(planes, matrix) - rgb.clip(0, 255)).max() < 0.57
    out = empty_planes(*size)
    colour.change_matrix(planes, matrix, out, BT601, False)
    assert np.abs(full_size(out) + ZERO - (rgb @ from_rgb(BT601).T + ZERO).clip(0, 255)).max() < 0.57


@given(sizes)
def test_grey(size):
    grey, planes = noise(size, False), empty_planes(*size)
    colour.grey_to_ycbcr(grey, planes)
    assert np.abs(planes[0] - (16 + grey * (219 / 255))).max() < 0.51
    assert (planes[1] == 128).all() and (planes[2] == 128).all()


def test_bgr_and_reversed_views_agree_with_rgb():
    rgb = noise((10, 64, 3), False)
    plain, swapped = empty_planes(10, 64, "422"), empty_planes(10, 64, "422")
    colour.rgb_to_ycbcr(rgb, plain, BT601)
    colour.rgb_to_ycbcr(rgb[..., ::-1], swapped, BT601, bgr=True)
    assert judge.worst_psnr([plain], [swapped]) == np.inf


def test_fields_keep_their_own_colour():
    rgb, planes = np.zeros((16, 48, 3), np.uint8), empty_planes(16, 48)
    rgb[::2, :, 0] = rgb[1::2, :, 2] = 255
    colour.rgb_to_ycbcr(rgb, planes, BT601, interlaced=True)
    assert np.abs(colour.ycbcr_to_rgb(planes, BT601, interlaced=True) - rgb.astype(int)).max() <= 1


@pytest.mark.parametrize(("matrix", "name"), [(BT709, "itu709"), (BT601, "itu601"), (9, "bt2020")])
def test_matrices_agree_with_ffmpeg(matrix, name):
    for pixel in noise((6, 3), False):
        rgb, planes = np.full((16, 48, 3), pixel), empty_planes(16, 48)
        colour.rgb_to_ycbcr(rgb, planes, matrix)
        frame = av.VideoFrame.from_ndarray(rgb, "rgb24")
        theirs = judge.planes(frame.reformat(format="yuv420p", dst_colorspace=name, dst_color_range="MPEG"))
        assert np.abs(full_size(planes) - full_size(theirs)).max() <= 1
