"""Each codec and use has its own GOP and B pictures."""

from fractions import Fraction

import coding
import numpy as np
import pytest
from wiring import encoding_stages

from halfpel.pipeline import Encoder
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.codecs.shared.choice import settings_for
from halfpel.pipeline.running.loop import drive
from halfpel.pipeline.settings.values import Seconds
from halfpel.stages.errors import SettingError
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import CLOCK


def intra_times(times, rate=25, **options):
    """Those of the I pictures, when a still scene comes at these times."""
    format = VideoFormat(48, 32, Fraction(rate))
    frames = list(coding.as_frames([coding.flat(48, 32)] * len(times), format))
    for frame, time in zip(frames, times, strict=True):
        frame.time = time
    packets = drive(frames, encoding_stages(format, codec="h264", threads=1, **options))
    return sorted(packet.pts / CLOCK for packet in packets if packet.type == "I")


@pytest.mark.parametrize(
    ("codec", "options", "is_joined", "gop", "bframes"),
    [
        ("h264", {}, False, Seconds(Fraction(10)), 3),
        ("h264", {"gop": 15, "bframes": 1}, False, 15, 1),
        ("h264", {"tune": "psnr"}, True, 15, 2),
        ("h264", {"tune": "live"}, False, 15, 0),
        ("h264", {"intra_refresh": True}, False, 15, 0),
        ("h264", {"bitrate": "1M", "rate_control": "tm5"}, False, 15, 2),
        ("mpeg2", {}, False, 15, 2),
    ],
)
def test_defaults_follow_the_codec_and_the_use(codec, options, is_joined, gop, bframes):
    settings = settings_for(registry.codec_named(codec), options, is_joined=is_joined)
    assert (settings.gop, settings.bframes) == (gop, bframes)


@pytest.mark.parametrize("rate", [1, 12, Fraction(30000, 1001)])
def test_i_pictures_of_a_file_are_ten_seconds_apart_at_any_rate(rate):
    gaps = np.diff(intra_times([float(n / rate) for n in range(int(21 * rate) + 1)], rate))
    assert len(gaps) == 2 and all(10 - 1 / rate < gap <= 10 for gap in gaps)


@pytest.mark.parametrize("options", [{}, {"closed_gop": True}, {"preset": "fast"}])
def test_ten_seconds_follow_the_true_times(options):
    times = [n / 25 for n in range(50)] + [2 + 0.75 * n for n in range(30)]
    assert intra_times(times, **options) == [0, 9.5, 19.25]


def test_gop_in_frames_or_seconds():
    times = [n / 25 for n in range(60)]
    assert intra_times(times, gop=20) == intra_times(times, gop="0.8s") == [0, 0.8, 1.6]


@pytest.mark.parametrize("gop", ["0s", "s", "-1s", "4000s"])
def test_a_gop_of_no_length_is_refused(gop):
    with pytest.raises(SettingError, match="--gop"):
        Encoder(48, 32, gop=gop)
