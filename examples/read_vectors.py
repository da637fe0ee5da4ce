"""Follows the camera through a stream by its motion vectors alone. No picture is reconstructed.

python examples/read_vectors.py broadcast.ts
"""

import sys

import numpy as np

from halfpel.pipeline import Mode, inspect_stream


def main(stream: str) -> None:
    last_reference = 0
    for picture in inspect_stream(stream):
        forward = picture.motion[:, :, 0][picture.modes == Mode.FORWARD]
        if picture.type == "P" and len(forward):
            x, y = np.median(forward, axis=0) / (picture.number - last_reference)
            print(f"{picture.time:.2f} s: the camera moves {x:+.1f}, {y:+.1f} pixels a frame")
        if picture.type != "B":
            last_reference = picture.number


if __name__ == "__main__":
    main(*sys.argv[1:])
