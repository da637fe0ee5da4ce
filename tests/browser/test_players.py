"""Players in a browser, behind a password and TLS."""

import os
import threading
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from browsing import picture as on_screen
from films import number_in, picture
from sites import camera, certificate, site
from sockets import eventually, in_background

from halfpel.pipeline import Broadcast

PLAY = """([path, withLibrary]) => {
  const video = document.body.appendChild(Object.assign(document.createElement("video"), { muted: true }));
  window.failures = [];
  video.onerror = () => failures.push(video.error.message);
  if (withLibrary) {
    const hls = new Hls();
    hls.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && failures.push(details));
    hls.loadSource(location.origin + path);
    hls.attachMedia(video);
  } else video.src = location.origin + path;
  video.play();
}"""
PLAYLIST = "/hls/index.m3u8"


@contextmanager
def playing(browser, url, path, player):
    """The password is given once, in the address of a document."""
    library = os.environ.get("HALFPEL_HLSJS") if player == "hls.js" else None
    if player == "hls.js" and not library:
        pytest.skip("HALFPEL_HLSJS names no copy of hls.js; try `make test-browser`")
    with browser.new_context(ignore_https_errors=True) as context:
        page = context.new_page()
        page.goto(url.replace("//", "//me:sesame@") + "/status.json")
        if library:
            page.add_script_tag(path=library)
        elif path == PLAYLIST and not page.evaluate("new Audio().canPlayType('application/vnd.apple.mpegurl')"):
            pytest.skip("this Chromium has no HLS of its own")
        page.evaluate(PLAY, [path, bool(library)])
        yield page
        assert page.evaluate("failures") == []


def has(page, condition):
    return page.evaluate(f"((video) => failures.length || {condition})(document.querySelector('video'))")


@pytest.mark.parametrize(("path", "player"), [(PLAYLIST, "hls.js"), (PLAYLIST, "own"), ("/stream.mp4", "own")])
def test_a_camera_is_joined_late_and_played_to_its_end_with_sound(browser, path, player, tmp_path):
    packets = camera(150)
    with ExitStack() as stack:
        server = stack.enter_context(site(seconds_of_sound=6, password="sesame", **certificate(tmp_path)))
        server.send(packets[:60])
        with playing(browser, server.url, path, player) as page:
            server.wait_for_viewers(password="sesame")
            server.send(packets[60:])
            eventually(lambda: path != PLAYLIST or has(page, "video.readyState"))
            closed = in_background(stack.close)
            eventually(lambda: has(page, "video.ended"))
            assert page.evaluate("failures") == [] and has(page, "video.webkitAudioDecodedByteCount") > 10_000
            assert number_in(on_screen(page)) == 149
            closed.result()


def test_hls_goes_on_after_a_gap_in_an_uneven_stream(browser):
    """The pictures after the gap show 7, and those before it 1."""
    may_jump, must_stop = threading.Event(), threading.Event()

    def send():
        chance, now = np.random.default_rng(0), 0.0
        while not must_stop.is_set():
            is_after = may_jump.is_set()
            out.send(picture(7 if is_after else 1), time=now + 600 * is_after)
            now += (step := chance.uniform(0.02, 0.12))
            time.sleep(step)

    with Broadcast(["http://127.0.0.1:0"], password="sesame") as out:
        sending = in_background(send)
        try:
            with playing(browser, out.addresses[0], PLAYLIST, "hls.js") as page:
                eventually(lambda: has(page, "video.getVideoPlaybackQuality().totalVideoFrames > 5"))
                may_jump.set()
                eventually(lambda: has(page, "false") or number_in(on_screen(page)) == 7)
        finally:
            must_stop.set()
            sending.result()


def test_the_page_needs_only_its_cookie(browser, tmp_path):
    """As in a browser that does not repeat the password for a WebSocket."""
    packets = camera(50)
    with site(password="sesame", **certificate(tmp_path)) as server:
        with browser.new_context(ignore_https_errors=True) as first:
            first.new_page().goto(server.url.replace("//", "//me:sesame@") + "/status.json")
            cookies = first.cookies()
        server.send(packets[:30])
        with browser.new_context(ignore_https_errors=True) as second:
            second.add_cookies(cookies)
            (page := second.new_page()).goto(server.url)
            server.wait_for_viewers(password="sesame")
            server.send(packets[30:])
            eventually(lambda: page.query_selector("canvas, video") and 40 < number_in(on_screen(page)) < 50)
