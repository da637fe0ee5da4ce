"""Kernels with some of what they use exchanged."""

import numpy as np
import pytest

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import recast
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.jit.variant import Variant


@inline
def step(value: int) -> int:
    return value + 1


@outline
def twice(value: int) -> int:
    return step(step(value))


@inline
def negated(value: int) -> int:
    return -value


@kernel
def run(value: int) -> int:
    return negated(twice(value))


@inline
def tenfold_step(value: int) -> int:
    return 10 * step(value)


@inline
def same(value: int) -> int:
    return value


def test_an_exchange_reaches_every_depth_and_may_call_the_original():
    assert (Variant({step: tenfold_step}).of(run)(1), run(1)) == (-210, -3)


def test_variants_combine_and_the_second_holds():
    assert (Variant({step: tenfold_step, negated: same}) | Variant({step: same})).of(run)(7) == 7


def test_a_kernel_that_nothing_touches_is_shared_and_one_that_is_left_out_is_not_compiled():
    variant = Variant({twice: same})
    assert variant.of(negated) is negated
    assert step not in variant.of(run).with_callees()


@kernel
def set_second_word(data: U8, value: int) -> None:
    recast(data, np.int16)[1] = value


@kernel
def first_of(pair: U8) -> int:
    return pair[0]


def test_types_are_exchanged_too():
    assert Variant({U8: I16}).of(first_of)(np.array([-300, 0], np.int16)) == -300


def test_a_write_through_a_recast_array_counts_as_one():
    data = np.zeros(4, np.uint8)
    set_second_word(data, -2)
    assert data.view(np.int16).tolist() == [0, -2]
    data.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        set_second_word(data, 0)
