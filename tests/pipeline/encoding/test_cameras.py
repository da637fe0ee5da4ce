import json
import logging
import time

import judge
import numpy as np
import pytest
import trio
from simulated import plug_in

from halfpel.io.devices import camera, capture, systems, v4l2
from halfpel.pipeline import HalfpelError, encode, open_encoder
from halfpel.scripts.main import run


@pytest.fixture(autouse=True, scope="module")
def _compiled():
    """A simulated camera lasts only seconds, which compiling must not use up."""
    encode("testcard", "null", tune="live", frames=4, size="64x48", filters=[lambda _: None])


def test_a_camera_is_live_and_says_its_mode(monkeypatch, tmp_path, caplog):
    plug_in(monkeypatch)
    caplog.set_level(logging.INFO, "halfpel")
    encode("camera:0", tmp_path / "out.ts", size="160x120", frames=10)
    frames = judge.decode_frames(tmp_path / "out.ts")
    assert "camera Simulated delivers 160x120 at 30 frames/s (yuyv422)" in caplog.text
    assert [frame.pict_type for frame in frames] == [1] + [2] * 9


def test_the_newest_frame_wins_and_time_stays_true(monkeypatch, tmp_path, caplog):
    plug_in(monkeypatch)
    taken = []

    def slow(frame):
        taken.append(time.perf_counter())
        time.sleep(0.1)

    done = encode("camera:simulated", tmp_path / "out.ts", frames=10, filters=[slow])
    frames = judge.decode_frames(tmp_path / "out.ts")
    assert len(frames) == 10
    assert done.dropped >= 15
    assert f"dropped {done.dropped} of" in caplog.text
    assert frames[-1].time - frames[0].time == pytest.approx(taken[-1] - taken[0], abs=0.2)


def test_a_camera_that_vanishes_leaves_a_file_that_plays(monkeypatch, tmp_path):
    plug_in(monkeypatch, seconds=1.5)
    with pytest.raises(HalfpelError, match="camera Simulated has stopped sending pictures"):
        encode("camera:0", tmp_path / "out.ts")
    assert len(judge.decode(tmp_path / "out.ts")) > 1


def test_a_camera_that_hangs_is_given_up(monkeypatch):
    plug_in(monkeypatch, seconds=0.4, filters=r"setpts=PTS+gte(N\,10)*4/TB,")
    monkeypatch.setattr(capture, "SILENCE", 0.3)
    monkeypatch.setattr(camera, "CLOSING", 0)
    with pytest.raises(HalfpelError, match=r"has sent no picture for 0\.3 s"):
        encode("camera:0", "null")


def test_a_camera_that_never_opens_is_given_up(monkeypatch):
    plug_in(monkeypatch, seconds=0.1)
    opening = systems.Input.open
    monkeypatch.setattr(systems.Input, "open", lambda input: time.sleep(1) or opening(input))
    monkeypatch.setattr(camera, "OPENING", 0.1)
    with pytest.raises(HalfpelError, match=r"has sent no picture within 0\.1 s"):
        encode("camera:0", "null")


def test_a_microphone_runs_beside_the_camera(monkeypatch, tmp_path):
    plug_in(monkeypatch)
    done = encode("camera:0", tmp_path / "out.ts", frames=30, audio="microphone:0")
    with judge.open_stream(tmp_path / "out.ts") as container:
        picture_start = float(container.streams.video[0].start_time / 90_000)
        frames = list(container.decode(audio=0))
    samples = np.concatenate([frame.to_ndarray()[0] for frame in frames])
    assert frames[0].time == pytest.approx(picture_start, abs=0.02)
    assert len(samples) / 48_000 == pytest.approx(done.duration, abs=0.3)
    assert np.argmax(abs(np.fft.rfft(samples, 48_000))) == pytest.approx(440, abs=4)


async def test_a_camera_inside_trio(monkeypatch):
    plug_in(monkeypatch)
    async with open_encoder("camera:0", frames=4) as packets:
        assert [packet.type async for packet in packets if packet.type] == ["I", "P", "P", "P"]


async def test_a_slow_consumer_inside_trio_gets_fresh_frames(monkeypatch):
    plug_in(monkeypatch)
    stamps = []
    async with open_encoder("camera:0", frames=3) as packets:
        async for packet in packets:
            stamps.append(packet.pts)
            await trio.sleep(0.2)
    assert min(np.diff(stamps[:3])) >= 9000


def test_cameras_are_listed(monkeypatch, capsys):
    plug_in(monkeypatch)
    assert run(["cameras"]) == 0
    assert "camera:0  Simulated  (/dev/video0)\n    yuyv422  320x240    30 frames/s" in capsys.readouterr().out
    assert run(["cameras", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["microphones"][0]["source"] == "microphone:0"


def test_no_camera_is_a_clear_error(monkeypatch, tmp_path):
    monkeypatch.setattr(systems, "this_system", systems.System)
    monkeypatch.setattr(v4l2, "NODES", f"{tmp_path}/video*")
    with pytest.raises(HalfpelError, match="no camera was found"):
        encode("camera:0", "null")
    if "video4linux2,v4l2" in judge.av.formats_available:
        with pytest.raises(HalfpelError, match="there is no such device"):
            encode(f"camera:{tmp_path}/video9", "null")
