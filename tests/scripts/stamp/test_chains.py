import json
import os
import shutil
import subprocess
import sys
import time

import av
import pytest
import simulated
from programs import Mediamtx
from sockets import LOOPBACK, PATIENCE, free_port, in_background

from halfpel.io.devices import systems
from halfpel.scripts.main import run
from halfpel.scripts.stamp import receiving
from halfpel.scripts.stamp.finder import Finder

SMALL = "--size", "160x96"


@pytest.fixture(autouse=True)
def settles_soon(monkeypatch):
    monkeypatch.setattr(receiving, "SETTLING", 0.1)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Six raw frames, and the times between which they were stamped."""
    path, began = tmp_path_factory.mktemp("stamped") / "stamped.y4m", time.time()
    assert run(["latency", *SMALL, "--stamp", str(path), "--frames", "6"]) == 0
    return path, began, time.time()


def received(capsys, source, *arguments):
    assert run(["latency", "--receive", str(source), "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


def recoded(path, destination, codec, format):
    with av.open(path) as source, av.open(destination, "w", format) as output:
        video = output.add_stream(codec, 30, width=160, height=96)
        for frame in [*source.decode(video=0), None]:
            output.mux(video.encode(frame))


def test_each_frame_has_the_time_of_its_capture(recording):
    path, began, ended = recording
    with av.open(path) as container:
        stamps = [Finder().read(frame.to_ndarray(format="gray")) for frame in container.decode(video=0)]
    assert len(stamps) == 6 and began < stamps[0].time < stamps[-1].time < ended
    assert stamps[-1].time - stamps[0].time == pytest.approx(stamps[-1].number / 30, abs=0.02)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
@pytest.mark.parametrize(
    ("codec", "format"), [("rawvideo", "yuv4mpegpipe"), ("libx264", "mpegts"), ("mpeg4", "mpegts"), ("flv", "flv")]
)
def test_a_pipe_with_anything_in_it(capsys, monkeypatch, tmp_path, recording, codec, format):
    monkeypatch.setattr(receiving, "SETTLING", 0)
    path, _, ended = recording
    recoded(path, coded := tmp_path / "coded", codec, format)
    os.mkfifo(pipe := tmp_path / "pipe")
    in_background(pipe.write_bytes, coded.read_bytes())
    age = time.time() - ended
    report = received(capsys, pipe)
    assert (report["frames"], report["unreadable"]) == (6, 0)
    assert report["total"]["median"] > 1000 * age


def test_a_camera_that_sees_the_mark(capsys, monkeypatch, recording):
    film = f"movie={recording[0].name}:loop=0,setpts=N/30/TB,scale=240:144,pad=320:240:40:50,rotate=0.1,realtime"
    monkeypatch.chdir(recording[0].parent)
    simulated.plug_in(monkeypatch)
    monkeypatch.setattr(simulated.SimulatedSystem, "camera", lambda *_: systems.Input(film, "lavfi", {}))
    assert received(capsys, "camera:0", "--seconds", "0.4")["width"] == 320


@pytest.mark.parametrize(
    ("destination", "source"), [("udp://{}", "udp://{}"), ("http://{}", "http://{}/stream.ts")], ids=["udp", "http"]
)
def test_both_ends_in_one_command(capsys, destination, source):
    place = f"{LOOPBACK}:{free_port()}"
    report = received(capsys, source.format(place), "--stamp", destination.format(place), *SMALL, "--seconds", "0.5")
    assert report["frames"] > 0 == report["unreadable"]
    assert 0 < report["total"]["median"] < 1000 * PATIENCE


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_through_ffmpeg_and_a_relay(tmp_path):
    with Mediamtx(tmp_path) as server:
        ours = [sys.executable, "-m", "halfpel.scripts.main", "latency", "--stamp", "-", "--receive", server.url()]
        theirs = "ffmpeg -v error -probesize 32 -i - -vf scale=240:144,pad=240:200:0:28 -c:v libx264 -tune zerolatency"
        theirs += f" -threads 1 -g 5 -crf 35 -f rtsp -rtsp_transport tcp {server.url()}"
        pipe = subprocess.PIPE
        with subprocess.Popen([*ours, *SMALL, "--seconds", "0.3", "--json"], stdout=pipe, stderr=pipe) as measuring:
            subprocess.run(theirs.split(), stdin=measuring.stdout, timeout=3 * PATIENCE, check=True)
            said = measuring.stderr.read().decode()
    report = json.loads(said[said.index("{") :])
    assert (measuring.returncode, report["width"], report["height"], report["unreadable"]) == (0, 240, 200, 0)
    assert report["total"]["median"] > 0


def test_a_clock_that_is_behind_is_told_of(capsys, monkeypatch, recording):
    monkeypatch.setattr(time, "time", lambda: recording[1] - 10)
    assert run(["latency", "--receive", str(recording[0])]) == 0
    output = capsys.readouterr()
    assert "clocks differ" in output.err and "end to end: median -1" in output.out


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("--stamp - --via udp", 2, "over loopback"),
        ("--stamp - --json", 2, "add --receive"),
        ("--stamp - --crf 20", 2, "raw frames"),
        ("--stamp null --size 16x16", 2, "no room"),
        ("--stamp {0}", 1, "exists"),
        ("--stamp null --receive {0}", 2, "not live"),
        ("--receive {0} --codec h264", 2, "add --stamp"),
        ("testcard --receive {0}", 2, "only --stamp"),
        ("--sdp a.sdp", 2, "for --stamp"),
        ("--receive missing.ts", 1, "no such file"),
    ],
)
def test_mistakes(capsys, recording, arguments, status, cause):
    assert run(["latency", *(word.format(recording[0]) for word in arguments.split())]) == status
    assert cause in capsys.readouterr().err


def test_a_video_without_a_mark(capsys, tmp_path):
    assert run(["encode", "testcard", plain := str(tmp_path / "plain.ts"), *SMALL, "--frames", "3"]) == 0
    assert run(["latency", "--receive", plain]) == 1
    assert "none of 3 pictures" in capsys.readouterr().err


def test_an_interrupted_measurement_still_reports(capsys, monkeypatch, recording):
    def read_twice(finder, luma, **options):
        if len(seen) == 2:
            raise KeyboardInterrupt
        seen.append(read(finder, luma, **options))
        return seen[-1]

    seen, read = [], Finder.read
    monkeypatch.setattr(Finder, "read", read_twice)
    assert run(["latency", "--receive", str(recording[0]), "--json"]) == 130
    assert json.loads(capsys.readouterr().out)["frames"] == 2
