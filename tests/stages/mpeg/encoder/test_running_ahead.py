"""Pictures that are posted with a guessed step give the bytes of those that are coded one by one."""

import coding
import pytest
from playing import panning
from wiring import encoding_stages

from halfpel.pipeline import encode
from halfpel.pipeline.running.loop import drive
from halfpel.stages.jit.calls import CallQueue
from halfpel.stages.mpeg.encoder.code_rows import code_rows
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.motion.matching import match_bands

WIDTH, HEIGHT = 160, 96
NOISE = [coding.noise(WIDTH, HEIGHT, seed) for seed in range(3)]


@pytest.fixture
def posted(monkeypatch):
    works, post = [], CallQueue.post
    monkeypatch.setattr(CallQueue, "post", lambda *given, **named: works.append(given[1]) or post(*given, **named))
    return works


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """Calm, but for a burst of noise that a capped rate has no room for."""
    calm = panning(60, WIDTH, HEIGHT)
    pictures, path = [*calm[:30], *NOISE, *calm[30:]], tmp_path_factory.mktemp("ahead") / "clip.y4m"
    frames = (b"FRAME\n" + b"".join(plane.tobytes() for plane in picture) for picture in pictures)
    path.write_bytes(f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F25:1\n".encode() + b"".join(frames))
    return path


def coded(clip, threads, **options):
    encode(clip, path := clip.with_suffix(".mpg"), threads=threads, overwrite=True, **{"preset": "fast", **options})
    return path.read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "medium"},
        {"q": 5, "codec": "mpeg1"},
        {"bframes": 0, "interlaced": True, "chroma": "422"},
        {"bitrate": "300k", "maxrate": "300k"},
        {"bitrate": "300k", "two_pass": True},
        {"bitrate": "400k", "rate_control": "tm5"},
    ],
    ids=str,
)
def test_the_bytes_are_the_same(clip, posted, options):
    plain = coded(clip, 1, **options)
    assert not posted
    assert coded(clip, 2, **options) == plain
    assert posted.count(code_rows) >= posted.count(match_bands) >= 63


def test_a_wrong_guess_is_coded_again(clip, posted):
    options = {"maxrate": "700k", "bufsize": "200k"}
    assert coded(clip, 2, **options) == coded(clip, 1, **options)
    assert 63 + 10 < posted.count(code_rows) < 2 * 63


def test_pictures_are_held_only_if_it_is_allowed():
    format, counts = VideoFormat(WIDTH, HEIGHT), []
    for runs_ahead in (False, True):
        *planning, transform, _ = encoding_stages(format, None, preset="fast", threads=2)
        transform.runs_ahead = runs_ahead
        plans = drive(coding.as_frames(panning(20, WIDTH, HEIGHT), format), planning)
        counts.append(sum(len(list(transform.push(plan))) for plan in plans))
    assert counts[0] == 20 and counts[1] < 10
