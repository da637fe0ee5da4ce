"""The detection example draws its boxes around the square of the very frame that is shown."""

import runpy
from pathlib import Path

import pytest

started = runpy.run_path(str(Path(__file__).parent.parent / "test_detection_loop.py"))["started"]
LOOK = """() => new Promise((done) => window.addEventListener("frame", ({ detail }) => {
  const { overlay, metadata, width, height } = detail;
  const copy = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  copy.drawImage([...document.querySelectorAll("canvas, video")].find((each) => each !== overlay.canvas), 0, 0);
  const [x, y] = metadata.boxes[0], red = (x, y) => copy.getImageData(x, y, 1, 1).data[0];
  done([[...overlay.getImageData(x, y + 40, 1, 1).data], red(x + 3, y + 3) > 128, red(x - 3, y - 3) > 128]);
}, { once: true }))"""


def test_the_boxes_are_drawn(page, tmp_path):
    web, _, done, end = started(tmp_path / "a.mp4")
    try:
        page.goto(web)
        for _ in range(10):
            assert page.evaluate(LOOK) == [pytest.approx([0, 255, 0, 255]), True, False]
    finally:
        page.goto("about:blank")
        end()
        done.result()
