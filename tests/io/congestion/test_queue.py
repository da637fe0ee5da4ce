"""A camera that obeys its budget, and a connection, on a fake clock."""

from collections import deque
from random import Random
from statistics import mean, quantiles
from typing import NamedTuple

import pytest

from halfpel.io.congestion.queue import SendQueue

TICK = 1 / 300
STREAM = 2e6


class Picture(NamedTuple):
    time: float
    bits: float
    budget: object
    delay: float
    """Until it or a later one was through the link."""


def steps(*rates):
    return lambda now: next(rate for start, rate in reversed(rates) if now >= start)


def run(rate_at, seconds, *, round_trip=0.04, jitter=0.0, fps=30, sound=0.0, chunk=1448, skips=True, seed=1):
    """Acknowledgements come for each `chunk` of bytes, or after 40 ms. Sizes miss their aim by up to 30%."""
    queue, random = SendQueue(), Random(seed)
    written = passed = told = acknowledged = told_at = 0
    answers, waiting, pictures = deque(), deque(), []
    for tick in range(round(seconds / TICK)):
        now = tick * TICK
        passed = min(passed + rate_at(now) / 8 * TICK, written)
        if passed - told >= chunk or (passed == written > told and now - told_at > 0.04):
            told, told_at = int(passed), now
            answers.append((now + round_trip + jitter * random.random(), told))
        while answers and answers[0][0] <= now:
            acknowledged = answers.popleft()[1]
        while waiting and waiting[0][0] <= passed:
            _, time, bits, budget = waiting.popleft()
            pictures.append(Picture(time, bits, budget, now - time))
        if tick % round(1 / fps / TICK) == 0:
            queue.observe(acknowledged, now)
            budget, bits = queue.budget, STREAM / fps
            if not queue.is_slow and tick % 150 == 0:
                bits *= 4
            if budget:
                bits = max(min(bits, budget.rate / fps, 0.8 * budget.room), 2400) * (budget.room > 0 or not skips)
            bits *= random.uniform(0.7, 1.3)
            written += (size := round((bits + sound / fps) / 8))
            if size:
                queue.wrote(size, now)
            waiting.append((written + (not bits), now, bits, budget))
    return pictures


def between(pictures, start, end):
    return [each for each in pictures if start <= each.time < end]


def bitrate(pictures, start, end):
    return sum(each.bits for each in between(pictures, start, end)) / (end - start)


def late(pictures, start, end):
    """The 95th percentile of the delay."""
    return quantiles([each.delay for each in between(pictures, start, end)], n=20)[-1]


@pytest.mark.parametrize(("round_trip", "jitter", "fps"), [(0, 0, 30), (0.04, 0.03, 30), (0.3, 0.02, 60), (0.1, 0, 2)])
def test_a_link_that_keeps_up_sets_no_limit(round_trip, jitter, fps):
    pictures = run(lambda _: 100e6, 70, round_trip=round_trip, jitter=jitter, fps=fps)
    assert not any(each.budget for each in pictures)


@pytest.mark.parametrize("pause", [0.15, 0.4, 1.0, 5.0])
@pytest.mark.parametrize("rate", [8e6, 100e6])
def test_nor_does_a_single_pause(pause, rate):
    assert not any(each.budget for each in run(steps((0, rate), (3.1, 0), (3.1 + pause, rate)), 15, round_trip=0))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("round_trip", "jitter"), [(0, 0), (0.04, 0), (0.04, 0.03), (0.15, 0)])
def test_a_step_down_is_followed_and_the_way_back_takes_under_two_seconds(round_trip, jitter, seed):
    pictures = run(steps((0, 5e6), (6, 400e3), (16, 5e6)), 20, round_trip=round_trip, jitter=jitter, seed=seed)
    assert late(pictures, 10, 16) < 0.25 + round_trip
    assert 0.7 * 400e3 < bitrate(pictures, 10, 16) < 1.05 * 400e3
    assert bitrate(pictures, 18, 19) > 0.9 * STREAM


@pytest.mark.parametrize("rate", [150e3, 400e3, 1.5e6])
def test_a_link_that_is_slow_from_the_start_stays_in_time_for_minutes(rate):
    pictures = run(lambda _: rate, 200)
    assert late(pictures, 8, 40) < 0.25 and late(pictures, 160, 199) < 0.25
    assert bitrate(pictures, 8, 199) > 0.75 * rate
    assert mean(each.bits > 0 for each in between(pictures, 8, 199)) > 0.95


def test_ramps():
    def rate_at(now):
        return 300e3 + abs(now - 15) * 180e3

    pictures = run(rate_at, 30)
    assert late(pictures, 3, 29) < 0.25
    for start in range(8, 22, 2):
        assert bitrate(pictures, start, start + 2) > 0.65 * rate_at(start + 1)


def test_a_rate_that_changes_all_the_time():
    rates = [Random(n).uniform(300e3, 1.5e6) for n in range(120)]
    pictures = run(lambda now: rates[int(2 * now)], 60, jitter=0.02)
    assert late(pictures, 3, 59) < 0.45
    assert bitrate(pictures, 3, 59) > 0.6 * mean(rates)


def test_little_is_sent_into_an_outage_and_the_rate_is_back_soon():
    pictures = run(steps((0, 1e6), (8, 0), (13, 1e6)), 20)
    assert bitrate(pictures, 8.4, 13) == 0
    assert late(pictures, 13.5, 19) < 0.2
    assert bitrate(pictures, 14.5, 16) > 0.7e6


def test_sound_gets_its_share():
    pictures = run(lambda _: 500e3, 30, sound=230e3)
    assert late(pictures, 10, 29) < 0.25
    assert mean(each.bits > 0 for each in between(pictures, 10, 29)) > 0.95
    assert bitrate(pictures, 10, 29) > 0.6 * 270e3


@pytest.mark.parametrize("options", [{"skips": False}, {"fps": 5}, {"fps": 60}])
def test_other_sources(options):
    pictures = run(lambda _: 500e3, 40, **options)
    assert late(pictures, 10, 39) < 0.25 + 3 / options.get("fps", 30)
    assert bitrate(pictures, 10, 39) > 0.6 * 500e3


def test_a_link_that_has_recovered_is_trusted_again():
    pictures = run(steps((0, 400e3), (5, 50e6), (25, 0), (26, 50e6)), 30)
    assert all(each.budget for each in between(pictures, 2, 5))
    assert not any(each.budget for each in between(pictures, 8, 30))


def test_bytes_that_are_withdrawn_are_not_waited_for():
    queue = SendQueue()
    queue.wrote(1000, 0)
    queue.observe(1, 0)
    queue.wrote(5000, 0.1)
    queue.observe(1, 2)
    assert queue.stall == 2
    queue.withdraw(5000)
    queue.observe(1000, 3)
    queue.observe(1000, 9)
    assert queue.stall == 0


def read_from_a_buffer(cost, seconds=60, tells_window=False):
    """The pictures that a reader shows, which takes `cost(bits)` seconds for each. Its buffer has 128 KB."""
    queue, waiting, shown = SendQueue(), deque(), []
    written, edge, window, free_at, has_written = 0, 128_000, 0, 0.0, True
    for now in (number / 30 for number in range(30 * seconds)):
        while waiting and waiting[0][0] <= edge and free_at <= now:
            end, time, bits, budget = waiting.popleft()
            free_at = max(free_at, now - 1 / 30) + cost(bits)
            if not waiting or end + 128_000 >= edge + (64_000 if written > edge else 32_000):
                edge = end + 128_000
            shown.append(Picture(time, bits, budget, free_at - time))
        if has_written or not window:  # only then does an acknowledgement come
            window = max(edge - written, 0)
        queue.observe(min(written, edge), now, window if tells_window else None)
        has_written = not queue.budget or queue.budget.room > 0
        if (budget := queue.budget) is None or budget.room > 0:
            bits = max(min(STREAM, budget.rate if budget else STREAM) / 30, 2400)
            queue.wrote(round(bits / 8), now)
            written += round(bits / 8)
            waiting.append((written, now, bits, budget))
    return shown


def test_pictures_do_not_shrink_without_end_for_a_slow_decoder():
    pictures = between(read_from_a_buffer(lambda _: 1 / 15), 10, 55)
    assert min(each.bits for each in pictures) > 0.4 * STREAM / 30 and late(pictures, 10, 55) < 2.5


def test_a_slow_proxy_with_a_buffer_of_its_own_passes_more_pictures_than_it_would():
    pictures = between(read_from_a_buffer(lambda bits: bits / 400e3), 10, 55)
    assert len(pictures) > 1.5 * 45 * 30 * 400e3 / STREAM and min(each.bits for each in pictures) > 0.7 * 400e3 / 30


@pytest.mark.parametrize("cost", [lambda _: 1 / 15, lambda bits: bits / 400e3], ids=["decoder", "proxy"])
def test_where_the_window_is_known_that_buffer_is_kept_nearly_empty(cost):
    pictures = between(read_from_a_buffer(cost, tells_window=True), 15, 55)
    assert late(pictures, 15, 55) < 0.7 and len(pictures) > 10 * 40
