"""Keeps a week of an IP camera in ten-minute files, and shows it behind a password.

    HALFPEL_PASSWORD=secret python examples/camera_recorder.py rtsp://user:password@192.168.1.20/stream recordings

Then open port 8080 of this machine on a phone. The camera may be off at the start, and may reboot at any time.
"""

import os
import sys
from pathlib import Path

from halfpel.pipeline import serve


def main(camera: str, folder: str, host: str = "0.0.0.0", port: str = "8080") -> None:
    serve(
        camera,
        copy=True,
        record=Path(folder) / "%Y-%m-%d" / "%H-%M-%S.mp4",
        segment="10m",
        keep="7d",
        host=host,
        port=int(port),
        password=os.environ.get("HALFPEL_PASSWORD") or sys.exit("set HALFPEL_PASSWORD"),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
