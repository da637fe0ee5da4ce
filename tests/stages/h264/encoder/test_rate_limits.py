"""Rate control in H.264: long GOPs, uneven frame times and the limits of levels."""

from fractions import Fraction
from functools import cache

import coding
import judge
import numpy as np
import pytest
from textures import in_colour, pan
from wiring import encoding_stages

from halfpel.pipeline.running.loop import drive
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK
from halfpel.stages.video.rate.modes import PassLog

STEADY = [n / 25 for n in range(200)]
SLOWING = [*STEADY[:100], *(4 + n / 8 for n in range(100))]
BURSTS = np.cumsum([0, *([1 / 60] * 30 + [1 / 12] * 20) * 4][:200]).tolist()
LEVELS = {20: (11880, 2), 21: (19800, 2), 22: (20250, 2), 30: (40500, 2), 31: (108000, 4), 32: (216000, 4)}
"""MaxMBPS and MinCR, from Table A-1."""


@cache
def two_scenes():
    return [in_colour(y) for y in (*pan(120, 1, grain=6), *pan(80, -3, 1, grain=3))]


def encode(pictures, times, **options):
    format = VideoFormat(*pictures[0][0].shape[::-1], Fraction(25))
    log = PassLog() if options.get("two_pass") else None
    for _ in range(1 + (log is not None)):
        frames = list(coding.as_frames(pictures, format))
        for frame, time in zip(frames, times, strict=False):
            frame.time = time
        packets = list(drive(frames, encoding_stages(format, log, codec="h264", threads=1, **options)))
    return [packet for packet in packets if packet.type]


@pytest.mark.parametrize("times", [STEADY, SLOWING, BURSTS], ids=["steady", "slowing", "bursts"])
@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 0.06), ({"two_pass": True}, 0.03), ({"maxrate": "60k"}, 0.06), ({"tune": "live"}, 0.08)],
)
def test_a_bitrate_is_of_the_true_time(times, options, error):
    bits = 8 * sum(len(packet.data) for packet in encode(two_scenes(), times, bitrate="60k", **options))
    assert bits / times[-1] == pytest.approx(60_000, rel=error)


@pytest.mark.parametrize("options", [{"crf": 5}, {"bitrate": "60k"}, {"crf": 5, "tune": "live"}])
def test_the_buffer_fills_by_the_true_time(options):
    packets = encode(two_scenes(), BURSTS, maxrate="60k", bufsize="30k", **options)
    fullness, last = 30_000, packets[0].dts
    for packet in packets:
        fullness = min(fullness + 60_000 * (packet.dts - last) / CLOCK, 30_000) - 8 * len(packet.data)
        last = packet.dts
        assert fullness >= 0


def level_of(packets):
    with judge.open_stream(b"".join(packet.data for packet in packets), "h264") as container:
        return container.streams.video[0].codec_context.level


@pytest.mark.parametrize("options", [{"crf": 12, "tune": "psnr"}, {"crf": 12, "tune": "psnr", "preset": "fast"}])
def test_no_picture_passes_min_cr(options, caplog):
    packets = encode([coding.noise(352, 288, 0)] * 8, STEADY, **options)
    speed, ratio = LEVELS[level_of(packets)]
    assert 0.5 < len(packets[0].data) / (384 * max(396, speed / 172) / ratio) <= 1
    assert max(len(packet.data) for packet in packets[1:]) <= 384 * speed / 25 / ratio
    assert not caplog.text


def test_the_level_leaves_room_for_fine_i_pictures():
    """Level 3.2 has the bitrate for this, but its MinCR of 4 would allow an I picture only 4 bits a pixel."""
    assert level_of(encode([coding.flat(1280, 720)], STEADY, crf=8, maxrate="18M")) == 41


def test_a_fixed_quantiser_that_breaks_the_level_is_told(caplog):
    encode([coding.noise(352, 288, 0)], STEADY, q=20)
    assert "too large for its level" in caplog.text
