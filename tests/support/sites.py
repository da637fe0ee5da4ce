"""An http:// destination that a test feeds by hand, with pictures that show their numbers."""

import base64
import http.client
import json
import shutil
import ssl
import subprocess
from contextlib import contextmanager
from fractions import Fraction
from functools import cache
from types import SimpleNamespace

import av
import numpy as np
import pytest
from films import number_in, picture
from sockets import LOOPBACK, PATIENCE, eventually

from halfpel.io.formats.sound import QueuedTrack, SoundFormat, SoundPacket
from halfpel.io.live.stream import LiveStream, SharedSound
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.encoding.broadcast.delivery import Delivery
from halfpel.pipeline.encoding.broadcast.sending import opened
from halfpel.pipeline.encoding.broadcast.targets import targets_for
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet, StreamDescription

RATE = 25


def camera(times, *, first=0, scale=1, parameters="keyint=25:bframes=2"):
    """By x264: a picture at each of the `times`, or so many at an even pace. They are numbered from `first`."""
    times = [(first + index) / RATE for index in range(times)] if isinstance(times, int) else times
    context = av.CodecContext.create("libx264", "w")
    context.width, context.height, context.pix_fmt, context.thread_count = 96 * scale, 64 * scale, "yuv420p", 1
    context.framerate, context.time_base = Fraction(RATE), Fraction(1, CLOCK)
    context.options = {"preset": "veryfast", "x264-params": f"scenecut=0:b-adapt=0:qp=24:{parameters}"}
    frames = []
    for number, time in enumerate(times, first):
        frames.append(av.VideoFrame.from_ndarray(picture(number).repeat(scale, 0).repeat(scale, 1), "rgb24"))
        frames[-1].pts, frames[-1].time_base = round(time * CLOCK), context.time_base
    coded = [packet for frame in [*frames, None] for packet in context.encode(frame)]
    return [Packet(bytes(each), each.pts, each.dts, "PI"[each.is_keyframe], each.is_keyframe) for each in coded]


@cache
def _tone(seconds):
    context = av.CodecContext.create("aac", "w")
    context.sample_rate, context.layout, context.format = 48000, "mono", "fltp"
    samples = (np.sin(np.arange(48000 * seconds) / 8) / 2).astype(np.float32)
    frame = av.AudioFrame.from_ndarray(samples[None], "fltp", "mono")
    frame.sample_rate, frame.pts = 48000, 0
    coded = [*context.encode(frame), *context.encode(None)]
    return [SoundPacket(bytes(each), each.pts * CLOCK // 48000, "aac") for each in coded]


class Site:
    def __init__(self, hub, portal, stream):
        self._hub, self._portal, self.stream = hub, portal, stream
        self.url = hub.addresses[0]
        self.port = int(self.url.rpartition(":")[2])
        self._outlet, self._sent = hub._lanes[0].outlet, 0

    def send(self, packets):
        """Returns once the server has had them."""
        for packet in packets:
            self._portal.call(self._hub.send, packet)
        self._sent += len(packets)
        eventually(lambda: self._outlet._status._frames == self._sent)

    def request(self, path, method="GET", password=None, body=None, **fields):
        """Returns the response as soon as its head has come."""
        if self.url.startswith("https"):
            context = ssl.create_default_context(cafile=self.cert)
            connection = http.client.HTTPSConnection(LOOPBACK, self.port, timeout=PATIENCE, context=context)
        else:
            connection = http.client.HTTPConnection(LOOPBACK, self.port, timeout=PATIENCE)
        if password is not None:
            fields["Authorization"] = "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()
        connection.request(
            method, path, body, headers={name.replace("_", "-"): value for name, value in fields.items()}
        )
        return connection.getresponse()

    def get(self, path, method="GET", **options):
        with self.request(path, method, **options) as response:
            return SimpleNamespace(status=response.status, fields=response.headers, body=response.read())

    def status(self, **options):
        return json.loads(self.get("/status.json", **options).body)

    def wait_for_viewers(self, count=1, **options):
        eventually(lambda: self.status(**options)["viewers"] == count)


@contextmanager
def site(*, seconds_of_sound=0, request_keyframe=None, codec="h264", reorders=True, **delivery):
    """Without `request_keyframe`, it is like one that passes on a camera's pictures."""
    record, track = registry.codec_named(codec), QueuedTrack()
    track.format = SoundFormat("aac", 48000, 1)
    track.add(_tone(seconds_of_sound) if seconds_of_sound else ())
    stream = LiveStream(
        carriage=record.carriage,
        description=StreamDescription(
            codec, VideoFormat(96, 64, Fraction(RATE)), 4_000_000, 4_000_000, False, reorders
        ),
        headers=camera(1)[0].data,
        sound=SharedSound(track) if seconds_of_sound else None,
        request_keyframe=request_keyframe,
        has_true_clock=False,
    )
    targets = targets_for([f"http://{LOOPBACK}:0"], record, Delivery(**delivery), request_keyframe or (lambda: None))
    with opened(targets) as (hub, portal):
        portal.call(hub.begin, stream)
        made = Site(hub, portal, stream)
        made.cert = delivery.get("cert")
        yield made


def played(source, **options):
    """What FFmpeg finds: the pictures' numbers, times and widths, and the seconds of sound that is not silent."""
    found = SimpleNamespace(numbers=[], times=[], widths=[], sound=0.0, sound_start=None)
    with av.open(source, options=options, timeout=PATIENCE) as container:
        for frame in container.decode(*container.streams.video, *container.streams.audio):
            if isinstance(frame, av.VideoFrame):
                assert not frame.is_corrupt
                found.numbers.append(number_in(frame.to_ndarray(format="rgb24")))
                found.times.append(frame.time)
                found.widths.append(frame.width)
            elif np.abs(frame.to_ndarray()).max() > 0.1:
                found.sound += frame.samples / frame.sample_rate
                found.sound_start = frame.time if found.sound_start is None else found.sound_start
    return found


def certificate(folder, name="server"):
    """The options `cert` and `key`, for loopback."""
    program = shutil.which("openssl") or pytest.skip("there is no openssl program to make a certificate")
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=halfpel -addext"
    command = [program, *words.split(), f"subjectAltName=IP:{LOOPBACK}", "-keyout", key, "-out", cert]
    subprocess.run(command, check=True, capture_output=True)
    return {"cert": cert, "key": key}
