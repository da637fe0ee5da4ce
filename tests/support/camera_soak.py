"""`make bench-camera`: what a recorder of an RTSP camera costs, and how it takes the camera's reboots. Linux only."""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import urlopen

import av
import numpy as np
from ip_cameras import Publisher
from programs import Mediamtx
from sockets import LOOPBACK, eventually, free_port, in_background

RATE, SECONDS = 30, 4


def footage(path, sound, sound_rate):
    """1080p30 at 4 Mbit/s, with a keyframe each second, and noise for its sound."""
    random = np.random.default_rng(1)
    texture = random.integers(0, 256, (300, 560, 3), np.uint8).repeat(4, 0).repeat(4, 1)
    with av.open(str(path), "w") as film:
        options = {"preset": "ultrafast", "g": str(RATE), "b": "4M", "maxrate": "4M", "bufsize": "4M"}
        video = film.add_stream("libx264", RATE, options, width=1920, height=1080)
        audio = sound and film.add_stream(sound, sound_rate, layout="mono")
        for number in range(RATE * SECONDS):
            image = np.ascontiguousarray(texture[number : number + 1080, 2 * number : 2 * number + 1920])
            film.mux(video.encode(av.VideoFrame.from_ndarray(image, "rgb24")))
        film.mux(video.encode())
        for start in range(0, sound_rate * SECONDS if audio else 0, count := sound_rate // 50):
            frame = av.AudioFrame.from_ndarray(random.integers(-3000, 3000, (1, count), np.int16), "s16", "mono")
            frame.sample_rate, frame.pts = sound_rate, start
            film.mux(audio.encode(frame))
    return path


class Recorder:
    def __init__(self, url, folder):
        self.address = f"http://{LOOPBACK}:{(port := free_port())}"
        command = [sys.executable, "-c", "from halfpel.scripts.main import main; main()", "serve", url, "--copy"]
        command += ["--port", str(port), "--record", f"{folder}/%H%M%S.mp4", "--segment", "10s"]
        self.process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
        self._proc = Path(f"/proc/{self.process.pid}")

    def source(self):
        assert self.process.poll() is None
        with suppress(OSError), urlopen(f"{self.address}/status.json", timeout=5) as answer:
            return json.load(answer).get("source", {})
        return {}

    def watch(self):
        with urlopen(f"{self.address}/stream.mp4") as stream:
            while stream.read(1 << 16):
                pass

    def cpu_seconds(self):
        user, system = (self._proc / "stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def footprint(self):
        """Megabytes, open files and threads."""
        pages = int((self._proc / "statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGESIZE") / 1e6, *(len(os.listdir(self._proc / each)) for each in ("fd", "task"))


@contextmanager
def recording(folder, film):
    folder.mkdir()
    with Mediamtx(folder) as server, Publisher(film, server.url()):
        recorder = Recorder(server.url(), folder)
        try:
            eventually(lambda: recorder.source().get("state") == "live")
            yield server, recorder, in_background(recorder.watch)
        finally:
            recorder.process.send_signal(signal.SIGINT)
            recorder.process.wait()


def cost(folder, film, seconds):
    with recording(folder, film) as (_, recorder, _):
        time.sleep(2)
        before = recorder.cpu_seconds()
        time.sleep(seconds)
        print(f"{film.stem}: {(recorder.cpu_seconds() - before) / seconds:.1%} of a core, with one viewer", flush=True)


def reboots(folder, film, count):
    delays, footprints = [], []
    with recording(folder, film) as (server, recorder, viewer):
        for number in range(1, count + 1):
            server.kill()
            time.sleep(1)
            server.start()
            began = time.monotonic()
            while recorder.source().get("reconnections") != number:
                time.sleep(0.05)
            delays.append(time.monotonic() - began)
            time.sleep(1)
            footprints.append(recorder.footprint())
        assert not viewer.done(), "the viewer was disconnected"
    print(f"{count} reboots: back after {statistics.median(delays):.2f} s, and {max(delays):.2f} s at the worst")
    for number in sorted({1, count // 4 or 1, count // 2 or 1, count}):
        print("after reboot {}: {:.1f} MB, {} open files, {} threads".format(number, *footprints[number - 1]))
    files = sorted(folder.glob("*.mp4"))
    for path in files:
        with av.open(str(path)) as file:
            frames = [frame.is_corrupt for frame in file.decode(video=0)]
            assert len(frames) == file.streams.video[0].frames > 0 and not any(frames), path
    print(f"all {len(files)} files play")


def main(count="20", seconds="20"):
    with tempfile.TemporaryDirectory() as name:
        for title, *sound in ("silent", None, 8000), ("AAC", "aac", 48000), ("G.711", "pcm_alaw", 8000):
            film = footage(Path(name) / f"{title}.mov", *sound)
            if float(seconds):
                cost(Path(name) / title, film, float(seconds))
        if int(count):
            reboots(Path(name) / "reboots", film, int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])
