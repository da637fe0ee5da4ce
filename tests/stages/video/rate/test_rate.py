"""Rate control, judged by a buffer model that reads only the stream."""

from functools import cache

import coding
import judge
import numpy as np
import pytest
import textures
import vbv
from hypothesis import given, settings
from hypothesis import strategies as st

from halfpel.pipeline import Encoder, SettingError
from halfpel.stages.video.analysis.perception import tm5_activity, tm5_masking
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.planes import planes_of


@cache
def ten_seconds():
    """Three scenes that need quite different rates."""
    scenes = textures.pan(90, 1, grain=12), textures.pan(70, -5, 2, grain=3)
    return [textures.in_colour(y) for scene in scenes for y in scene] + coding.card(160, 96, 90)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({}, 0.03),
        ({"two_pass": True}, 0.01),
        ({"tune": "live"}, 0.03),
        ({"maxrate": "200k"}, 0.03),
        ({"rate_control": "tm5"}, 0.03),
        ({"codec": "mpeg1", "gop": 250}, 0.03),
    ],
)
def test_the_average_rate_is_met(options, error):
    stream = coding.encode(ten_seconds(), bitrate="200k", **options).stream
    assert 8 * len(stream) / 10 == pytest.approx(200_000, rel=error)
    assert vbv.lowest_fullness(stream) >= 0
    assert len(judge.decode(stream, "mpegvideo")) == 250


@pytest.mark.parametrize("options", [{"gop": 300, "bframes": 7}, {"two_pass": True}])
def test_a_blank_leader_does_not_hide_what_the_ending_costs(options):
    pictures = [coding.flat(160, 96)] * 215 + [textures.in_colour(y) for y in textures.pan(35, 1, grain=25)]
    stream = coding.encode(pictures, bitrate="40k", **options).stream
    assert 8 * len(stream) / 10 < 1.03 * 40_000


@pytest.mark.parametrize(
    ("options", "words"),
    [({"bitrate": "20k"}, "may be missed"), ({"bitrate": "4M", "maxrate": "4M", "bufsize": "100k"}, "not constant")],
)
def test_a_rate_that_cannot_be_kept_is_told(options, words, caplog):
    coding.encode([coding.flat(640, 480)], **options)
    assert words in caplog.text


def test_two_passes_beat_one():
    streams = [
        coding.encode(ten_seconds(), bitrate="200k", tune="psnr", two_pass=twice).stream for twice in (False, True)
    ]
    one, two = (coding.luma_psnr(ten_seconds(), judge.decode(stream, "mpegvideo")) for stream in streams)
    assert two > one


@pytest.mark.parametrize(
    "options",
    [
        {"bitrate": "1M"},
        {"crf": 2},
        {"bitrate": "1M", "tune": "live"},
        {"bitrate": "1M", "rate_control": "tm5", "codec": "mpeg1"},
    ],
)
def test_two_seconds_of_noise_do_not_empty_the_buffer(options):
    grey = [coding.flat(352, 288)] * 20
    pictures = grey + [coding.noise(352, 288, seed) for seed in range(50)] + grey
    stream = coding.encode(pictures, maxrate="1M", bufsize="500k", preset="fast", **options).stream
    assert vbv.lowest_fullness(stream, 1_000_000, 500_000) >= 0
    assert (vbv.describe(stream).bitrate, vbv.describe(stream).buffer) == (1_000_000, 31 * 16384)
    assert len(judge.decode(stream, "mpegvideo")) == 90


@settings(max_examples=40)
@given(
    scenes=st.lists(st.tuples(st.sampled_from(["flat", "noise", "card"]), st.integers(1, 12)), min_size=1, max_size=4),
    rate=st.integers(50, 900),
    buffer=st.integers(5, 400),
    constant=st.booleans(),
    options=st.sampled_from(
        [{}, {"tune": "live"}, {"codec": "mpeg1"}, {"gop": 1}, {"intra_refresh": True}, {"order": "top"}]
    ),
)
def test_no_clip_empties_any_buffer(scenes, rate, buffer, constant, options):
    makers = {
        "flat": lambda n: coding.flat(96, 64, 9 * n),
        "noise": lambda n: coding.noise(96, 64, n),
        "card": coding.card(96, 64, 12).__getitem__,
    }
    pictures = [makers[kind](number) for kind, count in scenes for number in range(count)]
    rate, buffer = 2000 * rate, 1000 * buffer
    stream = coding.encode(pictures, maxrate=rate, bufsize=buffer, bitrate=rate if constant else None, **options).stream
    assert vbv.lowest_fullness(stream, rate, buffer) >= 0


def test_constant_quality_keeps_to_its_level_and_a_fixed_quantiser_does_not():
    pictures = [coding.noise(352, 288, seed) for seed in range(12)]
    assert vbv.lowest_fullness(coding.encode(pictures, crf=1, preset="fast").stream) >= 0
    assert vbv.lowest_fullness(coding.encode(pictures, q=1, preset="fast").stream) < 0


def test_live_has_a_cap_by_default():
    stream = coding.encode([coding.noise(640, 360, seed) for seed in range(20)], 30, tune="live").stream
    assert vbv.describe(stream).bitrate == 2_500_000
    assert vbv.lowest_fullness(stream) >= 0


@pytest.mark.parametrize("maxrate", [None, "1.15M"])
def test_the_classic_case_has_constrained_parameters(maxrate):
    stream = coding.encode(coding.card(352, 240, 45), 30, codec="mpeg1", bitrate="1.15M", maxrate=maxrate).stream
    header = vbv.describe(stream)
    assert header.constrained
    assert header.bitrate <= 1_856_000
    assert header.buffer <= 20 * 16384
    assert max(coded.picture.f_code.max() for coded in coding.parse(stream)) <= 4
    assert vbv.lowest_fullness(stream) >= 0
    assert not vbv.describe(coding.encode(coding.card(368, 288, 1), codec="mpeg1", bitrate="1.15M").stream).constrained


def test_a_running_encoder_takes_a_new_bitrate():
    images = textures.pan(200, 2, grain=2)
    encoder, sizes = Encoder(160, 96, 25, tune="live", bitrate="400k"), []
    for number, image in enumerate(images):
        if number == 100:
            encoder.bitrate = "100k"
        sizes += [8 * len(packet.data) for packet in encoder.push(image)]
    assert sum(sizes[25:100]) / 3 == pytest.approx(400_000, rel=0.1)
    assert sum(sizes[125:]) / 3 == pytest.approx(100_000, rel=0.1)


@pytest.mark.parametrize(
    ("options", "words"), [({"maxrate": "20k"}, "bits a second"), ({"maxrate": "1M", "bufsize": "5k"}, "--bufsize")]
)
def test_limits_that_no_picture_fits_are_refused(options, words):
    with pytest.raises(SettingError, match=words):
        coding.encode([coding.flat(640, 480)], **options)


def test_test_model_5_masks_as_published():
    y = textures.texture(32, 48, grain=2)
    (frame,) = coding.as_frames([textures.in_colour(y)], VideoFormat(48, 32))
    tiles = y.reshape(2, 16, 3, 16).swapaxes(1, 2).reshape(6, 16, 16)
    lines = slice(0, 8), slice(8, 16), slice(0, 16, 2), slice(1, 16, 2)
    expected = [1 + min(tile[rows, left : left + 8].var() for rows in lines for left in (0, 8)) for tile in tiles]
    assert tm5_activity(planes_of(frame), 3, 2) == pytest.approx(expected, abs=0.02)
    assert tm5_masking(np.float32([1, 400, 4000]), 400) == pytest.approx([402 / 801, 1, 8400 / 4800])
