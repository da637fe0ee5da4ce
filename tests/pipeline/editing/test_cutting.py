"""`--start`, `--duration` and `--input-fps`, in `encode` and `decode` alike."""

import av
import numpy as np
import pytest
from films import film, heard, number_in, picture, shown
from PIL import Image
from pytest import approx
from tones import click

from halfpel.io import sources
from halfpel.io.frames.media import Reader
from halfpel.pipeline import Encoder, HalfpelError, SettingError, decode, encode
from halfpel.pipeline.decoding import jobs
from halfpel.pipeline.decoding.jobs import decode_to
from halfpel.pipeline.running.pace import LIVE

both = pytest.mark.parametrize("job", [encode, decode_to])
UNEVEN = [round(time, 3) for time in np.cumsum([0, *np.random.default_rng(1).uniform(0.02, 0.07, 199)])]


@pytest.fixture
def decoded(monkeypatch):
    """The frames that PyAV has decoded."""
    frames, real = [], Reader.decoded

    def counting(*arguments, **options):
        for frame in real(*arguments, **options):
            frames.append(frame.pts)
            yield frame

    monkeypatch.setattr(Reader, "decoded", counting)
    return frames


@both
@pytest.mark.parametrize(
    ("name", "codec", "sound"),
    [
        ("a.mp4", "libx264", "aac"),
        ("a.mov", "mpeg2video", "pcm_s16be"),
        ("a.mkv", "libx264", "libopus"),
        ("a.mxf", "mpeg2video", "pcm_s16le"),
        ("a.avi", "mjpeg", "pcm_s16le"),
        ("a.flv", "libx264", "aac"),
        ("a.ts", "libx264", "ac3"),
        ("a.vob", "mpeg2video", "mp2"),
        ("a.264", "libx264", None),
        ("a.m2v", "mpeg2video", None),
    ],
)
def test_a_cut_is_exact_to_the_frame_and_the_sound_follows(tmp_path, decoded, job, name, codec, sound):
    options = {"x264-params": "open-gop=1:b-adapt=0:scenecut=0"}
    source = film(tmp_path / name, 250, codec=codec, sound=sound, beeps=[3, 7.5], options=options)
    for first in (178, 180, 181):
        decoded.clear()
        job(source, tmp_path / "cut.mp4", start=first / 25, duration=0.8, overwrite=True)
        assert shown(tmp_path / "cut.mp4") == (list(range(first, first + 20)), approx(np.arange(20) / 25))
        assert not sound or heard(tmp_path / "cut.mp4") == approx([heard(source)[1] - first / 25], abs=0.005)
        assert len(decoded) < 130


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "mpeg4"), ("a.webm", "libvpx-vp9"), ("a.hevc", "libx265")])
def test_other_codecs_are_cut_too(tmp_path, decoded, name, codec):
    source = film(tmp_path / name, 250, codec=codec, options={"x265-params": "log-level=none"})
    for first in (178, 180, 181):
        decoded.clear()
        encode(source, tmp_path / "cut.m2v", start=first / 25, duration=0.4, overwrite=True)
        assert shown(tmp_path / "cut.m2v")[0] == list(range(first, first + 10)) and len(decoded) < 130


@both
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_a_variable_rate_is_cut_and_kept(tmp_path, job, name):
    source = film(tmp_path / name, UNEVEN, sound="aac", beeps=[6])
    job(source, tmp_path / "cut.mp4", start=UNEVEN[120], duration=UNEVEN[160] - UNEVEN[120])
    assert shown(tmp_path / "cut.mp4") == (
        list(range(120, 160)),
        approx(np.array(UNEVEN[120:160]) - UNEVEN[120], abs=0.0023),
    )
    assert heard(tmp_path / "cut.mp4") == approx([heard(source)[0] - UNEVEN[120]], abs=0.005)


@both
def test_frames_that_come_faster_than_usual_are_told_apart(tmp_path, job):
    source = film(tmp_path / "a.mkv", [n / 25 for n in range(100)] + [4 + n / 200 for n in range(20)])
    job(source, tmp_path / "cut.mp4", start=4.051, duration=0.02)
    assert shown(tmp_path / "cut.mp4")[0] == [110, 111, 112, 113]
    assert number_in(next(decode(source, start=4.051, reverse=True)).to_rgb()) == 110


@both
@pytest.mark.parametrize("before", [8, 9, 10])
def test_a_cut_within_a_pause_shows_the_frame_that_is_on_the_screen(tmp_path, job, before):
    times = [n / 25 for n in range(before)] + [14 + n / 25 for n in range(9)]
    source = film(tmp_path / "a.mp4", times, sound="aac", beeps=[6])
    job(source, tmp_path / "still.mp4", start=5, duration=3)
    assert shown(tmp_path / "still.mp4") == ([before - 1] * 2, approx([0, 2.96]))
    assert heard(tmp_path / "still.mp4") == approx([1], abs=0.005)
    job(source, tmp_path / "rest.mp4", start=13, frames=2)
    assert shown(tmp_path / "rest.mp4") == ([before - 1, before], approx([0, 1]))


@both
def test_joined_recordings_are_cut_by_their_running_time(tmp_path, job):
    parts = [
        film(tmp_path / f"{part}.ts", 250, codec="mpeg2video", draw=lambda n, part=part: picture(250 * part + n))
        for part in range(3)
    ]
    (tmp_path / "all.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    for first in (110, 360, 610):
        job(tmp_path / "all.ts", tmp_path / "cut.m2v", start=first / 25, frames=2, overwrite=True)
        assert shown(tmp_path / "cut.m2v")[0] == [first, first + 1]


def test_raw_frames_images_and_the_test_card_are_cut(tmp_path):
    for number in range(60):
        Image.fromarray(picture(number)).save(tmp_path / f"{number + 7:03d}.png")
    for source in film(tmp_path / "a.y4m", 60, codec="wrapped_avframe"), tmp_path / "%03d.png":
        encode(source, tmp_path / "cut.mp4", start="0:01.6", duration=0.2, overwrite=True)
        assert shown(tmp_path / "cut.mp4")[0] == [40, 41, 42, 43, 44]
    encode("testcard", tmp_path / "whole.mjpeg", size="64x48", frames=340)
    assert encode("testcard", tmp_path / "cut.mjpeg", size="64x48", start=11, duration=1 / 3).frames == 10
    assert (tmp_path / "whole.mjpeg").read_bytes().endswith((tmp_path / "cut.mjpeg").read_bytes())


@pytest.mark.parametrize("options", [{"duration": 2}, {"frames": 50}, {"frames": 50, "fps": 25}])
def test_sound_that_a_multiplex_sends_late_is_waited_for(tmp_path, monkeypatch, options):
    monkeypatch.setattr(sources, "PIECE", 376)
    monkeypatch.setattr(jobs, "pace_for", lambda _: LIVE)  # so that nothing is read ahead
    source = film(tmp_path / "a.mov", 200, sound="mp2", beeps=[1.9])
    with av.open(source) as old, av.open(tmp_path / "a.ts", "w", options={"max_interleave_delta": "1"}) as new:
        streams = [new.add_stream_from_template(stream) for stream in old.streams]
        packets = [packet for packet in old.demux() if packet.size]
        for packet in sorted(packets, key=lambda each: each.dts * each.time_base + each.stream.index):
            packet.stream = streams[packet.stream.index]
            new.mux_one(packet)
    assert decode_to(tmp_path / "a.ts", tmp_path / "cut.mp4", **options).frames == 50
    assert heard(tmp_path / "cut.mp4") == approx(heard(tmp_path / "a.ts"), abs=0.005)


def test_other_sound_is_cut_with_the_picture(tmp_path):
    dub = click(tmp_path / "a.wav", 44100, 2)
    encode(film(tmp_path / "a.mp4", 30), tmp_path / "cut.mp4", start=0.2, audio=dub)
    assert heard(tmp_path / "cut.mp4") == approx([0.3], abs=0.005)


@both
@pytest.mark.parametrize("name", ["a.264", "a.mp4", "a.ts"])
def test_input_fps_overrules_the_source(tmp_path, job, name):
    source = film(tmp_path / name, 100, sound=None if name == "a.264" else "aac", beeps=[3.5])
    job(source, tmp_path / "all.mp4", input_fps=10)
    assert shown(tmp_path / "all.mp4") == (list(range(100)), approx(np.arange(100) / 10))
    job(source, tmp_path / "cut.mp4", input_fps=10, start=3.3, duration=0.5)
    assert shown(tmp_path / "cut.mp4")[0] == [33, 34, 35, 36, 37]
    assert name == "a.264" or heard(tmp_path / "cut.mp4") == approx([heard(source)[0] - 3.3], abs=0.005)


def test_python_gets_the_frames_with_their_own_times(tmp_path):
    source = film(tmp_path / "a.mp4", UNEVEN)
    plain = [(number_in(frame.to_rgb()), frame.time) for frame in decode(source)]
    assert plain == [(number, approx(time, abs=0.0012)) for number, time in enumerate(UNEVEN)]
    for options, wanted in [
        ({"start": UNEVEN[150], "duration": UNEVEN[155] - UNEVEN[150]}, plain[150:155]),
        ({"start": UNEVEN[150], "duration": UNEVEN[150] - UNEVEN[146] - 0.005, "reverse": True}, plain[150:146:-1]),
        ({"reverse": True}, plain[::-1]),
    ]:
        assert [(number_in(frame.to_rgb()), frame.time) for frame in decode(source, **options)] == wanted
    times = [frame.time for frame in decode(source, start=UNEVEN[150], fps=10, frames=3)]
    assert times == approx(UNEVEN[150] + np.arange(3) / 10, abs=0.0012)


@both
def test_a_start_past_the_end_is_an_error(tmp_path, job):
    with pytest.raises(HalfpelError, match=r"--start 9 is past the end of .*, 2\.00 s long"):
        job(film(tmp_path / "a.mp4", 50), tmp_path / "cut.mp4", start=9)
    assert not (tmp_path / "cut.mp4").exists()


@pytest.mark.parametrize(
    "options", [{"duration": 0}, {"duration": "soon"}, {"start": -1}, {"input_fps": 0}, {"deinterlace": "yes"}]
)
def test_wrong_values_are_named(options):
    with pytest.raises(SettingError, match=next(iter(options)).replace("_", "-")):
        encode("testcard", "null", **options)


@pytest.mark.parametrize("options", [{"start": 1}, {"duration": 1}, {"crop": "8x8"}, {"deinterlace": True}])
def test_an_encoder_refuses_the_edits_of_a_source(options):
    with pytest.raises(SettingError, match=r"needs encode\(\)"):
        Encoder(16, 16, **options)


@pytest.mark.parametrize("rate", ["1:100000", "5000:1"])
def test_a_source_is_held_to_the_limit_on_the_rate(tmp_path, rate):
    (source := tmp_path / "a.y4m").write_bytes(
        b"YUV4MPEG2 W16 H16 F%s\n" % rate.encode() + 3 * (b"FRAME\n" + bytes(384))
    )
    with pytest.raises(HalfpelError, match=r"limit on --fps.*--input-fps"):
        encode(source, tmp_path / "a.ts", frames=2)
    encode(source, tmp_path / "a.mp4", input_fps=30)
    with av.open(tmp_path / "a.mp4") as container:
        assert container.duration == av.time_base // 10
