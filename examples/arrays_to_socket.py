"""Sends OpenCV-style arrays to a socket.

    python examples/arrays_to_socket.py 'tcp://127.0.0.1:5000?listen'
    ffplay tcp://127.0.0.1:5000

With OpenCV, the images would come from `cv2.VideoCapture(0).read()`.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from halfpel.io import open_sender
from halfpel.pipeline import Encoder

WIDTH, HEIGHT, FPS = 320, 240, 30


def images(count: int) -> Iterator[NDArray[np.uint8]]:
    """A red square that crosses a blue field, in OpenCV's order of channels."""
    for index in range(count):
        image = np.full((HEIGHT, WIDTH, 3), (200, 0, 0), np.uint8)
        left = 4 * index % (WIDTH - 80)
        image[80:160, left : left + 80] = 0, 0, 200
        yield image
        time.sleep(1 / FPS)


def main(url: str, frames: str = "900") -> None:
    encoder = Encoder(WIDTH, HEIGHT, FPS, layout="bgr", format="ts", tune="live")
    with open_sender(url, format="ts", request_keyframe=encoder.request_keyframe) as sender:
        for image in images(int(frames)):
            for packet in encoder.push(image):
                sender.send(packet)
        for packet in encoder.flush():
            sender.send(packet)


if __name__ == "__main__":
    main(*sys.argv[1:])
