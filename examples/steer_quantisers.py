"""Sets each macroblock's quantiser, starts a keyframe at will, and reads both back from the stream.

python examples/steer_quantisers.py ramp.m2v
"""

import sys

import numpy as np

from halfpel.pipeline import Encoder, inspect_stream

WIDTH, HEIGHT = 320, 192


def main(destination: str) -> None:
    ramp = np.tile(np.arange(1, WIDTH // 16 + 1), (HEIGHT // 16, 1))  # fine on the left, coarse on the right
    images = np.random.default_rng(0).integers(0, 256, (8, HEIGHT, WIDTH), np.uint8)
    encoder = Encoder(WIDTH, HEIGHT, tune="live")
    with open(destination, "xb") as file:
        for number, image in enumerate(images):
            file.writelines(packet.data for packet in encoder.push(image, q_map=ramp, keyframe=number == 5))
        file.writelines(packet.data for packet in encoder.flush())
    for picture in inspect_stream(destination):
        print(picture.type, *picture.q[0].astype(int))


if __name__ == "__main__":
    main(*sys.argv[1:])
