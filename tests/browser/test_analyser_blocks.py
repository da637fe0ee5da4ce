"""What the analyser says and draws of each macroblock, held against FFmpeg."""

from collections import Counter

import analysing
import av
import deep_frames
import judge
import numpy as np
import pytest
import redrawing
from analysing import expect, go_to, macroblocks, picture_seen
from ffmpeg_reports import ffmpeg, macroblock_codes, needs_ffmpeg
from textures import in_colour, pan, texture

pytestmark = needs_ffmpeg

WIDTH, HEIGHT, ROWS, COLUMNS, COUNT = 96, 64, 4, 6, 6
PLAIN = "no-deblock=1:weightp=0:weightb=0:partitions=all:ref=3:bframes=2:b-adapt=0:scenecut=0:subme=9:aq-strength=2"
SHAPES = {" ": (16, 16), "-": (16, 8), "|": (8, 16)}


def swirl(number):
    """Small patches that each move their own way. On the left, each field is a moment of its own."""
    whole, (y, x) = texture(256, 256, 3), np.indices((HEIGHT, WIDTH))
    speeds = np.random.default_rng(0).integers(-2, 3, (2, 8, 8))[:, (y + 4) // 20, (x + 4) // 20]
    time = 2 * number + (y & 1) * (x < 48)
    image = whole[64 + y + speeds[0] * time // 2, 64 + x + (speeds[1] + 3 * (x < 48)) * time]
    image[20:52, 60:84] = texture(32, 24, 3, seed=number // 3)  # new now and then, so that P pictures have intra blocks
    return image


def x264(path, parameters="", pixels="yuv420p"):
    raw = path.with_suffix(".yuv")
    raw.write_bytes(b"".join(plane.tobytes() for number in range(COUNT) for plane in in_colour(swirl(number))))
    options = ["-pix_fmt", pixels, "-crf", 20, "-threads", 1, "-x264-params", f"{PLAIN}:{parameters}".rstrip(":")]
    ffmpeg("-s", f"{WIDTH}x{HEIGHT}", "-i", raw, *options, path)
    return path


def lumas(path):
    return [deep_frames.planes(frame)[0] for frame in judge.decode_frames(path)]


@pytest.fixture(scope="module")
def walked(offline_tab, tmp_path_factory):
    """A stream, and what the page says of each macroblock of each picture."""
    path = x264(tmp_path_factory.mktemp("blocks") / "swirl.264")
    return path, walk(offline_tab, path, range(COUNT))


def walk(page, path, numbers, rows=ROWS, columns=COLUMNS):
    analysing.open_page(page, path)
    page.add_style_tag(content="#blocks { display: none !important }")  # its layout would take most of the time
    for key in "svip":  # the samples in the tables, and no overlays to wait for
        page.keyboard.press(key)
    return {number: go_to(page, number) or macroblocks(page, rows, columns) for number in numbers}


def test_vectors_references_intra_modes_and_residuals_give_ffmpeg_s_pixels(walked):
    path, pictures = walked
    frames = lumas(path)
    checked = sum((redrawing.check(each, number, frames) for number, each in pictures.items()), Counter())
    assert {"16x16", "16x8", "8x16", "8x8", "8x4", "4x8"} <= set(checked)
    assert {kind[0] for kind in checked if ":" in kind} == set("012345678")
    assert len({part.picture for each in pictures[COUNT - 1] for part in each.parts if part.vector}) > 1


def test_each_partition_has_the_vector_that_ffmpeg_exports(walked):
    path, pictures = walked
    with av.open(str(path)) as container:
        container.streams.video[0].codec_context.options = {"flags2": "+export_mvs"}
        exports = [frame.side_data.get("MOTION_VECTORS") or [] for frame in container.decode(video=0)]
    assert sum(map(len, exports)) > 100
    for number, exported in enumerate(exports):
        for vector in exported:  # it has zeros for a list that only another partition of the macroblock uses
            corner = vector.dst_x - vector.w // 2, vector.dst_y - vector.h // 2, f"list {int(vector.source > 0)}"
            covering = [
                part.vector
                for each in pictures[number]
                for part in each.parts
                if part.kind == corner[2]
                and 0 <= corner[0] - each.left - part.x < part.width
                and 0 <= corner[1] - each.top - part.y < part.height
            ]
            assert (covering or [(0, 0)]) == [(vector.motion_x / 4, vector.motion_y / 4)], (number, corner)


def assert_types_and_quantisers(path, pictures, count=COUNT, rows=ROWS, offset=0):
    """`offset` is what FFmpeg adds to the QP of deep pictures."""
    codes = macroblock_codes(path, count, rows)
    for number, picture in pictures.items():
        for each in picture:
            q, (kind, shape, interlaced) = codes[number][each.row][each.column]
            sizes = {(part.width, part.height) for part in each.parts}
            assert (int(each.facts["QP"]) + offset, each.is_skipped) == (q, kind in "Sd"), (number, each)
            assert (each.facts["mode"] == "intra", bool(each.field)) == (kind in "iIP", interlaced == "=")
            if kind in "iI":
                assert sizes == {(16, 16)} if kind == "I" else sizes in ({(4, 4)}, {(8, 8)})
            elif kind in "<>X":
                assert sizes == {SHAPES[shape]} if shape in SHAPES else max(map(max, sizes)) <= 8


def test_types_shapes_and_quantisers_are_those_of_ffmpeg_s_debugging(walked):
    assert_types_and_quantisers(*walked)


def test_the_residual_of_intra_blocks_is_drawn_as_it_is_added(offline_page, walked):
    path, pictures = walked
    walk(offline_page, path, [])
    offline_page.keyboard.press("3")
    drawn = picture_seen(offline_page, WIDTH, HEIGHT)[..., 0]
    for each in pictures[0]:
        assert (drawn[each.top :, each.left :][:16, :16] == (128 + 3 * each.luma).clip(0, 255)).all()


def test_arrows_point_where_the_samples_go_and_come_from(offline_page, tmp_path):
    page, path = offline_page, tmp_path / "drawn.264"
    stripes = np.vstack([np.tile(texture(1, WIDTH, 2), (32, 1)), np.tile(texture(32, 1, 2), WIDTH)])
    images = [stripes, *pan(2, 6, -4, HEIGHT, WIDTH)]
    options = {"x264-params": "partitions=none:8x8dct=0:bframes=0:scenecut=0:ref=1"}
    path.write_bytes(judge.encode([in_colour(image) for image in images], "libx264", "h264", q=20, **options))
    analysing.open_page(page, path)
    left, top, scale = analysing.picture_area(page, WIDTH, HEIGHT)

    def drawn(colour, row, column):
        """The picture's pixels, from a macroblock's middle, where the colour is in that macroblock."""
        y, x = np.nonzero((np.abs(analysing.seen(page, "#picture").astype(int) - colour) < 20).all(axis=2))
        places = np.stack([(x - left) / scale - 16 * column - 8, (y - top) / scale - 16 * row - 8], axis=1)
        return places[(np.abs(places) < 8).all(axis=1)]

    down, across = (drawn((255, 154, 154), row, 3) for row in (1, 3))
    assert np.ptp(down[:, 1]) > 4 * np.ptp(down[:, 0]) and down[:, 1].mean() > 0  # the head is at the lower end
    assert np.ptp(across[:, 0]) > 4 * np.ptp(across[:, 1]) and across[:, 0].mean() > 0
    go_to(page, 2)
    arrow = drawn((111, 227, 255), 2, 2)
    assert [*arrow.min(axis=0), *arrow.max(axis=0)] == pytest.approx([0, -4, 6, 0], abs=0.6)
    expect(page.locator("#key")).to_contain_text("its match inpicture 1")


def test_overlays_lie_on_their_blocks_in_a_cropped_stream(offline_page, tmp_path):
    page, whole, path = offline_page, x264(tmp_path / "whole.264"), tmp_path / "cropped.264"
    ffmpeg("-i", whole, "-c", "copy", "-bsf:v", "h264_metadata=crop_left=22:crop_top=6:crop_right=4", path)
    width, height, quantisers = WIDTH - 26, HEIGHT - 6, np.array(macroblock_codes(whole, COUNT, ROWS)[0])[..., 0]
    expected = quantisers.astype(int).repeat(16, 0).repeat(16, 1)[6:, 22:-4]
    analysing.open_page(page, path)
    for x, y in (9, 9), (10, 10), (69, 57), (25, 26), (26, 25):
        analysing.click_pixel(page, width, height, x, y)
        facts = analysing.facts(page, "macroblock")
        assert facts["first pixel"] == f"{(x + 6) // 16 * 16 - 6}, {(y + 6) // 16 * 16 - 6}"
        assert int(facts["QP"]) == expected[y, x]
    for key in "Escape", "i", "p":
        page.keyboard.press(key)
    bare = analysing.seen(page, "#picture")
    page.keyboard.press("g")
    lines, (left, top, scale) = (
        (analysing.seen(page, "#picture") != bare).any(axis=2),
        analysing.picture_area(page, width, height),
    )
    for axis, start, size in (0, left, width), (1, top, height):
        edges = np.rint((np.flatnonzero(lines.mean(axis=axis) > 0.4) - start) / scale)
        assert set(edges) - {size} == set(range(10, size, 16))

    cut, uncut = (walk(page, each, [3], ROWS, columns)[3] for each, columns in ((path, COLUMNS - 1), (whole, COLUMNS)))
    redrawing.check(uncut, 3, lumas(whole))
    for each in cut:
        (same,) = (other for other in uncut if (other.left, other.top) == (each.left + 22, each.top + 6))
        assert each.parts == same.parts
        for ours, theirs in zip((each.luma, *each.chroma), (same.luma, *same.chroma), strict=True):
            assert (np.isnan(ours) | (ours == theirs)).all() and not np.isnan(ours).all()


def test_the_residual_of_mpeg_field_pictures_is_on_the_field_s_lines(offline_page, corpus, tmp_path):
    """The first frame is an I field, whose residual is its pixels, and a P field."""
    page, path = offline_page, tmp_path / "fields.ts"
    path.symlink_to(corpus / "streams" / "elecard_field_pictures.ts")
    analysing.open_page(page, path, "--frames", "1")
    luma = judge.decode(path, limit=1, strict=False)[0][0].astype(int)
    for key in "s", "3", "v", "f", "Shift+ArrowUp":
        page.keyboard.press(key)
    expect(page.locator("#macroblock-title")).to_contain_text("bottom field")
    left, top = map(int, analysing.facts(page, "macroblock")["first pixel"].split(","))
    samples = np.array(page.locator("#blocks td").all_text_contents()[:64], int).reshape(8, 8)
    assert np.abs(samples - luma[top::2, left:][:8, :8]).max() <= 1
    for key in "Escape", "l":
        page.keyboard.press(key)
    drawn = analysing.seen(page, "#picture")[..., 0]
    columns = np.flatnonzero(drawn.any(axis=0))
    places = (np.arange(1, 288, 2) * len(drawn) / 288, columns[0] + (np.arange(352) + 0.5) * len(columns) / 352)
    assert judge.psnr(drawn[np.ix_(*(each.astype(int) for each in places))], luma[1::2]) > 33


@pytest.mark.parametrize(
    ("parameters", "pixels", "words", "chroma_lines"),
    [
        ("tff=1", "yuv420p", "4:2:0 · interlaced, top field first", 8),
        ("bff=1", "yuv422p10le", "4:2:2 · 10 bits · interlaced, bottom field first", 16),
        ("", "gray", "monochrome · progressive", 0),
    ],
    ids=["mbaff", "deep mbaff", "monochrome"],
)
def test_mbaff_deep_and_monochrome_pictures(offline_page, parameters, pixels, words, chroma_lines, tmp_path):
    page, path, is_deep = offline_page, x264(tmp_path / "swirl.264", parameters, pixels), "10" in pixels
    pictures, frames = walk(page, path, [0, 3, 4]), lumas(path)
    expect(page.locator("#facts")).to_contain_text(words)
    checked = sum(
        (redrawing.check(each, n, frames, 1023 if is_deep else 255) for n, each in pictures.items()), Counter()
    )
    assert_types_and_quantisers(path, pictures, offset=12 * is_deep)
    assert {len(plane) for each in pictures[3] for plane in each.chroma} == {chroma_lines}
    page.keyboard.press("Escape")
    expected = judge.decode_frames(path)[4].reformat(format="rgb24").to_ndarray()
    assert judge.psnr(picture_seen(page, WIDTH, HEIGHT)[..., 1], expected[..., 1]) > 28
    if parameters:
        assert {"top from top", "top from bottom", "bottom from top", "bottom from bottom"} <= set(checked)
        are_fields = np.array([[code[2] == "=" for _, code in row] for row in macroblock_codes(path, COUNT, ROWS)[4]])
        assert 0 < are_fields.mean() < 1
        before = picture_seen(page, WIDTH, HEIGHT).astype(int)
        page.keyboard.press("k")
        tint = 2 * picture_seen(page, WIDTH, HEIGHT).astype(int) - before  # orange for fields, and blue for frames
        assert ((tint[..., 0] > tint[..., 2]) == are_fields.repeat(16, 0).repeat(16, 1)).all()


def test_field_pictures_of_h264(offline_page, corpus, tmp_path):
    page, path = offline_page, tmp_path / "fields.264"
    path.symlink_to(corpus / "h264" / "jm_main_fields_cavlc_temporal.264")
    pictures = walk(page, path, [0, 1], 6, 8)
    assert_types_and_quantisers(path, pictures, 7, 6)
    expect(page.locator("#field-note")).to_have_text("two field pictures: B, then B")
    for key, row, field in ("f", 2, "top"), ("f", 3, "bottom"):  # both cover lines 32 to 63
        page.keyboard.press(key)
        for y in 33, 62:
            analysing.click_pixel(page, 128, 96, 20, y)
            expect(page.locator("#macroblock-title")).to_contain_text(f"row {row}, column 1, {field} field")
