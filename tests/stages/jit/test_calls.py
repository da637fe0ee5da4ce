"""Kernel calls that are posted to threads."""

import random
import time

import numpy as np
import pytest

from halfpel.stages.jit.calls import NO_CALL
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import claim, publish, wait_for
from halfpel.stages.jit.structs import I64, Struct
from halfpel.stages.jit.workers import Workers

PIECES = 50


class Step(Struct):
    counter: I64
    source: I64
    target: I64


@kernel
def add_one(job: Step) -> None:
    piece = claim(job.counter)
    while piece < PIECES:
        job.target[piece] += job.source[piece] + 1
        piece = claim(job.counter)


@kernel
def meet(job: Step) -> None:
    """Returns only once two threads are in it."""
    if claim(job.counter):
        publish(job.target, 0, 1)
    wait_for(job.target, 0, 1)


def step(source, target):
    return Step(counter=np.zeros(1, np.int64), source=source, target=target)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_call_is_made_once_and_after_the_one_that_it_needs(threads):
    queue, chance = Workers(threads).queue, random.Random(threads)
    rows, depths = np.zeros((1001, PIECES), np.int64), [0]
    for number in range(1000):
        after = chance.randint(max(number - 6, NO_CALL), number - 1)
        depths.append(depths[after + 1] + 1)
        job = step(rows[after + 1], rows[number + 1])
        assert queue.post(add_one, job, after=after, is_shared=chance.random() < 0.5) == number
        if chance.random() < 0.01:
            queue.finish(number)
            assert (rows[number + 1] == depths[-1]).all()
    for number in range(1000):
        queue.finish(number)
    assert (rows == np.array(depths)[:, None]).all()


def test_an_idle_thread_joins_a_shared_call():
    queue, job = Workers(2).queue, step(*np.zeros((2, 1), np.int64))
    queue.finish(queue.post(meet, job, is_shared=True))
    assert job.counter[0] == 2


def test_a_helper_does_the_work_alone_and_then_gives_its_turn_back():
    workers, rows = Workers(2), np.zeros((2, PIECES), np.int64)
    workers.queue.post(add_one, step(*rows))
    deadline = time.monotonic() + 30
    while not rows[1].all() and time.monotonic() < deadline:
        time.sleep(0.001)
    assert rows[1].all()
    with workers.limit, workers.limit:
        pass
