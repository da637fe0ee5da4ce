"""A sender that obeys `ReportedRate`, through an emulated link, on a fake clock."""

import math
from statistics import mean, median
from typing import NamedTuple

import pytest

from halfpel.io.congestion.reports import LEAST_RATE, ReportedRate
from halfpel.scripts.link.bottleneck import Bottleneck, Conditions

FPS, WANTED, DATAGRAM = 30, 2e6, 1200


class Picture(NamedTuple):
    time: float
    bits: float
    is_limited: bool
    arrivals: list


def run(seconds, interval, *, timed=True, silent_from=math.inf, seed=0, **conditions):
    link, rate = Bottleneck(Conditions(delay=0.02, **conditions), seed), ReportedRate()
    pictures, unreported, due = [], [], interval
    for number in range(seconds * FPS):
        now = number / FPS
        if due <= now < silent_from:
            due += interval
            seen = [index for index, (_, arrival) in enumerate(unreported) if arrival and arrival <= now]
            if seen:
                told, unreported = unreported[: seen[-1] + 1], unreported[seen[-1] + 1 :]
                rate.reported(1 - len(seen) / len(told), told[-1][1] - told[-1][0] + 0.02 if timed else None, now)
        budget = rate.budget(now)
        bits = WANTED / FPS if budget is None else min(WANTED / FPS, budget.rate / FPS, budget.room)
        count = math.ceil(bits / 8 / DATAGRAM)
        arrivals = []
        for _ in range(count):
            rate.sent(size := round(bits / 8 / count) + 12, now)
            arrivals.append(link.arrival(size, now))
        unreported += [(now, arrival) for arrival in arrivals]
        pictures.append(Picture(now, bits, budget is not None, arrivals))
    return pictures


def between(pictures, start, end):
    return [picture for picture in pictures if start <= picture.time < end]


def bitrate(pictures):
    return FPS * mean(picture.bits for picture in pictures)


def lost(pictures):
    return mean(arrival is None for picture in pictures for arrival in picture.arrivals)


def delay(pictures):
    return median(arrival - picture.time for picture in pictures for arrival in picture.arrivals if arrival)


@pytest.mark.parametrize("interval", [0.05, 1, 5])
@pytest.mark.parametrize("loss", [0, 0.02, 0.04])
def test_random_loss_and_jitter_set_no_limit(interval, loss):
    pictures = run(60, interval, rates=[(0, 5e6)], loss=loss, jitter=0.03)
    assert not any(picture.is_limited for picture in pictures)


@pytest.mark.parametrize("interval", [0.25, 1, 5])
@pytest.mark.parametrize("queue", [8 << 10, 64 << 10, 1 << 20])
def test_it_settles_under_a_narrow_link(interval, queue):
    settled = between(run(120, interval, rates=[(0, 3e6), (6, 6e5)], loss=0.02, queue=queue), 60, 120)
    assert 3.5e5 < bitrate(settled) < 6.2e5
    assert lost(settled) < 0.1
    assert delay(settled) < 0.25


def test_a_growing_round_trip_lowers_the_rate_before_anything_is_lost():
    pictures = run(12, 1, rates=[(0, 3e6), (5, 1.5e6)], queue=1 << 20)
    assert lost(pictures) == 0
    assert bitrate(between(pictures, 7, 12)) < 1.5e6


def test_heavy_loss_lowers_it_without_a_round_trip():
    settled = between(run(60, 1, timed=False, rates=[(0, 5e5)]), 10, 60)
    assert 3e5 < bitrate(settled) < 6e5


@pytest.mark.parametrize(("interval", "seconds"), [(0.25, 6), (1, 8), (5, 25)])
def test_it_climbs_back_and_drops_the_limit(interval, seconds):
    pictures = run(80, interval, rates=[(0, 4e5), (30, 5e6)], loss=0.02)
    assert bitrate(between(pictures, 20, 30)) < 5e5
    assert bitrate(between(pictures, 30 + seconds, 80)) == pytest.approx(WANTED)
    assert not pictures[-1].is_limited


def test_a_receiver_that_falls_silent_limits_only_for_a_while():
    pictures = run(40, 1, rates=[(0, 3e5)], silent_from=10)
    assert bitrate(between(pictures, 10, 20)) < 4e5
    assert not any(picture.is_limited for picture in between(pictures, 31, 40))


def sending(bits_a_second):
    rate = ReportedRate()
    for number in range(100):
        rate.sent(round(bits_a_second / 800), number / 100)
    return rate


def test_remb_limits_only_below_what_is_sent():
    rate = sending(1e6)
    rate.estimated(1.5e6, 1)
    assert rate.budget(1) is None
    rate.estimated(6e5, 1)
    assert 5e5 < rate.budget(1).rate <= 6e5
    rate.estimated(8e5, 1)
    assert 7e5 < rate.budget(1).rate <= 8e5
    assert rate.budget(30) is None
    rate.estimated(1.5e6, 1)
    assert rate.budget(1) is None


def test_a_remb_that_is_still_rising_sets_no_limit():
    rate = ReportedRate()
    rate.estimated(3e5, 0)
    rate.sent(100_000, 0.5)
    rate.estimated(3.3e5, 1)
    assert rate.budget(1) is None


def test_a_large_picture_takes_the_room_of_the_next_ones():
    rate = sending(1e6)
    rate.estimated(4e5, 1)
    rate.sent(20_000, 1)
    assert rate.budget(1.1).room == 0
    assert rate.budget(1.3).room > 0


def test_the_worst_reports_leave_a_rate():
    rate = sending(1e6)
    rate.reported(7.0, -3.0, 1)
    rate.estimated(0, 1)
    assert 0.9 * LEAST_RATE < rate.budget(1).rate <= LEAST_RATE
