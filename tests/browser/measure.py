"""Measures the page in Chromium and Firefox: its delay at an uneven pace, and how far its sound is from its picture.
For WebRTC, also the time to the first moving picture, and what a lossy link does to it.

`make measure-browser` runs it. The browsers play into a PulseAudio server of its own, which has no device.
"""

import itertools
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import clips
import numpy as np
from browsing import ONLY_LOOPBACK, PLAYERS, numbered, probing, seen, wait_for_status
from calls import bad_link
from firefox import open_firefox
from playwright.sync_api import sync_playwright
from sockets import LOOPBACK, connect, eventually, free_port, in_background
from tones import wav

from halfpel.pipeline import Broadcast, serve

RATE, SOUND_RATE = 25, 48000
SECONDS, SETTLING = 16, 5
GAPS = 0.02, 0.03, 0.05, 0.12, 0.2
SIZE = 640, 360
NOTE_FRAMES = "window.shown = []; addEventListener('frame', () => shown.push(performance.now()));"
HAS_H264 = "() => RTCRtpReceiver.getCapabilities('video').codecs.some((each) => each.mimeType === 'video/H264')"
STARTS = 5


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


def forcing(player, url):
    return url + ("/?player=webrtc" if player == "webrtc" else "/")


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
    page.goto(forcing(player, f"http://{LOOPBACK}:{port}"))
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
        page.goto(forcing(player, out.addresses[0]))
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


def starts(page):
    """Milliseconds from opening the page to its second frame: for a server's first viewer, and for the next one."""
    port, times = free_port(), []
    command = [Path(sys.executable).with_name("halfpel"), "serve", "testcard", "--size=640x360", f"--port={port}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            connect(port).close()
            status = f"http://{LOOPBACK}:{port}/status.json"
            eventually(lambda: json.load(urlopen(status))["format"])
            for _ in range(2):
                page.goto(forcing("webrtc", f"http://{LOOPBACK}:{port}"))
                page.wait_for_function("() => shown.length > 1")
                times.append(page.evaluate("shown[1]"))
                page.goto("about:blank")
        finally:
            server.terminate()
    return times


def through_loss(page, folder):
    """The delay of each of 600 frames, where one that is never shown waits for a later one; and those shown."""
    sent = []
    with bad_link(loss=0.02, delay=0.02), Broadcast(f"http://{LOOPBACK}:0", **probing("webrtc", folder)) as out:
        page.goto(forcing("webrtc", out.addresses[0]))
        wait_for_status(page, "waiting")
        noise = np.random.default_rng(0).integers(0, 256, (SIZE[1] // 8, 4 * SIZE[0], 1), np.uint8)
        for number in range(660):
            image = numbered(number, *SIZE)
            image[: len(noise)] = noise[:, number * 53 % (3 * SIZE[0]) :][:, : SIZE[0]]  # several packets to a picture
            sent.append(time.time())
            out.send(image, metadata=number)
            time.sleep(max(sent[0] + (number + 1) / 30 - time.time(), 0) if number else 0)
    frames, counted = seen(page), range(30, 630)
    shown = [next(frame["at"] for frame in frames if frame["metadata"] >= number) for number in counted]
    return 1000 * (shown - np.array(sent)[counted]), sum(frame["metadata"] in counted for frame in frames)


def report_webrtc(page, folder):
    page.add_init_script(NOTE_FRAMES)
    first, later = np.median([starts(page) for _ in range(STARTS)], axis=0)
    print(f"Chromium webrtc: a moving picture after {first:.0f} ms for the first viewer, and {later:.0f} for the next")
    delays, count = through_loss(page, folder)
    median, high, worst = np.percentile(delays, [50, 95, 100])
    link = "Chromium webrtc, 2% loss and 20 ms each way"
    print(f"{link}: {count} of 600 frames, delay {median:.0f} ms, 95% within {high:.0f}, at worst {worst:.0f}")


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
        chromium = driver.chromium.launch(
            executable_path=programs["chromium"], args=ONLY_LOOPBACK, ignore_default_args=["--mute-audio"]
        )
        if "webrtc" in players:
            report_webrtc(chromium.new_page(), Path(folder))
        with open_firefox(programs["firefox"], programs["geckodriver"]) as firefox:
            for name, page in (("Chromium", chromium.new_page()), ("Firefox", firefox)):
                for player in players:
                    if player == "webrtc" and not page.evaluate(HAS_H264):
                        print(f"{name} webrtc: this build has no H.264 for it")
                    else:
                        report(name, page, player, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:] or ("webrtc", *PLAYERS))
