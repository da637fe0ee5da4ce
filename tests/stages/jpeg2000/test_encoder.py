"""Our files, in OpenJPEG and FFmpeg."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openjpeg import SOD, SOT, by_pillow, decompressed
from pictures import by_ffmpeg, photo, psnr, saved

from halfpel.pipeline import decode_image, encode_image
from halfpel.stages.jit.workers import Workers
from halfpel.stages.jpeg2000.encoder import steps, still
from halfpel.stages.jpeg2000.encoder.transform import transformed
from halfpel.stages.jpeg2000.layout import components_of
from halfpel.stages.jpeg2000.parameters import LRCP, Area, Coding, CodingStyle, Sampling, Size

FORMATS = "jp2", "j2k", "jph", "jhc"


def picture(kind, width, height, channels, bits):
    random, most = np.random.default_rng(width), (1 << bits) - 1
    shape = height, width, channels
    pixels = {
        "photo": np.tile(photo(width, height, bits), 2)[..., :channels],
        "noise": random.integers(0, most + 1, shape),
        "extremes": random.integers(0, 2, shape) * most,
        "specks": (random.random(shape) < 0.002) * most,
        "white": np.full(shape, most),
        "grey": np.full(shape, most // 2 + 1),
    }[kind].astype(f"uint{bits}")
    return pixels[..., 0] if channels == 1 else pixels


pictures = st.builds(
    picture,
    st.sampled_from(["photo", "noise", "extremes", "specks", "white", "grey"]),
    st.integers(1, 300),
    st.integers(1, 150),
    st.integers(1, 4),
    st.sampled_from([8, 16]),
)
tiles = st.sampled_from([None, 32, 96])


def by_openjpeg(data, options=""):
    planes = decompressed(data, options)
    return np.dstack(planes) if len(planes) > 1 else planes[0]


@pytest.mark.parametrize("format", FORMATS)
@given(pixels=pictures, tile=tiles, layers=st.integers(1, 4))
def test_lossless_is_exact(format, pixels, tile, layers):
    data = encode_image(pixels, format=format, tile=tile, layers=layers if format in FORMATS[:2] else 1)
    assert np.array_equal(decode_image(data), pixels)
    assert np.array_equal(by_pillow(data) if pixels.itemsize == 1 else by_openjpeg(data), pixels)


@pytest.mark.parametrize("format", ["jp2", "jph"])
@given(pixels=pictures, tile=tiles, ratio=st.sampled_from([1, 3, 20, 500]), layers=st.integers(1, 4))
def test_lossy_files_keep_to_their_ratio_and_are_read_alike(format, pixels, tile, ratio, layers):
    data = encode_image(pixels, format=format, tile=tile, ratio=ratio, layers=layers if format == "jp2" else 1)
    parts = data.count(SOT)
    assert len(data) <= max(pixels.nbytes / ratio, 500 + 40 * parts * layers)
    assert psnr(decode_image(data), by_pillow(data) if pixels.itemsize == 1 else by_openjpeg(data)) > 60
    for packets in data[data.index(SOT) : -2].split(SOT)[1:]:
        assert not re.search(b"\xff[\x90-\xff]", packets.partition(SOD)[2]), "it looks like a marker"


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("options", [{}, {"tile": 64}, {"ratio": 9}], ids=str)
def test_ffmpeg_reads_them(format, options):
    data = encode_image(photo(150, 100), format=format, **options)
    assert psnr(by_ffmpeg(data, "jpeg2000").to_ndarray(format="rgb24"), decode_image(data)) > (
        50 if "ratio" in options else 99
    )


@pytest.mark.parametrize("format", ["jp2", "jph"])
@pytest.mark.parametrize("size", [(400, 300), (1400, 900)])
@pytest.mark.parametrize("ratio", [5, 40])
def test_the_budget_is_used(format, size, ratio):
    pixels = photo(*size)
    assert 0.96 <= len(encode_image(pixels, format=format, ratio=ratio)) * ratio / pixels.nbytes <= 1


@pytest.mark.parametrize(("bits", "ratio"), [(16, 1), (16, 1.7), (8, 1.3), (8, 2)])
def test_no_ht_block_is_left_out_where_a_plane_is_a_small_part_of_it(bits, ratio):
    pixels = picture("noise", 700, 500, 3, bits)
    ht, part_1 = (psnr(decode_image(encode_image(pixels, format=each, ratio=ratio)), pixels) for each in ("jph", "jp2"))
    assert ht > part_1 - 7


def test_a_ratio_that_leaves_no_room_is_reported(caplog):
    assert psnr(decode_image(encode_image(photo(), ratio=100)), photo()) > 14 and "too few" in caplog.text


@pytest.mark.parametrize("tile", [None, 128])
@pytest.mark.parametrize("ratio", [None, 10])
def test_each_layer_is_about_as_good_as_a_file_of_its_size(tile, ratio):
    pixels = photo(400, 300)
    data = encode_image(pixels, format="j2k", ratio=ratio, layers=4, tile=tile, tune="psnr")
    for layers in 1, 2, 3:
        alone = encode_image(
            pixels, format="j2k", ratio=pixels.nbytes / (len(data) >> 4 - layers), tile=tile, tune="psnr"
        )
        assert psnr(by_openjpeg(data, f"-l {layers}"), pixels) == pytest.approx(psnr(by_pillow(alone), pixels), abs=1.6)


@pytest.mark.parametrize("options", [{}, {"ratio": 12, "layers": 3}, {"ratio": 12, "format": "jph"}], ids=str)
@pytest.mark.parametrize("tile", [None, 128])
def test_the_bytes_do_not_depend_on_the_threads(options, tile, monkeypatch):
    pixels, options = photo(1300, 900), {"format": "jp2", "tile": tile, **options}
    data = encode_image(pixels, threads=1, **options)
    monkeypatch.setattr(still, "_KEPT_PIXELS", 0)
    assert encode_image(pixels, threads=3, **options) == data
    assert np.array_equal(decode_image(data, threads=3), decode_image(data, threads=1))


def test_the_default_leaves_its_error_where_the_eye_is_least_keen():
    pixels = photo(400, 300)
    errors = [
        decode_image(encode_image(pixels, ratio=8, tune=tune)) - pixels.astype(float) for tune in ("visual", "psnr")
    ]
    blurred = [error.reshape(75, 4, 100, 4, 3).mean(axis=(1, 3)) for error in errors]
    assert errors[0].std() > errors[1].std() and blurred[0].std() < 0.9 * blurred[1].std()


def test_no_larger_than_openjpeg():
    pixels = photo(400, 300)
    assert len(encode_image(pixels, format="jp2")) <= len(saved(pixels, "JPEG2000", mct=1))
    theirs = saved(pixels, "JPEG2000", mct=1, irreversible=True, quality_layers=[15])
    ours = encode_image(pixels, ratio=pixels.nbytes / len(theirs), tune="psnr")
    assert psnr(by_pillow(ours), pixels) >= psnr(by_pillow(theirs), pixels)


def five_three(rows):
    """Down the columns: the low and the high band, as F.4.8.1 gives them."""
    x = np.pad(rows, ((2, 2 + (len(rows) + 1) % 2), (0, 0)), "reflect")
    high = x[1::2] - ((x[:-1:2] + x[2::2]) >> 1)
    return (x[2:-1:2] + ((high[:-1] + high[1:] + 2) >> 2))[: (len(rows) + 1) // 2], high[1:][: len(rows) // 2]


@given(width=st.integers(2, 600), height=st.integers(2, 150))
def test_the_reversible_wavelet_is_the_standards(width, height):
    pixels, area = picture("extremes", width, height, 1, 16), Area(0, 0, width, height)
    coding = Coding(1, LRCP, (), False, (CodingStyle(1, True),), (steps.reversible(16, 1, False),), (0,))
    components = components_of(Size(area, area, (Sampling(16),)), coding, [area])
    tile = transformed(np.ascontiguousarray(pixels)[..., None], area, components, Workers())
    expected = [band.T for half in five_three(pixels.astype(int) - 32768) for band in five_three(half.T)]
    for band, samples in zip(tile.bands[[0, 5, 6, 7]], expected, strict=True):
        rows = tile.samples[band["start"] :][: band["y1"] * band["stride"]].reshape(band["y1"], -1)
        assert np.array_equal(rows[:, : band["x1"]], samples)
