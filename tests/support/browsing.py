"""Reading halfpel's page in a browser."""

import base64
import io

import numpy as np
from PIL import Image

WITHOUT_WEBCODECS = "delete window.VideoDecoder; delete window.AudioDecoder;"
"""As on a page that is opened by its address on a network."""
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
