"""The page plays /whep, and falls back to its WebSocket."""

import itertools
import json
import re
import threading
from contextlib import closing, contextmanager
from urllib.request import urlopen

import clips
import numpy as np
import pytest
from browsing import figures, numbered, picture, probing, seen, status, wait_for_status
from sockets import LOOPBACK, connect, eventually, free_port, in_background
from tones import tone

pytest.importorskip("aiortc")

from calls import bad_link

from halfpel.io.webrtc.sending import Sending
from halfpel.pipeline import Broadcast, serve

ANYWHERE, FORCED = f"http://{LOOPBACK}:0", "/?player=webrtc"
SPY = """RTCPeerConnection = class extends RTCPeerConnection {
  constructor(options) { super(options); Object.assign(window, { peer: this, iceServers: options.iceServers }); }
};"""
STATS = "async () => [...(await peer.getStats()).values()]"
PEAK = """() => {
  if (!window.ear) {
    const context = new AudioContext();
    window.ear = new AnalyserNode(context, { fftSize: 4096 });
    context.createMediaStreamSource(document.querySelector("video").srcObject).connect(ear);
  }
  const bins = new Float32Array(ear.frequencyBinCount);
  ear.getFloatFrequencyData(bins);
  const loudest = Math.max(...bins);
  return loudest > -50 ? (bins.indexOf(loudest) * ear.context.sampleRate) / ear.fftSize : 0;
}"""


@contextmanager
def running(draw=lambda number: numbered(number % 1024), **options):
    """A stream of about 30 pictures a second."""
    stop = threading.Event()

    def send():
        for number in itertools.count(1):
            if stop.wait(1 / 30):
                return
            out.send(draw(number), metadata=number % 1024)

    with Broadcast(ANYWHERE, **options) as out:
        out.send(draw(0))
        sender = in_background(send)
        try:
            yield out.addresses[0]
        finally:
            stop.set()
            sender.result()


def viewers(url):
    return {route: count for route, count in json.load(urlopen(url + "/status.json"))["routes"].items() if count}


def stats(page, kind):
    return next(each for each in page.evaluate(STATS) if each["type"] == "inbound-rtp" and each["kind"] == kind)


def noisy(number):
    image = numbered(number % 1024, 320, 176)
    image[:40] = np.random.default_rng(number).integers(0, 256, (40, 320, 1))
    return image


def test_it_is_the_default_with_figures_true_colours_and_sound_and_only_on_loopback(page, tmp_path):
    page.add_init_script(SPY)
    colours = np.array([[200, 30, 40], [40, 190, 60], [30, 50, 210], [220, 160, 120]], np.uint8)
    with running(
        lambda _: np.tile(colours.repeat(80, 0), (176, 1, 1)), audio=tone(tmp_path / "a.wav", 1000, 200)
    ) as url:
        page.goto(url)
        rate, _, delay = figures(page)
        assert 0 < rate < 100 and 0 <= delay < 3000 and viewers(url) == {"/whep": 1}
        assert np.abs(picture(page)[88, 40::80].astype(int) - colours).max() <= 6
        pair = next(each for each in page.evaluate(STATS) if each["type"] == "candidate-pair" and each["nominated"])
        ends = [
            each for each in page.evaluate(STATS) if each["id"] in (pair["localCandidateId"], pair["remoteCandidateId"])
        ]
        assert [end["address"] for end in ends] == [LOOPBACK] * 2 and page.evaluate("iceServers") == []
        page.click("#sound")
        eventually(lambda: abs(page.evaluate(PEAK) - 1000) < 25, 30)
        assert not page.evaluate("document.querySelector('video').muted")
        page.goto("about:blank")
        eventually(lambda: not viewers(url))


@pytest.mark.parametrize("preset", ["fast", "slow"])
def test_each_frame_comes_with_its_metadata(page, preset, tmp_path):
    with running(preset=preset, **probing("webrtc", tmp_path)) as url:
        page.goto(url + FORCED)
        eventually(lambda: len(seen(page)) > 20, 30)
        assert viewers(url) == {"/whep": 1}
    wait_for_status(page, "ended")
    frames = seen(page)
    assert all((frame["width"], frame["height"]) == (160, 96) for frame in frames)
    assert np.median([frame["number"] - frame["metadata"] for frame in frames]) == 0  # the element may have gone on


def test_it_keeps_playing_at_two_per_cent_loss_by_retransmission(page, tmp_path):
    page.add_init_script(SPY)
    with bad_link(loss=0.02, delay=0.02), running(noisy, **probing("webrtc", tmp_path)) as url:
        page.goto(url + FORCED)
        wait_for_status(page, "live")
        eventually(lambda: stats(page, "video").get("retransmittedPacketsReceived", 0) >= 8, 60)
        before = stats(page, "video")
        eventually(lambda: stats(page, "video")["framesDecoded"] > before["framesDecoded"] + 30, 60)
        assert before["nackCount"] > before["pliCount"] and len({frame["number"] for frame in seen(page)}) > 10


def test_a_narrow_link_makes_the_pictures_smaller_but_not_those_of_a_better_one(page, browser):
    def bitrate():
        return json.load(urlopen(url + "/status.json"))["bitrate"]

    with running(noisy) as url, closing(browser.new_page()) as other:
        with bad_link(rates=[(0, 3e5)], delay=0.02):
            page.goto(url + FORCED)
            wait_for_status(page, "live")
        eventually(lambda: bitrate() < 3e5, 60)
        other.goto(url + FORCED)
        eventually(lambda: bitrate() > 6e5, 60)


def test_a_lone_picture_is_shown_at_once_even_after_a_long_gap(page, tmp_path):
    with Broadcast(ANYWHERE, **probing("webrtc", tmp_path)) as out:
        page.goto(out.addresses[0] + FORCED)
        wait_for_status(page, "waiting")
        for number, time in enumerate([0, 0.04, 300, 2000.3], 1):
            out.send(numbered(number), time=time, metadata=number)
            eventually(lambda: len(seen(page)) == number, 30)  # noqa: B023
            assert (seen(page)[-1]["time"], seen(page)[-1]["metadata"]) == (pytest.approx(time, abs=1e-4), number)


def test_a_file_starts_for_it_and_ends_on_its_last_picture(page, tmp_path):
    port, source = free_port(), clips.write(tmp_path / "a.mkv", [numbered(number) for number in range(20)])
    job = in_background(serve, source, port=port, **probing("webrtc", tmp_path))
    connect(port).close()
    page.goto(f"http://{LOOPBACK}:{port}{FORCED}")
    wait_for_status(page, "ended")
    assert job.result().frames == 20 and seen(page)[-1]["number"] == 19
    assert np.abs(picture(page).astype(int) - numbered(19)).mean() < 8
    job = in_background(serve, source, port=port, frames=5, **probing("webrtc", tmp_path))
    eventually(lambda: seen(page)[-1]["number"] == 4)
    job.result()


@pytest.mark.parametrize("trouble", ["no UDP", "no picture", "B pictures", "not installed"])
def test_it_falls_back(page, trouble, monkeypatch):
    if trouble == "no picture":
        monkeypatch.setattr(
            Sending, "due", lambda self: self._waiting.clear() or setattr(self, "_waiting_size", 0) or ()
        )
    if trouble == "not installed":
        monkeypatch.setattr("halfpel.io.web.whep.is_installed", lambda: False)
    options = {"bframes": 2} if trouble == "B pictures" else {}
    with bad_link(loss=float(trouble == "no UDP")) as counts, running(max_viewers=1, **options) as url:
        page.goto(url)
        wait_for_status(page, "live")
        assert viewers(url) == {"/stream": 1} and any(counts) == trouble.startswith("no ")


def test_a_script_or_the_address_chooses_the_player(page, tmp_path):
    with running(**probing("webrtc", tmp_path)) as url:
        for query, tag in [("", "canvas"), ("?player=websocket", "canvas"), ("?player=mse", "video")]:
            page.goto(f"{url}/{query}")
            wait_for_status(page, "live")
            assert page.locator(f"{tag}#picture").count() == 1 and "/whep" not in viewers(url)
        page.goto(url + "/?player=flash")
        wait_for_status(page, "?player= takes webrtc, websocket, webcodecs, mse")


def test_firefox_plays_by_webrtc_if_it_can_and_otherwise_falls_back(firefox):
    with running() as url:
        firefox.goto(url + FORCED)
        eventually(
            lambda: re.match("live|This browser cannot play H.264 by webrtc|WebRTC does not get", status(firefox)), 60
        )
        route = "/whep" if status(firefox) == "live" else "/stream"
        firefox.goto(url)
        wait_for_status(firefox, "live")
        eventually(lambda: viewers(url) == {route: 1})
        firefox.goto("about:blank")
