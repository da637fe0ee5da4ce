"""`halfpel serve` in a real Chromium. `make test-browser` installs what these tests need."""

import io
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import judge
import numpy as np
import pytest
from browsing import figures, jsmpeg_copy, picture
from PIL import Image
from sockets import LOOPBACK, connect, eventually, free_port

from halfpel.io.frames.testcard import frames_of
from halfpel.io.web.viewer import JSMPEG_URL
from halfpel.stages.video.frame import VideoFormat

WIDTH, HEIGHT = 320, 176
MPEG1 = "--codec", "mpeg1"


@pytest.fixture
def jsmpeg(page):
    """The pinned player comes from npm, and must pass the page's integrity check."""
    path = Path(jsmpeg_copy())
    page.route(JSMPEG_URL, lambda route: route.fulfill(path=path, headers={"Access-Control-Allow-Origin": "*"}))
    return path


@contextmanager
def serving(port, *arguments, source="testcard", size=f"{WIDTH}x{HEIGHT}"):
    command = [sys.executable, "-m", "halfpel.scripts.main", "serve", source, "--port", str(port), "--size", size]
    with subprocess.Popen([*command, *arguments]) as server:
        try:
            connect(port).close()
            yield f"http://{LOOPBACK}:{port}/"
        finally:
            server.terminate()


def canvas(page):
    if page.locator("img").count():
        return np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
    return picture(page)


def assert_shows_the_moving_card(page):
    screenshots = [canvas(page)]
    for _ in range(2):
        page.wait_for_timeout(200)
        eventually(lambda: (canvas(page) != screenshots[-1]).any())
        screenshots.append(canvas(page))
    card = list(frames_of(VideoFormat(WIDTH, HEIGHT), 1500))
    numbers = []
    for screenshot in screenshots:
        luma = 16 + screenshot[::4, ::4] @ np.array([0.257, 0.504, 0.098])
        numbers.append(int(np.argmin([abs(frame.y[::4, ::4] - luma).mean() for frame in card])))
        assert judge.psnr(screenshot, card[numbers[-1]].to_rgb()) > 27
    assert numbers[0] < numbers[1] < numbers[2]


def test_our_page_shows_the_picture_with_its_figures_and_reconnects(page, jsmpeg):
    port = free_port()
    with serving(port, *MPEG1) as url:
        page.goto(url)
        page.wait_for_selector("#status:text-is('live')")
        assert_shows_the_moving_card(page)
        rate, bitrate, delay = figures(page)
        assert 0 < rate < 100 and 0 < bitrate < 20 and 0 <= delay < 2000
    page.wait_for_selector("#status:text-matches('ended|reconnecting')")
    with serving(port, size="64x48"):  # the page reloads itself for the other codec
        page.wait_for_selector("#status:text-is('live')")
        assert canvas(page).shape[:2] == (48, 64)
    page.wait_for_selector("#status:text-matches('ended|reconnecting')")
    with serving(port, *MPEG1, size="161x96"):
        page.wait_for_selector("#status:text-is('live')")
        assert canvas(page).shape[1] % 2 == 0
        assert canvas(page).shape[0] == 96


@pytest.mark.parametrize("options", [("--gop", "10000"), ("--intra-refresh", "--preset", "medium"), ("--bframes", "2")])
def test_h264_is_the_default_and_a_late_viewer_joins_it_by_any_player(page, options):
    with serving(free_port(), "--q", "20", *options) as url:
        players = {"webcodecs": "canvas", "mse": "video"} | ({} if "--bframes" in options else {"webrtc": "video"})
        for player, screen in players.items():
            page.goto(f"{url}?player={player}")
            page.wait_for_selector("#status:text-is('live')")
            assert page.locator(f"{screen}#picture").count() == 1
            assert_shows_the_moving_card(page)


def test_a_plain_jsmpeg_page_plays_once_its_origin_is_allowed(page, jsmpeg):
    port, other = free_port(), free_port()
    with (
        serving(port, *MPEG1, "--allow-origin", f"http://{LOOPBACK}:{other}"),
        serving(other, *MPEG1, "--jsmpeg", str(jsmpeg), size="32x32") as elsewhere,
    ):
        page.goto(elsewhere + "missing")
        page.set_content("<canvas></canvas><script src='/jsmpeg.js'></script>")
        page.evaluate(
            """url => { new JSMpeg.Player(url, {canvas: document.querySelector("canvas"), preserveDrawingBuffer: true,
                                               onVideoDecode: () => document.title = "playing"}) }""",
            f"ws://{LOOPBACK}:{port}/stream",
        )
        page.wait_for_function("() => document.title == 'playing'")
        assert_shows_the_moving_card(page)


def test_a_plain_img_shows_motion_jpeg(page):
    page.set_viewport_size({"width": WIDTH, "height": HEIGHT})
    with serving(free_port(), "--codec", "mjpeg", "--q", "2") as url:
        page.goto(url + "missing")
        page.set_content("<body style='margin: 0'><img src='/stream'>", wait_until="domcontentloaded")
        page.wait_for_function("() => document.querySelector('img').naturalWidth > 0")
        assert_shows_the_moving_card(page)
