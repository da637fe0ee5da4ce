"""Follows the camera through a stream by its motion vectors alone. No picture is reconstructed.

python examples/read_vectors.py broadcast.ts
"""

import sys

import numpy as np

from halfpel.pipeline import inspect_stream


def main(stream: str) -> None:
    for picture in inspect_stream(stream):
        references = picture.block_reference
        is_used = (references >= 0) & (references != picture.number)
        if picture.type == "P" and is_used.any():
            distances = picture.number - references[is_used]  # in H.264, each block may span another
            x, y = np.median(picture.block_motion[is_used] / distances[:, None], axis=0)
            print(f"{picture.time:.2f} s: the camera moves {x:+.1f}, {y:+.1f} pixels a frame")


if __name__ == "__main__":
    main(*sys.argv[1:])
