"""Inserts a denoiser after `convert`. Noise cannot be predicted, so taking it out saves bits.

python examples/denoiser.py noisy.mp4 clean.ts
"""

import sys
from collections.abc import Iterable
from pathlib import Path

import av
import numpy as np

from halfpel.pipeline import Frame, Pipeline

NOISE = 12
"""A sample that changes by less than this from one frame to the next is taken to be still."""


class Denoiser:
    """Averages each still sample of luma with its past."""

    name = "denoise"

    def __init__(self) -> None:
        self._past: np.ndarray | None = None

    def push(self, frame: Frame) -> Iterable[Frame]:
        luma = frame.y.astype(np.float32)
        if self._past is not None:
            luma = np.where(np.abs(luma - self._past) < NOISE, 0.25 * luma + 0.75 * self._past, luma)
        self._past = luma
        frame.y[:] = np.rint(luma)
        return [frame]

    def flush(self) -> Iterable[Frame]:
        return []


def main(source: str, destination: str) -> None:
    with av.open(source) as container, Path(destination).open("xb") as file:
        video = container.streams.video[0]
        width, height = video.codec_context.width, video.codec_context.height
        pipeline = Pipeline.encoder(width, height, fps=video.guessed_rate, format="ts")
        pipeline.insert_after("convert", Denoiser())
        for packet in pipeline.run(container.decode(video)):
            file.write(packet.data)
        print(f"{' → '.join(pipeline.names)}: {file.tell()} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
