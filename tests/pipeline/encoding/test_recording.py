"""`--record`, `--segment` and `--keep` in whole jobs."""

import itertools
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from datetime import timedelta

import av
import judge
import numpy as np
import pytest
import tones
import trio
import x264
from recordings import Camera, Sound, boxes_of, files_in, samples, shifted

from halfpel.io.live.record.keeper import Limit
from halfpel.pipeline import Broadcast, decode, encode, serve
from halfpel.pipeline.encoding.broadcast.recording import parse_keep, parse_segment
from halfpel.stages.errors import HalfpelError, SettingError

IMAGE = np.zeros((32, 32, 3), np.uint8)
SMALL = {"size": "64x48", "fps": 50}
Y4M_FRAME = b"FRAME\n" + bytes(range(256)) * 6


def test_a_broadcast_is_cut_at_its_own_times_with_its_metadata(tmp_path):
    times = [0, 0.013, 0.4, 0.97, 1.02, 1.3, 1.99, 2.2, 40.5, 40.6]
    with Broadcast(tmp_path / "a.mp4", segment="1s") as out:
        for number, when in enumerate(times):
            out.send(IMAGE, 100 + when, {"number": number})
            wait_until(lambda: number not in (0, 4, 7) or len(files_in(tmp_path)) == (0, 4, 7).index(number) + 1)  # noqa: B023
    found = [[(frame.metadata["number"], frame.time) for frame in decode(file)] for file in files_in(tmp_path)]
    assert [[number for number, _ in file] for file in found] == [[0, 1, 2, 3], [4, 5, 6], [7], [8, 9]]
    for file in found:
        assert [when for _, when in file] == pytest.approx([times[n] - times[file[0][0]] for n, _ in file], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {}),
        ("a.ts", {"intra_refresh": True}),
        ("a.264", {}),
        ("a.ts", {"codec": "mpeg1"}),
        ("a.mjpeg", {"codec": "mjpeg"}),
    ],
)
def test_serve_records_without_a_viewer(tmp_path, name, options):
    serve("testcard", port=0, frames=25, record=tmp_path / "%Y" / name, segment=0.2, **SMALL, **options)
    counts = [len(judge.decode(file, strict=False)) for file in files_in(tmp_path)]
    assert sum(counts) == 25 and len(counts) > 1


@pytest.mark.parametrize("name", ["a.mp4", "a.mpg", "a.ts"])
def test_encode_segments_its_one_file_with_b_pictures_and_sound(tmp_path, name):
    tones.tone(tmp_path / "tone.wav", 440, 1)
    encode("testcard", tmp_path / "to" / name, segment=0.2, frames=30, bframes=2, audio=tmp_path / "tone.wav", **SMALL)
    files, seconds = files_in(tmp_path / "to"), 0
    assert len(files) > 1 and sum(len(judge.decode(file)) for file in files) == 30
    for file in files:
        with judge.open_stream(file) as container:
            seconds += sum(frame.samples / frame.rate for frame in container.decode(audio=0))
    assert seconds == pytest.approx(0.62, abs=0.04)


@pytest.mark.parametrize(
    ("destinations", "options", "message"),
    [
        (["null"], {"segment": "1m"}, "--segment is for one file"),
        (["a.ts", "b.ts"], {"keep": "1d"}, "--keep is for one file"),
        (["a.ts"], {"record": "a.ts"}, "named twice"),
        (["null"], {"record": "-"}, "takes the name of a file"),
        (["null"], {"record": ""}, "needs a name"),
        (["null"], {"record": True}, "must be a name or a path"),
        (["null"], {"record": "udp://127.0.0.1:9"}, "takes the name of a file"),
        (["null"], {"record": "videos.ts/"}, "name a file"),
        (["null"], {"record": "%Y/../a.ts"}, "name a file"),
        (["null"], {"record": "a.mkv"}, "cannot tell what to write"),
        (["null"], {"record": "a.mp4", "codec": "mpeg2"}, "MP4|mp4"),
        (["a.ts"], {"segment": 0}, "--segment must be a time"),
        (["a.ts"], {"segment": "10M"}, "--segment must be a time"),
        (["a.ts"], {"keep": 7}, "--keep must be an age"),
        (["a.ts"], {"keep": "0G"}, "--keep must be an age"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, monkeypatch, destinations, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SettingError, match=message):
        encode("testcard", destinations, frames=1, **options)
    assert not os.listdir()


def test_a_folder_that_cannot_be_made_ends_the_job_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(HalfpelError, match="cannot record to"):
        serve("testcard", port=0, record=tmp_path / "file/in/%H.mp4")


def test_times_and_sizes_are_told_apart():
    assert [parse_segment(each) for each in ("10m", "1.5h", "30", 2.5, timedelta(minutes=1))] == [
        600,
        5400,
        30,
        2.5,
        60,
    ]
    assert [parse_keep(each) for each in ("7d", "500m", timedelta(hours=1))] == [
        (604800, np.inf),
        (3e4, np.inf),
        (3600, np.inf),
    ]
    assert [parse_keep(each) for each in ("20G", "500M", "500mb", "1GiB")] == [
        Limit(size=n) for n in (2e10, 5e8, 5e8, 2**30)
    ]
    for letters in itertools.product("1.-e9 mMGiBd", repeat=3):
        for parse in (parse_keep, parse_segment):
            with suppress(SettingError):
                assert np.min(parse("".join(letters))) > 0


def wait_until(condition):
    limit = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.02)


def pictures_in(path):
    with suppress(av.FFmpegError, IndexError):
        return len(judge.decode(path, strict=False))
    return 0


@contextmanager
def piped_to_halfpel(*arguments, prelude=""):
    code = f"{prelude}\nfrom halfpel.scripts.main import main\nmain()"
    command = [sys.executable, "-c", code, "encode", "-", *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdin.write(b"YUV4MPEG2 W32 H32 F25:1 C420jpeg\n")
            yield process
        finally:
            process.kill()


def test_a_kill_in_a_stall_loses_nothing_and_a_later_run_deletes_the_file(tmp_path):
    path = tmp_path / "a.mp4"
    with piped_to_halfpel(path, "--segment", "1h") as process:
        process.stdin.write(17 * Y4M_FRAME)
        process.stdin.flush()
        wait_until(lambda: pictures_in(path) == 17)
    assert "moof" in boxes_of(path) and len(judge.decode(path)) == len(list(decode(path))) == 17
    os.utime(path, (0, 0))
    encode("testcard", path, keep="7d", frames=2, **SMALL)
    assert [pictures_in(file) for file in files_in(tmp_path)] == [2]


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of files")
def test_the_stream_goes_on_when_the_disk_takes_no_more(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    encode(
        "testcard", "null", record=tmp_path / "warm.mp4", frames=2, **SMALL
    )  # the limit would hit the kernels' cache
    with piped_to_halfpel("-", "--record", tmp_path / "a.mp4", prelude=limit) as process:
        stream, messages = process.communicate(200 * Y4M_FRAME, timeout=120)
    assert process.returncode == 1 and b"recording has stopped" in messages and b"Traceback" not in messages
    assert len(judge.decode(stream)) == 200 and 0 < len(judge.decode(tmp_path / "a.mp4")) < 200


def test_copied_pictures_and_sound_come_out_as_they_went_in(tmp_path):
    description, packets = x264.coded(36, "bframes=2")
    trio.run(Camera(description, Sound(16000)).record, shifted(packets, 0), tmp_path / "camera.mp4")
    encode(tmp_path / "camera.mp4", tmp_path / "to/a.mp4", copy=True, segment=0.4)
    files = files_in(tmp_path / "to")
    assert len(files) == 3
    assert x264.same([each for file in files for each in judge.decode(file)], judge.decode(tmp_path / "camera.mp4"))
    np.testing.assert_allclose(np.concatenate([*map(samples, files)]), samples(tmp_path / "camera.mp4"), atol=1e-6)
