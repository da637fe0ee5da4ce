"""A detection loop shows its frames and their boxes in a browser, over HLS and RTSP, and records them.

    python examples/detection_loop.py record.mp4
    # open http://127.0.0.1:8080/, or: ffplay rtsp://127.0.0.1:8554/stream

With OpenCV and a real detector, replace `capture` and `detect`, and give `layout="bgr"`.
"""

import random
import sys
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from halfpel.pipeline import Broadcast

SERVERS = "http://127.0.0.1:8080", "rtsp://127.0.0.1:8554/stream?listen"


def capture(now: float) -> NDArray[np.uint8]:
    """A bright square that circles."""
    image = np.full((360, 640, 3), (30, 60, 90), np.uint8)
    x, y = round(280 + 200 * np.cos(now)), round(140 + 110 * np.sin(now))
    image[y : y + 80, x : x + 80] = 240, 200, 60
    return image


def detect(image: NDArray[np.uint8]) -> list[list[int]]:
    """Each box is x, y, width and height. Like a real detector, it takes a while, and never the same."""
    time.sleep(random.uniform(0.01, 0.09))
    y, x = np.nonzero(image[..., 0] > 128)
    return [[x.min(), y.min(), np.ptp(x) + 1, np.ptp(y) + 1]]


def main(recording: str, seconds: str = "60", *servers: str) -> None:
    with Broadcast([*(servers or SERVERS), recording], script=Path(__file__).with_name("boxes.js")) as out:
        print("watch at", *out.addresses[:-1], flush=True)
        end = time.time() + float(seconds)
        while (now := time.time()) < end:
            image = capture(now)
            out.send(image, time=now, metadata={"boxes": detect(image), "captured": now})


if __name__ == "__main__":
    main(*sys.argv[1:])
