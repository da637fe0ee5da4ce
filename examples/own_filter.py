"""Puts a filter of one's own into the pipeline, and asks what it costs.

python examples/own_filter.py camera:0 udp://127.0.0.1:5000
"""

import sys

from halfpel.pipeline import Frame, LatencyMeter, encode


def hide_corner(frame: Frame) -> None:
    """Paints the top left quarter grey, as one would hide a neighbour's window."""
    for plane in (frame.y, frame.cb, frame.cr):
        plane[: plane.shape[0] // 2, : plane.shape[1] // 2] = 128


def main(source: str, destination: str, frames: str = "300") -> None:
    meter = LatencyMeter()
    encode(source, destination, filters=[hide_corner], meter=meter, tune="live", frames=frames)
    report = meter.report()
    work, total = report["stages"]["hide_corner"]["work"], report["total"]
    print(f"the filter takes {work['median']:.2f} of {total['median']:.2f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
