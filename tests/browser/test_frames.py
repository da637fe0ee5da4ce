"""Each frame reaches the page's script with its own time and metadata, in both browsers and every player."""

import json
import os
import time
from urllib.request import urlopen

import numpy as np
import pytest
import x264
from browsing import PLAYERS, numbered, probing, screenshot, seen, wait_for_status
from containers import joined
from sockets import LOOPBACK, connect, eventually, free_port, in_background
from tones import tone

from halfpel.io.congestion.layers import LayerChoice
from halfpel.pipeline import Broadcast, serve

ANYWHERE = f"http://{LOOPBACK}:0"
MARKUP = "</script><img src=x onerror=\"document.title = 'markup'\">\u2028é"
SHOWN = """() => {
  const copy = Object.assign(document.createElement("canvas"), { width: 10, height: 1 }).getContext("2d");
  copy.imageSmoothingEnabled = false;
  copy.drawImage(document.getElementById("picture"), 0, 0, 10, 1);
  const { data } = copy.getImageData(0, 0, 10, 1);
  return [...Array(10).keys()].reduce((number, bit) => number | ((data[4 * bit] > 128) << bit), 0);
}"""


def last_seen(page):
    return (seen(page) or [{"time": None}])[-1]


@pytest.mark.parametrize("player", PLAYERS)
def test_a_frame_is_drawn_with_its_metadata_before_the_next_comes_whatever_the_gap(any_page, player, tmp_path):
    """A player that sat through the gaps would not finish in ten minutes."""
    times = [0, 0.004, 0.04, 0.5, 300, 300.01, 2000, 2000.3]
    values = [{"boxes": [[1, 2.5]]}, None, b"\0\0\1\xff", MARKUP, 0, b"", [False], {"bytes": "AA==", "clock": 1}]
    with Broadcast(ANYWHERE, **probing(player, tmp_path)) as out:
        any_page.goto(out.addresses[0])
        wait_for_status(any_page, "waiting")
        for number, (when, value) in enumerate(zip(times, values, strict=True)):
            out.send(numbered(number + 1), time=when, metadata=value)
            eventually(lambda: last_seen(any_page)["time"] == pytest.approx(when, abs=1e-4), 30)  # noqa: B023
            eventually(lambda: any_page.evaluate(SHOWN) == number + 1, 30)  # noqa: B023
            frame = last_seen(any_page)
            assert frame["metadata"] == ({"bytes": list(value)} if isinstance(value, bytes) else value)
            assert (frame["width"], frame["height"]) == (160, 96)
    assert any_page.evaluate("() => [document.title, document.images.length]") == ["halfpel", 0]


@pytest.mark.parametrize("player", ["webcodecs", "mse"])
@pytest.mark.parametrize(("top", "step"), [(0, 4), (1, 2)])
def test_a_slow_page_plays_the_lower_layers(any_page, player, top, step, tmp_path, monkeypatch):
    monkeypatch.setattr(LayerChoice, "choose", lambda self: setattr(self, "top", top))
    with Broadcast(ANYWHERE, layers="temporal", gop=1000, **probing(player, tmp_path)) as out:
        any_page.goto(out.addresses[0])
        wait_for_status(any_page, "waiting")
        for number in range(41):
            out.send(numbered(number), time=number / 30, metadata=number)
            if number % step == 0:
                eventually(lambda: any_page.evaluate(SHOWN) == number == last_seen(any_page).get("metadata"), 30)  # noqa: B023
        assert {frame["metadata"] for frame in seen(any_page)} - {1, 2, 3} == set(range(0, 41, step)) - {2}


@pytest.mark.parametrize("player", PLAYERS)
def test_a_file_shows_its_last_frame_and_then_ends(any_page, player, tmp_path):
    options = probing(player, tmp_path) | ({"bframes": 2} if player == "webcodecs" else {})
    source, port = tmp_path / "numbers.mp4", free_port()
    with Broadcast(source) as out:
        for number in range(20):
            out.send(numbered(number), time=number / 30)
    job = in_background(serve, source, port=port, **options)
    connect(port).close()
    any_page.goto(f"http://{LOOPBACK}:{port}/")
    wait_for_status(any_page, "ended")
    eventually(lambda: any_page.evaluate(SHOWN) == 19, 30)
    assert job.result().frames == 20
    if player in ("webcodecs", "mpeg1"):  # the others may leave a picture out
        assert [frame["number"] for frame in seen(any_page)] == list(range(20))


def test_metadata_follows_reordered_pictures(any_page, tmp_path):
    with Broadcast(ANYWHERE, bframes=3, **probing("webcodecs", tmp_path)) as out:
        any_page.goto(out.addresses[0])
        wait_for_status(any_page, "waiting")
        for number in range(14):
            out.send(numbered(number), time=number**1.2 / 100, metadata=number)
    wait_for_status(any_page, "ended")
    assert [(frame["number"], frame["metadata"]) for frame in seen(any_page)] == [(n, n) for n in range(14)]


@pytest.mark.parametrize("player", ["webcodecs", "mse"])
def test_the_delay_is_true_where_the_times_are_not_those_of_the_clock(page, player, tmp_path):
    """A filter holds each frame for 0.3 s, and the timestamps run a hundred times too fast."""
    with Broadcast(ANYWHERE, filters=[lambda _: time.sleep(0.3)], **probing(player, tmp_path)) as out:
        page.goto(out.addresses[0])
        wait_for_status(page, "waiting")
        sent = []
        while len(sent) < 2 or not page.text_content("#delay").isdigit():
            sent.append(time.time())
            out.send(numbered(0), time=30 * len(sent), metadata=len(sent) - 1)
            eventually(lambda: last_seen(page).get("metadata") == len(sent) - 1, 30)
        longest = max(frame["at"] - sent[frame["metadata"]] for frame in seen(page))
        assert 0.2 < int(page.text_content("#delay")) / 1000 < longest + 0.3


@pytest.mark.parametrize("player", ["webcodecs", "mse"])
def test_a_copied_stream_may_have_b_pictures_and_change_its_size_and_profile(any_page, player, tmp_path):
    parts = [x264.coded(12, "bframes=3", 96, 64), x264.coded(12, "bframes=3:cabac=0:8x8dct=0:sar=2/1", 64, 96)]
    (tmp_path / "camera.264").write_bytes(b"".join(joined(packets) for _, packets in parts))
    port = free_port()
    job = in_background(serve, tmp_path / "camera.264", port=port, copy=True, **probing(player, tmp_path))
    connect(port).close()
    any_page.goto(f"http://{LOOPBACK}:{port}/")
    wait_for_status(any_page, "ended")
    frame = last_seen(any_page)
    assert (frame["width"], frame["height"], job.result().frames) == (64, 96, 24)
    assert any_page.evaluate("() => ['width', 'height'].map((s) => document.getElementById('overlay')[s])") == [128, 96]


@pytest.mark.parametrize("player", ["webcodecs", "mse"])
def test_a_late_viewer_of_a_copied_stream_gets_through_the_old_pictures_to_the_present(any_page, player, tmp_path):
    """Its only keyframe lies 200 pictures back, and the rest come only once the page has caught up."""
    _, packets = x264.coded(250, "bframes=2:keyint=300", 96, 64)
    port, pipe = free_port(), tmp_path / "camera.264"
    os.mkfifo(pipe)
    job = in_background(serve, pipe, port=port, copy=True, **probing(player, tmp_path))
    connect(port).close()
    with open(pipe, "wb", buffering=0) as camera:
        camera.write(joined(packets[:200]))
        eventually(lambda: json.load(urlopen(f"http://{LOOPBACK}:{port}/status.json"))["frames"] > 190, 30)
        any_page.goto(f"http://{LOOPBACK}:{port}/")
        eventually(lambda: (last_seen(any_page)["time"] or 0) > 7, 30)
        assert player != "mse" or len(seen(any_page)) < 170, "an element must jump, not play them"
        camera.write(joined(packets[200:]))
    wait_for_status(any_page, "ended")
    assert job.result().frames == 250 and last_seen(any_page)["time"] > 9


@pytest.mark.parametrize("player", ["webcodecs", "mse"])
def test_with_sound_the_picture_comes_back_after_a_long_gap(any_page, player, tmp_path):
    with Broadcast(ANYWHERE, audio=tone(tmp_path / "a.wav", 440, 2), **probing(player, tmp_path)) as out:
        any_page.goto(out.addresses[0])
        wait_for_status(any_page, "waiting")
        for start in (0, 200):
            for step in range(500):
                out.send(numbered(step), time=start + step / 25 + step % 3 / 100, metadata=start)
                time.sleep(0.02)
                if step > 10 and last_seen(any_page).get("metadata") == start:
                    break
            assert last_seen(any_page)["metadata"] == start


def test_the_overlay_lies_on_the_picture_and_is_cleared_for_each_frame(page, tmp_path):
    paint = """addEventListener("frame", ({ detail: { metadata, overlay } }) => {
      overlay.fillStyle = "red";
      overlay.fillRect(...metadata);
      overlay.translate(500, 500);
    });"""

    def red():
        """The corners of what is red on the screen, in the pixels of the picture, which is all white."""
        screen = screenshot(page.locator("#stage"))
        rows, columns = np.nonzero((screen[..., 0] > 200) & (screen[..., 1] < 60))
        top, left = (side.min() for side in np.nonzero(screen[..., 0] > 200))
        scale = (screen.shape[1] - 2 * left) / 160
        return [
            round(edge / scale) for edge in (columns.min() - left, rows.min() - top, *(np.ptp(columns), np.ptp(rows)))
        ]

    with Broadcast(ANYWHERE, **probing("webcodecs", tmp_path, paint)) as out:
        page.goto(out.addresses[0])
        wait_for_status(page, "waiting")
        for box in ([10, 20, 30, 40], [100, 50, 40, 20]):
            out.send(numbered(1023), metadata=box)
            eventually(lambda: last_seen(page).get("metadata") == box, 30)  # noqa: B023
            page.add_style_tag(content="#notice { display: none }")
            assert red() == pytest.approx(box, abs=1)
            page.dblclick("#stage")
            page.wait_for_function(f"() => Boolean(document.fullscreenElement) == {str(box[0] == 10).lower()}")
            assert red() == pytest.approx(box, abs=1)
