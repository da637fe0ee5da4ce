"""Explicit weights, temporal direct prediction and the smallest partitions."""

from fractions import Fraction

import judge
import numpy as np
import pytest
from h264_coding import checked, encode, joined, parsed
from textures import in_colour, pan, texture

from halfpel.stages.h264 import picture as syntax
from halfpel.stages.h264.encoder.decision.distance import satd_between
from halfpel.stages.h264.encoder.presets import TOOLS
from halfpel.stages.h264.syntax.slice_header import LUMA_SHIFT
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.motion import estimator
from halfpel.stages.video.motion.fades import faded_luma
from halfpel.stages.video.planes import Planes


def fading(shares, towards=16, speed=2):
    """A pan, of which each picture has that share."""
    pictures = map(in_colour, pan(len(shares), speed))
    return [
        tuple(
            np.rint(end + share * (plane - float(end))).astype(np.uint8)
            for plane, end in zip(picture, (towards, 128, 128), strict=True)
        )
        for picture, share in zip(pictures, shares, strict=True)
    ]


OUT, IN = np.linspace(1, 0, 17), np.linspace(0, 1, 17)


@pytest.mark.parametrize(
    "options",
    [{"preset": "fast"}, {"preset": "medium"}, {"preset": "slow", "bframes": 0}, {"preset": "medium", "tune": "live"}],
)
@pytest.mark.parametrize(
    ("shares", "towards", "most"), [(OUT, 16, 0.9), (IN, 16, 1), (OUT, 235, 0.9)], ids=["out", "in", "white"]
)
def test_weights_save_bytes_in_a_fade(options, shares, towards, most, monkeypatch):
    pictures = fading(shares, towards)
    packets, own = checked(pictures, q=26, **options)
    monkeypatch.setattr(estimator, "find_fades", lambda job, reference, stretch, planes: [estimator.NO_FADE] * planes)
    plain, plain_own = encode(pictures, q=26, **options)
    ours, theirs, source = (np.array([y for y, _, _ in each]) for each in (own, plain_own, pictures))
    decibels = judge.psnr(ours, source) - judge.psnr(theirs, source)
    assert len(joined(packets)) < most * len(joined(plain)) * 2 ** (decibels / 6)


def test_each_plane_of_each_reference_gets_the_true_weight():
    shares = OUT[::2]  # in a slower fade, chroma changes too little from one picture to the next
    coded = parsed(encode(fading(shares), q=20, preset="slow", bframes=0)[0])[4]
    entries = coded.header.weights[:3].astype(float)
    weights = entries[:, :LUMA_SHIFT:2] / 2 ** entries[:, [LUMA_SHIFT, LUMA_SHIFT + 1, LUMA_SHIFT + 1]]
    assert weights == pytest.approx(np.repeat(shares[4] / shares[[3, 2, 1], None], 3, 1), abs=0.06)


def test_a_fade_is_no_scene_cut_but_a_cut_within_one_is():
    shares = [1] * 6 + [0.75, 0.5, 0.3, 0.5, 0.75, 1]
    pictures = fading(shares)
    assert [packet.type for packet in encode(pictures)[0]].count("I") == 1
    pictures[9:] = [tuple(plane[::-1, ::-1] for plane in picture) for picture in pictures[9:]]
    assert [packet.pts // 3600 for packet in encode(pictures)[0] if packet.type == "I"] == [0, 9]


def test_a_pan_into_the_light_is_no_fade():
    ramp = (texture(96, 400) // 3 + np.linspace(0, 160, 400)).astype(np.uint8)
    pictures = [in_colour(ramp[:, 8 * n : 8 * n + 160]) for n in range(12)]
    assert all(coded.header.weights is None for coded in parsed(encode(pictures, bframes=0)[0]))


@pytest.mark.parametrize(("weight", "offset"), [(0.5, 8), (7.9, -1800.5), (0, 255), (1.01, -3.25)])
def test_faded_luma(weight, offset):
    pixels = np.random.default_rng(0).integers(0, 256, (5, 48), np.uint8)
    faded = faded_luma(Planes(y=pixels, stride=48), 32, 5, weight, offset).y.reshape(5, 32)
    assert np.abs(faded - np.clip(pixels[:, :32] * float(weight) + offset, 0, 255)).max() < 0.55


def sliding(count):
    """Each row of macroblocks moves steadily at a speed of its own, so that the row above tells nothing of it."""
    rows = [pan(count, speed, height=16) for speed in (2, -1, 3, 1, -2, 1)]
    return [in_colour(np.vstack(strips)) for strips in zip(*rows, strict=True)]


def drifting(count, side, width=160, height=96):
    """Squares whose contents each move in a direction of their own."""
    speeds = (
        np.random.default_rng(4).integers(-1, 2, (2, height // side, width // side)).repeat(side, 1).repeat(side, 2)
    )
    field, (rows, columns) = texture(height + 2 * count, width + 2 * count, grain=12), np.mgrid[:height, :width]
    return [in_colour(field[rows + count + n * speeds[0], columns + count + n * speeds[1]]) for n in range(count)]


@pytest.mark.parametrize("options", [{"bframes": 1}, {"bframes": 3, "gop": 12}, {"bframes": 3}])
def test_temporal_direct_is_taken_where_it_saves_bytes(options, monkeypatch):
    pictures, options = sliding(25), {"q": 30, "preset": "slow", **options}
    packets, _ = checked(pictures, **options)
    assert any(coded.type == "B" and not coded.header.spatial_direct for coded in parsed(packets))
    assert joined(packets) == joined(encode(pictures, threads=3, **options)[0])
    monkeypatch.setattr(TOOLS[options["preset"]], "chooses_direct", False)
    assert len(joined(packets)) < len(joined(encode(pictures, **options)[0]))


def test_spatial_direct_stays_where_the_speed_changes():
    field, places = texture(96, 400, grain=12), np.cumsum(np.random.default_rng(1).integers(0, 5, 25))
    pictures = parsed(
        encode([in_colour(field[:, place : place + 160]) for place in places], q=30, preset="slow", bframes=3)[0]
    )
    assert {coded.header.spatial_direct for coded in pictures if coded.type == "B"} == {True}


def vector_counts(coded):
    macroblocks = coded.picture.macroblocks
    split = macroblocks[(macroblocks["kind"] == syntax.INTER) & (macroblocks["partition"] == syntax.QUARTERS)]
    return np.array([1, 2, 2, 4])[split["sub_partitions"]]


@pytest.mark.parametrize(("maxrate", "level", "most"), [("10M", 30, 16), ("12M", 31, 8)])
def test_all_seven_partitions_within_the_levels_limits(maxrate, level, most):
    format = VideoFormat(160, 96, Fraction(25))
    packets, _ = checked(drifting(7, 4), format=format, preset="slow", crf=14, bframes=1, maxrate=maxrate)
    pictures = parsed(packets)
    assert pictures[0].header.parameters.sequence.level == level
    macroblocks = np.concatenate([coded.picture.macroblocks for coded in pictures if coded.type == "P"])
    assert set(macroblocks["sub_partitions"].ravel()) == {0, 1, 2, 3}
    assert most // 2 < max(vector_counts(coded).sum(axis=1).max(initial=0) for coded in pictures) <= most
    assert all((vector_counts(coded) == 1).all() for coded in pictures if coded.type == "B")


def test_small_partitions_save_bytes(monkeypatch):
    pictures = drifting(4, 4)
    size = len(joined(encode(pictures, preset="slow", q=24, bframes=0)[0]))
    monkeypatch.setattr(TOOLS["slow"], "small_bits", 0)
    assert size < 0.98 * len(joined(encode(pictures, preset="slow", q=24, bframes=0)[0]))


@pytest.mark.parametrize("width", [1, 2])
def test_the_satd_of_four_lines(width):
    block, other = np.random.default_rng(width).integers(0, 256, (2, 8, 16), np.uint8)
    hadamard = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])
    errors = np.hsplit(block[:4, : 4 * width].astype(int) - other[:4, : 4 * width], width)
    assert satd_between(block, other, other, 16, width, 1) == np.abs(hadamard @ errors @ hadamard).sum() // 2
