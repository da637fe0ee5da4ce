"""Replaces motion estimation with a few lines of numpy: phase correlation, which finds one vector for the picture.

python examples/own_motion_search.py holiday.mp4 holiday.ts
"""

import sys

import numpy as np

from halfpel.pipeline import Frame, encode


def phase_correlation(frame: Frame, reference: Frame) -> np.ndarray:
    cross = np.fft.rfft2(reference.y) * np.fft.rfft2(frame.y).conj()
    likeness = np.fft.fftshift(np.fft.irfft2(cross / (np.abs(cross) + 1), frame.y.shape))
    y, x = np.unravel_index(likeness.argmax(), likeness.shape)
    return np.array([[(x - frame.width // 2, y - frame.height // 2)]])  # a field of any resolution, here 1x1


def main(source: str, destination: str) -> None:
    done = encode(source, destination, filters=[lambda _: {"motion": phase_correlation}])
    print(f"{done.frames} frames in {done.size} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
