"""Interlace, deep samples, 4:2:2, monochrome, slice groups and redundant slices."""

import re

import av
import deep_frames
import judge
import numpy as np
import plain_h264
import pytest
import random_h264
import x264_kinds
from plain_h264 import Groups, flat_slice
from x264_kinds import assert_exact

from halfpel.pipeline import Decoder, decode
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.h264.decoder.variants import row_reconstructor, slice_reader
from halfpel.stages.h264.syntax.slice_groups import SliceGroups, group_map


def decoded(data, piece=1 << 20, **options):
    decoder = Decoder(**options)
    frames = [frame for at in range(0, len(data), piece) for frame in decoder.push(data[at : at + piece])]
    return [*frames, *decoder.flush()]


def x264(pixels="yuv420p", parameters="", **options):
    return b"".join(x264_kinds.coded(pixels, parameters, **options))


def test_x264_over_a_spread_of_its_options():
    assert sum(map(x264_kinds.check, range(70))) > 65


@pytest.mark.parametrize("first", range(0, 80, 20))
def test_random_choices_in_fields_and_frames(first):
    for seed in range(first, first + 20):
        stream = random_h264.of_any_kind(seed)
        assert len(assert_exact(stream.data(), stream.chroma == 0)) == stream.frames


@pytest.mark.parametrize("pixels", ["yuv420p10le", "yuv422p10le"])
def test_intra_profiles_hold_no_frame_back(pixels):
    pictures = x264_kinds.coded(pixels, "keyint=1:tff=1")
    assert pictures[0][6] & 0x10  # constraint_set3_flag
    decoder = Decoder()
    assert [len(decoder.push(picture)) for picture in pictures] == [1] * len(pictures)
    assert_exact(b"".join(pictures))


def test_monochrome_may_have_an_odd_size():
    frames = assert_exact(x264("gray", width=75, height=51), is_grey=True)
    assert (frames[0].y.shape, frames[0].cb.shape) == ((51, 75), (26, 38))


@pytest.mark.parametrize("depths", [(8, 10), (10, 8)])
def test_luma_and_chroma_of_different_depths_come_at_the_greater(depths):
    """FFmpeg refuses these. PCM samples of 100 to 145 in eight bits show whether each plane is in its place."""
    first = decoded(random_h264.Stream(0, depths=depths).data(), strict=True)[0]
    assert first.bit_depth == 10
    for plane, depth in zip((first.y, first.cb), depths, strict=True):
        assert 300 < plane.min() < plane.max() < 700 and (plane & 3).any() == (depth == 10)


def test_more_than_ten_bits_are_refused_by_name():
    with pytest.raises(UnsupportedError, match="12-bit samples"):
        decoded(random_h264.Stream(0, frames=1, depths=(12, 12)).data())


@pytest.mark.parametrize("piece", [1, 13, 700])
def test_pieces_of_any_size_and_threads_give_the_same_frames(piece):
    for data in x264("yuv422p10le", "tff=1:slices=2:crf=35"), random_h264.Stream(1, frames=5, mbaff=True).data():
        deep_frames.same(decoded(data, piece, strict=True, threads=2), decoded(data, threads=1))


def test_a_plain_stream_needs_no_variant():
    slice_reader.cache_clear(), row_reconstructor.cache_clear()
    decoded(x264("yuv420p", "fake-interlaced=1:direct=temporal"))
    for choose in slice_reader, row_reconstructor:
        choose(False, False)
        assert choose.cache_info().currsize == 1


@pytest.mark.parametrize(
    ("parameters", "order"),
    [
        ("tff=1", "top"),
        ("bff=1", "bottom"),
        ("fake-interlaced=1", "progressive"),
        ("bff=1:interlaced=0", "progressive"),
    ],
)
def test_the_field_order_is_ffmpegs(parameters, order):
    data = x264("yuv420p", parameters)
    assert {frame.format.field_order for frame in decoded(data)} == {order}
    assert {frame.interlaced_frame for frame in judge.decode_frames(data, "h264")} == {order != "progressive"}


def with_pic_structs(data, values):
    """x264 gives each picture a timing message of one byte, which starts with pic_struct."""
    values = iter(values)
    return re.sub(rb"\x00\x00\x01\x06\x01\x01.", lambda m: m[0][:-1] + bytes([next(values) << 4]), data, flags=re.S)


def test_sei_has_the_last_word_on_the_field_order():
    data = x264("yuv420p", "tff=1:bframes=0")
    frames = decoded(with_pic_structs(data, [4, 4, 0, 3, 3, 4, 0, 0]))
    assert [frame.field_order[0] for frame in frames] == [*"bbpttbpp"]
    assert [frame.format.field_order[0] for frame in frames] == [*"bbbttbbb"]


def test_pulldown_shows_film_frames_for_two_or_three_fields(tmp_path):
    path = tmp_path / "film.264"
    path.write_bytes(with_pic_structs(x264("yuv420p", "pic-struct=1:bframes=0"), [5, 4, 6, 3] * 2))
    frames = list(decode(path))
    assert [round(frame.time * 50) for frame in frames] == [0, 3, 5, 8, 10, 13, 15, 18]
    assert {frame.field_order for frame in frames} == {"progressive"}
    assert [frame.time for frame in decode(path, start=0.26)] == [frame.time for frame in frames[5:]]


@pytest.mark.parametrize("bottom_first", [False, True])
@pytest.mark.parametrize("lone", [1, 2, 5, 7])
def test_a_lone_field_is_a_frame_with_its_lines_doubled(tmp_path, lone, bottom_first):
    stream = random_h264.Stream(lone, frames=8, fields=1, order_type=2, lone=(lone,), bottom_first=bottom_first)
    (path := tmp_path / "lone.264").write_bytes(stream.data())
    frames = list(decode(path, strict=True))
    assert len(frames) == 8 and all(frame.concealed is None for frame in frames)
    assert (frames[lone].y[::2] == frames[lone].y[1::2]).all()
    ffmpeg = av.CodecContext.create("h264", "r")  # whose parser would join the lone field to the next picture
    ffmpeg.thread_count, pictures = 1, [av.Packet(stream.headers + b"".join(units)) for units in stream.units]
    theirs = [frame for picture in [*pictures, None] for frame in ffmpeg.decode(picture)]
    deep_frames.same(frames[:lone] + frames[lone + 1 :], theirs)  # it leaves the lone field out
    for start in range(8):
        deep_frames.same(list(decode(path, start=frames[start].time)), frames[start:])


def test_a_frame_of_fields_comes_with_its_second_field():
    stream, decoder = random_h264.Stream(0, frames=3, fields=1, order_type=2), Decoder()
    decoder.push(stream.headers)
    counts = [len(decoder.push(b"".join(units) + b"\0\0\1\x09\x10")) for units in stream.units]
    assert counts[::2] == [0, 0, 0] and sum(counts) + len(decoder.flush()) == 3


@pytest.mark.parametrize(("pixels", "scan"), [("yuv420p", "tff=1"), ("yuv422p10le", "tff=1"), ("yuv420p10le", "ref=1")])
def test_a_lost_slice_is_concealed_at_any_depth_and_in_pairs(pixels, scan):
    data = x264(pixels, f"{scan}:bframes=0:slices=2:scenecut=0")
    starts = [match.start() for match in re.finditer(b"\0\0\1\x41", data)]
    clean, frames = decoded(data), decoded(data[: starts[3]] + data[starts[4] :])
    assert [frame.concealed is not None for frame in frames] == [index == 2 for index in range(8)]
    assert frames[2].concealed[2:].all() and not frames[2].concealed[:2].any()
    assert (frames[2].y[:24] == clean[2].y[:24]).all()
    error, of_a_copy = (np.abs(frame.y[32:].astype(int) - clean[2].y[32:]).mean() for frame in (frames[2], clean[1]))
    assert error < 1.05 * of_a_copy


def test_a_lost_slice_of_a_field_leaves_the_other_field_as_it_is():
    options = {"scan": "fields", "groups": Groups(1), "size": 2}
    slices = [
        flat_slice(number, row, [50 + 100 * parity + number], parity=parity, **options)
        for number in range(2)
        for parity in range(2)
        for row in range(2)
    ]
    data = plain_h264.headers(1, 2, profile=77, groups=Groups(1), scan="fields") + b"".join(slices[:-1])
    last = decoded(data)[1]
    assert last.concealed.ravel().tolist() == [False, False, True, True]
    assert {*last.y[::2].flat} == {51} and {*last.y[1::2].flat} <= {150, 151}
    with pytest.raises(StreamError, match="macroblocks are missing"):
        decoded(data, strict=True)


def test_every_box_out_map_is_the_standards():
    for columns, rows, direction in np.ndindex(7, 7, 2):
        for cycle in range((size := (columns + 1) * (rows + 1)) + 1):
            ours = group_map(SliceGroups(2, 3, columns + 1, rows + 1, (), bool(direction), 1), cycle)
            theirs = plain_h264.group_of_each_unit(Groups(2, 3, (), direction, 1, cycle), columns + 1, rows + 1)
            assert (ours == theirs).all(), (size, direction, cycle)


def test_slice_groups_of_every_type_in_frames_fields_and_pairs():
    for seed in range(210):
        data, lumas = plain_h264.grouped_stream(seed)
        frames = decoded(data, (1 << 20, 100)[seed % 2], strict=True)
        assert [frame.concealed for frame in frames] == [None, None], seed
        assert all((frame.y == luma).all() for frame, luma in zip(frames, lumas, strict=True)), seed


@pytest.mark.parametrize(
    ("primary", "shown"), [([0, 1], [10, 10, 20, 20]), ([0], [10, 10, 99, 99]), ([1], [99, 99, 20, 20]), ([], [99] * 4)]
)
def test_a_redundant_slice_gives_only_what_the_primary_picture_lacks(tmp_path, primary, shown):
    one = Groups(1)
    data = plain_h264.headers(4, 1, groups=one) + flat_slice(0, 0, [1] * 4, one, 4)
    data += b"".join(flat_slice(1, 2 * half, [10 + 10 * half] * 2, one, 4) for half in primary)
    data += flat_slice(1, 0, [99] * 4, one, 4, redundant=1) + flat_slice(1, 0, [77] * 4, one, 4, redundant=2)
    (path := tmp_path / "redundant.264").write_bytes(data + flat_slice(2, 0, [2] * 4, one, 4))
    assert [frame.y[0, ::16].tolist() for frame in decode(path, strict=True)] == [[1] * 4, shown, [2] * 4]
    assert next(iter(decode(path, start=0.04))).y[0, ::16].tolist() == shown
