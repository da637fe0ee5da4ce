"""Runs the main jobs and a socket in a folder, and prints a digest of each result: jobs.py CLIP FOLDER.

Every machine must print the same.
"""

import hashlib
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from halfpel.pipeline import decode, decode_image, encode, encode_image
from halfpel.scripts.main import run

VIDEOS = {
    "default.mp4": [],
    "bitrate.264": ["--bitrate", "200k"],
    "default.ts": [],
    "mpeg4.m4v": ["--codec", "mpeg4"],
}
STILLS = {"photo.jpg": {}, "lossless.jp2": {}, "lossy.jp2": {"ratio": 20}, "fast.jph": {"ratio": 10}}


def show(name, *parts):
    print(name, hashlib.sha256(b"".join(parts)).hexdigest()[:16], flush=True)


def planes(frames):
    return (plane.tobytes() for frame in frames for plane in (frame.y, frame.cb, frame.cr))


def through_a_socket(clip):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    options = {"codec": "h264", "q": 26, "frames": 10}  # a fixed quantiser does not follow the link
    with ThreadPoolExecutor() as pool:
        received = pool.submit(lambda: list(decode(f"{address}?listen")))
        time.sleep(5)  # for it to listen, even on an emulator
        encode(clip, address, **options)
        frames = received.result(600)
    assert len(frames) == options["frames"]
    return frames


def main(clip, folder):
    for name, options in VIDEOS.items():
        path, raw = Path(folder, name), Path(folder, "decoded.y4m")
        assert run(["encode", clip, str(path), "-y", "--threads", "2", *options]) == 0
        assert run(["decode", str(path), str(raw), "-y", "--threads", "2"]) == 0
        show(name, path.read_bytes(), raw.read_bytes())
    pixels = next(iter(decode(Path(folder, "default.ts")))).to_rgb()
    for name, options in STILLS.items():
        data = encode_image(pixels, Path(folder, name), overwrite=True, **options)
        show(name, data, decode_image(Path(folder, name)).tobytes())
    show("socket", *planes(through_a_socket(clip)))


if __name__ == "__main__":
    main(*sys.argv[1:])
