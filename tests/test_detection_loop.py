"""The example's frames reach the recording and every route at once, each with its own time and its boxes."""

import itertools
import json
import runpy
import socket
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest
from sockets import LOOPBACK, PATIENCE, eventually, free_port, in_background

from halfpel.pipeline import decode

EXAMPLE = Path(__file__).parent.parent / "examples/detection_loop.py"


def started(path):
    """Its two addresses, its future, and a function that ends it."""
    main, over = runpy.run_path(str(EXAMPLE))["main"], threading.Event()
    main.__globals__["time"] = SimpleNamespace(sleep=time.sleep, time=lambda: time.time() + 1e6 * over.is_set())
    ports = free_port(), free_port()
    web, rtsp = f"http://{LOOPBACK}:{ports[0]}", f"rtsp://{LOOPBACK}:{ports[1]}/stream"
    done = in_background(main, str(path), "1000", web, rtsp + "?listen")

    def listens():
        with socket.socket() as probe:
            return done.done() or not probe.connect_ex((LOOPBACK, ports[1]))

    eventually(listens)
    return web, rtsp, done, over.set


def watched(url, **options):
    """What FFmpeg gets of each frame: its time, its metadata, and where the square is."""
    seen = []
    with av.open(url, options={"analyzeduration": "200000", **options}, timeout=PATIENCE) as container:
        for frame in itertools.islice(container.decode(video=0), 25):
            y, x = np.nonzero(frame.to_ndarray(format="rgb24")[..., 0] > 135)
            seen.append(
                (frame.time, json.loads(bytes(frame.side_data.get("SEI_UNREGISTERED"))[17:-4]), (x.min(), y.min()))
            )
    return seen


def test_every_route_and_the_recording(tmp_path):
    web, rtsp, done, end = started(tmp_path / "a.mp4")
    try:
        routes = [in_background(watched, web + path) for path in ("/stream.ts", "/stream.mp4", "/hls/index.m3u8")]
        routes += [in_background(watched, rtsp, rtsp_transport=transport) for transport in ("tcp", "udp")]
        views = [route.result() for route in routes]
    finally:
        end()
        done.result()
    recorded = {frame.metadata["captured"]: frame for frame in decode(tmp_path / "a.mp4")}
    assert np.ptp([captured - frame.time for captured, frame in recorded.items()]) < 0.002
    assert np.ptp(np.diff(list(recorded))) > 0.04
    for seen in [*views, watched(f"file:{tmp_path / 'a.mp4'}")]:
        timed = [sent["captured"] - shown for shown, sent, _ in seen if shown is not None]
        assert len(seen) == 25 and len(timed) >= 24 and np.ptp(timed) < 0.01
        for _, sent, corner in seen:
            assert sent == recorded[sent["captured"]].metadata and corner == pytest.approx(sent["boxes"][0][:2], abs=3)
