"""Measures the page in Chromium and Firefox: its delay at an uneven pace, and how far its sound is from its picture.

`make measure-browser` runs it. The browsers play into a PulseAudio server of its own, which has no device.
"""

import itertools
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import clips
import numpy as np
from browsing import PLAYERS, numbered, probing, seen, wait_for_status
from firefox import open_firefox
from playwright.sync_api import sync_playwright
from sockets import LOOPBACK, connect, eventually, free_port, in_background
from tones import wav

from halfpel.pipeline import Broadcast, serve

RATE, SOUND_RATE = 25, 48000
SECONDS, SETTLING = 16, 5
GAPS = 0.02, 0.03, 0.05, 0.12, 0.2
SIZE = 640, 360


@contextmanager
def sound_server(folder):
    socket = folder / "socket"
    modules = [f"--load=module-native-protocol-unix socket={socket} auth-anonymous=1", "--load=module-null-sink"]
    command = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", *modules]
    own = os.environ | {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)}
    with subprocess.Popen(command, env=own, stderr=subprocess.DEVNULL) as server:
        try:
            eventually(socket.exists)
            os.environ["PULSE_SERVER"] = f"unix:{socket}"
            yield
        finally:
            server.terminate()


def beeps_heard(until):
    """The moments at which sound begins after a silence."""
    command = ["parec", "--device=null.monitor", "--format=s16le", "--channels=1", f"--rate={SOUND_RATE}"]
    beeps, loud = [], 0.0
    with subprocess.Popen([*command, "--latency-msec=4"], stdout=subprocess.PIPE, bufsize=0) as recorder:
        while not until():
            samples = np.frombuffer(recorder.stdout.read(1 << 16), "<i2")
            if len(above := np.flatnonzero(np.abs(samples) > 3000)):
                start = time.time() - (len(samples) - above[0]) / SOUND_RATE
                beeps += [start] * bool(start - loud > 0.4)
                loud = start
        recorder.kill()
    return np.array(beeps)


def lip_sync(page, player, folder):
    """Milliseconds by which each beep follows its flash."""
    port, clock = free_port(), np.arange(SECONDS * SOUND_RATE) / SOUND_RATE
    sound = wav(folder / "beeps.wav", 16000 * np.sin(2000 * np.pi * clock) * (clock % 1 < 0.1), SOUND_RATE)
    images = [numbered(1023 * (number % RATE < 5)) for number in range(SECONDS * RATE)]
    source = clips.write(folder / "flashes.mkv", images, rate=RATE)
    job = in_background(serve, source, port=port, audio=sound, **probing(player, folder))
    connect(port).close()
    page.goto(f"http://{LOOPBACK}:{port}/")
    eventually(lambda: page.evaluate("() => !document.getElementById('sound').hidden"))
    page.click("#sound")
    beeps = beeps_heard(job.done)
    job.result()
    frames = [frame for frame in seen(page) if frame["time"] > SETTLING - 0.5]
    starts = [frame for before, frame in itertools.pairwise(frames) if frame["number"] > before["number"]]
    flashes = [frame["at"] - (frame["time"] - round(frame["time"])) for frame in starts]  # its first may have no event
    return [1000 * min(beeps - flash, key=abs) for flash in flashes if flash < beeps[-1] + 0.5]


def delay(page, player, folder):
    """Milliseconds from `send` to each frame's event, and the page's own figures meanwhile."""
    sent, figures, chance = [], [], random.Random(0)
    with Broadcast(f"http://{LOOPBACK}:0", **probing(player, folder)) as out:
        page.goto(out.addresses[0])
        wait_for_status(page, "waiting")
        for number in range(120):
            image = numbered(number, *SIZE)
            sent.append(time.time())
            out.send(image, metadata=number)
            time.sleep(chance.choice(GAPS))
            if number > 20 and number % 12 == 0:
                figures.append(float(page.evaluate("() => document.getElementById('delay').value")))
    wait_for_status(page, "ended")
    return [1000 * (frame["at"] - sent[frame["metadata"]]) for frame in seen(page) if frame["metadata"] > 20], figures


def report(name, page, player, folder):
    delays, figures = delay(page, player, folder)
    median, high = np.percentile(delays, [50, 95])
    line = f"{name} {player}: delay {median:.0f} ms, 95% within {high:.0f}, the page says {np.median(figures):.0f}"
    if player != "mjpeg":
        lags = lip_sync(page, player, folder)
        line += f"; sound {np.median(lags):+.0f} ms ({min(lags):+.0f} to {max(lags):+.0f} in {len(lags)} flashes)"
    page.goto("about:blank")
    print(line, flush=True)


def main(players):
    programs = {name: shutil.which(name) for name in ("chromium", "firefox", "geckodriver", "pulseaudio", "parec")}
    if missing := [name for name, path in programs.items() if not path]:
        sys.exit(f"this needs {', '.join(missing)}")
    with tempfile.TemporaryDirectory() as folder, sound_server(Path(folder)), sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=programs["chromium"], ignore_default_args=["--mute-audio"])
        with open_firefox(programs["firefox"], programs["geckodriver"]) as firefox:
            for name, page in (("Chromium", chromium.new_page()), ("Firefox", firefox)):
                for player in players:
                    report(name, page, player, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:] or PLAYERS)
