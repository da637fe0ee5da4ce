import itertools
import threading
import time

import pytest
import trio

from halfpel.pipeline.running.loop import Chain, Take, drive
from halfpel.pipeline.running.runner import open_pipeline
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import Packet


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


@pytest.fixture(params=["loop", "threads", "live", "waits", "async"])
def collect(request):
    """Runs stages in each of the ways there are, and appends their results to a list."""

    async def relayed(source):
        for item in source:
            yield item

    async def run(source, stages, results, mode=request.param):
        source = relayed(source) if mode == "async" else source
        async with open_pipeline(source, stages, Workers(2), live=mode == "live", waits=mode == "waits") as outlet:
            async for item in outlet:
                results.append(item)

    def collect(source, stages, results):
        results.extend(drive(source, stages)) if request.param == "loop" else trio.run(run, source, stages, results)
        return results

    return collect


def test_order_and_flushing(collect):
    stages = [Delay(), Map(lambda n: [n] * (n % 3)), Delay()]
    assert collect(range(100), stages, []) == [n for n in range(100) for _ in range(n % 3)]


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


async def test_a_stalled_consumer_bounds_an_endless_stage():
    counter = itertools.count()
    async with open_pipeline([0], [Map(lambda _: counter), Delay()], Workers(2), batch=4) as outlet:
        assert await anext(outlet) == 0
        await trio.sleep(0.1)
    assert next(counter) < 40


async def test_a_lone_item_is_delivered_while_the_source_is_silent():
    release = threading.Event()

    def source():
        yield 1
        release.wait(10)

    with trio.fail_after(5):
        async with open_pipeline(source(), [Map(lambda n: [n])], Workers(1), waits=True) as outlet:
            assert await anext(outlet) == 1
    release.set()


@pytest.mark.parametrize("threads", [1, 2])
async def test_no_more_stages_work_at_once_than_there_are_seats(threads):
    working, seen = [], []

    def work(item):
        working.append(item)
        time.sleep(0.002)
        seen.append(len(working))
        return [working.remove(item) or item]

    async with open_pipeline(range(20), [Map(work) for _ in range(4)], Workers(threads), batch=1) as outlet:
        assert [item async for item in outlet] == list(range(20))
    assert max(seen) == threads


def test_a_chain_takes_items_one_by_one():
    chain = Chain([Delay(), Delay()])
    assert [list(chain.push(n)) for n in range(4)] + [list(chain.flush())] == [[], [], [0], [1], [2, 3]]
