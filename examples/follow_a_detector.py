"""A stage of one's own that spends the bits where a detector looks. This detector finds what moves.

python examples/follow_a_detector.py testcard watched.ts 500k
"""

import sys

import numpy as np

from halfpel.pipeline import Frame, encode


class MovingThings:
    def __init__(self) -> None:
        self.last: np.ndarray | None = None

    def __call__(self, frame: Frame) -> dict[str, object]:
        small = frame.y[::4, ::4].astype(int)  # a mask may have any resolution
        last, self.last = self.last, small
        return {} if last is None else {"importance": np.abs(small - last) > 24}


def main(source: str, destination: str, bitrate: str = "500k") -> None:
    done = encode(source, destination, bitrate=bitrate, filters=[MovingThings()])
    print(f"{done.frames} frames in {done.size} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
