"""Inspection of fields, MBAFF, deep samples, 4:2:2, monochrome and slice groups."""

import pickle
from fractions import Fraction
from functools import cache

import av
import compensation
import deep_frames
import numpy as np
import pytest
import random_h264
from textures import pan

from halfpel.pipeline import Mode, count_frames, decode, inspect_stream

KINDS = {
    "mbaff": ("yuv420p", "tff=1"),
    "mbaff, cropped": ("yuv420p", "bff=1:cabac=0:crop-rect=18,20,0,4"),
    "10 bits": ("yuv420p10le", "ref=2"),
    "4:2:2 mbaff": ("yuv422p10le", "tff=1"),
    "8-bit 4:2:2": ("yuv422p", "ref=2"),
    "monochrome": ("gray", "ref=2"),
}
FIELDS = "jm_main_fields_cavlc_temporal.264"
GROUPS = "jm_baseline_fmo_raster.264"
CORPUS = f"{FIELDS} {GROUPS} HCAFF1_HHI.264 jm_high422_10bit_fields_cavlc.264 jm_main_paff_mbaff_temporal.264"


@cache
def from_x264(pixels, parameters):
    """Without the loop filter and weights. On the left, the two fields move differently."""
    context = av.CodecContext.create("libx264", "w")
    context.width, context.height, context.pix_fmt, context.thread_count = 96, 96, pixels, 1
    context.time_base = Fraction(1, 25)
    context.options = {"x264-params": f"qp=26:no-deblock=1:weightp=0:weightb=0:partitions=all:b-adapt=0:{parameters}"}
    frames = []
    for image, other in zip(pan(6, 2, 1, width=96), pan(6, -3, 2, width=96, grain=6), strict=True):
        image[1::2, :48] = other[1::2, :48]
        rgb = np.dstack([image, other, image[::-1]])
        frames.append(av.VideoFrame.from_ndarray(rgb, "rgb24").reformat(format=pixels))
        frames[-1].pts = len(frames)
    return b"".join(bytes(packet) for frame in [*frames, None] for packet in context.encode(frame))


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def path(kind, tmp_path):
    (tmp_path / "a.264").write_bytes(from_x264(*KINDS[kind]))
    return tmp_path / "a.264"


def sums(picture):
    largest = (1 << picture.format.bit_depth) - 1
    return [(a + b).clip(0, largest) for a, b in zip(picture.prediction, picture.residual, strict=True)]


def test_prediction_plus_residual_is_ffmpegs_frame(path, kind):
    with av.open(path) as container:
        container.streams.video[0].codec_context.options = {"flags": "+unaligned"}  # or it crops less on the left
        theirs = list(container.decode())
    pictures = list(inspect_stream(path))
    for picture, frame in reversed(list(zip(pictures, theirs, strict=True))):
        for ours, own, plane in zip(
            sums(picture), deep_frames.planes(picture.frame), deep_frames.planes(frame), strict=False
        ):
            assert np.array_equal(ours, plane) and np.array_equal(own, plane)
        assert picture.prediction.y.dtype == picture.frame.y.dtype and picture.monochrome == (kind == "monochrome")
    assert any(picture.field_macroblocks.any() for picture in pictures) == ("mbaff" in kind)
    assert np.array_equal(pickle.loads(pickle.dumps(pictures[1])).prediction.cb, pictures[1].prediction.cb)
    if "cropped" in kind:
        assert pictures[0].grid_offset == (2, 20) and pictures[0].modes.shape == (6, 5)
    else:
        assert compensation.share_of_matches(pictures, [deep_frames.planes(frame)[0] for frame in theirs], 40) == 1


def as_blocks(plane, high, wide):
    return plane.reshape(-1, high, plane.shape[1] // wide, wide).swapaxes(1, 2)


def by_macroblock(picture, plane, lines, is_woven):
    """`(rows, columns, lines, samples)`, with the lines of each field macroblock together."""
    wide = plane.shape[1] // picture.modes.shape[1]
    fields = np.hstack([plane[parity::2].reshape(len(picture.modes) // 2, -1) for parity in range(2)])
    is_field = picture.field_macroblocks[:, :, None, None] & is_woven
    return np.where(is_field, as_blocks(fields.reshape(plane.shape), lines, wide), as_blocks(plane, lines, wide))


def cosines(size):
    return (
        np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
        * np.append(0.7, [1] * (size - 1))[:, None]
    )


def check_levels(picture, plane, size):
    """The residual's spectrum goes with the levels. The DC levels of chroma have a transform of their own."""
    lines = len(picture.coefficients[plane]) // len(picture.modes)
    chosen = (picture.transform_sizes == size) & (picture.partitions[::4, ::4, 0] < 16) | bool(plane)
    levels, residual = (
        by_macroblock(picture, planes[plane], lines, is_woven)[chosen]
        for planes, is_woven in ((picture.coefficients, False), (picture.residual, True))
    )
    levels, residual = (as_blocks(each.reshape(-1, each.shape[2]), size, size) for each in (levels, residual))
    spectrum = cosines(size) @ residual @ cosines(size).T
    if plane:
        dc = cosines(lines // 4) @ spectrum[..., 0, 0].reshape(-1, lines // 4, 2) @ cosines(2).T
        assert np.corrcoef(dc.ravel(), levels[..., 0, 0].ravel())[0, 1] > 0.9
        spectrum[..., 0, 0] = levels[..., 0, 0] = 0
    assert np.corrcoef(spectrum.ravel(), levels.ravel())[0, 1] > 0.95


@pytest.mark.parametrize("kind", ["mbaff", "4:2:2 mbaff"])
def test_levels_lie_as_the_residuals_frequencies_do(path):
    picture = next(inspect_stream(path))
    assert picture.field_macroblocks.any() and not picture.field_macroblocks.all()
    for plane, size in (0, 8), (1, 4), (2, 4):
        check_levels(picture, plane, size)


@pytest.mark.parametrize("name", CORPUS.split())
def test_the_reference_encoders_streams(corpus, name):
    path = corpus / "h264" / name
    pictures, frames = list(inspect_stream(path)), list(decode(path))
    deep_frames.same([picture.frame for picture in pictures], frames)
    assert [each.time for each in pictures] == [each.time for each in frames] and count_frames(path) == len(frames)
    assert compensation.share_of_matches(pictures * 2, [frame.y for frame in frames]) == 1
    if name != GROUPS:  # FFmpeg has no slice groups
        with av.open(path) as container:
            container.streams.video[0].codec_context.options = {"skip_loop_filter": "all"}
            first = np.s_[:: 1 + pictures[0].field_pictures]  # a second field is predicted from a filtered one
            for ours, theirs in zip(sums(pictures[0]), deep_frames.planes(next(container.decode())), strict=True):
                assert np.array_equal(ours[first], theirs[first])
    if name == FIELDS:
        check_levels(pictures[0], 0, 4)
        assert (pictures[0].type, pictures[0].second_type) == ("I", "P") and pictures[0].field_macroblocks.all()
        assert set(pictures[0].block_reference.ravel()) == {-1, 0}


@pytest.mark.parametrize("options", [{"fields": 1}, {"mbaff": True, "bottom_first": True}], ids=str)
def test_fields_that_are_marked_one_by_one_as_long_term(options, tmp_path):
    (path := tmp_path / "a.264").write_bytes(random_h264.Stream(1, marks=True, **options).data())
    assert compensation.share_of_matches(inspect_stream(path), [frame.y for frame in decode(path)]) == 1


def test_a_lone_field(tmp_path):
    (path := tmp_path / "a.264").write_bytes(random_h264.Stream(1, fields=1, lone=(3,)).data())
    pictures, frames = list(inspect_stream(path)), list(decode(path))
    (lone,) = (each for each in pictures if each.second_type is None)
    assert count_frames(path) == len(pictures) == 14
    deep_frames.same([picture.frame for picture in pictures], frames)
    assert [each.time for each in pictures] == [each.time for each in frames]
    assert lone.field_pictures and not lone.is_lost and lone.bits[::2].any() and not lone.bits[1::2].any()
    assert (lone.modes[1::2] == Mode.LOST).all() and (lone.modes[::2] != Mode.LOST).all()
    assert np.array_equal(sums(lone)[0][1::2], lone.frame.y[1::2])
