"""A stand-in for the `time` module of a benchmark, so that its figures are known beforehand."""

import itertools


class Scripted:
    """Each two readings are the next of `durations` apart, round and round."""

    def __init__(self, *durations):
        steps = itertools.chain.from_iterable((0, duration) for duration in itertools.cycle(durations))
        self.perf_counter = itertools.accumulate(steps).__next__
