import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfpel.pipeline import SettingError
from halfpel.stages.dsp import deep
from halfpel.stages.video.frame import Colour, Frame, VideoFormat

RED_AND_BLUE = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}
formats = st.builds(
    VideoFormat,
    st.integers(1, 50),
    st.integers(1, 12),
    colour=st.builds(Colour, matrix=st.sampled_from(sorted(RED_AND_BLUE)), full_range=st.booleans()),
    chroma=st.sampled_from(["420", "422"]),
    field_order=st.sampled_from(["progressive", "top"]),
    bit_depth=st.sampled_from([8, 9, 10, 16]),
)


def noise(format):
    frame, random = Frame.allocate(format), np.random.default_rng(format.width)
    for plane in (frame.y, frame.cb, frame.cr):
        plane[:] = random.integers(0, 1 << format.bit_depth, plane.shape)
    return frame


def exact_rgb(frame):
    """From 0 to 1, by the equations of ITU-T H.273."""
    format, unit, rows = frame.format, 2 ** (frame.bit_depth - 8), np.arange(frame.height)
    if format.chroma == "420":
        rows = (
            rows // 2
            if format.field_order == "progressive"
            else np.minimum(rows // 4 * 2 + rows % 2, len(frame.cb) - 1)
        )
    cb, cr = (plane[rows].repeat(2, 1)[:, : frame.width] - 128.0 * unit for plane in (frame.cb, frame.cr))
    if format.colour.full_range:
        y, cb, cr = (plane / (2**frame.bit_depth - 1) for plane in (frame.y, cb, cr))
    else:
        y, cb, cr = (frame.y / unit - 16) / 219, cb / unit / 224, cr / unit / 224
    kr, kb = RED_AND_BLUE[format.colour.matrix]
    r, b = y + 2 * (1 - kr) * cr, y + 2 * (1 - kb) * cb
    return np.dstack([r, (y - kr * r - kb * b) / (1 - kr - kb), b]).clip(0, 1)


@given(formats)
def test_rgb_is_the_nearest_to_the_true_colour(format):
    frame = noise(format)
    shallow, whole = frame.to_rgb(), frame.to_rgb(bit_depth=16)
    assert (shallow.dtype, whole.dtype) == (np.uint8, np.uint16)
    assert np.abs(whole - 65535 * exact_rgb(frame)).max() < 0.52
    assert np.abs(shallow - 255 * exact_rgb(frame)).max() < (0.501 if format.bit_depth > 8 else 0.57)


@pytest.mark.parametrize("depth", [10, 8.0, None, np.ones(2)])
def test_rgb_has_only_two_depths(depth):
    with pytest.raises(SettingError, match="8 or 16"):
        noise(VideoFormat(2, 2)).to_rgb(depth)


@pytest.mark.parametrize(
    ("depths", "full_range", "before", "luma", "chroma"),
    [
        ((10, 8), False, [64, 401, 402, 940, 1023, 65535], [16, 100, 101, 235, 255, 255], None),
        ((9, 8), False, [32, 201, 511], [16, 101, 255], None),
        ((16, 10), False, [4096, 65535], [64, 1023], None),
        ((8, 10), False, [16, 235], [64, 940], None),
        ((9, 10), False, [32, 65535], [64, 1022], None),
        ((10, 8), True, [0, 512, 1000, 1023], [0, 128, 249, 255], [0, 128, 250, 255]),
        ((8, 10), True, [0, 128, 255], [0, 514, 1023], [0, 512, 1021]),
    ],
)
def test_another_depth_keeps_black_white_and_grey(depths, full_range, before, luma, chroma):
    plane = np.array([before], np.uint16 if depths[0] > 8 else np.uint8)
    planes = deep.at_depth(3 * [plane], *depths, full_range)
    assert [plane[0].tolist() for plane in planes] == [luma, chroma or luma, chroma or luma]
    assert {plane.itemsize for plane in planes} == {1 + (depths[1] > 8)}


@pytest.mark.parametrize("order", ["progressive", "top"])
def test_another_matrix_shows_the_same_colours(order):
    before, after = (
        noise(VideoFormat(21, 10, colour=Colour(matrix=m), field_order=order, bit_depth=10)) for m in (1, 6)
    )
    for plane in (before.y, before.cb, before.cr):
        plane[:] = 384 + plane // 4
    deep.change_matrix((before.y, before.cb, before.cr), 1, (after.y, after.cb, after.cr), 6, 10, order == "top")
    assert np.abs(exact_rgb(after) - exact_rgb(before)).max() < 2 / 1023
