import math

import numpy as np
import pytest

from halfpel.scripts.link.viewing import Fate, Screen, judge, with_missing


def flat(shade):
    return np.full((16, 16), shade, np.uint8)


def decibels(error):
    return 20 * math.log10(255 / error)


def test_a_frame_that_is_never_shown_waits_for_a_later_one():
    fates = [Fate(at / 10, None if at in (2, 3, 4, 9) else at / 10 + 0.02) for at in range(10)]
    report = judge(fates, 0.1)
    assert [frame["delay"] for frame in report["timeline"]] == pytest.approx([20, 20, 320, 220, 120, *[20] * 4, 120])
    assert report["total"]["p95"] > 220 and report["total_of_shown"]["p99"] == pytest.approx(20)
    assert report["freezes"]["each"] == [pytest.approx({"time": 0.12, "seconds": 0.4})]
    assert judge(fates, 0.1, next_shown=2.0)["freezes"]["longest"] == pytest.approx(1.18)


def test_the_screen_keeps_its_picture_in_place_of_a_missing_one():
    screen = Screen()
    for index in range(4):
        screen.capture(index, flat(10 * index))
    assert screen.show(1, 1.5, flat(11)) and screen.show(3, 3.5, flat(32))
    assert not screen.show(2, 3.6, flat(20))
    fates = screen.finish()
    assert [fate.psnr for fate in fates] == pytest.approx([None, decibels(1), decibels(9), decibels(2)])
    means = {"shown": (decibels(1) + decibels(2)) / 2, "screen": (decibels(1) + decibels(9) + decibels(2)) / 3}
    assert judge(fates, 1)["psnr"] == pytest.approx(means)


def test_a_long_wait_holds_only_so_many_frames():
    screen = Screen(room=3 * 256)
    for index in range(10):
        screen.capture(index, flat(index))
    for index in (6, 7):
        screen.show(index, 11, flat(index + 1))
    assert [fate.psnr for fate in screen.finish()][6:8] == pytest.approx([None, decibels(1)])


def test_dropped_frames_fill_the_gaps():
    fates = with_missing([Fate(time, time) for time in (0, 1, 4, 5, 7)], 3)
    assert [fate.captured for fate in fates] == list(range(8))
    assert [fate.captured for fate in fates if fate.shown is None] == [2, 3, 6]
