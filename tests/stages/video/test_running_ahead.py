"""Pictures that are posted with a guessed step give the bytes of those that are coded one by one."""

import gc
import weakref

import coding
import numpy as np
import pytest
from playing import panning

from halfpel.pipeline import LatencyMeter, encode
from halfpel.stages.h264.encoder import code_rows as h264
from halfpel.stages.jit.calls import CallQueue
from halfpel.stages.mpeg.encoder import code_rows as mpeg
from halfpel.stages.video.motion.matching import match_bands

WIDTH, HEIGHT, FRAMES = 160, 144, 63
NOISE = [coding.noise(WIDTH, HEIGHT, seed) for seed in range(3)]
CODE_ROWS = {"mpeg1": mpeg.code_rows, "mpeg2": mpeg.code_rows, "h264": h264.code_rows}


@pytest.fixture
def posted(monkeypatch):
    works, post = [], CallQueue.post
    monkeypatch.setattr(CallQueue, "post", lambda *given, **named: works.append(given[1]) or post(*given, **named))
    return works


def saved(path, pictures):
    frames = (b"FRAME\n" + b"".join(plane.tobytes() for plane in picture) for picture in pictures)
    path.write_bytes(f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F25:1\n".encode() + b"".join(frames))
    return path


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """Calm, but for a burst of noise that a capped rate has no room for, and a fade."""
    calm = panning(60, WIDTH, HEIGHT)
    fade = [((y * (1 - i / 16)).astype(np.uint8), cb, cr) for i, (y, cb, cr) in enumerate(calm[40:52])]
    pictures = [*calm[:30], *NOISE, *calm[30:40], *fade, *[fade[-1]] * 8]
    return saved(tmp_path_factory.mktemp("ahead") / "clip.y4m", pictures)


def coded(clip, threads, **options):
    encode(clip, path := clip.with_suffix(".ts"), threads=threads, overwrite=True, **{"preset": "fast", **options})
    return path.read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        {"codec": "mpeg2"},
        {"codec": "mpeg2", "preset": "medium"},
        {"codec": "mpeg1", "q": 5},
        {"codec": "mpeg2", "bframes": 0, "interlaced": True, "chroma": "422"},
        {"codec": "h264"},
        {"codec": "h264", "q": 30},
        {"codec": "h264", "preset": "medium"},
        {"codec": "h264", "preset": "medium", "bframes": 0, "gop": 7},
        {"codec": "h264", "preset": "slow"},
        {"codec": "h264", "tune": "live"},
        {"codec": "h264", "tune": "live", "intra_refresh": True},
    ],
    ids=str,
)
def test_the_bytes_are_the_same(clip, posted, options):
    plain = coded(clip, 1, **options)
    assert not posted
    assert coded(clip, 2, **options) == plain
    assert min(posted.count(CODE_ROWS[options["codec"]]), posted.count(match_bands)) >= FRAMES
    assert coded(clip, 5, **options) == plain


@pytest.mark.parametrize(("codec", "preset"), [("mpeg2", "fast"), ("h264", "fast"), ("h264", "slow")])
def test_a_wrong_guess_is_coded_again(clip, posted, codec, preset):
    options = {"codec": codec, "preset": preset, "maxrate": "700k", "bufsize": "200k"}
    assert coded(clip, 2, **options) == coded(clip, 1, **options)
    assert FRAMES + 5 < posted.count(CODE_ROWS[codec]) < 2 * FRAMES


@pytest.mark.parametrize("options", [{"tune": "live"}, {"preset": "medium"}], ids=str)
def test_a_picture_waits_for_the_rows_that_its_vectors_reach(tmp_path, options):
    """The scene rises by more than two rows of macroblocks in each frame."""
    y, cb, cr = panning(1, WIDTH, HEIGHT + 40 * 30)[0]
    pictures = [(y[40 * i :][:HEIGHT], cb[20 * i :][: HEIGHT // 2], cr[20 * i :][: HEIGHT // 2]) for i in range(30)]
    clip = saved(tmp_path / "rising.y4m", pictures)
    plain = coded(clip, 1, codec="h264", **options)
    assert all(coded(clip, threads, codec="h264", **options) == plain for threads in (2, 3, 4) * 3)


@pytest.mark.parametrize("options", [{"bitrate": "300k"}, {"tune": "live", "meter": LatencyMeter()}], ids=" ".join)
def test_nothing_is_held_if_each_picture_is_waited_for(clip, posted, options):
    coded(clip, 2, codec="h264", **options)
    assert not posted


def test_a_finished_job_keeps_no_picture(clip, monkeypatch):
    jobs, post = [], CallQueue.post
    monkeypatch.setattr(
        CallQueue, "post", lambda *all, **named: jobs.append(weakref.ref(all[2])) or post(*all, **named)
    )
    gc.disable()
    try:
        coded(clip, 2, codec="h264")
        assert len(jobs) > FRAMES and not any(job() for job in jobs)
    finally:
        gc.enable()
