"""Runs the MPEG encoder's stages on pictures, and keeps what it reconstructed and decided."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
from judge import planes
from wiring import decoding_stages, encoding_stages, settings_of

from halfpel.io.frames.testcard import frames_of
from halfpel.pipeline.running.loop import drive
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.decoder.parser import Parser
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.rate.modes import PassLog


def card(width, height, count, **format):
    return [planes(frame) for frame in frames_of(VideoFormat(width, height, **format), count)]


def flat(width, height, value=128):
    return np.full((height, width), value, np.uint8), *np.full((2, height // 2, width // 2), 128, np.uint8)


def noise(width, height, seed):
    random = np.random.default_rng(seed)
    return tuple(random.integers(0, 256, plane.shape, np.uint8) for plane in flat(width, height))


def as_frames(pictures, format):
    for number, picture in enumerate(pictures):
        frame = Frame.allocate(format, float(number / format.rate))
        frame.y[:], frame.cb[:], frame.cr[:] = picture
        frame.extend_edges()
        yield frame


def encode(pictures, rate=25, order="progressive", observe=False, **options):
    settings = settings_of(**options)
    height, width = pictures[0][0].shape
    format = VideoFormat(width, height, Fraction(rate), chroma=settings.chroma, field_order=order)
    log, seen = PassLog() if settings.two_pass else None, {}
    for _ in range(1 + settings.two_pass):
        stages = encoding_stages(format, log, **{"threads": 1, **options})
        if observe:
            stages[-2].observer = lambda plan, frame: seen.update({plan.number: planes(frame)})
        packets = list(drive(as_frames(pictures, format), stages))
    shown = sorted((packet for packet in packets if packet.type), key=lambda packet: packet.pts)
    return SimpleNamespace(
        packets=packets,
        stream=b"".join(packet.data for packet in packets),
        types="".join(packet.type for packet in shown),
        sizes=[len(packet.data) for packet in shown],
        reconstruction=[seen[number] for number in sorted(seen)],
    )


def decode(stream):
    return [planes(frame) for frame in drive([Packet(stream)], decoding_stages(Workers()))]


def parse(stream):
    """The `CodedPicture`s, in coding order."""
    return list(drive([Packet(stream)], [Parser(Workers())]))


def luma_psnr(first, second):
    errors = [np.mean((a[0].astype(float) - b[0]) ** 2) for a, b in zip(first, second, strict=True)]
    return 10 * np.log10(255**2 / max(np.mean(errors), 1e-9))
