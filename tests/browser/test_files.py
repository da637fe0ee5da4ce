"""A finished MP4 starts in a browser before it has all arrived, from a server that answers no range requests."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from browsing import picture as screen
from films import film, picture
from sockets import LOOPBACK, PATIENCE

from halfpel.pipeline import encode
from halfpel.pipeline.decoding.jobs import decode_to

NOISE = np.random.default_rng(1).integers(0, 256, (97, 128, 192, 3), np.uint8)


def sideways(number):
    """Noise beside it makes the file large enough for a browser to begin on half."""
    return np.ascontiguousarray(np.rot90(np.hstack([picture(number).repeat(2, 0).repeat(2, 1), NOISE[number % 97]])))


@pytest.mark.parametrize("job", [encode, decode_to])
def test_a_cut_phone_clip_plays_from_its_first_half(page, tmp_path, job):
    times = [n / 30 for n in range(90)] + [3 + n / 24 for n in range(160)]
    turn = {"draw": sideways, "prepare": lambda stream: stream.set_display_rotation(-90)}
    job(
        film(tmp_path / "a.mp4", times, rate=30, sound="aac", **turn),
        tmp_path / "b.mp4",
        start=1,
        crop="384x96+0+0",
        size="320x",
    )
    data, is_over = (tmp_path / "b.mp4").read_bytes(), threading.Event()

    class Stalling(BaseHTTPRequestHandler):
        def do_GET(self):
            is_video = self.path == "/b.mp4"
            self.send_response(200)
            self.send_header("Content-Type", "video/mp4" if is_video else "text/html")
            self.end_headers()
            self.wfile.write(data[: len(data) // 2] if is_video else b"<video src=b.mp4 muted></video>")
            is_over.wait(PATIENCE * is_video)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((LOOPBACK, 0), Stalling) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            page.goto(f"http://{LOOPBACK}:{server.server_port}/", wait_until="domcontentloaded")
            page.evaluate("() => { document.querySelector('video').play(); }")
            page.wait_for_function("() => document.querySelector('video').currentTime > 0.5")
            assert page.evaluate("() => document.querySelector('video').duration") == pytest.approx(8.66, abs=0.05)
            assert screen(page).shape[:2] == (80, 320) and screen(page)[8, 8] == pytest.approx((200, 30, 30), abs=12)
        finally:
            is_over.set()
            server.shutdown()
