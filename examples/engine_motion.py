"""A game knows how its world scrolls, so the encoder need not guess. Optical flow is passed in the same way.

python examples/engine_motion.py game.m2v
"""

import sys

import numpy as np

from halfpel.pipeline import Encoder

WIDTH, HEIGHT, FRAMES = 320, 192, 10
SPEED = 37
"""Pixels a frame: over so fine a texture, too fast for a search to find."""


def main(destination: str) -> None:
    world = np.random.default_rng(0).integers(80, 176, (HEIGHT, WIDTH + FRAMES * SPEED), np.uint8)
    flow = np.full((HEIGHT, WIDTH, 2), (SPEED, 0))  # from each pixel to where it was in the frame before
    streams = {}
    for name, motion in (("searched", None), ("told", flow)):
        encoder = Encoder(WIDTH, HEIGHT, tune="live", q=6)
        views = (world[:, number * SPEED :][:, :WIDTH] for number in range(FRAMES))
        packets = [packet for view in views for packet in encoder.push(view, motion=motion)] + encoder.flush()
        streams[name] = b"".join(packet.data for packet in packets)
        print(f"{name}: {len(streams[name])} bytes")
    with open(destination, "xb") as file:
        file.write(streams["told"])


if __name__ == "__main__":
    main(*sys.argv[1:])
