"""What the pages share."""

from base64 import b64encode
from importlib.resources import files
from typing import Literal

import av
import numpy as np
from numpy.typing import NDArray

JPEG_QUANTISER = "2"
"""So fine that the artefacts one sees are the stream's."""


def asset(name: str) -> str:
    return files("halfpel.scripts.pages").joinpath(name).read_text(encoding="utf-8")


def text_of(data: bytes) -> str:
    return b64encode(data).decode("ascii")


def image_url(pixels: NDArray[np.uint8], kind: Literal["jpeg", "png"], keeps_lines: bool = False) -> str:
    """Of a grey or an RGB array. With `keeps_lines` each line of a JPEG has its own chroma, so fields stay apart."""
    image = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), "gray" if pixels.ndim == 2 else "rgb24")
    encoder = av.CodecContext.create("mjpeg" if kind == "jpeg" else "png", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    if kind == "jpeg":
        layout = "yuvj422p" if keeps_lines else "yuvj420p"
        image = image.reformat(format=layout, dst_colorspace="itu601", dst_color_range="JPEG")
        encoder.options = {"qmin": JPEG_QUANTISER, "qmax": JPEG_QUANTISER}
    else:
        encoder.options = {"pred": "mixed"}
    encoder.width, encoder.height, encoder.pix_fmt = image.width, image.height, image.format.name
    encoder.thread_count = 1
    data = b"".join(map(bytes, encoder.encode(image) + encoder.encode(None)))
    return f"data:image/{kind};base64,{text_of(data)}"
