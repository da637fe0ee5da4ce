"""A browser shows our H.264 in the colours of its source, whatever tags that had."""

import base64

import clips
import numpy as np
import pytest
from browsing import picture

from halfpel.pipeline import encode

COLOURS = np.array([[200, 30, 40], [40, 190, 60], [30, 50, 210], [220, 160, 120]], np.uint8)
BARS = np.tile(COLOURS.repeat(80, axis=0), (240, 1, 1))
PLAY = """async ([data, isFragmented]) => {
  const bytes = Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));
  const video = Object.assign(document.body.appendChild(document.createElement("video")), { muted: true });
  const source = isFragmented ? new MediaSource() : new Blob([bytes]);
  video.src = URL.createObjectURL(source);
  if (isFragmented) {
    await new Promise((done) => (source.onsourceopen = done));
    const buffer = source.addSourceBuffer('video/mp4; codecs="avc1.640028"');
    buffer.onupdateend = () => source.endOfStream();
    buffer.appendBuffer(bytes);
  }
  video.play();
}"""


def shown(page, path, is_fragmented):
    """The middle of each bar, as a plain file or through Media Source Extensions."""
    page.evaluate(PLAY, [base64.b64encode(path.read_bytes()).decode(), is_fragmented])
    page.wait_for_function("() => document.querySelector('video').ended")
    rgb = picture(page)
    return rgb[len(rgb) // 2, rgb.shape[1] // 8 :: rgb.shape[1] // 4].astype(int)


def with_only_a_matrix(stream):
    stream.colorspace = 5


@pytest.mark.parametrize("format", ["mp4", "fmp4"])
@pytest.mark.parametrize(
    ("source", "size"),
    [({}, None), ({}, "1280x960"), ({"prepare": with_only_a_matrix}, None), ({"pixels": "bgr0"}, None)],
    ids=["untagged", "enlarged", "only a matrix", "rgb"],
)
def test_colours_do_not_shift(page, tmp_path, source, size, format):
    encode(
        clips.write(tmp_path / "bars.mkv", [BARS] * 3, **source), tmp_path / "bars.mp4", q=10, size=size, format=format
    )
    assert np.abs(shown(page, tmp_path / "bars.mp4", format == "fmp4") - COLOURS).max() <= 4
