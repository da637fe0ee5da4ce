"""The MPEG encoder, judged by FFmpeg."""

import hashlib
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import coding
import judge
import numpy as np
import pytest
import textures
import vbv
from hypothesis import given, settings
from hypothesis import strategies as st

from halfpel.stages.mpeg.picture import BY_FIELDS, DUAL_PRIME, WHOLE
from halfpel.stages.mpeg.syntax.tables import BACKWARD, FORWARD, INTRA


def check(pictures, least_psnr=0, **options):
    """Our reconstruction, our decoder and FFmpeg must agree, and come near the source."""
    coded = coding.encode(pictures, observe=True, **options)
    ours, theirs = coding.decode(coded.stream), judge.decode(coded.stream, "mpegvideo")
    assert judge.worst_psnr(coded.reconstruction, ours) == np.inf
    assert (
        max(
            np.abs(a.astype(int) - b).max()
            for pair in zip(ours, theirs, strict=True)
            for a, b in zip(*pair, strict=True)
        )
        <= 4
    )
    assert coding.luma_psnr(pictures, theirs) >= least_psnr
    assert coded.stream.endswith(b"\0\0\1\xb7")
    return coded


def macroblocks(stream):
    return np.concatenate([coded.picture.macroblocks for coded in coding.parse(stream)])


@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
@pytest.mark.parametrize("preset", ["fast", "medium", "slow"])
def test_every_kind_of_macroblock_is_used_and_decodes_alike(codec, preset):
    coded = check(coding.card(176, 144, 20), 35, codec=codec, preset=preset)
    found = macroblocks(coded.stream)
    assert set(found["mode"]) == {INTRA, FORWARD, BACKWARD, FORWARD | BACKWARD}
    assert found["skipped"].any()
    assert (found["vectors"] & 1).any()


def hard_picture(kind, width, height, number):
    y, x = np.mgrid[:height, :width]
    luma = {
        "noise": np.random.default_rng(number).integers(0, 256, (height, width)),
        "checks": 255 * ((x + y + number) & 1),
        "edges": 255 * ((x + 3 * number) // 4 % 2),
        "flash": np.full((height, width), 255 * (number & 1)),
        "pan": textures.texture(64, 256)[:height, 5 * number : 5 * number + width],
    }[kind].astype(np.uint8)
    return luma, luma[::2, ::2], 255 - luma[::2, ::2]


@pytest.mark.parametrize(("codec", "weight"), [("mpeg1", 1), ("mpeg1", 8), ("mpeg2", 1)])
def test_small_weights_do_not_run_out_of_levels(tmp_path, codec, weight):
    (tmp_path / "fine.txt").write_text(f"{weight} " * 128)
    pictures = [hard_picture("edges", 48, 32, number) for number in range(3)]
    check(pictures, 40, codec=codec, q=1, matrix=tmp_path / "fine.txt")


@settings(max_examples=120)
@given(
    kinds=st.lists(st.sampled_from(["noise", "checks", "edges", "flash", "pan", "pan"]), min_size=1, max_size=9),
    width=st.integers(1, 90),
    height=st.integers(1, 64),
    syntax=st.sampled_from(
        [{"codec": "mpeg1"}, {}, {"order": "top"}, {"order": "bottom", "chroma": "422"}, {"chroma": "422"}]
    ),
    quality=st.sampled_from([{"q": 1}, {"q": 31}, {"crf": 1}, {"crf": 31}, {}, {"bitrate": "100k"}]),
    options=st.fixed_dictionaries(
        {
            "preset": st.sampled_from(["fast", "medium", "slow"]),
            "tune": st.sampled_from(["visual", "psnr", "live"]),
            "gop": st.integers(1, 7),
            "bframes": st.integers(0, 3),
            "closed_gop": st.booleans(),
            "search": st.sampled_from([0, 3, 500]),
        }
    ),
)
def test_any_pictures_with_any_options(kinds, width, height, syntax, quality, options):
    pictures = [hard_picture(kind, width, height, number) for number, kind in enumerate(kinds)]
    if syntax.get("chroma") == "422":
        pictures = [(y, y[:, ::2], 255 - y[:, ::2]) for y, _, _ in pictures]
    coded = check(pictures, 36 if quality == {"q": 1} else 0, **syntax, **quality, **options)
    assert coded.types[0] == "I"
    assert coded.types[-1] != "B"
    assert "B" * (options["bframes"] + 1) not in coded.types
    assert max(map(len, coded.types.split("I"))) < options["gop"]


@pytest.mark.parametrize(
    ("options", "types"),
    [
        ({}, "IBBPBBPBBPBBPBBIBBPP"),
        ({"closed_gop": True}, "IBBPBBPBBPBBPBPIBBPP"),
        ({"gop": 6, "bframes": 1}, "IBPBPBIBPBPBIBPBPBIP"),
        ({"gop": 1}, "I" * 20),
        ({"tune": "live"}, "I" + "P" * 14 + "IPPPP"),
    ],
)
def test_structure_and_timestamps(options, types):
    coded = check(coding.card(64, 48, 20), preset="fast", **options)
    assert coded.types == types
    packets = [packet for packet in coded.packets if packet.type]
    assert sorted(packet.pts for packet in packets) == [3600 * number for number in range(20)]
    delay = 0 if options.get("tune") == "live" else 3600
    assert [packet.dts for packet in packets] == [3600 * number - delay for number in range(20)]
    assert all(packet.dts <= packet.pts for packet in packets)
    assert vbv.describe(coded.stream).low_delay == (delay == 0)


def test_a_closed_gop_decodes_alone():
    coded = coding.encode(coding.card(64, 48, 30), closed_gop=True)
    second = [packet.keyframe for packet in coded.packets].index(True, 1)
    alone = judge.decode(b"".join(packet.data for packet in coded.packets[second:]), "mpegvideo")
    assert judge.worst_psnr(alone, judge.decode(coded.stream, "mpegvideo")[15:]) == np.inf


@pytest.mark.parametrize(("q", "coarser"), [(1, 2), (5, 7), (30, 31)])
def test_a_fixed_quantiser_is_fixed_and_coarser_in_b_pictures(q, coarser):
    for coded in coding.parse(coding.encode(coding.card(96, 64, 7), q=q).stream):
        assert not coded.picture.q_scale_type
        assert set(coded.picture.macroblocks["quantiser"]) == {coarser if coded.picture.type == 3 else q}


@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
@pytest.mark.parametrize(("dx", "search"), [(4, None), (-70, None), (150, 200)])
def test_long_vectors_are_found(codec, dx, search):
    pictures = [textures.in_colour(y) for y in textures.pan(4, dx, height=96, width=640, grain=40)]
    coded = check(pictures, 38, codec=codec, bframes=0, search=search)
    last = coding.parse(coded.stream)[-1].picture.macroblocks
    assert np.median(last["vectors"][last["mode"] == FORWARD, 0]) == pytest.approx(2 * dx, abs=1)


@pytest.mark.parametrize("search", [0, 5])
def test_search_limits_vectors(search):
    pictures = [textures.in_colour(y) for y in textures.pan(4, 9, grain=16)]
    assert np.abs(macroblocks(coding.encode(pictures, search=search).stream)["vectors"]).max() <= 2 * search + (
        search > 0
    )


def test_a_cut_gets_an_i_picture_and_noise_does_not():
    scenes = [textures.texture(96, 160, seed=seed) for seed in (1, 2)]
    assert coding.encode([textures.in_colour(scenes[number >= 8]) for number in range(12)]).types[7:9] == "PI"
    assert coding.encode([coding.noise(160, 96, seed) for seed in range(12)], q=8).types.count("I") <= 2


def test_what_later_pictures_copy_is_coded_more_finely():
    still = textures.texture(96, 160)
    pictures = [textures.in_colour(np.hstack([still[:, :80], textures.texture(96, 80, seed=n + 1)])) for n in range(10)]
    first = coding.parse(coding.encode(pictures, tune="psnr", crf=6).stream)[0].picture
    quantisers = first.macroblocks["quantiser"].reshape(6, 10)
    assert quantisers[:, :4].max() < quantisers[:, 6:].min()


def test_texture_hides_errors_only_when_tuned_for_the_eye():
    picture = textures.in_colour(
        np.hstack([textures.texture(64, 80, grain=200) // 8 + 100, textures.texture(64, 80, grain=1)])
    )
    found = {
        tune: macroblocks(coding.encode([picture], tune=tune).stream)["quantiser"].reshape(4, 10)
        for tune in ("visual", "psnr")
    }
    assert found["visual"][:, :5].max() < found["psnr"].min() == found["psnr"].max() < found["visual"][:, 5:].min()


@pytest.mark.parametrize("order", ["top", "bottom"])
@pytest.mark.parametrize("bframes", [0, 2])
def test_interlaced_pictures_are_coded_by_fields(order, bframes):
    random = np.random.default_rng(0)
    fields = [(y + random.integers(0, 20, y.shape)).astype(np.uint8) for y in textures.pan(20, 3, 1)]
    pictures = []
    for first, second in zip(fields[::2], fields[1::2], strict=True):
        woven, later = first.copy(), int(order == "top")
        woven[later::2] = second[later::2]
        woven[:, :48] = fields[0][:, :48]
        pictures.append((woven, *coding.flat(160, 96)[1:]))
    coded = check(pictures, 31, order=order, bframes=bframes, tune="psnr")
    found = macroblocks(coded.stream)
    assert set(found["motion_type"]) == {WHOLE, BY_FIELDS} | ({DUAL_PRIME} if bframes == 0 else set())
    assert set(found["field_dct"]) == {False, True}
    assert len(coded.stream) < len(coding.encode(pictures, bframes=bframes, tune="psnr").stream)
    with judge.open_stream(coded.stream, "mpegvideo") as container:
        assert container.streams.video[0].codec_context.field_order == {"top": 2, "bottom": 3}[order]  # AVFieldOrder


@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
def test_intra_refresh_has_no_bursts_and_heals_a_loss(codec):
    pictures = [textures.in_colour(y) for y in textures.pan(32, 3)]
    coded = check(pictures, 30, codec=codec, tune="live", intra_refresh=True, gop=10)
    assert coded.types == "I" + "P" * 31
    assert max(coded.sizes[1:]) < coded.sizes[0] / 2
    whole = judge.decode(coded.stream, "mpegvideo")
    damaged = judge.decode(b"".join(packet.data for i, packet in enumerate(coded.packets) if i != 10), "mpegvideo")
    assert judge.worst_psnr(whole[11:12], damaged[10:11]) < 30
    assert judge.worst_psnr(whole[20:], damaged[19:]) == np.inf


def test_every_macroblock_is_intra_within_132_pictures():
    pictures = [textures.in_colour(y) for y in textures.pan(1, 0, height=32, width=48)] * 300
    parsed = coding.parse(check(pictures, gop=1000, bframes=0).stream)
    for column in np.array([coded.picture.macroblocks["mode"] == INTRA for coded in parsed]).T:
        assert np.diff([*np.flatnonzero(column), 300]).max() <= 132


@pytest.mark.parametrize(
    ("size", "rate", "options", "level"),
    [
        ((720, 576), 25, {}, 0x48),
        ((720, 576), 30, {}, 0x46),
        ((720, 576), 25, {"bitrate": "20M"}, 0x46),
        ((1280, 720), 60, {}, 0x44),
        ((1920, 1080), 30, {}, 0x44),
        ((720, 576), 25, {"chroma": "422"}, 0x85),
        ((1920, 1080), 25, {"chroma": "422"}, 0x82),
    ],
)
def test_level(size, rate, options, level, caplog):
    y, cb, _ = coding.flat(*size)
    cb = y[:, ::2] if "chroma" in options else cb
    assert vbv.describe(coding.encode([(y, cb, cb)], rate, **options).stream).level == level
    assert "level" not in caplog.text


@pytest.mark.parametrize(("height", "is_past"), [(1088, False), (1104, True)])
def test_the_high_levels_end_at_1088_lines(height, is_past, caplog):
    coding.encode([coding.flat(64, height)])
    assert ("past every MPEG-2 level" in caplog.text) == is_past


def test_a_picture_past_every_level_is_coded_with_a_notice(caplog):
    check([hard_picture("edges", 48, 2900, number) for number in range(2)], 30)
    assert "past every MPEG-2 level" in caplog.text


@pytest.mark.parametrize("rate", [5, 12, 15, Fraction(30000, 1001), 120])
def test_rates_are_signalled_exactly(rate):
    assert vbv.describe(coding.encode([coding.flat(16, 16)], rate).stream).rate == rate


def digest():
    pictures = coding.card(160, 112, 10)
    cases = {"preset": "fast"}, {"preset": "slow", "bitrate": "300k"}, {"order": "top", "bframes": 0}
    streams = [coding.encode(pictures, **options).stream for options in cases]
    decoded = [plane.tobytes() for stream in streams for picture in coding.decode(stream) for plane in picture]
    return hashlib.sha256(b"".join(streams + decoded)).hexdigest()


def test_portable_and_bounds_checked_kernels_give_the_same_bytes():
    paths = os.pathsep.join([str(Path(__file__).parent), str(Path(coding.__file__).parent)])
    environment = {**os.environ, "HALFPEL_PORTABLE": "1", "HALFPEL_CHECKED": "1", "PYTHONPATH": paths}
    program = "import test_encoder; print(test_encoder.digest())"
    result = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert result.stdout.strip() == digest(), result.stderr
