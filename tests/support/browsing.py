"""Reading halfpel's page in a browser."""

import base64
import io
import os

import numpy as np
import pytest
from PIL import Image
from sockets import eventually

WITHOUT_WEBCODECS = "delete window.VideoDecoder; delete window.AudioDecoder;"
"""As on a page that is opened by its address on a network."""
ONLY_LOOPBACK = ["--allow-loopback-in-peer-connection", "--disable-features=WebRtcHideLocalIpsWithMdns"]
"""For Chromium: WebRTC announces nothing by mDNS, and may reach the loopback candidates, which are all that it gets."""
_COPY = """() => {
  const screen = document.querySelector("canvas, video");
  if (!screen.videoWidth) return screen.toDataURL();
  const { videoWidth: width, videoHeight: height } = screen;
  const copy = Object.assign(document.createElement("canvas"), { width, height });
  copy.getContext("2d").drawImage(screen, 0, 0);
  return copy.toDataURL();
}"""


def picture(page):
    url = page.evaluate(_COPY)
    return np.array(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("RGB"))


def figures(page):
    """The rate, the bitrate and the delay."""
    page.wait_for_selector(r"#delay:text-matches('\\d')")
    return page.evaluate("['rate', 'bitrate', 'delay'].map((id) => Number(document.getElementById(id).value))")


PLAYERS = "webcodecs", "mse", "mpeg1", "mjpeg"
_PROBE = """
const seen = (window.seen = []);
const copy = Object.assign(document.createElement("canvas"), { width: 80, height: 8 });
const reader = copy.getContext("2d", { willReadFrequently: true });
addEventListener("frame", ({ detail: { time, metadata, width, height } }) => {
  const at = (performance.timeOrigin + performance.now()) / 1000;
  reader.drawImage(document.getElementById("picture"), 0, 0, 80, 8);
  const { data } = reader.getImageData(0, 4, 80, 1);
  let number = 0;
  for (let bit = 0; bit < 10; bit++) number |= (data[4 * (8 * bit + 4)] > 128) << bit;
  metadata = metadata instanceof Uint8Array ? { bytes: [...metadata] } : metadata;
  seen.push({ at, time, metadata, width, height, number });
});
"""


def numbered(number, width=160, height=96):
    """Ten bars, which the probe reads as the bits of a number."""
    bars = np.array([235 if number >> bit & 1 else 20 for bit in range(10)], np.uint8)
    return np.tile(bars.repeat(width // 10)[None, :, None], (height, 1, 3))


def jsmpeg_copy():
    if not os.environ.get("HALFPEL_JSMPEG"):
        pytest.skip("HALFPEL_JSMPEG does not name a copy of JSMpeg; try `make test-browser`")
    return os.environ["HALFPEL_JSMPEG"]


def probing(player, folder, more=""):
    """The options for a page that uses this player, and whose script notes each frame."""
    (folder / "probe.js").write_text(WITHOUT_WEBCODECS * (player == "mse") + _PROBE + more)
    options = {"script": folder / "probe.js", "codec": player if player in ("mpeg1", "mjpeg") else "h264"}
    return options | ({"jsmpeg": jsmpeg_copy()} if player == "mpeg1" else {})


def seen(page):
    return page.evaluate("() => window.seen ?? []")


def status(page):
    return page.evaluate("() => document.getElementById('status')?.textContent ?? ''")


def wait_for_status(page, words):
    eventually(lambda: status(page).startswith(words), 60)


def screenshot(page):
    return np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
