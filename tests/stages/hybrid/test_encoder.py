"""The encoder of H.261, H.263 and MPEG-4. FFmpeg must see what its local decoder does."""

from fractions import Fraction

import coding
import judge
import numpy as np
import pytest
from hybrid_streams import NTSC, QCIF, decoded
from hypothesis import given, settings
from hypothesis import strategies as st
from textures import in_colour, texture

from halfpel.pipeline import Encoder, Mode, SettingError, decode, encode, inspect_stream
from halfpel.pipeline.analysis.comparing import compare

FORMATS = {"h261": "h261", "h263": "h263", "mpeg4": "m4v"}
AGREEMENT = 48


def scene(count=7, size=QCIF):
    """A pan, with a square that moves against it, a flash of noise, and a sharp edge."""
    (width, height), pictures = size, []
    ground, square = texture(height + 2 * count, width + 3 * count, 6), texture(28, 28, 3, seed=1)
    for i in range(count):
        y = ground[i : i + height, 3 * i : 3 * i + width].copy()
        y[20 - 2 * i % 20 :][:28, 10 + i :][:, :28] = square[: height - 20 + 2 * i % 20]
        y[-12:, :20], y[-12:, 20:27] = 0, 255
        if i == 4:
            y[:16, -32:] = coding.noise(32, 16, i)[0]
        pictures.append(tuple(map(np.ascontiguousarray, in_colour(y))))
    return pictures


def by_ffmpeg(stream, codec):
    with judge.complaints() as found:
        pictures = judge.decode(stream, FORMATS[codec], strict=False)
    assert not [line for line in found if "first frame is no keyframe" not in line]  # said of all H.261
    return pictures


def check(pictures, codec, asks_ffmpeg=True, **options):
    result = coding.encode(pictures, NTSC, observe=True, codec=codec, **options)
    own = [judge.planes(frame) for frame in decoded([result.stream], strict=True)]
    assert judge.worst_psnr(own, result.reconstruction) == np.inf
    if asks_ffmpeg:
        assert judge.worst_psnr(by_ffmpeg(result.stream, codec), result.reconstruction) >= AGREEMENT
    return result


@pytest.mark.parametrize("codec", FORMATS)
@pytest.mark.parametrize(
    "options",
    [
        {"preset": "fast", "q": 1},
        {"preset": "medium", "crf": 4},
        {"preset": "slow", "q": 31},
        {"preset": "slow", "crf": 2, "gop": 4, "search": 3},
        {"tune": "live", "intra_refresh": True, "gop": 5},
        {"bitrate": "300k", "maxrate": "300k"},
        {"bitrate": "200k", "rate_control": "tm5"},
        {"bitrate": "200k", "two_pass": True},
        {"quantiser": lambda coefficients, steps: np.trunc(coefficients / steps), "crf": 5},
    ],
    ids=lambda options: ",".join(map(str, options)),
)
def test_no_drift(codec, options):
    pictures = scene()
    result = check(pictures, codec, **options)
    assert coding.luma_psnr(pictures, result.reconstruction) > (
        33 if options.get("crf", options.get("q", 9)) < 5 else 20
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.sampled_from("DFIJKST")), st.sampled_from([(72, 52), (64, 48)]), st.integers(1, 20), st.booleans())
def test_any_annexes(annexes, size, crf, is_slow):
    """FFmpeg's overlapped compensation is not the reference software's."""
    options = {"annexes": "".join(annexes), "crf": crf, "preset": "slow" if is_slow else "fast"}
    check(scene(size=size), "h263", "F" not in annexes, **options)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([None, "packets", "partitions", "rvlc"]),
    st.sampled_from([(70, 50), (64, 48)]),
    st.integers(1, 20),
    st.sampled_from(["fast", "medium", "slow"]),
    st.sampled_from([None, "mpeg"]),
    st.integers(0, 3),
)
def test_any_tools_of_mpeg4(resilience, size, crf, preset, matrix, bframes):
    options = {"resilience": resilience, "crf": crf, "preset": preset, "matrix": matrix, "bframes": bframes, "gop": 5}
    check(scene(size=size), "mpeg4", **options)


@pytest.mark.parametrize("preset", ["fast", "slow"])
def test_mpeg4_overlaps_if_it_is_asked_to(preset, caplog):
    pictures = scene(size=(64, 48))
    result = check(pictures, "mpeg4", False, annexes="F", preset=preset, resilience="packets")
    assert "FFmpeg ignores it" in caplog.text
    assert judge.worst_psnr(judge.decode(result.stream, "m4v", strict=False), result.reconstruction) < AGREEMENT


@pytest.mark.parametrize("annex", "DFIJ")
def test_an_annex_saves_bytes(annex):
    pictures = scene(size=(96, 64))
    plain, other = (
        coding.encode(pictures, observe=True, codec="h263", q=12, annexes=each) for each in ("S", f"S{annex}")
    )
    gain = coding.luma_psnr(pictures, other.reconstruction) - coding.luma_psnr(pictures, plain.reconstruction)
    assert np.log2(len(other.stream) / len(plain.stream)) < gain / 6


@pytest.mark.parametrize("codec", FORMATS)
def test_threads_do_not_change_the_bytes(codec, tmp_path):
    streams = []
    for threads in (1, 2, 4):
        options = {"codec": codec, "format": "es", "size": "176x144", "frames": 20, "threads": threads}
        encode("testcard", path := tmp_path / f"{threads}.bin", **options)
        streams.append(path.read_bytes())
    assert streams[0] == streams[1] == streams[2]


def test_every_macroblock_is_updated_in_time(tmp_path):
    ground = texture(144, 176 + 140, 6)
    pictures = [in_colour(ground[:, i : i + 176]) for i in range(140)]
    (path := tmp_path / "a.h261").write_bytes(
        coding.encode(pictures, NTSC, codec="h261", gop=1000, preset="fast").stream
    )
    intra = np.array([picture.modes == Mode.INTRA for picture in inspect_stream(path)])
    assert intra[1:133].any(axis=0).all() and intra[1:].mean(axis=(1, 2)).max() < 0.3


@pytest.mark.parametrize(
    ("codec", "options"), [("h261", {}), ("h263", {"annexes": "DFJ"}), ("mpeg4", {"preset": "slow"})]
)
def test_intra_refresh_heals(codec, options):
    """A decoder whose first picture was another is right again after a whole sweep."""
    pictures, options = scene(20), {"codec": codec, "tune": "live", "intra_refresh": True, "gop": 6, "q": 6, **options}
    result, other = (coding.encode(each, NTSC, observe=True, **options) for each in (pictures, [coding.flat(*QCIF)]))
    frames = [judge.planes(frame) for frame in decoded([other.packets[0], *result.packets[1:]])]
    assert judge.worst_psnr(frames[1:2], result.reconstruction[1:2]) < 30
    assert judge.worst_psnr(frames[13:], result.reconstruction[13:]) == np.inf


def test_h261_fits_another_size_with_bars(tmp_path, caplog):
    encode("testcard", path := tmp_path / "a.h261", size="640x360", frames=2)
    assert "640x360 is fitted into 352x288" in caplog.text
    first, _ = decode(path)
    assert first.y.shape == (288, 352) and first.y[:32].max() < 20 and first.y[40:248].mean() > 60


@pytest.mark.parametrize(("size", "is_stretched"), [("640x360", True), ("640x480", False), ("176x144", False)])
def test_h261_tells_of_a_shape_that_it_cannot_state(tmp_path, caplog, size, is_stretched):
    encode("testcard", source := tmp_path / "a.m2v", size=size, frames=1)
    encode(source, tmp_path / "a.h261", size="176x144")
    assert ("will stretch" in caplog.text) == is_stretched


@pytest.mark.parametrize("size", ["640x360", "360x640", "640x480"])
def test_compare_leaves_out_the_bars(tmp_path, size):
    encode("testcard", source := tmp_path / "a.m2v", size=size, frames=2, q=2)
    encode(source, coded := tmp_path / "a.h261", q=3)
    assert compare(source, coded).psnr_y > 36


def test_the_loop_filter_is_chosen_for_each_macroblock():
    from wiring import encoding_stages

    from halfpel.pipeline.running.loop import drive
    from halfpel.stages.video.frame import VideoFormat

    format = VideoFormat(*QCIF, NTSC)
    *_, last = drive(coding.as_frames(scene(), format), encoding_stages(format, codec="h261", q=20)[:-1])
    assert 0.02 < last.picture.macroblocks["is_filtered"].mean() < 0.98


def test_a_b_picture_is_not_skipped_for_the_sake_of_a_still_p_picture():
    still = in_colour(texture(48, 64, 6))
    flash = in_colour(texture(48, 64, 6, seed=2))
    result = coding.encode(
        [still, flash, still, still], Fraction(25), observe=True, codec="mpeg4", q=4, gop=15, preset="fast"
    )
    assert result.types == "IBBP" and coding.luma_psnr([flash], result.reconstruction[1:2]) > 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"codec": "h263", "annexes": "DE"}, "but not E"),
        ({"codec": "h263", "annexes": 7}, "must be letters"),
        ({"codec": "h263", "annexes": "I", "quantiser": np.rint}, "Annex I"),
        ({"codec": "h261", "bframes": 2}, "drop --bframes"),
        ({"codec": "mpeg2", "annexes": "D"}, "--codec h263"),
        ({"codec": "mpeg4", "annexes": "FJ"}, "only F"),
        ({"codec": "h263", "resilience": "packets"}, "--codec mpeg4"),
        ({"codec": "mpeg4", "resilience": "all"}, "packets, partitions"),
    ],
)
def test_what_a_codec_lacks_is_refused(options, words):
    with pytest.raises(SettingError, match=words):
        Encoder(*QCIF, **options)
