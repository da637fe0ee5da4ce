from io import BytesIO
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import by_ffmpeg, by_pillow, photo, psnr, saved
from PIL import Image

from halfpel.pipeline import decode_image, encode_image
from halfpel.stages.dsp.dct import BASIS, GAIN
from halfpel.stages.jpeg.encoder.quantise import new_quantiser, quantise_plane
from halfpel.stages.jpeg.syntax.symbols import SCAN
from halfpel.stages.jpeg.syntax.tables import TYPICAL_HUFFMAN_TABLES
from halfpel.stages.jpeg.syntax.write_codes import codes_of

SUBSAMPLING = {"444": 0, "422": 1, "420": 2}
SIDES = st.integers(1, 70)


def noise(shape, seed=0, dtype=np.uint8):
    return np.random.default_rng(seed).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@pytest.mark.parametrize(("quality", "chroma"), list(product([1, 30, 75, 95], SUBSAMPLING)))
def test_a_quality_means_what_it_does_to_libjpeg(quality, chroma):
    pixels = photo(160, 96)
    ours = encode_image(pixels, quality=quality, chroma=chroma)
    theirs = saved(pixels, quality=quality, subsampling=SUBSAMPLING[chroma], optimize=True)
    assert Image.open(BytesIO(ours)).quantization == Image.open(BytesIO(theirs)).quantization
    assert psnr(by_pillow(ours), pixels) == pytest.approx(psnr(by_pillow(theirs), pixels), abs=0.05)
    assert len(ours) < 1.01 * len(theirs)


@given(SIDES, SIDES, st.sampled_from([*SUBSAMPLING, "grey"]), st.integers(1, 100), st.booleans())
def test_every_entropy_coding_holds_the_same_picture(width, height, chroma, quality, is_noise):
    pixels = noise((height, width, 3), quality) if is_noise else photo(width, height)
    options = {"quality": quality} | ({} if chroma == "grey" else {"chroma": chroma})
    pixels = pixels[..., 0] if chroma == "grey" else pixels
    files = [encode_image(pixels, **options, **more) for more in ({}, {"preset": "fast"}, {"progressive": True})]
    planes = [by_ffmpeg(data).reformat(format="gray").to_ndarray() for data in files]
    for data, plane in zip(files, planes, strict=True):
        assert np.array_equal(by_pillow(data), by_pillow(files[0])) and np.array_equal(plane, planes[0])
        assert np.abs(decode_image(data).astype(int) - by_pillow(data)).max() <= 4


@given(SIDES, SIDES, st.sampled_from(["medium", "slow"]))
def test_extremes_survive_the_finest_quality(width, height, preset):
    pixels = (noise((height, width, 3), width) > 127) * np.uint8(255)
    pixels[:8, :8], pixels[:8, 8:16] = 0, 255
    data = encode_image(pixels, quality=100, chroma="444", preset=preset)
    assert np.abs(by_pillow(data).astype(int) - pixels).max() <= 5


def test_more_empty_blocks_than_one_symbol_can_count():
    pixels = np.full((1600, 1600), 90, np.uint8)
    pixels[-8:, -8:] = noise((8, 8))
    assert np.array_equal(by_pillow(encode_image(pixels, progressive=True)), by_pillow(encode_image(pixels)))


@pytest.mark.parametrize("predictor", [None, *range(1, 8)])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_lossless(predictor, channels):
    pixels = noise((13, 21, *channels))
    data = encode_image(pixels, lossless=True, predictor=predictor)
    assert np.array_equal(by_pillow(data), pixels) and np.array_equal(decode_image(data), pixels)
    assert np.array_equal(by_ffmpeg(data).to_ndarray(format="rgb24" if channels else "gray"), pixels)
    deep = noise((13, 21, *channels), 1, np.uint16)  # with no difference of 32768, which FFmpeg misreads
    data = encode_image(deep, lossless=True, predictor=predictor)
    assert np.array_equal(decode_image(data), deep)
    assert np.array_equal(by_ffmpeg(data).to_ndarray(format="rgb48le" if channels else "gray16le"), deep)


def test_a_difference_of_32768_has_no_bits():
    pixels = np.array([[0, 32768, 0, 65535, 32767]], np.uint16)
    data = encode_image(pixels, lossless=True, predictor=1)
    assert np.array_equal(decode_image(data), pixels)
    assert data[data.index(b"\xff\xda") + 10 : -2] == bytes([0b0_0_0_10_0_0_1])  # 0 is size 16, 10 is size 1; then fill


def test_the_default_predictor_is_the_best():
    sizes = [len(encode_image(photo(), lossless=True, predictor=predictor)) for predictor in range(1, 8)]
    assert len(encode_image(photo(), lossless=True)) == min(sizes) < max(sizes)


@pytest.mark.parametrize(("tune", "saving"), [("psnr", 0.15), ("visual", 0.05)])
def test_slow_is_smaller_than_libjpeg_at_the_same_psnr(tune, saving):
    pixels = photo(192, 128)
    ours = encode_image(pixels, quality=60, preset="slow", tune=tune)
    files = (saved(pixels, quality=quality, optimize=True) for quality in range(20, 101))
    theirs = next(data for data in files if psnr(by_pillow(data), pixels) >= psnr(by_pillow(ours), pixels))
    assert len(ours) < (1 - saving) * len(theirs)


def test_the_trellis_finds_the_cheapest_levels():
    """Against trying every way to keep, lower or drop the few levels of each block."""
    step, lambda_, random = 24, 0.15, np.random.default_rng(1)
    spectra = np.zeros((40, 64))
    for spectrum in spectra:
        spectrum[random.choice(np.arange(1, 64), 5)] = random.uniform(-2.6, 2.6, 5) * step
    blocks = np.rint(BASIS.T @ spectra.reshape(-1, 8, 8) @ BASIS + 128)
    plane = np.hstack(blocks).astype(np.uint8)
    quantiser, levels = new_quantiser(np.full(64, step), 320), np.zeros((40, 64), np.int16)
    lengths = codes_of(TYPICAL_HUFFMAN_TABLES[1]) & 0xFF
    quantiser.lengths[:], quantiser.lambda_ = lengths, lambda_
    quantise_plane(quantiser, plane, 320, 8, levels)

    def cost(chosen, exact):
        places = np.flatnonzero(chosen)
        runs, sizes = np.diff(places, prepend=-1) - 1, [int(level).bit_length() for level in chosen[places]]
        bits = sum(
            run // 16 * lengths[0xF0] + lengths[((run % 16) << 4) | n] + n for run, n in zip(runs, sizes, strict=True)
        )
        return ((chosen - exact) ** 2).sum() + lambda_ * (bits + lengths[0] * (chosen[-1] == 0))

    lowered = 0
    for block, chosen in zip(blocks, levels[:, SCAN[1:]], strict=True):
        exact = (BASIS @ (block - 128) @ BASIS.T).T.ravel()[SCAN[1:]] / step
        nearest = np.rint(exact)
        choices = product(*(np.sign(level) * np.arange(abs(level) + 1) for level in nearest))
        assert cost(chosen, exact) <= min(cost(np.array(choice), exact) for choice in choices) + 0.4 / GAIN
        lowered += (chosen != nearest).any()
    assert lowered > 20
