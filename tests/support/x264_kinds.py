"""x264's streams over a seeded spread of its options, with interlace, 10 bits, 4:2:2 and monochrome.

    python tests/support/x264_kinds.py COUNT [FIRST_SEED]

decodes so many beside FFmpeg, and prints the options of each that is not bit-exact.
"""

import random
import sys
from fractions import Fraction
from functools import cache

import av
import deep_frames
import judge
import numpy as np

from halfpel.pipeline import Decoder

PIXELS = ("yuv420p", "yuv420p", "yuv420p10le", "yuv422p", "yuv422p10le", "gray", "gray10le")
SPREAD = {
    "cabac": (0, 1),
    "8x8dct": (0, 1, 1),
    "bframes": (0, 1, 3),
    "b-adapt": (0, 1),
    "b-pyramid": ("none", "strict", "normal"),
    "ref": (1, 2, 5),
    "direct": ("spatial", "temporal", "auto"),
    "weightp": (0, 1, 2),
    "weightb": (0, 1),
    "partitions": ("all", "all", "p8x8,i4x4"),
    "subme": (1, 5, 9),
    "psy": (0, 1),
    "slices": (1, 1, 3),
    "constrained-intra": (0, 0, 1),
    "cqm": ("flat", "jvt"),
    "deblock": ("0,0", "4,3", "-2,1"),
    "chroma-qp-offset": (0, -9, 7),
    "keyint": (1, 4, 30, 30, 30),
    "open-gop": (0, 1),
    "aq-strength": (1, 3),
}


def footage(count, width, height, seed=0):
    """16-bit 4:4:4 that makes an encoder use all its modes: patches that are still, moving, combed, noisy or new."""
    chance = np.random.default_rng(seed)
    y, x = np.indices((height, width))
    manner = chance.integers(0, 5, (height // 24 + 1, width // 24 + 1))[y // 24, x // 24]
    for number in range(count):
        time = np.where(manner == 0, 0, number + (manner >= 2) * (y % 2) * 0.9)
        u, v = x + 2.3 * time * (1 + manner % 2), y - 1.4 * time
        noise = (manner == 3) * chance.normal(0, 0.5, (3, height, width)) * (number % 3 == 0)
        turn = (manner == 4) * chance.random() * 6
        waves = [
            np.sin(u / (3 + p) + turn) * np.cos(v / 5 + p) + np.sign(np.sin((u + 2 * v) / 9 + turn)) for p in range(3)
        ]
        yield np.clip(32768 + (18000 - 600 * number) * (np.array(waves) + noise), 0, 65535).astype(np.uint16)


@cache
def coded(pixels="yuv420p", parameters="", count=8, width=96, height=64, seed=0):
    """The bytes of each picture."""
    context = av.CodecContext.create("libx264", "w")
    context.width, context.height, context.pix_fmt, context.thread_count = width, height, pixels, 1
    context.framerate, context.time_base, context.options = Fraction(25), Fraction(1, 25), {"x264-params": parameters}
    frames = []
    for number, planes in enumerate(footage(count, width, height, seed)):
        frames.append(av.VideoFrame.from_ndarray(planes.transpose(1, 2, 0).copy(), "yuv444p16le", channel_last=True))
        frames[-1] = frames[-1].reformat(format=pixels)
        frames[-1].pts = number
    return [bytes(packet) for frame in [*frames, None] for packet in context.encode(frame)]


def options_of(seed):
    """The arguments of `coded`."""
    chance = random.Random(seed)
    pixels, scan = PIXELS[seed % len(PIXELS)], chance.choice(("tff=1", "bff=1", "tff=1", "interlaced=0"))
    rate = chance.choice(("crf=12", "crf=24", "crf=38", "qp=1", "qp=4", "qp=51"))
    parameters = ":".join([scan, rate, *(f"{name}={chance.choice(values)}" for name, values in SPREAD.items())])
    if rate in ("qp=1", "qp=4"):  # at which x264 takes no matrices
        parameters = parameters.replace("jvt", "flat")
    return pixels, parameters, 8, chance.choice((64, 98, 112)), chance.choice((64, 72, 100)), seed


def assert_exact(data, is_grey=False):
    """FFmpeg leaves the chroma of monochrome as it comes, so there halfpel's is only checked to be grey."""
    decoder = Decoder(strict=True)
    ours, theirs = [*decoder.push(data), *decoder.flush()], judge.decode_frames(data, "h264", strict=False)
    if not is_grey:
        deep_frames.same(ours, theirs)
        return ours
    for frame, other in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(frame.y, deep_frames.planes(other)[0], strict=True)
        assert {*frame.cb.flat, *frame.cr.flat} == {1 << (frame.bit_depth - 1)}
    return ours


def check(seed):
    """Return whether there was anything to judge."""
    options = options_of(seed)
    data = b"".join(coded(*options))
    with judge.complaints() as found, judge.open_stream(data, "h264") as container:
        list(container.decode(video=0))
    if any("unavailable for requested intra" in text for text in found):
        return False  # with MBAFF and constrained intra, x264 sometimes predicts from what it may not
    assert_exact(data, options[0].startswith("gray"))
    return True


def main(count, first=0):
    failures = judged = 0
    for seed in range(first, first + count):
        try:
            judged += check(seed)
        except Exception as error:
            failures += 1
            print(options_of(seed), *str(error).split("\n")[:4], flush=True)
    print(f"{count} streams, {judged} bit-exact, {failures} failures")
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
