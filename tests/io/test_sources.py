"""Video as people have it, as the codec gets it."""

import shutil
import wave
from dataclasses import replace
from fractions import Fraction

import clips
import judge
import numpy as np
import pytest
from PIL import Image

from halfpel.io.sources import open_frames
from halfpel.pipeline.analysis.comparing import conformed
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.frame import BT709, SMPTE170M, Colour


def read(source, **changes):
    with open_frames(source) as opened:
        return list(conformed(opened, replace(opened.format, **{"chroma": "420", **changes})))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mkv", {"pixels": "yuv420p"}),
        ("a.mkv", {"pixels": "yuv422p"}),
        ("a.mkv", {"pixels": "yuv444p10le"}),
        ("a.mkv", {"pixels": "yuv420p", "dst_color_range": "JPEG"}),
        ("a.mkv", {"pixels": "yuv420p", "dst_colorspace": "itu709"}),
        ("a.mkv", {"pixels": "yuv420p10le", "dst_colorspace": "bt2020"}),
        ("a.mkv", {"pixels": "bgr0", "dst_colorspace": None, "dst_color_range": None}),
        ("a.mov", {"codec": "png", "pixels": "rgb24", "dst_colorspace": None, "dst_color_range": None}),
        ("a.avi", {"codec": "mjpeg", "pixels": "yuvj422p", "dst_color_range": "JPEG"}),
        ("a.y4m", {"codec": "wrapped_avframe"}),
        ("a.y4m", {"codec": "wrapped_avframe", "pixels": "yuv422p"}),
        ("a.y4m", {"codec": "wrapped_avframe", "pixels": "yuv444p"}),
        ("a.y4m", {"codec": "wrapped_avframe", "dst_color_range": "JPEG"}),
    ],
)
@pytest.mark.parametrize("size", [(64, 48), (49, 35)])
def test_every_pixel_format_shows_the_same_picture(tmp_path, name, options, size):
    frames = read(clips.moving(tmp_path / name, *size, count=2, **options), colour=Colour(matrix=SMPTE170M))
    assert len(frames) == 2
    assert judge.psnr(frames[1].to_rgb(), clips.smooth_rgb(*size, 1)) > 36
    y = frames[1].padded[0]
    assert y.shape == (48, 64) and (y[size[1] :] == y[size[1] - 1]).all() and (y[:, -1] == y[:, size[0] - 1]).all()


@pytest.mark.parametrize(
    ("tag", "samples", "luma"),
    [("420p10", np.full(384, 400, "<u2"), 100), ("mono XCOLORRANGE=FULL", np.full(256, 255, "u1"), 235)],
)
def test_deep_and_grey_y4m(tmp_path, tag, samples, luma):
    (tmp_path / "a.y4m").write_bytes(f"YUV4MPEG2 W16 H16 F25:1 C{tag}\nFRAME\n".encode() + samples.tobytes())
    assert (read(tmp_path / "a.y4m")[0].y == luma).all()


def test_tags_are_kept(tmp_path):
    def tag(stream):
        stream.codec_context.sample_aspect_ratio, stream.codec_context.field_order = Fraction(16, 15), 3

    format = read(
        clips.moving(tmp_path / "a.mov", dst_colorspace="itu709", codec="prores", pixels="yuv422p10le", prepare=tag)
    )[0].format
    assert (format.colour.matrix, format.sample_aspect, format.field_order) == (BT709, Fraction(16, 15), "bottom")


@pytest.mark.parametrize(("degrees", "mirrored"), [(90, False), (180, False), (-90, False), (0, True), (90, True)])
def test_a_phones_rotation(tmp_path, degrees, mirrored):
    path = clips.moving(
        tmp_path / "a.mov",
        codec="libx264",
        options={"crf": "4"},
        prepare=lambda stream: stream.set_display_rotation(degrees, hflip=mirrored),
    )
    expected = np.rot90(clips.smooth_rgb(64, 48), degrees // 90)
    assert judge.psnr(read(path)[0].to_rgb(), expected[:, ::-1] if mirrored else expected) > 36


def test_a_variable_rate_keeps_its_timing(tmp_path, caplog):
    times = [0, 0.04, 0.08, 0.12, 0.52, 0.56, 0.6]
    frames = read(clips.moving(tmp_path / "a.mkv", count=7, times=times))
    changes = [frame.time for frame, last in zip(frames[1:], frames, strict=False) if (frame.y != last.y).any()]
    assert changes == pytest.approx(times[1:])
    assert "9 repeated" in caplog.text


def test_a_size_that_changes_and_a_clock_that_starts_again(tmp_path, caplog):
    parts = [
        clips.moving(tmp_path / f"{w}.ts", w, h, 12, codec="libx264").read_bytes() for w, h in ((64, 48), (96, 80))
    ]
    (tmp_path / "both.ts").write_bytes(b"".join(parts))
    assert [frame.y.shape for frame in read(tmp_path / "both.ts")] == [(48, 64)] * 24
    assert "changes to 96x80" in caplog.text


def test_b_frames_in_avi_are_neither_repeated_nor_dropped(tmp_path):
    path = clips.moving(tmp_path / "a.avi", count=12, codec="libx264")
    assert judge.worst_psnr(map(judge.planes, read(path)), judge.decode(path, strict=False)) == np.inf


def test_a_raw_mpeg1_stream_keeps_its_length(tmp_path):
    (tmp_path / "a.m1v").write_bytes(judge.encode(judge.decode(clips.moving(tmp_path / "a.mkv")), "mpeg1video", bf=2))
    assert len(read(tmp_path / "a.m1v")) == 6


def test_fields_are_scaled_apart(tmp_path):
    luma = np.tile(np.array([[40], [200]], np.uint8), (16, 32))
    chroma = np.tile(np.array([[90], [170]], np.uint8), (32, 16))
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W32 H32 F25:1 It C422\nFRAME\n" + luma.tobytes() + chroma.tobytes())
    (frame,) = read(tmp_path / "a.y4m", width=48, height=24)
    assert (frame.y[:, 0] == [40, 200] * 12).all() and (frame.cb[:, 0] == [90, 170] * 6).all()


@pytest.mark.parametrize("name", ["My Clip 100%.MKV", "%d.mkv", "動画.mkv", "a:b.mkv", "concat:x.mkv", "no suffix"])
def test_odd_names(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(clips.moving(tmp_path / "a.mkv"), name)
    assert len(read(name)) == 6


def test_images(tmp_path):
    for number in (1, 2, 3):
        Image.fromarray(clips.smooth_rgb(40, 30, number)).convert("P").save(tmp_path / f"{number:03}.png")
    Image.fromarray(clips.smooth_rgb(40, 30)).save(tmp_path / "50%d.bmp")
    Image.new("L", (40, 30), 255).save(tmp_path / "white.png")
    assert len(read(tmp_path / "%03d.png")) == 3
    assert judge.psnr(read(tmp_path / "50%d.bmp")[0].to_rgb(), clips.smooth_rgb(40, 30)) > 36
    assert (read(tmp_path / "white.png")[0].y == 235).all()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.mp4", None, "no such file"),
        ("a.y4m", None, "no such file"),
        ("a.mp4", b"", "is empty"),
        ("a.mp4", b"words " * 99, "not a video"),
        ("a.txt", b"words\n" * 999, "no video"),
        ("a.y4m", b"YUV4MPEG2 W16\n", "header is damaged"),
        ("a.y4m", b"YUV4MPEG2 W99999 H99999\n", "past the limit"),
        ("a.y4m", b"YUV4MPEG2 W16 H16\nFRAME\nabc", "no whole frame"),
        ("a.y4m", b"YUV4MPEG2 W2 H2\nFRAME\nabcdefjunk\n", "damaged after 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(tmp_path, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(HalfpelError, match=words):
        read(tmp_path / name)


def test_sound_alone_and_a_folder(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(800))
    with pytest.raises(HalfpelError, match="no video"):
        read(tmp_path / "a.wav")
    with pytest.raises(HalfpelError, match="folder"):
        read(tmp_path)


def test_a_cut_y4m_gives_its_whole_frames(tmp_path, caplog):
    path = clips.moving(tmp_path / "a.y4m", codec="wrapped_avframe")
    path.write_bytes(path.read_bytes()[:-100])
    assert len(read(path)) == 5
    assert "middle of a frame" in caplog.text


@pytest.mark.parametrize("size", [(1, 1), (17, 17), (321, 241)])
def test_the_testcard_lasts_ten_seconds_at_any_size(size):
    with open_frames("testcard", size=size, rate=Fraction(2)) as source:
        frames = list(source.items)
    assert [frame.y.shape for frame in frames] == [size[::-1]] * 20
    assert (frames[0].y != frames[9].y).any()
