"""Codestreams from OpenJPEG and FFmpeg."""

import struct

import av
import numpy as np
import pytest
from hypothesis import assume, given, reject
from hypothesis import strategies as st
from openjpeg import SOD, SOT, by_pillow, compressed, decompressed, segment, tile_part, with_packed_headers
from pictures import photo, psnr, saved

from halfpel.pipeline import SettingError, StreamError, UnsupportedError, decode_components, decode_image, encode_image

ORDERS = "LRCP", "RLCP", "RPCL", "PCRL", "CPRL"


def agree(data, options="", **own):
    for ours, theirs in zip(decode_components(data, **own), decompressed(data, options), strict=True):
        assert ours.dtype == theirs.dtype and ours.shape == theirs.shape
        assert np.abs(ours.astype(int) - theirs).max() <= 1


@given(
    size=st.tuples(st.integers(16, 300), st.integers(16, 150)),
    offset=st.tuples(st.integers(0, 40), st.integers(0, 40)),
    tile=st.tuples(st.integers(41, 400), st.integers(41, 200)),
    block=st.sampled_from(["4,4", "8,32", "64,64", "1024,4", "4,1024"]),
    precincts=st.sampled_from(["", "-c [32,32]", "-c [64,16],[16,64]"]),
    order=st.sampled_from(ORDERS),
    style=st.integers(0, 63),
    levels=st.integers(0, 3),
    extras=st.sets(st.sampled_from(["-SOP", "-EPH", "-TP R", "-PLT", "-TLM"])),
)
def test_lossless_is_exact_however_it_is_laid_out(size, offset, tile, block, precincts, order, style, levels, extras):
    options = "-d {},{} -t {},{}".format(*offset, *tile) + f" -b {block} {precincts} -p {order} -M {style}"
    try:
        data = compressed(photo(*size), f"{options} -n {levels + 1} -r 20,5,1 {' '.join(sorted(extras))}")
        assume(np.array_equal(np.dstack(decompressed(data)), photo(*size)))
    except AssertionError:  # OpenJPEG gives up on some layouts, and spoils some others
        reject()
    assert np.array_equal(decode_image(data), photo(*size))


@pytest.mark.parametrize("style", [0, 1, 2, 4, 8, 16, 32, 63])
@pytest.mark.parametrize("wavelet", ["", "-I"])
def test_blocks_that_are_cut_short_agree(style, wavelet):
    agree(compressed(photo(150, 90), f"-M {style} {wavelet} -r 30,8 -d 1,3"))


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 3), (5, 5)])
@pytest.mark.parametrize("options", ["-d 0,0", "-d 1,1", "-d 3,2", "-d 0,0 -I"])
def test_resolutions_of_one_sample_at_even_and_odd_places(shape, options):
    agree(compressed(photo(*shape), f"-n 4 -t 64,64 {options}"))


@pytest.mark.parametrize("wavelet", ["", "-I"])
def test_a_region_of_interest(wavelet):
    agree(compressed(photo(), f"-n 3 {wavelet} -ROI c=1,U=0"))
    data = compressed(photo(), "-n 3")
    # Maxshift with every sample in the region is the same blocks, said to be so many planes higher.
    raised = data.replace(SOT, segment(0xFF5E, bytes([1, 0, 9])) + SOT)
    agree(raised)
    assert np.array_equal(decode_image(raised), photo())


def test_changes_of_progression():
    data = compressed(photo(), "-n 3 -r 9,1 -POC T1=0,0,2,2,3,CPRL/T1=2,0,2,3,3,RLCP")
    assert b"\xff\x5f" in data and np.array_equal(decode_image(data), photo())


@pytest.mark.parametrize("marker", [0xFF60, 0xFF61], ids=["PPM", "PPT"])
def test_packed_packet_headers(marker):
    data = with_packed_headers(compressed(photo(), "-n 3 -SOP -EPH -t 32,32 -r 9,3,1"), marker)
    assert np.array_equal(by_pillow(data), photo()) and np.array_equal(decode_image(data), photo())


@pytest.mark.parametrize(("depth", "kind"), [(2, "u1"), (4, "i1"), (8, "i1"), (12, "u2"), (12, "i2"), (16, "i2")])
def test_components_keep_their_values_and_pictures_fill_their_range(depth, kind):
    unsigned = photo(bits=depth)[..., 0]
    plane = (unsigned.astype(int) - (kind[0] == "i") * (1 << depth - 1)).astype(kind)
    data = compressed([plane], "-n 3", depth)
    (decoded,) = decode_components(data)
    assert decoded.dtype == kind and np.array_equal(decoded, plane)
    assert np.array_equal(decode_image(data) >> 8 * plane.itemsize - depth, unsigned)


@pytest.mark.parametrize("format", ["yuv420p", "yuv422p", "yuv410p", "yuv420p12le", "rgb48le"])
@pytest.mark.parametrize("order", ORDERS)
def test_ffmpegs_subsampled_and_deep_files(format, order):
    encoder = av.CodecContext.create("jpeg2000", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 150, 91, format
    encoder.options = {"prog": order.lower(), "tile_width": "64", "tile_height": "64", "format": "j2k", "pred": "1"}
    frame = av.VideoFrame.from_ndarray(photo(150, 91), "rgb24").reformat(format=format)
    data = bytes((encoder.encode(frame) + encoder.encode(None))[0])
    kind = "u2" if "le" in format else "u1"
    planes = [np.frombuffer(each, kind).reshape(each.height, -1)[:, : each.width] for each in frame.planes]
    expected = np.moveaxis(frame.to_ndarray(), 2, 0) if format == "rgb48le" else planes
    assert all(np.array_equal(a, b) for a, b in zip(decode_components(data), expected, strict=True))


@pytest.mark.parametrize("reduce", [1, 2, 4])
@pytest.mark.parametrize("wavelet", ["", "-I"])
def test_a_reduced_region_is_openjpegs(reduce, wavelet):
    data = compressed(photo(300, 200), f"{wavelet} -n 5 -t 100,90 -b 16,16")
    agree(data, f"-r {reduce}", reduce=reduce)
    agree(data, f"-r {reduce} -d 77,85,230,150", reduce=reduce, region="153x65+77+85")


@given(st.integers(0, 599), st.integers(0, 199), st.integers(1, 600), st.integers(1, 200), st.booleans())
def test_a_region_is_that_part_of_the_whole(x, y, width, height, is_lossy):
    options = {"offset": (3, 1), "tile_size": (333, 999), "codeblock_size": (16, 16), "irreversible": is_lossy}
    data = saved(photo(600, 200), "JPEG2000", **options)
    assert np.array_equal(decode_image(data, region=(width, height, x, y)), decode_image(data)[y:, x:][:height, :width])


@pytest.mark.parametrize("options", [{"layers": 5}, {"layers": 5, "tile": 64}, {}, {"format": "jph"}], ids=str)
def test_a_file_that_is_cut_short_gives_what_it_holds(options, caplog):
    pixels = photo(200, 130)
    data = encode_image(pixels, **{"format": "jp2", **options})
    cuts = range(data.index(SOD), len(data), len(data) // 6)
    qualities = [psnr(decode_image(data[:cut]), pixels) for cut in cuts]
    assert qualities == sorted(qualities) and qualities[-1] > qualities[0] + 10
    assert caplog.text.count("is cut short") == len(cuts)
    with pytest.raises(StreamError, match="ends within its main header"):
        decode_image(data[: data.index(SOT) - 9])


def test_a_block_that_is_cut_short_gives_its_whole_planes():
    pixels = photo(64, 64)[..., 0]
    data = compressed(pixels, "-n 1")
    errors = [np.abs(decode_image(data[:cut]).astype(int) - pixels).max() for cut in range(150, len(data), 100)]
    assert errors == sorted(errors, reverse=True) and errors[0] > 30 and errors[-1] <= 1


def test_segmentation_symbols_keep_a_damaged_plane_out(caplog):
    data = bytearray(compressed(photo(64, 64)[..., 0], "-n 1 -M 32"))
    data[len(data) // 2] ^= 4
    assert np.abs(decode_image(data).astype(int) - photo(64, 64)[..., 0]).max() <= 16 and "is damaged" in caplog.text


def test_a_tile_with_a_damaged_header_is_grey_and_the_others_are_whole(caplog):
    data = encode_image(photo(64, 32), format="j2k", tile=32).replace(SOD, b"\0\0", 1)
    decoded = decode_image(data)
    assert (decoded[:, :32] == 128).all() and np.array_equal(decoded[:, 32:], photo(64, 32)[:, 32:])
    assert "is damaged" in caplog.text


def blank(width, height, tile=None, precincts=b"", layers=1, components=1, packets=b"\0" * 6):
    """A codestream of five levels, whose tiles have only these packets."""
    side = tile or max(width, height)
    siz = struct.pack(">H8IH", 0, width, height, 0, 0, side, side, 0, 0, components) + b"\7\1\1" * components
    cod = struct.pack(">?BHB5B", bool(precincts), 0, layers, 0, 5, 4, 4, 0, 1) + precincts
    main = b"\xff\x4f" + segment(0xFF51, siz) + segment(0xFF52, cod) + segment(0xFF5C, b"\x40" + b"\x50" * 16)
    tiles = range(-(-width // side) * -(-height // side))
    return main + b"".join(tile_part(number, packets) for number in tiles) + b"\xff\xd9"


def test_the_limit_counts_the_pixels_that_are_decoded():
    data = blank(100_000, 30_000, 4096)
    with pytest.raises(UnsupportedError, match=r"100000x30000 .* --reduce or --region"):
        decode_image(data)
    assert decode_image(data, region="70x50+99000+29000").shape == (50, 70)
    assert decode_image(data, reduce=5).shape == (938, 3125)
    with pytest.raises(SettingError, match="at most 5"):
        decode_image(data, reduce=6)
    with pytest.raises(SettingError, match="outside the picture, which is 100000x30000"):
        decode_image(data, region="1x1+100000+0")


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        ({"width": 8000, "height": 8000, "precincts": b"\x11" * 6}, "precincts and code-blocks"),
        ({"width": 9000, "height": 9000, "tile": 512, "precincts": b"\x11" * 6}, "bytes can describe"),
        ({"width": 200, "height": 200, "tile": 1, "components": 4000}, "bytes can describe"),
        ({"width": 1 << 31, "height": 1}, "past the limit"),
    ],
)
def test_a_header_that_promises_too_much_is_refused(shape, words):
    with pytest.raises(StreamError, match=words):
        decode_image(blank(**shape), threads=1)


def test_a_large_picture_needs_more_than_its_header():
    with pytest.raises(StreamError, match="promises a picture of 16000x16000"):
        decode_image(blank(16000, 16000)[:-2])


def test_packets_that_include_no_block_do_not_visit_them_all(caplog):
    """Each of these 360,000 packets is for up to 196,608 blocks. One by one, that would take minutes."""
    data = blank(32768, 32768, layers=60000, packets=b"\x80" * 360_000)
    assert (decode_image(data, region="8x8+0+0") == 128).all() and not caplog.messages


def test_part_2_is_refused_by_name():
    with pytest.raises(UnsupportedError, match="multiple component transform, of Part 2"):
        decode_image(blank(8, 8).replace(SOT, segment(0xFF75, bytes(8)) + SOT))
