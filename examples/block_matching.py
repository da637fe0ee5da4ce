"""Replaces the `motion` stage with a full search in numpy: every whole-pixel vector up to 7 is tried.

python examples/block_matching.py holiday.mp4 holiday.ts
"""

import sys
from collections.abc import Iterable
from itertools import product
from pathlib import Path

import av
import numpy as np

from halfpel.pipeline import Pipeline, PlannedPicture

RANGE = 7
VECTORS = sorted(product(range(-RANGE, RANGE + 1), repeat=2), key=lambda vector: np.hypot(*vector))
"""The shortest come first, and so win a tie."""


def best_vectors(luma: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For each macroblock, the x and y to the block of the reference with the least sum of absolute differences."""
    height, width = luma.shape
    padded, current = np.pad(reference, RANGE, mode="edge"), luma.astype(np.int16)
    sums = []
    for x, y in VECTORS:
        errors = np.abs(current - padded[RANGE + y :, RANGE + x :][:height, :width])
        sums.append(np.add.reduceat(np.add.reduceat(errors, range(0, height, 16)), range(0, width, 16), axis=1))
    return np.array(VECTORS)[np.argmin(sums, axis=0)]


class FullSearch:
    name = "full search"

    def push(self, picture: PlannedPicture) -> Iterable[PlannedPicture]:
        for direction, reference in enumerate((picture.past, picture.future)):
            if reference is not None:
                picture.motion[:, :, direction] = best_vectors(picture.frame.y, reference.y)
        return [picture]

    def flush(self) -> Iterable[PlannedPicture]:
        return []


def main(source: str, destination: str) -> None:
    with av.open(source) as container, Path(destination).open("xb") as file:
        video = container.streams.video[0]
        width, height = video.codec_context.width, video.codec_context.height
        pipeline = Pipeline.encoder(width, height, fps=video.guessed_rate, format="ts", bframes=0)
        pipeline.replace("motion", FullSearch())
        for packet in pipeline.run(container.decode(video)):
            file.write(packet.data)
        print(f"{' → '.join(pipeline.names)}: {file.tell()} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
