import struct
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pictures import by_ffmpeg, by_libtiff, page, saved
from PIL import Image

from halfpel.io.formats import tiff
from halfpel.pipeline import StreamError, UnsupportedError, decode_image, decode_pages, encode_image
from halfpel.stages.fax import encoder, tables
from halfpel.stages.fax.coding import Coding
from halfpel.stages.fax.decoder import decode_strip

LIBTIFF = {"mh": ("group3", {}), "mr": ("group3", {292: 1}), "mmr": ("group4", {})}
CODINGS = st.sampled_from(list(LIBTIFF))
PAGES = st.builds(page, st.integers(1, 200), st.integers(1, 40), st.integers(0, 999))
EOL = "000000000001"


def libtiffs(pixels, coding, tags=None, **options):
    compression, own = LIBTIFF.get(coding, (coding, {}))
    return saved(pixels > 0, "TIFF", compression=compression, tiffinfo=own | (tags or {}), dpi=(200, 200), **options)


def first_page(data):
    return next(tiff.directories(data)).page()


def bits_of(data):
    return "".join(f"{byte:08b}" for byte in data)


def bytes_of(bits):
    return bytes(int(bits[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(bits), 8))


@pytest.mark.parametrize("codes", [tables.WHITE_RUNS, tables.BLACK_RUNS])
def test_the_codes_fill_all_but_the_room_of_an_eol(codes):
    assert not any(b.startswith(a) for a, b in pairwise(sorted(codes.values())))
    assert sum(Fraction(1, 2 ** len(code)) for code in codes.values()) == 1 - Fraction(1, 256)


@given(PAGES, CODINGS)
def test_the_bytes_are_libtiffs(pixels, coding):
    ours, theirs = encode_image(pixels, coding=coding, polarity="black"), libtiffs(pixels, coding)
    assert list(map(bytes, first_page(ours).pieces)) == list(map(bytes, first_page(theirs).pieces))


@pytest.mark.parametrize("coding", LIBTIFF)
def test_every_run_of_both_colours(coding):
    runs = np.array([*range(130), *range(128, 2700, 63), 5120, 5121, 5200])
    pixels = (np.arange(5200) < runs.repeat(2)[:, None]) * np.uint8(255)
    pixels[::2] ^= 255
    assert np.array_equal(by_libtiff(encode_image(pixels, coding=coding))[0], pixels)
    assert np.array_equal(decode_image(libtiffs(pixels, coding)), pixels)


@given(
    st.lists(PAGES, min_size=1, max_size=3),
    CODINGS,
    st.booleans(),
    st.booleans(),
    st.integers(1, 50),
    st.integers(1, 5),
)
def test_libtiff_reads_ours(pages, coding, lsb, black, rows, k):
    options = {"fill_order": "lsb" if lsb else "msb", "polarity": "black" if black else "white", "strip_rows": rows}
    data = encode_image(pages, coding=coding, k=k if coding == "mr" else None, **options)
    for original, theirs, ours in zip(pages, by_libtiff(data), decode_pages(data), strict=True):
        assert np.array_equal(theirs, original) and np.array_equal(ours, original)


@given(PAGES, st.sampled_from([*LIBTIFF, "tiff_ccitt"]), st.sampled_from([1, 2]), st.integers(1, 8), st.booleans())
@example(page(3, 10, 1), "tiff_ccitt", 1, 1, False)
def test_we_read_libtiffs(pixels, coding, fill_order, orientation, fill_bits):
    tags = {266: fill_order, 274: orientation} | (
        {292: 4 | (coding == "mr")} if fill_bits and coding in ("mh", "mr") else {}
    )
    data = libtiffs(pixels, coding, tags, strip_size=100)
    # libtiff misreads some very narrow pages that it wrote as tiff_ccitt, so it is asked about an uncompressed twin.
    twin = libtiffs(pixels, "raw", {274: orientation})
    assert np.array_equal(decode_image(data), by_libtiff(twin)[0])


@pytest.mark.parametrize("coding", LIBTIFF)
def test_ffmpeg_reads_ours(coding):
    assert np.array_equal(by_ffmpeg(encode_image(page(), coding=coding), "tiff").to_ndarray(format="gray"), page())


def test_the_worst_page_fits_its_buffer():
    y, x = np.mgrid[:50, :201]
    for pixels in ((x + y) % 2 == 0, (x % 2 == 0) & (y % 2 == 0), (x // 2 + y) % 2 == 0):
        for coding in LIBTIFF:
            assert np.array_equal(by_libtiff(encode_image(pixels, coding=coding))[0] > 0, pixels)


@pytest.mark.parametrize(("options", "k"), [({"k": 3}, 3), ({"dpi": "204x98"}, 2), ({"dpi": (204, 196)}, 4)])
def test_every_kth_line_stands_alone(options, k):
    lines = bits_of(encode_image(page(), format="g3", coding="mr", **options)).split(EOL)[1:]
    assert [line[0] == "1" for line in lines] == [row % k == 0 for row in range(90)] + [True] * 6


@given(st.lists(PAGES, min_size=1, max_size=3), st.sampled_from(["mh", "mr"]), st.sampled_from(["msb", "lsb"]))
def test_raw_group_3_tells_its_own_coding(pages, coding, fill_order):
    pages = [np.tile(pixels, (8, 2)) for pixels in pages]
    data = encode_image(pages, format="g3", coding=coding, fill_order=fill_order, polarity="black")
    assert all(map(np.array_equal, *zip(*zip(decode_pages(data, polarity="black"), pages, strict=True), strict=True)))


@pytest.mark.parametrize("coding", ["mh", "mr"])
def test_raw_group_3_is_libtiffs_strip(coding):
    theirs = first_page(libtiffs(page(), coding))
    assert np.array_equal(decode_image(bytes(theirs.pieces[0]), polarity="black"), page())
    raw = encode_image(page(), format="g3", coding=coding, polarity="black")
    assert np.array_equal(by_libtiff(tiff.write([replace(theirs, pieces=[raw])]))[0], page())


@pytest.mark.parametrize(("scheme", "k"), [("mh", 1), ("mr", 4)])
def test_a_wrong_bit_costs_only_the_lines_up_to_the_next_that_stands_alone(scheme, k):
    """Every bit in turn: some destroy an EOL, and some make one."""
    pixels = page(200, 24)
    bits = bits_of(encoder.encode(pixels, Coding(scheme), k))
    for at, bit in enumerate(bits):
        damaged = bytes_of(bits[:at] + "10"[int(bit)] + bits[at + 1 :])
        wrong = np.flatnonzero((decode_strip(damaged, Coding(scheme), 200, 24).pixels != pixels).any(axis=1))
        row = bits.count(EOL, 0, at + len(EOL)) - 1
        assert all(row - 1 <= line < row - row % k + k for line in wrong), (at, row, wrong)


@pytest.mark.parametrize("coding", LIBTIFF)
def test_a_truncated_page_gives_what_it_holds(coding, caplog):
    data = encode_image(page(), coding=coding)
    pixels = decode_image(data[:-500])
    assert np.array_equal(pixels[:30], page()[:30]) and (pixels[-5:] == 255).all()
    assert "damaged or missing" in caplog.text


def handmade(order, word, tags, body):
    """A TIFF file whose data starts at byte 16. Each tag has one value, or two of 16 bits."""
    head = (
        struct.pack(order + "HHHQ", 43, 8, 0, 16 + len(body))
        if word == "Q"
        else struct.pack(order + "HI8x", 42, 16 + len(body))
    )
    entry = struct.Struct(f"{order}HH{word}{struct.calcsize(word)}s")
    entries = [entry.pack(tag, 3, len(v), struct.pack(f"{order}{len(v)}H", *v)) for tag, v in sorted(tags.items())]
    count = struct.pack(order + ("Q" if word == "Q" else "H"), len(entries))
    return (b"II" if order == "<" else b"MM") + head + body + count + b"".join(entries) + bytes(8)


@pytest.mark.parametrize(("order", "word"), [("<", "I"), (">", "I"), ("<", "Q")])
def test_tiles_in_any_kind_of_tiff(order, word):
    pixels = page(64, 32)
    left, right = (encoder.encode(half, Coding("mmr"), 0) for half in np.hsplit(pixels, 2))
    tiles = {322: [32], 323: [32], 324: [16, 16 + len(left)], 325: [len(left), len(right)]}
    data = handmade(order, word, {256: [60], 257: [30], 258: [1], 259: [4], 262: [0]} | tiles, left + right)
    assert np.array_equal(decode_image(data), pixels[:30, :60])
    assert np.array_equal(by_libtiff(data)[0], pixels[:30, :60])


def test_giant_pages_are_refused():
    small = first_page(encode_image(page(), format="tiff"))
    with pytest.raises(UnsupportedError, match="too large"):
        decode_image(tiff.write([replace(small, width=1 << 30, height=1 << 30)]))
    with pytest.raises(StreamError, match="promises"):
        decode_image(tiff.write([replace(small, width=4000, height=60000)]))


def test_a_loop_of_pages_ends():
    data = bytearray(encode_image(page(), format="tiff"))
    end = next(tiff.directories(bytes(data))).end
    data[end : end + 4] = data[4:8]
    assert len(list(decode_pages(data))) == 1


def test_other_tiffs_are_named_as_such():
    with pytest.raises(UnsupportedError, match="not of fax pages"):
        decode_image(saved(Image.new("RGB", (4, 4)), "TIFF"))


def test_the_corpus(corpus):
    paths = sorted((corpus / "stills").glob("*.tif"))
    assert len(paths) >= 19
    for path in paths:
        for ours, theirs in zip(decode_pages(path), by_libtiff(path.read_bytes()), strict=True):
            assert np.array_equal(ours, theirs), path.name
    for path in (corpus / "stills").glob("fax_ccitt*.tif"):
        assert first_page(encode_image(path, format="tiff")).pieces[0] == first_page(path.read_bytes()).pieces[0]
    raw = (corpus / "stills" / "fax_raw_mh.g3").read_bytes()
    wrapped = tiff.write([tiff.Page(1728, 1728, tiff.GROUP_3, False, False, False, 1728, 1728, [raw])])
    assert np.array_equal(decode_image(raw), by_libtiff(wrapped)[0])


def test_raw_group_3_may_have_a_header_but_a_table_is_no_fax():
    raw = encode_image(page(), format="g3")
    assert np.array_equal(decode_image(b"a header" + raw), page())
    with pytest.raises(StreamError, match="not a JPEG"):
        decode_image(b"head" + b"\0\0\0\x0f" * 100)


def test_a_damaged_first_line_is_not_taken_for_the_second_half_of_the_last():
    pixels = page(200, 24)
    _, _, *middle, _ = bits_of(encoder.encode(pixels, Coding("mh"), 1)).split(EOL)
    too_short = tables.WHITE_RUNS[5]
    lines = [too_short, *middle, too_short, too_short]  # a false EOL has split the last line
    strip = decode_strip(bytes_of("".join(EOL + line for line in lines)), Coding("mh"), 200, 24)
    assert np.array_equal(strip.pixels[1:-1], pixels[1:-1]) and strip.damaged == 3
