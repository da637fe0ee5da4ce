"""Viewers behind slow connections. As a program, it measures what they see of a clip, with and without adapting:

python tests/support/throttled.py CLIP [--codec mpeg2] [--rates 0=3M,6=400k,13=3M] [--viewer RATES]... [--buffer N]
"""

import argparse
import socket
import time
from contextlib import suppress
from itertools import cycle, islice
from unittest.mock import patch

import av
import numpy as np
from sockets import LOOPBACK, PATIENCE, in_background

from halfpel.io.net.gauge import Gauge
from halfpel.pipeline import Broadcast, Decoder

SEGMENT, SMALL_BUFFER = 1400, 2048
FPS = 30


def narrow(connection, buffer=SMALL_BUFFER):
    """So that the sender's kernel holds what has not been read, as it would on a slow link, and not the reader's."""
    if buffer:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, SEGMENT)
    connection.settimeout(PATIENCE)
    return connection


def join(port, request=b"", buffer=SMALL_BUFFER):
    connection = narrow(socket.socket(), buffer)
    connection.connect((LOOPBACK, port))
    connection.sendall(request)
    return connection


def trickle(connection, rate_at):
    """Each piece with its time of arrival. `rate_at` gives bits a second by the seconds since the first piece."""
    pieces, due = [], 0.0
    with connection, suppress(ConnectionError):
        while data := connection.recv(SEGMENT):
            now = time.perf_counter()
            due = max(due, now - 0.02) + 8 * len(data) / rate_at(now - pieces[0][0] if pieces else 0)
            time.sleep(max(due - now, 0))
            pieces.append((max(due, now), data))
    return pieces


def _rates(text):
    steps = [(float(start), float(rate[:-1]) * {"k": 1e3, "M": 1e6}[rate[-1]]) for start, rate in _pairs(text)]
    return lambda now: next(rate for start, rate in reversed(steps) if now >= start)


def _pairs(text):
    return (each.split("=") for each in text.split(","))


def _images(clip, count):
    with av.open(clip) as container:
        return [
            frame.to_ndarray(width=640, height=360, format="rgb24")
            for frame in islice(container.decode(video=0), count)
        ]


def _luma(image):
    return av.VideoFrame.from_ndarray(image, "rgb24").to_ndarray(format="gray").astype(np.float32)


def _seen(pieces, images, sent):
    """For each image, the delay until it or a later one was shown, and the PSNR if it was shown itself."""
    decoder, delays, qualities = Decoder(), np.full(len(sent), np.nan), np.full(len(sent), np.nan)
    for arrival, data in pieces:
        for frame in decoder.push(data):
            if (number := frame.metadata) is None:
                continue  # the decoder has filled a gap
            error = np.mean((_luma(frame.to_rgb()) - _luma(images[number])) ** 2)
            qualities[number] = 10 * np.log10(255**2 / error)
            delays[: number + 1] = np.fmin(delays[: number + 1], arrival - sent[: number + 1])
    return delays, qualities


def measure(images, viewers, buffer, **options):
    sent = []
    with Broadcast(f"tcp://{LOOPBACK}:0?listen", **options) as out:
        port = int(out.addresses[0].rpartition(":")[2].partition("?")[0])
        out.send(images[0], time=0, metadata=0)
        time.sleep(3)  # for the kernels to load
        readers = [in_background(trickle, join(port, buffer=buffer), _rates(rates)) for rates in viewers]
        start = time.perf_counter() + 0.1
        for number, image in enumerate(images):
            time.sleep(max(start + number / FPS - time.perf_counter(), 0))
            sent.append(time.perf_counter())
            out.send(image, time=(number + 1) / FPS, metadata=number)
    return [_seen(reader.result(), images, np.array(sent)) for reader in readers]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("clip")
    parser.add_argument("--codec", default="h264")
    parser.add_argument("--gop")
    parser.add_argument("--layers")
    parser.add_argument("--bitrate")
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--rates", default="0=3M,6=400k,13=3M")
    parser.add_argument("--viewer", action="append", default=[], help="the rates of one more")
    parser.add_argument("--buffer", type=int, default=SMALL_BUFFER, help="the viewers'; 0 for the system's")
    parser.add_argument("--only", choices=["fixed", "adapting"])
    given = parser.parse_args()
    images = _images(given.clip, 150)
    images = list(islice(cycle(images + images[-2:0:-1]), given.seconds * FPS))
    options = {"codec": given.codec, "gop": given.gop, "format": "es" if given.codec == "mjpeg" else None}
    options |= {"layers": given.layers, "bitrate": given.bitrate}
    for name in [given.only] if given.only else ["fixed", "adapting"]:
        with patch.object(Gauge, "read", Gauge.read if name == "adapting" else lambda _: None):
            results = measure(images, [given.rates, *given.viewer], given.buffer, **options)
        for rates, (delays, qualities) in zip([given.rates, *given.viewer], results, strict=True):
            median, late = 1000 * np.nanpercentile(delays, [50, 95])
            shown, quality = np.isfinite(qualities).sum(), np.nanmean(qualities)
            print(f"{name}, {rates}: median {median:.0f} ms, 95% {late:.0f} ms, {shown} shown, {quality:.1f} dB")
            for label, values in (("ms", 1000 * delays), ("dB", qualities)):
                seconds = np.ma.masked_invalid(values).reshape(-1, FPS).mean(axis=1).filled(0)
                print(f"  {label} by second:", *(f"{each:4.0f}" for each in seconds))
            print("  frames shown:", *(f"{each:4}" for each in np.isfinite(qualities).reshape(-1, FPS).sum(axis=1)))


if __name__ == "__main__":
    main()
