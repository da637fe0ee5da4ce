"""The page says what is going on, follows its server, and suits a phone."""

import clips
import pytest
from browsing import jsmpeg_copy, numbered, probing, seen, status, wait_for_status
from sites import certificate
from sockets import LOOPBACK, connect, eventually, free_port, in_background
from tones import tone
from websockets.sync.client import connect as open_websocket

from halfpel.io.web.viewer import JSMPEG_URL
from halfpel.pipeline import Broadcast, serve

ANYWHERE = f"http://{LOOPBACK}:0"


def play(page, out, number=1):
    """Sends a picture until the page has drawn it."""

    def is_drawn():
        out.send(numbered(number))
        page.wait_for_timeout(30)
        return any(frame["number"] == number for frame in seen(page))

    eventually(is_drawn, 60)


def test_motion_jpeg_has_the_usual_page_which_comes_back(page, tmp_path):
    url = f"http://{LOOPBACK}:{free_port()}"
    for number in (1, 2):
        with Broadcast(url, **probing("mjpeg", tmp_path)) as out:
            if number == 1:
                page.goto(url)
            play(page, out, number)
            assert page.is_visible("#delay")
        wait_for_status(page, "ended")


def test_the_page_follows_every_codec_and_misses_nothing_of_a_file(page, tmp_path):
    port, source = free_port(), clips.write(tmp_path / "a.mkv", [numbered(number) for number in range(3)])
    for turn, player in enumerate(["webcodecs", "mjpeg", "mpeg1", "webcodecs"]):
        job = in_background(serve, source, port=port, **probing(player, tmp_path, f"window.turn = {turn % 3};"))
        if turn == 0:
            connect(port).close()
            page.goto(f"http://{LOOPBACK}:{port}/")
        page.wait_for_function(f"() => window.turn === {turn % 3}")
        wait_for_status(page, "ended")
        job.result()
        assert [frame["number"] for frame in seen(page)] == [0, 1, 2]


def test_a_stalled_source_is_told_of_until_it_goes_on(page, tmp_path):
    with Broadcast(ANYWHERE, **probing("webcodecs", tmp_path)) as out:
        page.goto(out.addresses[0])
        play(page, out)
        wait_for_status(page, "stalled: no picture for ")
        assert page.is_visible("#notice") and page.text_content("#delay") == "\N{EN DASH}"
        eventually(lambda: out.send(numbered(2)) and status(page) == "live" and page.is_hidden("#notice"))


def test_one_viewer_too_many_is_told_why_and_gets_the_next_place(page, tmp_path):
    with Broadcast(ANYWHERE, max_viewers=1, **probing("webcodecs", tmp_path)) as out:
        with open_websocket(out.addresses[0].replace("http", "ws") + "/stream", proxy=None):
            page.goto(out.addresses[0])
            wait_for_status(page, "There are too many viewers; see --max-viewers")
        wait_for_status(page, "waiting for a picture")


@pytest.mark.parametrize("player", ["webcodecs", "mjpeg"])
def test_a_refused_origin_is_told_why(page, player, tmp_path):
    """The page of one server opens the stream of another."""
    with Broadcast(ANYWHERE, **probing(player, tmp_path)) as out:
        url = out.addresses[0].replace("http", "ws") + "/stream"
        elsewhere = f"WebSocket = class extends WebSocket {{ constructor(_, names) {{ super({url!r}, names) }} }};"
        with Broadcast(ANYWHERE, **probing(player, tmp_path, elsewhere)) as other:
            page.goto(other.addresses[0])
            page.wait_for_selector("#notice:has-text('--allow-origin')")


@pytest.mark.parametrize("trouble", ["no answer", "no network", "another player"])
def test_without_jsmpeg_the_page_names_the_remedy_and_follows_it(page, trouble, tmp_path):
    answers = {
        "no answer": lambda route: None,
        "no network": lambda route: route.abort(),
        "another player": lambda route: route.fulfill(
            body="JSMpeg = { Player: 1 }", headers={"Access-Control-Allow-Origin": "*"}
        ),
    }
    page.route(JSMPEG_URL, answers[trouble])
    url = f"http://{LOOPBACK}:{free_port()}"
    with Broadcast(url, codec="mpeg1"):
        page.goto(url, wait_until="domcontentloaded")
        page.wait_for_selector("#notice:has-text('--jsmpeg FILE')")
    with Broadcast(url, codec="mpeg1", jsmpeg=jsmpeg_copy()):
        page.wait_for_selector("#status:text-is('waiting for a picture')")


def test_it_plays_over_tls_and_behind_a_password_also_after_a_restart(any_page, tmp_path):
    port = free_port()
    options = {**certificate(tmp_path), "password": "secret", **probing("webcodecs", tmp_path)}
    for number in (1, 2):
        with Broadcast(f"https://{LOOPBACK}:{port}", **options) as out:
            if number == 1:
                any_page.goto(f"https://me:secret@{LOOPBACK}:{port}/")
            wait_for_status(any_page, "waiting")
            out.send(numbered(number))
            eventually(lambda: [frame["number"] for frame in seen(any_page)][-1:] == [number], 30)  # noqa: B023
        wait_for_status(any_page, "ended")


def test_a_changed_password_is_told_of(page):
    port = free_port()
    with Broadcast(f"http://{LOOPBACK}:{port}", password="old"):
        page.goto(f"http://me:old@{LOOPBACK}:{port}/")
        wait_for_status(page, "waiting")
    with Broadcast(f"http://{LOOPBACK}:{port}", password="new"):
        wait_for_status(page, "The password has changed")


@pytest.mark.parametrize("has_full_screen", [True, False], ids=["android", "iphone"])
def test_a_phone_has_full_screen_and_controls_for_a_thumb(browser, has_full_screen, tmp_path):
    width, height = 360, 640
    options = probing("mse", tmp_path, "delete Element.prototype.requestFullscreen;" * (not has_full_screen))
    with (
        Broadcast(ANYWHERE, audio=tone(tmp_path / "a.wav", 440, 1), **options) as out,
        browser.new_context(viewport={"width": width, "height": height}, is_mobile=True, has_touch=True) as phone,
    ):
        page = phone.new_page()
        page.goto(out.addresses[0])
        play(page, out)
        for box in (page.locator(name).bounding_box() for name in ("#sound", "#full")):
            assert min(box["width"], box["height"]) >= 44
            assert box["x"] + box["width"] <= width and box["y"] + box["height"] <= height
        page.tap("#full")
        page.wait_for_function(f"() => Boolean(document.fullscreenElement) == {str(has_full_screen).lower()}")
        assert page.locator("#picture").bounding_box() == {"x": 0, "y": 0, "width": width, "height": height}
        assert page.is_hidden("footer")
        page.tap("#stage")
        page.tap("#full")
        page.wait_for_function("() => !document.fullscreenElement && !document.body.classList.contains('full')")
        assert page.locator("#picture").bounding_box()["height"] < height
