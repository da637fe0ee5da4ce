"""Codes a clip with the classic dead-zone quantiser, and prints its rate-distortion curve beside halfpel's own.

python examples/dead_zone.py holiday.mp4
"""

import sys
from itertools import islice

import av
import numpy as np

from halfpel.pipeline import Decoder, Encoder

FRAMES = 30


def dead_zone(coefficients: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Rounds up only from two thirds, since a smaller level takes fewer bits."""
    return np.sign(coefficients) * np.floor(np.abs(coefficients) / steps + 1 / 3)


def point(frames: list[av.VideoFrame], **options) -> tuple[int, float]:
    """The bytes of the stream, and the PSNR of its luma."""
    encoder, decoder = Encoder(frames[0].width, frames[0].height, tune="psnr", **options), Decoder()
    packets = [packet for frame in frames for packet in encoder.push(frame)] + encoder.flush()
    decoded = [frame for packet in packets for frame in decoder.push(packet)] + decoder.flush()
    errors = [
        np.mean((original.to_ndarray()[: original.height].astype(float) - frame.y) ** 2)
        for original, frame in zip(frames, decoded, strict=True)
    ]
    return sum(len(packet.data) for packet in packets), 10 * np.log10(255**2 / np.mean(errors))


def main(source: str) -> None:
    with av.open(source) as container:
        frames = [frame.reformat(format="yuv420p") for frame in islice(container.decode(video=0), FRAMES)]
    print(f"{'':2}{'dead zone':>18}{'halfpel':>18}\n{'q':>2}" + 2 * f"{'bytes':>11}{'dB':>7}")
    for q in (2, 4, 8, 16):
        points = point(frames, q=q, quantiser=dead_zone), point(frames, q=q)
        print(f"{q:2}" + "".join(f"{size:11}{psnr:7.2f}" for size, psnr in points))


if __name__ == "__main__":
    main(*sys.argv[1:])
