"""Sources that drop and come back. mediamtx is the RTSP camera, and FFmpeg judges the files."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

import av
import films
import numpy as np
import pytest
from ip_cameras import HttpCamera, Publisher, live
from programs import Mediamtx
from sockets import LOOPBACK, PATIENCE, connect, eventually, free_port, in_background, read_all

from halfpel.io.ingest import ingest
from halfpel.pipeline import SettingError, decode, encode, serve
from halfpel.pipeline.decoding.jobs import decode_to
from halfpel.stages.errors import HalfpelError

both_ways = pytest.mark.parametrize("copy", [True, False], ids=["copied", "coded"])
NO_B = {"x264-params": "bframes=0:keyint=6"}
BEEP = 12


@pytest.fixture
def film(tmp_path):
    """It beeps with one picture of its 24."""
    return films.film(tmp_path / "film.mov", 24, sound="pcm_alaw", beeps=[BEEP / 25], options=NO_B)


@pytest.fixture
def aac_film(tmp_path):
    return films.film(tmp_path / "film.mp4", 24, sound="aac", beeps=[BEEP / 25], options=NO_B)


class Stop(Exception):
    pass


class Job:
    """An encode in the background, which runs until its block ends."""

    def __init__(self, *arguments, **options):
        self.count, self._is_wanted = 0, True
        self.future = in_background(encode, *arguments, progress=self._progress, **options)

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self._is_wanted = False
        assert kind or isinstance(self.future.exception(PATIENCE), Stop)

    def until(self, condition):
        eventually(lambda: condition() or (self.future.done() and [self.future.result()]))

    def takes(self, count):
        wanted = self.count + count
        self.until(lambda: self.count >= wanted)

    def _progress(self, count, _):
        self.count = count
        if not self._is_wanted:
            raise Stop


def beeps_after_their_pictures(path):
    numbers, times = films.shown(path)
    heard = np.array(films.heard(path))
    wanted = [time for number, time in zip(numbers[:-6], times, strict=False) if number == BEEP]
    return [(heard - time)[abs(heard - time).argmin()] for time in wanted]


@both_ways
def test_an_rtsp_camera_that_reboots_leaves_gaps_and_nothing_else(tmp_path, film, caplog, copy):
    caplog.set_level("INFO")
    out, open_files = tmp_path / "out.mp4", []
    with Mediamtx(tmp_path) as server, Publisher(film, server.url()):
        server.wait_for_publisher()
        with Job(server.url(), out, copy=copy) as job:
            for reboot in 1, 2:
                job.takes(12)
                server.kill()
                job.until(lambda: caplog.text.count("trying again for 60 s") == reboot)  # noqa: B023
                server.start()
                job.until(lambda: caplog.text.count("is back after") == reboot)  # noqa: B023
                open_files.append(len(os.listdir("/dev/fd")))
            job.takes(32)
    steps = np.diff(films.shown(out)[1])
    assert (steps > 0).all() and (steps > 0.1).sum() >= 2
    assert open_files[1] <= open_files[0] + 1  # the publisher may have its film open
    assert abs(beeps_after_their_pictures(out)[-1]) < 0.25  # the server times both by their arrival


@both_ways
def test_the_gap_is_kept_and_the_camera_may_come_back_changed(tmp_path, aac_film, copy):
    def draw(number):
        return films.picture(number).repeat(2, 0).repeat(2, 1)

    other = films.film(tmp_path / "other.ts", 24, sound="mp2", beeps=[BEEP / 25], options=NO_B, draw=draw)
    other, port = films.remuxed(other, tmp_path / "other.mkv"), free_port()
    answers = live(aac_film, 1.8), 503, 503, 503, 503, live(other)
    with (
        HttpCamera(*answers) as camera,
        Job(camera.url, [tmp_path / "out.ts", f"tcp://{LOOPBACK}:{port}?listen"], copy=copy, codec="h264") as job,
    ):
        viewer = in_background(read_all, connect(port))
        job.until(lambda: camera.requests == len(answers))
        job.takes(45)
        assert not viewer.done()
    (tmp_path / "viewed.ts").write_bytes(viewer.result(PATIENCE))
    for name in "out.ts", "viewed.ts":
        assert np.diff(films.shown(tmp_path / name)[1]).max() > 4 * ingest.RETRY
        with av.open(str(tmp_path / name)) as file:
            assert [frame.width for frame in file.decode(video=0)][-1] == films.WIDTH * (1 + copy)
    assert beeps_after_their_pictures(tmp_path / "out.ts")[-1] == pytest.approx(0, abs=0.03)


def test_a_source_that_falls_silent_is_tried_again(tmp_path, aac_film, monkeypatch, caplog):
    monkeypatch.setattr(ingest, "SILENCE", 0.5)
    with HttpCamera(live(aac_film, 1.5, then_stalls=True), live(aac_film)) as camera:
        assert encode(camera.url, "null", copy=True, frames=45).frames == 45
    assert camera.requests >= 2 and "has sent no picture for 0.5 s" in caplog.text


def test_giving_up_is_an_error_and_the_file_plays(tmp_path, aac_film):
    with HttpCamera(live(aac_film, 2), 404) as camera, pytest.raises(HalfpelError, match=r"404.*gave up after 0\.3 s"):
        encode(camera.url, tmp_path / "out.mp4", reconnect=0.3)
    assert films.shown(tmp_path / "out.mp4")[0][-1] == 49 % 24


@both_ways
def test_a_file_that_ends_is_no_drop_even_if_it_names_no_length(tmp_path, copy):
    with HttpCamera(films.film(tmp_path / "film.ts", 20).read_bytes()) as camera:
        assert encode(camera.url, tmp_path / "out.mp4", copy=copy, reconnect=0).frames == 20
    assert camera.requests == 1 and films.shown(tmp_path / "out.mp4")[0] == list(range(20))


@pytest.mark.parametrize("is_live_at_first", [False, True])
def test_a_playlist_that_has_ended_is_no_drop(tmp_path, is_live_at_first):
    with HttpCamera(films.film(tmp_path / "film.ts", 12).read_bytes()) as segments:
        playlist = (
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:0.48,\n{segments.url}.ts\n".encode()
        )
        with HttpCamera(*[playlist] * is_live_at_first, playlist + b"#EXT-X-ENDLIST\n") as camera:
            assert encode(camera.url + ".m3u8", "null", copy=True).frames == 12


def test_our_own_server_says_that_its_stream_has_ended(tmp_path):
    film, port = films.film(tmp_path / "film.mp4", 40), free_port()
    server = in_background(serve, film, port=port, copy=True)
    connect(port).close()
    assert encode(f"http://{LOOPBACK}:{port}/stream.ts", "null", copy=True, reconnect=0).frames == 40
    server.result(PATIENCE)


def test_a_wrong_password_is_not_tried_for_ever(tmp_path):
    with Mediamtx(tmp_path, password="right") as server, pytest.raises(HalfpelError, match="password") as error:
        encode(server.url(login="user:wrong"), "null", copy=True, record=tmp_path / "out.mp4")
    assert "wrong" not in str(error.value)


def test_a_password_that_worked_gets_a_few_tries(aac_film, monkeypatch):
    monkeypatch.setattr(ingest, "AFTER_A_REFUSAL", 0.01)
    with HttpCamera(live(aac_film, 1.5), 403) as camera, pytest.raises(HalfpelError, match="password"):
        encode(camera.url, "null", copy=True, reconnect="inf")
    assert camera.requests == 1 + ingest.MOST_REFUSALS


def test_only_a_recorder_waits_for_a_source_that_is_not_there_yet(tmp_path, aac_film):
    with HttpCamera(404, 404, 404, live(aac_film)) as camera:
        with pytest.raises(HalfpelError, match="404"):
            encode(camera.url, "null", copy=True)
        assert encode(camera.url, "null", copy=True, frames=3, record=tmp_path / "out.mp4").frames == 3
    assert camera.requests == 4


@pytest.mark.parametrize(("scheme", "copy"), [("tcp", True), ("udp", False)])
def test_a_socket_is_opened_again_if_that_is_asked_for(tmp_path, caplog, scheme, copy):
    caplog.set_level("INFO")
    film, address = films.film(tmp_path / "film.mp4", 10), f"{scheme}://{LOOPBACK}:{free_port()}"
    job = in_background(
        encode, address + "?listen" * (scheme == "tcp"), tmp_path / "out.mp4", copy=copy, reconnect=60, frames=20
    )
    for count in 1, 2:
        eventually(lambda: caplog.text.count("waiting for a stream") == count or job.done())  # noqa: B023
        encode(film, address, codec="h264")
    job.result(PATIENCE)
    assert films.shown(tmp_path / "out.mp4")[0] == 2 * list(range(10))


@pytest.mark.parametrize(("scheme", "codec"), [("tcp", "mpeg2"), ("rtp", "h264")])
def test_decode_waits_for_the_next_sender_and_keeps_the_gap(tmp_path, caplog, scheme, codec):
    caplog.set_level("INFO")
    film = films.film(tmp_path / "film.mp4", 75, sound="aac", beeps=[BEEP / 25])
    address, out = f"{scheme}://{LOOPBACK}:{free_port()}", tmp_path / "out.mp4"
    job = in_background(decode_to, address + "?listen" * (scheme == "tcp"), out, reconnect=60, frames=44)
    for count in 1, 2:
        eventually(lambda: caplog.text.count("waiting for a stream") == count or job.done())  # noqa: B023
        time.sleep(0.3 * (count - 1))
        with suppress(HalfpelError):  # the receiver leaves before the end
            encode(film, address, codec=codec, frames=24 if count == 1 else 60)
    job.result(PATIENCE)
    numbers, times = films.shown(out)
    assert numbers == [*range(24), *range(20)] and times[24] - times[23] > 0.25
    assert scheme == "rtp" or beeps_after_their_pictures(out) == pytest.approx([0, 0], abs=0.03)


def test_decode_gives_up_with_an_error():
    with pytest.raises(HalfpelError, match=r"gave up after 0\.1 s"):
        next(decode(f"tcp://{LOOPBACK}:{free_port()}", reconnect=0.1))


@pytest.mark.parametrize("value", ["soon", -1, True, float("nan")])
def test_a_wrong_patience_is_refused(value):
    with pytest.raises(SettingError, match="--reconnect must be"):
        encode(f"tcp://{LOOPBACK}:{free_port()}", "null", reconnect=value)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGINT to send")
def test_ctrl_c_ends_the_wait_for_a_camera_that_does_not_answer(tmp_path):
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(PATIENCE)
        url = f"rtsp://{LOOPBACK}:{server.getsockname()[1]}/stream"
        command = [sys.executable, "-c", "from halfpel.scripts.main import main; main()"]
        command += ["encode", url, "out.mp4", "--copy", "--reconnect", "inf"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process, server.accept()[0]:
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode in (130, -signal.SIGINT) and "Traceback" not in said and "trying again" not in said


def test_no_thread_outlives_a_job_that_is_stopped(aac_film):
    before = set(threading.enumerate())
    with HttpCamera(live(aac_film)) as camera:
        encode(camera.url, "null", copy=True, frames=3)
        eventually(lambda: not [each for each in set(threading.enumerate()) - before if "halfpel" in each.name])
