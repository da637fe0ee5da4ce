"""Streams for the tests of containers, and readers of their timing that share no code with halfpel."""

import random
from fractions import Fraction
from functools import cache
from types import SimpleNamespace

import av
import judge
import numpy as np
from wiring import demuxer, muxer

from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK, Packet, StreamDescription

LOSS = b"<loss>"


def noisy_pictures(count, width=64, height=48):
    texture = np.random.default_rng(1).integers(16, 235, (height, width + 2 * count), np.uint8)
    grey = np.full((height // 2, width // 2), 128, np.uint8)
    return [(texture[:, 2 * index : 2 * index + width], grey, grey) for index in range(count)]


@cache
def coded(count=20, codec="mpeg2", width=64, height=48, bframes=2, rate=25, q=4):
    """A description and packets, as halfpel's encoder would give them, made by FFmpeg."""
    context = av.CodecContext.create(f"{codec}video", "w")
    context.width, context.height, context.pix_fmt = width, height, "yuv420p"
    context.framerate, context.time_base = Fraction(25), Fraction(1, 25)
    context.options = {"bf": str(bframes), "g": "12", "qmin": str(q), "qmax": str(q), "sc_threshold": "1000000000"}
    frames = [judge.to_av(picture) for picture in noisy_pictures(count, width, height)]
    for index, frame in enumerate(frames):
        frame.pts = index
    ticks = CLOCK // rate
    packets = [
        Packet(
            bytes(packet),
            packet.pts * ticks,
            packet.dts * ticks,
            "I" if packet.is_keyframe else "P",
            packet.is_keyframe,
        )
        for frame in [*frames, None]
        for packet in context.encode(frame)
    ]
    packets[0].dts = -ticks if bframes else 0
    format = VideoFormat(width, height, Fraction(rate))
    return StreamDescription(codec, format, 4_000_000, 1_835_008, False, bframes > 0), packets


def through(stage, items):
    return [result for item in items for result in stage.push(item)] + list(stage.flush())


def joined(packets):
    return b"".join(packet.data for packet in packets)


def marked(pieces):
    """With a word where video is said to be missing."""
    return b"".join(LOSS * piece.after_loss + piece.data for piece in pieces)


def mux(format, description, packets, **options):
    return joined(through(muxer(format, description, **options), packets))


def cut(data, size):
    """Pieces of `size` bytes, or of random sizes if it is None."""
    chance, at = random.Random(0), 0
    while at < len(data):
        step = size or chance.choice((1, 7, 188, 500, 3000))
        yield Packet(data[at : at + step])
        at += step


def demux(data, size=1 << 24, **options):
    return through(demuxer(**options), cut(data, size))


def mutated(data, chance):
    """`data` with a few bytes changed, removed, repeated or replaced by start codes."""
    data = bytearray(data)
    for _ in range(chance.choice((1, 3, 30))):
        at = chance.randrange(len(data) + 1)
        if chance.random() < 0.5:
            at = at // 188 * 188 + chance.randrange(24)
        size = chance.choice((1, 1, 2, 20, 188))
        code = b"\0\0\1" + bytes((chance.randrange(0xB0, 0xF0),))
        old = data[at : at + size]
        data[at : at + size] = chance.choice((chance.randbytes(size), chance.randbytes(size), b"", old * 2, code))
    return bytes(data)


def _timestamp(field):
    return (field[0] >> 1 & 7) << 30 | field[1] << 22 | field[2] >> 1 << 15 | field[3] << 7 | field[4] >> 1


def transport_packets(data):
    assert len(data) % 188 == 0
    for at in range(0, len(data), 188):
        raw = data[at : at + 188]
        assert raw[0] == 0x47
        adaptation = raw[5 : 5 + raw[4]] if raw[3] & 0x20 else b""
        payload = raw[5 + raw[4] :] if raw[3] & 0x20 else raw[4:]
        starts = bool(raw[1] & 0x40)
        is_pes = starts and payload.startswith(b"\0\0\1")
        pts = _timestamp(payload[9:]) if is_pes and payload[7] & 0x80 else None
        yield SimpleNamespace(
            raw=raw,
            pid=(raw[1] & 0x1F) << 8 | raw[2],
            starts=starts,
            counter=raw[3] & 15,
            adapted=bool(raw[3] & 0x20),
            payload=payload,
            pcr=int.from_bytes(adaptation[1:7]) >> 15 if adaptation and adaptation[0] & 0x10 else None,
            pts=pts,
            due=_timestamp(payload[14:]) if is_pes and payload[7] & 0x40 else pts,
        )


def packs(data):
    """Each pack's SCR, bytes a second and size."""
    found, at = [], 0
    while data[at + 3] != 0xB9:
        assert data[at : at + 3] == b"\0\0\1"
        size = 6 + int.from_bytes(data[at + 4 : at + 6])
        if data[at + 3] == 0xBA:
            if data[at + 4] >> 4 == 2:
                size, scr, rate = 12, _timestamp(data[at + 4 :]), int.from_bytes(data[at + 9 : at + 12]) >> 1 & 0x3FFFFF
            else:
                bits = f"{int.from_bytes(data[at + 4 : at + 13]):072b}"
                size, scr, rate = 14, int(bits[2:5] + bits[6:21] + bits[22:37], 2), int(bits[48:70], 2)
            found.append(SimpleNamespace(scr=scr, rate=50 * rate, size=0))
        found[-1].size += size
        at += size
    assert at + 4 == len(data)
    return found
