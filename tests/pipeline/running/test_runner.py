import asyncio
import itertools
import threading
import time
from dataclasses import replace

import pytest
import trio

from halfpel.io.source import Source
from halfpel.pipeline.running.bridge import Run
from halfpel.pipeline.running.loop import Chain, Take, drive
from halfpel.pipeline.running.pace import IN_STEP, LEAST_ITEM_BYTES, LIVE, SIDE_BY_SIDE
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import Packet

PACES = {"in step": IN_STEP, "side by side": SIDE_BY_SIDE, "live": LIVE}


class Map:
    def __init__(self, function, name="map"):
        self.name, self.push = name, function

    def flush(self):
        return ()


class Delay:
    """Holds one item back."""

    name = "delay"

    def __init__(self):
        self.held = []

    def push(self, item):
        ready, self.held = self.held, [item]
        return ready

    def flush(self):
        return self.held


def fail_at(bad):
    return Map(lambda item: [item if item != bad else 1 // 0])


def running(items, stages, pace, *, waits=False, threads=2, **options):
    return Run(Source(name="test", items=items, waits=waits), stages, Workers(threads), pace, **options)


def in_batches(pace, count):
    return replace(pace, batch_bytes=min(pace.batch_bytes, count * LEAST_ITEM_BYTES))


async def relayed(items):
    for item in items:
        yield item


@pytest.fixture(params=["loop", "one box", *PACES, "waits", "async", "trio", "asyncio"])
def collect(request):
    """Runs stages in each of the ways there are, and appends their results to a list."""
    way = request.param

    async def consume(run, results):
        async for item in run:
            results.append(item)

    def collect(items, stages, results):
        if way == "loop":
            results.extend(drive(items, stages))
            return results
        items, stages = (
            relayed(items) if way == "async" else items,
            [Chain(stages, "box")] if way == "one box" else stages,
        )
        with running(items, stages, PACES.get(way, IN_STEP), waits=way == "waits") as run:
            if way == "trio":
                trio.run(consume, run, results)
            elif way == "asyncio":
                asyncio.run(consume(run, results))
            else:
                results.extend(run)
        return results

    return collect


def test_order_and_flushing(collect):
    stages = [Delay(), Map(lambda n: [n] * (n % 3)), Delay()]
    assert collect(range(1000), stages, []) == [n for n in range(1000) for _ in range(n % 3)]


def test_a_failure_comes_bare_after_all_that_was_good(collect):
    results = []
    with pytest.raises(ZeroDivisionError):
        collect(itertools.count(), [fail_at(21), Delay(), Delay()], results)
    assert results == list(range(21))


def test_a_stage_that_got_nothing_is_not_flushed_after_a_failure(collect):
    trailer, results = Delay(), []
    trailer.held = ["trailer"]
    with pytest.raises(ZeroDivisionError):
        collect((1 // n for n in range(3)), [trailer], results)
    assert results == []


def test_take_ends_an_endless_source_and_hides_later_failures(collect):
    assert collect(itertools.count(), [fail_at(6), Take(5), Delay()], []) == [0, 1, 2, 3, 4]


def test_a_keyboard_interrupt_comes_bare(collect):
    def interrupt(item):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        collect(itertools.count(), [Delay(), Map(interrupt), Delay()], [])


def test_stamps_charge_time_to_the_right_stage(collect):
    stages = [Delay(), Map(lambda packet: [time.sleep(0.01) or packet], "slow")]
    for packet in collect([Packet(b"") for _ in range(3)], stages, []):
        names, times = zip(*packet.trace.stamps, strict=True)
        assert names == ("delay:in", "delay:work", "delay:out", "slow:in", "slow:work", "slow:out")
        assert sorted(times) == list(times) and times[5] - times[4] >= 0.01


@pytest.mark.parametrize("pace", PACES.values(), ids=PACES)
def test_a_stalled_consumer_bounds_an_endless_stage(pace):
    counter = itertools.count()
    with running([0], [Map(lambda _: counter), Delay()], in_batches(pace, 4)) as run:
        assert next(iter(run)) == 0
        time.sleep(0.1)
    assert next(counter) < 40


@pytest.mark.parametrize("pace", PACES.values(), ids=PACES)
def test_a_lone_item_is_delivered_while_the_source_is_silent(pace):
    release = threading.Event()

    def source():
        yield 1
        assert release.wait(60)

    with running(source(), [Map(lambda n: [n])], pace, waits=True) as run:
        assert next(iter(run)) == 1
        release.set()


@pytest.mark.parametrize("waits", [False, True])
def test_a_live_item_goes_all_the_way_before_anything_else_is_done(waits):
    """So a camera's next frame is fresh, and what a stage does after it has given a picture delays none."""
    events = []

    def source():
        for n in range(3):
            events.append(f"capture {n}")
            yield n

    def code(n):
        yield n
        events.append(f"tidy {n}")

    with running(source(), [Map(lambda n: [n]), Map(code), Map(lambda n: [n])], LIVE, waits=waits) as run:
        for n in run:
            time.sleep(0.01)
            events.append(f"consume {n}")
    assert events == [f"{what} {n}" for n in range(3) for what in ("capture", "consume", "tidy")]


@pytest.mark.parametrize("threads", [1, 2])
def test_no_more_stages_work_at_once_than_there_are_threads(threads):
    working, seen = [], []

    def work(item):
        working.append(item)
        time.sleep(0.002)
        seen.append(len(working))
        return [working.remove(item) or item]

    with running(range(20), [Map(work) for _ in range(4)], in_batches(SIDE_BY_SIDE, 1), threads=threads) as run:
        assert list(run) == list(range(20))
    assert max(seen) == threads


@pytest.mark.parametrize("pace", PACES.values(), ids=PACES)
def test_the_users_functions_run_in_a_caller_that_blocks(pace):
    box = Chain([Map(lambda _: [threading.current_thread()])], "box", calls_user=True)
    with running(range(5), [box], pace, lends_thread=True) as run:
        assert set(run) == {threading.current_thread()}


def test_the_last_stages_finish_when_a_live_job_is_interrupted():
    lookahead, muxer, written = Delay(), Delay(), []
    sink = Map(lambda n: [written.append(n) or n])
    with running(itertools.count(), [lookahead, muxer, sink], LIVE, finishing=2) as run:
        assert next(iter(run)) == 0
    assert written == list(range(len(written))) and written[-1:] == muxer.held


@pytest.mark.parametrize("pace", PACES.values(), ids=PACES)
def test_no_stage_is_at_work_once_a_run_is_closed(pace):
    calls = []

    def slow(n):
        calls.append("in")
        time.sleep(0.03)
        calls.append("out")
        return [n]

    with running(itertools.count(), [Map(slow)], pace) as run:
        next(iter(run))
    count = len(calls)
    time.sleep(0.1)
    assert calls == ["in", "out"] * (count // 2)


def test_a_stage_with_a_deadline_gives_items_between_its_inputs():
    class Beating(Map):
        deadline = 0

        def idle(self):
            self.deadline = time.perf_counter() + 0.01
            return ["beat"]

    async def source():
        yield 1
        await trio.sleep(0.2)
        yield 2

    with running(source(), [Beating(lambda n: [n])], LIVE) as run:
        results = list(run)
    assert [item for item in results if item != "beat"] == [1, 2]
    assert results.index(2) - results.index(1) > 2


def test_a_chain_takes_items_one_by_one_and_goes_on_after_a_failure():
    chain = Chain([Delay(), fail_at(9), Delay()])
    assert [list(chain.push(n)) for n in (0, 1, 9)] == [[], [], [0]]
    with pytest.raises(ZeroDivisionError):
        list(chain.push(3))
    assert list(chain.flush()) == [1, 3]
