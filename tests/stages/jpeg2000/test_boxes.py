"""What the boxes of a JP2 file make of its components."""

import struct

import numpy as np
import pytest
from openjpeg import box, by_pillow, compressed, decompressed, in_boxes, roles, space
from pictures import photo, psnr
from PIL import Image

from halfpel.pipeline import StreamError, decode_components, decode_image, encode_image

RGB = photo()
ALPHA = RGB[::-1, :, 0]


def bare(pixels):
    return encode_image(pixels, format="j2k")


def with_palette(indices, table, depth=8, columns=(0, 1, 2)):
    palette = box(b"pclr", struct.pack(">HB", *table.shape), bytes([depth - 1] * 3), table.tobytes())
    return in_boxes(bare(indices), space(16), palette, box(b"cmap", *(bytes([0, 0, 1, each]) for each in columns)))


@pytest.mark.parametrize(("depth", "kind"), [(8, "u1"), (16, ">u2")])
def test_a_palette(depth, kind):
    table = np.random.default_rng(0).integers(0, 1 << depth, (256, 3)).astype(kind)
    data = with_palette(ALPHA, table, depth)
    assert np.array_equal(decode_image(data), np.dstack(decompressed(data)))
    assert np.array_equal(decode_image(data, reduce=2), table[ALPHA[::4, ::4]])
    assert np.array_equal(decode_components(data), [ALPHA])
    with pytest.raises(StreamError, match="cmap"):
        decode_image(with_palette(ALPHA, table, depth, (0, 1, 3)))


def test_channels_are_put_in_order():
    data = in_boxes(
        bare(np.dstack([ALPHA, RGB[..., ::-1]])), space(16), roles((0, 1, 0), (1, 0, 3), (2, 0, 2), (3, 0, 1))
    )
    assert np.array_equal(decode_image(data), np.dstack([RGB, ALPHA]))


def test_premultiplied_colours_are_divided():
    multiplied = np.dstack([RGB // 3, np.full_like(ALPHA, 85)])
    data = in_boxes(bare(multiplied), space(16), roles((0, 0, 1), (1, 0, 2), (2, 0, 3), (3, 2, 0)))
    assert np.array_equal(decode_image(data), np.dstack([RGB // 3 * 3, multiplied[..., 3]]))


@pytest.mark.parametrize("label", [18, 16, None])
def test_subsampled_ycbcr(label):
    y, cb, cr = np.moveaxis(np.asarray(Image.fromarray(photo(54, 38)).convert("YCbCr")), 2, 0)
    data = compressed([y, cb[::2, ::2], cr[::2, ::2]], "-n 3 -mct 0", sampling="1x1:2x2:2x2")
    data = in_boxes(data, space(label)) if label else data
    assert psnr(decode_image(data), np.dstack(decompressed(data))) > 49
    assert np.array_equal(decode_image(data, region="9x8+5+3"), decode_image(data)[3:11, 5:14])
    assert decode_image(data, reduce=1).shape == (19, 27, 3)


def test_inks_become_rgb():
    data = in_boxes(bare(np.dstack([RGB, ALPHA])), space(12))
    expected = Image.frombytes("CMYK", ALPHA.shape[::-1], by_pillow(data).tobytes()).convert("RGB")
    assert np.abs(decode_image(data).astype(int) - np.asarray(expected)).max() <= 1


def test_what_the_picture_leaves_out_is_said(caplog):
    planes = [np.roll(ALPHA, shift) for shift in range(6)]
    data = compressed(planes, "-n 3")
    assert np.array_equal(decode_image(data), np.dstack(planes[:3])) and "6 channels" in caplog.text
    assert np.array_equal(decode_components(data), planes)
    assert np.array_equal(decode_image(in_boxes(bare(RGB), space(14))), RGB) and "colour space 14" in caplog.text


@pytest.mark.parametrize("head", [b"\0\0\0\0jp2c", b"\0\0\0\1jp2c" + (1 << 40).to_bytes(8)], ids=["open", "long"])
def test_other_boxes_and_other_lengths(head):
    data = in_boxes(bare(RGB), box(b"colr", b"\x09\0\0"), space(16), space(18))
    at = data.index(b"jp2c") - 4
    assert np.array_equal(decode_image(data[:at] + box(b"xml ", b"<a/>") + head + data[at + 8 :]), RGB)
