import struct
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import by_ffmpeg, by_pillow, photo, psnr, saved
from PIL import Image

from halfpel.pipeline import StreamError, UnsupportedError, decode_image, encode_image
from halfpel.stages.jpeg.decoder.still import decode
from halfpel.stages.jpeg.syntax import headers
from halfpel.stages.jpeg.syntax.metadata import jfif_segment, rgb_segment
from halfpel.stages.jpeg.syntax.tables import TYPICAL_HUFFMAN_TABLES

SAMPLES = Path(__file__).parent / "samples"
SIDES = st.integers(1, 70)


def segments(data):
    at = 0
    while found := headers.next_segment(data, at):
        marker, start, at = found
        yield marker, start - 4, at


def without(data, unwanted):
    for marker, start, end in reversed(list(segments(data))):
        data = data[:start] + data[end:] if marker == unwanted else data
    return data


def resized(data, width, height):
    start = next(start for marker, start, _ in segments(data) if marker in headers.FRAME_MARKERS)
    return data[: start + 5] + struct.pack(">HH", height, width) + data[start + 9 :]


@given(SIDES, SIDES, st.integers(0, 2), st.booleans(), st.integers(0, 3), st.integers(1, 100))
def test_any_size_is_as_libjpeg_has_it(width, height, subsampling, progressive, restart, quality):
    options = {"subsampling": subsampling, "progressive": progressive, "restart_marker_blocks": restart}
    data = saved(photo(width, height), quality=quality, **options)
    assert np.abs(decode_image(data).astype(int) - by_pillow(data)).max() <= 4


@pytest.mark.parametrize(("mode", "options"), [("L", {}), ("CMYK", {}), ("RGB", {"keep_rgb": True})])
def test_colour_spaces(mode, options, caplog):
    image = Image.fromarray(photo())
    image = Image.merge("CMYK", [*image.split(), image.convert("L")]) if mode == "CMYK" else image.convert(mode)
    data = saved(image, **options)
    assert psnr(decode_image(data), by_pillow(data)) > 55
    if mode == "CMYK":
        ycck = data.replace(b"Adobe\0d\0\0\0\0\0", b"Adobe\0d\0\0\0\0\2")
        assert ycck != data and psnr(decode_image(ycck), by_pillow(ycck)) > 55
    assert not caplog.records


@pytest.mark.parametrize(
    "name", ["arithmetic", "arithmetic_progressive", "sampled_1x2", "sampled_3x2", "sampled_mixed"]
)
def test_other_writers_files(name, caplog):
    data = (SAMPLES / f"{name}.jpg").read_bytes()
    assert psnr(decode_image(data), by_pillow(data)) > 55 and not caplog.records


@pytest.mark.parametrize("name", ["sequential", "progressive", "arithmetic"])
def test_twelve_bits(name):
    assert psnr(decode_image(SAMPLES / f"deep_{name}.jpg"), photo(27, 21, 16)) > 55


@pytest.mark.parametrize("name", ["5", "12", "arithmetic_8", "arithmetic_16"])
def test_lossless_is_exact_and_fills_the_range(name, caplog):
    bits = int(name.split("_")[-1])
    pixels, original = decode_image(SAMPLES / f"lossless_{name}.jpg"), photo(27, 21, bits)
    assert np.array_equal(pixels >> (8 * pixels.itemsize - bits), original) and not caplog.records
    assert np.abs(pixels - original / (2**bits - 1) * np.iinfo(pixels.dtype).max).max() < 1


@pytest.mark.parametrize("orientation", range(10))
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_orientation(orientation, mode):
    exif = Image.Exif()
    exif[274], exif.endian = orientation, "<>"[orientation % 2]
    data = saved(Image.fromarray(photo()).convert(mode), exif=exif)
    assert psnr(decode_image(data), by_pillow(data)) > 55


def test_a_webcam_frame_needs_no_huffman_tables():
    data = saved(photo())
    sent = (data[start + 4 : end] for marker, start, end in segments(data) if marker == headers.DHT)
    assert dict(headers.read_huffman_tables(b"".join(sent))) == TYPICAL_HUFFMAN_TABLES
    assert np.array_equal(decode_image(without(data, headers.DHT)), decode_image(data))


def test_the_height_may_follow_the_scan():
    data = saved(photo())
    late = resized(data, 53, 0)
    assert np.array_equal(
        decode_image(late[:-2] + headers.segment(headers.DNL, b"\0\x25") + late[-2:]), decode_image(data)
    )
    with pytest.raises(StreamError, match="height"):
        decode_image(late)


def test_junk_between_and_after_segments_is_passed_over(caplog):
    data = saved(photo(), restart_marker_rows=1)
    untidy = data.replace(b"\xff\xdb", b"junk\xff\xff\xdb").replace(b"\xff\xd1", b"\0\0\xff\xff\xd1") + saved(
        photo(8, 8)
    )
    assert np.array_equal(decode_image(untidy), decode_image(data[:-2])) and not caplog.records


def test_a_truncated_file_gives_what_it_holds(caplog):
    data = saved(photo(64, 128), quality=95)
    pixels = decode_image(data[: len(data) // 2])
    assert np.array_equal(pixels[:30], decode_image(data)[:30]) and (pixels[-30:] == 128).all()
    assert ["cut short" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("name", ["progressive", "arithmetic_progressive"])
def test_each_scan_of_a_truncated_file_adds_to_it(name, caplog):
    data = saved(photo(), progressive=True) if name == "progressive" else (SAMPLES / f"{name}.jpg").read_bytes()
    cuts = [start for marker, start, _ in segments(data) if marker == headers.SOS][1:]
    whole = decode_image(data)
    scores = [psnr(decode_image(data[:cut]), whole) for cut in cuts]
    assert scores[-1] > scores[0] + 5 and len(caplog.messages) == len(cuts)


@pytest.mark.parametrize("damage", ["bits", "lost marker", "marker ahead", "marker behind"])
def test_damage_ends_at_a_restart_marker(damage, caplog):
    data = saved(photo(64, 128), restart_marker_rows=1, subsampling=0)
    at = data.index(b"\xff\xd2")
    wrong = {"bits": b"\xff\xd2" + b"\xff\0" * 4, "lost marker": b"", "marker ahead": b"\xff\xd4"}.get(
        damage, b"\xff\xd1"
    )
    differs = (decode_image(data[:at] + wrong + data[at + 2 :]) != decode_image(data)).any(axis=(1, 2))
    assert differs[24:48].any() and not differs[:24].any() and not differs[48:].any()
    assert "damaged" in caplog.text


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda data: resized(data, 65535, 65535), UnsupportedError, "too large"),
        (lambda data: resized(data, 15000, 15000), StreamError, "promises"),
        (lambda data: data.replace(b"\xff\xc0", b"\xff\xc5"), UnsupportedError, "hierarchical"),
        (lambda data: data.replace(b"\xff\xc0", b"\xff\xf7"), UnsupportedError, "JPEG-LS"),
        (lambda data: without(data, headers.DQT), StreamError, "quantisation table"),
        (lambda data: without(data, headers.SOF0), StreamError, "no frame header"),
        (lambda data: data[:100], StreamError, "ends before"),
    ],
)
def test_refusals(change, error, words):
    with pytest.raises(error, match=words):
        decode_image(change(saved(photo(8, 8))))


def test_scans_cannot_go_on_for_ever(caplog):
    data = saved(photo())
    assert np.array_equal(decode_image(data[:-2] + data[data.index(b"\xff\xda") : -2] * 300), decode_image(data))
    assert "damaged" in caplog.text
    data = saved(photo(), progressive=True)
    start = data.index(b"\xff\xda")
    with pytest.raises(UnsupportedError, match="scans"):
        decode_image(data[:start] + data[start : data.index(b"\xff\xc4", start)] * 300)


def test_the_corpus(corpus, caplog):
    paths = sorted((corpus / "stills").glob("*.jpg"))
    assert len(paths) >= 26
    for path in paths:
        data = path.read_bytes()
        picture = decode(data)
        frame = picture.layout.frame
        if frame.precision == 8:
            twin = path.with_stem(path.stem + "_twin")
            score = psnr(decode_image(data), by_pillow(twin.read_bytes() if twin.exists() else data))
            assert score == np.inf if frame.lossless else score > 55, path.name
            continue
        for ours, theirs in zip(picture.layout.planes, by_ffmpeg(data).planes, strict=True):
            judged = np.frombuffer(theirs, "<u2").reshape(theirs.height, -1)[:, : theirs.width]
            samples = (ours.visible(picture.samples).astype(int) + (1 << (frame.precision - 1))) << (
                16 - frame.precision
            )
            score = psnr(samples.astype(np.uint16), judged)
            assert score == np.inf if frame.lossless else score > 55, path.name
    assert not caplog.records


@pytest.mark.parametrize("segment", [b"", jfif_segment(None), jfif_segment(None) + rgb_segment()])
def test_lossless_is_rgb_even_with_a_jfif_segment(segment):
    data = encode_image(photo(), lossless=True)
    assert rgb_segment() in data
    data = data.replace(rgb_segment(), segment)
    assert np.array_equal(decode_image(data), photo())


@pytest.mark.parametrize("pixels", ["bgr24", "yuvj444p", "yuvj420p"])
def test_ffmpegs_lossless_files_have_their_colours(pixels):
    original = photo(48, 32)
    encoder = av.CodecContext.create("ljpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 48, 32, pixels
    (packet,) = encoder.encode(av.VideoFrame.from_ndarray(original, "rgb24").reformat(format=pixels))
    least = {"bgr24": np.inf, "yuvj444p": 45, "yuvj420p": 20}[pixels]
    assert psnr(decode_image(bytes(packet)), original) >= least
