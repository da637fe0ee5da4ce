"""The H.264 encoder: FFmpeg must decode its streams, with no warning, to exactly its own reconstruction."""

import itertools
import re
import shutil
import subprocess
from fractions import Fraction

import clips
import judge
import numpy as np
import pytest
from clips import restless
from h264_coding import checked, encode, joined, parsed
from textures import in_colour, pan, texture
from wiring import settings_of

from halfpel import pipeline
from halfpel.pipeline import Decoder, Encoder
from halfpel.pipeline.analysis.comparing import compare
from halfpel.stages.errors import SettingError
from halfpel.stages.h264 import picture as syntax
from halfpel.stages.video.analysis.lookahead import Lookahead
from halfpel.stages.video.frame import Colour, VideoFormat
from halfpel.stages.video.rate.modes import PassLog


@pytest.mark.parametrize("preset", ["fast", "medium", "slow"])
@pytest.mark.parametrize(
    ("options", "least_psnr"),
    [
        ({}, 28),
        ({"q": 0}, 55),
        ({"q": 51}, 12),
        ({"crf": 30, "tune": "psnr", "bframes": 7, "gop": 100}, 22),
        ({"tune": "live"}, 28),
        ({"tune": "live", "intra_refresh": True, "gop": 5}, 28),
        ({"bframes": 1, "closed_gop": True, "gop": 4, "search": 0}, 28),
        ({"gop": 1, "matrix": "mpeg"}, 24),
        ({"bitrate": "300k", "rate_control": "tm5"}, 22),
        ({"bitrate": "3M", "maxrate": "3M"}, 35),
    ],
)
def test_ffmpeg_decodes_to_the_encoders_own_pictures(preset, options, least_psnr):
    _, own = checked(restless(count=20), preset=preset, **options)
    assert judge.worst_psnr(own, restless(count=20)) > least_psnr


@pytest.mark.parametrize("size", [(2, 2), (16, 16), (18, 200), (200, 18)])
def test_small_and_narrow_pictures(size):
    noise = np.random.default_rng(2)
    shapes = size[::-1], *[(size[1] // 2, size[0] // 2)] * 2
    checked([tuple(noise.integers(100, 140, shape, np.uint8) for shape in shapes) for _ in range(6)], preset="slow")


@pytest.mark.parametrize("preset", ["fast", "slow"])
@pytest.mark.parametrize("q", [0, 12, 40])
def test_the_harshest_pictures_stay_within_the_limits(preset, q):
    noise = np.random.default_rng(q)
    flashes = [tuple(np.full((size, size), 255 * (i % 2), np.uint8) for size in (48, 24, 24)) for i in range(3)]
    speckles = [tuple(255 * noise.integers(0, 2, (size, size), np.uint8) for size in (48, 24, 24)) for _ in range(3)]
    packets, _ = checked(flashes + speckles, preset=preset, q=q)
    macroblocks = np.concatenate([coded.picture.macroblocks for coded in parsed(packets)])
    assert macroblocks["bits"].max() <= 3200
    assert q or (macroblocks["kind"] == syntax.PCM).any()


def squares(side, seed):
    """Each plane has squares of 0 and 255, so that every level is as large as it can be."""
    corners = 255 * np.random.default_rng(seed).integers(0, 2, (3, 64 // side, 64 // side), np.uint8)
    y, cb, cr = corners.repeat(side, 1).repeat(side, 2)
    return y, cb[::2, ::2], cr[::2, ::2]


def uniform_matrix(folder, weight):
    (path := folder / "matrix.txt").write_text(f"{weight} " * 64)
    return path


@pytest.mark.parametrize("preset", ["fast", "medium", "slow"])
@pytest.mark.parametrize("weight", [None, 1, 4])
@pytest.mark.parametrize("options", [{"q": 0}, {"q": 1}, {"q": 2}, {"q": 3}, {"q": 9}, {"crf": 0, "maxrate": "90M"}])
def test_the_largest_levels_keep_their_colours(preset, weight, options, tmp_path):
    pictures = [squares(side, seed) for side in (32, 16, 4, 1) for seed in range(2)]
    _, own = checked(pictures, preset=preset, matrix=weight and uniform_matrix(tmp_path, weight), **options)
    assert judge.worst_psnr(own, pictures) > 43


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="there is no ffmpeg program")
def test_no_inverse_transform_passes_16_bits(tmp_path):
    """FFmpeg's plain C has wider numbers than that, so it would differ from us."""
    pictures = []
    for seed in range(6):
        noise = np.random.default_rng(seed)
        speckles = tuple((255 * noise.integers(0, 2, (side, side))).astype(np.uint8) for side in (128, 64, 64))
        flat = tuple(np.full_like(plane, 255 * (seed % 2)) for plane in speckles)
        pictures += [speckles, tuple(255 - plane for plane in speckles), flat]
    packets, own = encode(pictures, preset="slow", q=28, search=0, matrix=uniform_matrix(tmp_path, 255))
    command = ["ffmpeg", "-v", "error", "-cpuflags", "0", "-f", "h264", "-i", "-", "-f", "rawvideo", "-"]
    decoded = subprocess.run(command, input=joined(packets), capture_output=True, check=True).stdout
    assert decoded == b"".join(plane.tobytes() for picture in own for plane in picture)


@pytest.mark.parametrize(
    ("options", "run", "layers"),
    [
        ({}, 7, 2),
        ({"preset": "medium"}, 3, 1),
        ({"preset": "fast"}, 3, 1),
        ({"gop": 100}, 3, 1),
        ({"maxrate": "1M"}, 3, 1),
        ({"bframes": 12}, 12, 2),
    ],
)
def test_a_pyramid_is_as_deep_as_the_options_allow(options, run, layers):
    pictures = parsed(checked([in_colour(y) for y in pan(27, 1)], **{"preset": "slow", **options})[0])
    sequence = pictures[0].header.parameters.sequence
    assert max(map(len, re.findall("B+", "".join(coded.type for coded in pictures)))) == run
    assert (sequence.reordered_frames, sequence.max_num_ref_frames) == (1 + layers, 4)
    waiting = [sum(earlier.order > coded.order for earlier in pictures[:n]) for n, coded in enumerate(pictures)]
    assert max(waiting) == sequence.reordered_frames


@pytest.mark.parametrize("preset", ["fast", "slow"])
def test_runs_of_every_length_keep_their_references(preset, monkeypatch):
    lengths = itertools.cycle([7, 0, 4, 1, 7, 2, 5, 6, 3, 7, 7])
    monkeypatch.setattr(Lookahead, "_run_length", lambda self, most, until_intra: min(next(lengths), most))
    packets, _ = checked([in_colour(y) for y in pan(70, 1, height=48, width=64)], preset=preset, bframes=7)
    assert all(packet.dts <= packet.pts for packet in packets)


def test_runs_are_short_where_their_ends_have_nothing_in_common():
    scenes = [texture(96, 160, seed=seed).astype(int) for seed in range(10)]
    blends = [(scenes[n // 3] * (3 - n % 3) + scenes[n // 3 + 1] * (n % 3)) // 3 for n in range(25)]
    packets, _ = encode([in_colour(y.astype(np.uint8)) for y in blends], bframes=7)
    assert "BBBB" not in "".join(packet.type for packet in packets)


def test_an_error_in_chroma_counts_for_more_than_one_in_luma():
    noise = np.random.default_rng(3)
    pictures = [tuple(noise.integers(108, 148, (side, side), np.uint8) for side in (64, 32, 32)) for _ in range(2)]
    _, own = checked(pictures, q=28)
    y, cb, cr = (judge.psnr(ours, source) for ours, source in zip(own[1], pictures[1], strict=True))
    assert min(cb, cr) > y + 2


def test_every_tool_is_used():
    pictures = parsed(encode(restless(count=20), preset="slow", q=24, bframes=3)[0])
    macroblocks = np.concatenate([coded.picture.macroblocks for coded in pictures])
    kinds = set(zip(macroblocks["kind"].tolist(), macroblocks["transform_8x8"].tolist(), strict=True))
    assert kinds >= {(kind, large) for kind in (syntax.INTER, syntax.DIRECT, syntax.INTRA_NXN) for large in (0, 1)}
    inter = macroblocks[macroblocks["kind"] == syntax.INTER]
    assert (syntax.INTRA_16X16, False) in kinds and set(inter["partition"]) == {0, 1, 2, 3}
    assert inter["references"].max() == 2 and (inter["vectors"] & 1).any()
    assert any(coded.type == "B" and coded.header.importance for coded in pictures)


@pytest.mark.parametrize("preset", ["fast", "medium", "slow"])
@pytest.mark.parametrize("crf", [10, 30])
def test_threads_do_not_change_the_bytes(preset, crf):
    streams = {joined(encode(restless(160, 144, 8), preset=preset, crf=crf, threads=count)[0]) for count in (1, 2, 3)}
    assert len(streams) == 1


@pytest.mark.parametrize("options", [{"tune": "live"}, {"preset": "fast"}], ids=["live", "filtered"])
def test_rows_that_change_threads_keep_their_bytes(options):
    """Rows this wide are put down in the middle, and taken up by another thread."""
    pictures = restless(720, 144, 6)
    assert len({joined(encode(pictures, threads=count, **options)[0]) for count in (1, 2, 5)}) == 1


def test_a_decoder_can_start_at_any_keyframe():
    packets, own = encode(restless(count=20), gop=6, bframes=3, preset="slow")
    starts = [index for index, packet in enumerate(packets) if packet.keyframe]
    assert len(starts) > 2
    for start in starts:
        expected = own[packets[start].pts * 25 // 90_000 :]
        assert judge.worst_psnr(judge.decode(joined(packets[start:]), "h264", strict=False), expected) == np.inf
    stamps = [packet.dts for packet in packets]
    assert stamps == sorted(set(stamps)) and all(packet.dts <= packet.pts for packet in packets)


@pytest.mark.parametrize(("preset", "gop"), [("fast", 3), ("slow", 4), ("slow", 9)])
def test_intra_refresh_heals_a_late_joiner_in_one_sweep(preset, gop):
    packets, own = encode(restless(count=24), tune="live", preset=preset, intra_refresh=True, gop=gop)
    assert [packet.type for packet in packets].count("I") == 1 and packets[1 + gop].keyframe
    decoder = Decoder()
    frames = [judge.planes(frame) for frame in (*decoder.push(joined(packets[1 + gop :])), *decoder.flush())]
    assert judge.worst_psnr(frames[:1], own[1 + gop : 2 + gop]) < 30
    assert judge.worst_psnr(frames[gop - 1 :], own[2 * gop :]) == np.inf


@pytest.mark.parametrize("options", [{}, {"tune": "live"}, {"rate_control": "tm5"}, {"maxrate": "200k"}])
def test_a_bitrate_is_met(options):
    packets, _ = encode(restless(count=20) * 5, bitrate="200k", **options)
    assert 8 * len(joined(packets)) / 4 == pytest.approx(200_000, rel=0.12)


def test_two_passes_come_closer():
    log, pictures = PassLog(), restless(count=20) * 3
    sizes = [len(joined(encode(pictures, log=log, bitrate="200k", two_pass=True)[0])) for _ in range(2)]
    assert 8 * sizes[1] * 25 / 60 == pytest.approx(200_000, rel=0.03)


@pytest.mark.parametrize("preset", ["fast", "medium"])
def test_the_buffer_never_runs_empty(preset):
    packets, _ = checked(restless(count=20) * 2, preset=preset, crf=5, maxrate="20k", bufsize="6k")
    fullness = 6000
    for packet in packets:
        assert 8 * len(packet.data) <= fullness
        fullness = min(fullness - 8 * len(packet.data) + 800, 6000)


@pytest.mark.parametrize(
    ("size", "rate", "options", "profile", "level"),
    [
        ((176, 144), 15, {"tune": "live"}, "Constrained Baseline", 13),
        ((640, 360), 30, {"preset": "fast", "bitrate": "1M"}, "Main", 30),
        ((1280, 720), 30, {}, "High", 31),
        ((1280, 720), 30, {"maxrate": "40M"}, "High", 41),
    ],
)
def test_headers_describe_the_stream(size, rate, options, profile, level):
    format = VideoFormat(*size, Fraction(rate), Fraction(16, 15), Colour(1, 1, 1))
    grey = tuple(np.full((size[1] // by, size[0] // by), 128, np.uint8) for by in (1, 2, 2))
    with judge.open_stream(joined(encode([grey], format, **options)[0]), "h264") as container:
        found = container.streams.video[0].codec_context
        assert (found.profile, found.level, found.framerate, found.colorspace) == (profile, level, rate, 1)
        assert (found.width, found.height, found.sample_aspect_ratio) == (*size, Fraction(16, 15))


def test_an_odd_size_is_padded_with_a_notice(caplog):
    encoder = Encoder(width=33, height=17, fps=25, codec="h264")
    data = joined([*encoder.push(np.full((17, 33, 3), 200, np.uint8)), *encoder.flush()])
    luma = judge.decode(data, "h264")[0][0]
    assert luma.shape == (18, 34) and np.ptp(luma) <= 1 and "padded to 34x18" in caplog.text


def test_a_q_map_sets_each_macroblocks_qp():
    noise, q_map = np.random.default_rng(3), np.array([[12, 40, 13], [30, 14, 20]])
    encoder = Encoder(width=48, height=32, fps=25, codec="h264", tune="live")
    packets = encoder.push(noise.integers(64, 192, (32, 48, 3), np.uint8), q_map=q_map)
    assert parsed(packets)[0].picture.macroblocks["qp"].tolist() == q_map.ravel().tolist()


@pytest.mark.parametrize("options", [{"q": 52}, {"crf": -1}, {"chroma": "422"}])
def test_what_it_cannot_do_is_refused(options):
    with pytest.raises(SettingError):
        settings_of(codec="h264", **options)


def test_padding_is_left_out_of_a_comparison(tmp_path):
    source = clips.moving(tmp_path / "odd.mkv", 65, 49)
    pipeline.encode(source, tmp_path / "odd.264", q=0)
    assert compare(source, tmp_path / "odd.264").psnr_y > 55
