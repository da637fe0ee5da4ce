"""The video files that `decode` writes."""

import errno
import os
import shutil
from fractions import Fraction

import av
import judge
import numpy as np
import pytest
from films import film, heard, shown
from pytest import approx

from halfpel.io.frames.testcard import frames_of
from halfpel.io.media_sinks import FrameWriter
from halfpel.pipeline import HalfpelError, decode, encode
from halfpel.pipeline.decoding.jobs import decode_to
from halfpel.stages.video.frame import VideoFormat

OURS = ["b.mp4", "b.mkv", "b.mov", "b.ts", "b.m2ts", "b.mpg", "b.mxf", "b.avi", "b.nut", "b.3gp"]
OTHERS = ["b.webm", "b.flv"]


@pytest.fixture
def coded_by_pyav(monkeypatch):
    frames, real = [], FrameWriter.push
    monkeypatch.setattr(FrameWriter, "push", lambda self, frame: frames.append(frame) or real(self, frame))
    return frames


@pytest.mark.parametrize("source", ["a.mkv", "a.ts"])
@pytest.mark.parametrize("name", OURS + OTHERS)
def test_our_encoders_code_what_they_can_and_the_sound_stays_in_step(tmp_path, coded_by_pyav, source, name):
    source = film(tmp_path / source, 50, sound="mp2", beeps=[0.5, 1.5])
    decode_to(source, tmp_path / name)
    assert shown(tmp_path / name)[0] == list(range(50)) and bool(coded_by_pyav) == (name in OTHERS)
    assert np.diff(shown(tmp_path / name)[1][1:]) == approx(0.04, abs=0.001)
    assert heard(tmp_path / name) == approx(heard(source), abs=0.045 if name == "b.avi" else 0.005)
    assert sorted(os.listdir(tmp_path)) == [source.name, name]
    if name in ("b.mp4", "b.mov"):
        data = (tmp_path / name).read_bytes()
        assert data.index(b"moov") < data.index(b"mdat") and b"moof" not in data


@pytest.mark.parametrize("name", ["b.mp4", "b.mkv", "b.mov", "b.webm"])
@pytest.mark.parametrize("size", [None, "95x63"])
def test_uneven_times_are_kept(tmp_path, name, size):
    times = [0, 0.011, 0.05, 0.2, 1.7, 1.73, 1.74, 2.5, 2.52, 2.8, 15]
    decode_to(film(tmp_path / "a.mp4", times), tmp_path / name, size=size)
    assert shown(tmp_path / name) == (list(range(11)), approx(times, abs=0.002))


@pytest.mark.parametrize("name", ["b.mp4", "b.mkv", "b.ts"])
@pytest.mark.parametrize(
    ("options", "pixels"),
    [({"interlaced": True}, "yuv420p"), ({"chroma": "422"}, "yuv422p"), ({"size": "65x49"}, "yuv444p")],
)
def test_pyav_codes_only_what_ours_cannot_keep(tmp_path, coded_by_pyav, name, options, pixels):
    encode("testcard", tmp_path / "a.ts", **{"size": "64x48", "frames": 3, **options})
    decode_to(tmp_path / "a.ts", tmp_path / name)
    first, copy = next(decode(tmp_path / "a.ts")), judge.decode_frames(tmp_path / name, strict=False)[0]
    assert bool(coded_by_pyav) == (name != "b.ts" and "interlaced" not in options)
    assert (copy.width, copy.height, copy.interlaced_frame) == (first.width, first.height, "interlaced" in options)
    assert copy.format.name == ("yuv420p" if name == "b.ts" and "size" in options else pixels)
    assert judge.psnr(judge.planes(copy)[0], first.y) > 35


@pytest.mark.parametrize("name", ["b.mkv", "b.mov", "b.avi"])
def test_the_shape_and_the_rate_reach_the_container(tmp_path, name):
    format = VideoFormat(64, 48, Fraction(24000, 1001), Fraction(4, 3))
    header = b"YUV4MPEG2 W64 H48 F24000:1001 A4:3\n"
    frames = (b"FRAME\n" + b"".join(map(bytes, judge.planes(frame))) for frame in frames_of(format, 30))
    (tmp_path / "a.y4m").write_bytes(header + b"".join(frames))
    encode(tmp_path / "a.y4m", tmp_path / "a.mp4")
    decode_to(tmp_path / "a.mp4", tmp_path / name)
    with av.open(tmp_path / name) as container:
        stream = container.streams.video[0]
        assert (stream.sample_aspect_ratio, stream.guessed_rate) == (format.sample_aspect, format.rate)
        assert container.duration / av.time_base == approx(30 / format.rate, abs=0.002)


def test_the_bytes_do_not_depend_on_the_threads(tmp_path):
    source = film(tmp_path / "a.ts", 120, sound="mp2", beeps=[1])
    for threads in (1, 3):
        decode_to(source, tmp_path / f"{threads}.mp4", threads=threads)
    assert (tmp_path / "1.mp4").read_bytes() == (tmp_path / "3.mp4").read_bytes()


@pytest.fixture(scope="module")
def long_film(tmp_path_factory):
    return film(tmp_path_factory.mktemp("long") / "a.mp4", 400, sound="aac", beeps=[0.5])


def plays_from_the_start(path):
    numbers = shown(path)[0]
    return 10 < len(numbers) < 400 and numbers[:-4] == list(range(len(numbers) - 4))  # the last may lack B pictures


WRITERS = [(name, None) for name in ("b.mp4", "b.mkv", "b.mov", "b.avi", "b.webm", "b.ts")] + [("b.mp4", "95x63")]


@pytest.mark.parametrize(("name", "size"), WRITERS)
def test_what_a_kill_would_leave_plays(tmp_path, long_film, name, size):
    def copy(frames, _):
        if frames == 200:
            shutil.copy(tmp_path / name, tmp_path / f"killed {name}")

    decode_to(long_film, tmp_path / name, size=size, progress=copy, threads=1)
    assert plays_from_the_start(tmp_path / f"killed {name}")


@pytest.mark.parametrize(("name", "size"), WRITERS)
def test_a_full_disk_leaves_a_file_that_plays(tmp_path, monkeypatch, long_film, name, size):
    decode_to(long_film, tmp_path / name, size=size)
    real, room = os.write, (tmp_path / name).stat().st_size // 2

    def write_while_there_is_room(descriptor, data):
        if (free := room - os.fstat(descriptor).st_size) <= 0:
            raise OSError(errno.ENOSPC, "")
        return real(descriptor, data[:free])

    with monkeypatch.context() as patch, pytest.raises(HalfpelError, match="disk is full"):
        patch.setattr(os, "write", write_while_there_is_room)
        decode_to(long_film, tmp_path / name, size=size, overwrite=True)
    assert plays_from_the_start(tmp_path / name) and os.listdir(tmp_path) == [name]
    with av.open(tmp_path / name) as container:
        assert not any(packet.is_corrupt for packet in container.demux())


@pytest.mark.parametrize(("name", "size"), WRITERS)
def test_an_interrupted_job_leaves_a_whole_file(tmp_path, long_film, name, size):
    def interrupt(frames, _):
        if frames == 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        decode_to(long_film, tmp_path / name, size=size, progress=interrupt, threads=1)
    assert plays_from_the_start(tmp_path / name)


def test_a_codec_that_refuses_the_video_leaves_the_old_file(tmp_path):
    (tmp_path / "b.dv").write_bytes(b"old")
    with pytest.raises(HalfpelError, match="does not take this video"):
        decode_to(film(tmp_path / "a.mp4", 3), tmp_path / "b.dv", overwrite=True)
    assert (tmp_path / "b.dv").read_bytes() == b"old"
