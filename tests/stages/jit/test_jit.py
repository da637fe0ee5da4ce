import copy
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from kernel_programs import run

from halfpel.stages.jit.kernel import inline, kernel, outline
from halfpel.stages.jit.machine import assign, new
from halfpel.stages.jit.structs import I16, U8, Int16, Records, Struct

SQUARES = np.arange(16, dtype=np.int16) ** 2


class Point(Struct):
    x: Int16
    seen: bool
    history: Annotated[I16, 3]


class Walk(Struct):
    steps: U8
    points: Records[Point]
    start: Point
    distance: float


@inline
def moved(point: Point, step: int) -> tuple[int, bool]:
    return point.x - SQUARES[step], not point.seen


@outline
def remember(point: Point) -> None:
    point.history[1:][1] = point.x


@kernel
def walk(state: Walk, count: int, weight: float) -> int:
    point = new(Point)
    assign(point, state.start)
    for i in range(count):
        point.x, point.seen = moved(point, state.steps[i])
        remember(point)
        state.points[i] = point
        state.distance += weight * state.steps[i]
    return point.x


def test_structs_are_shared_between_python_and_kernels():
    state = Walk(steps=np.array([1, 2, 3], np.uint8), points=Point.zeros(3), start=Point(x=10, history=[7, 8, 9]))
    assert walk(state, 3, 0.5) == -4
    assert state.distance == 3.0
    assert state.start.x == 10
    assert state.points["seen"].tolist() == [True, False, True]
    assert state.points["history"].tolist() == [[7, 8, 9], [7, 8, 5], [7, 8, -4]]


@pytest.mark.parametrize("steps", [np.zeros(3, np.int16), np.zeros(6, np.uint8)[::2], np.zeros((4, 4), np.uint8)[::-1]])
def test_an_array_that_a_kernel_would_misread_is_refused(steps):
    with pytest.raises(TypeError, match="expected an array"):
        Walk(steps=steps)


def pickled(struct):
    return pickle.loads(pickle.dumps(struct))


@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
def test_a_deep_copy_of_a_struct_points_at_its_own_arrays(duplicate):
    state = Walk(steps=np.array([1, 2, 3], np.uint8), points=Point.zeros(3), start=Point(x=10), distance=1.0)
    other = duplicate(state)
    state.steps[:], state.start.x = 0, 99
    assert walk(other, 3, 0.5) == -4
    assert (other.points["x"].tolist(), other.distance) == ([9, 5, -4], 4.0)
    assert (state.points["x"].tolist(), state.distance) == ([0, 0, 0], 1.0)


def test_a_shallow_copy_of_a_struct_shares_its_arrays_and_keeps_them_alive():
    state = Walk(steps=np.array([1, 2, 3], np.uint8), points=Point.zeros(3), start=Point(x=10))
    other, points = copy.copy(state), state.points
    del state
    assert walk(other, 3, 0.5) == -4
    assert other.points is points and points["x"].tolist() == [9, 5, -4]


@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
def test_a_deep_copy_keeps_the_gaps_between_rows(duplicate):
    steps = np.array([[1, 0, 0], [2, 0, 0]], np.uint8)[:, :2]
    other = duplicate(Walk(steps=steps, points=Point.zeros(4), start=Point()))
    assert other.steps.strides == (3, 1)
    assert walk(other, 4, 0.0) == -5


def test_a_pickle_holds_no_address():
    first, second = (Walk(steps=np.ones(3, np.uint8), start=Point()) for _ in range(2))
    assert bytes(first) != bytes(second)
    assert pickle.dumps(first) == pickle.dumps(second)
    assert not any(bytes(pickled(Walk.from_buffer_copy(first))))


class Walks(Struct):
    walks: Records[Walk]


def test_records_that_hold_addresses_are_not_pickled():
    with pytest.raises(TypeError, match="its records hold addresses"):
        pickle.dumps(Walks(walks=Walk.zeros(1)))


def test_checked_kernels_catch_vector_loads_and_stores(tmp_path):
    ending = """
for function in (peak, smear):
    for at in (-1, 16, 17):
        try:
            function(pixels, at)
            print("fine", end=" ")
        except IndexError:
            print("caught", end=" ")
"""
    assert run(tmp_path, ending, HALFPEL_CHECKED="1").stdout.split() == ["caught", "fine", "caught"] * 2


def test_portable_operations_match_their_definitions_too():
    command = [sys.executable, "-m", "pytest", "-q", Path(__file__).with_name("test_vector.py")]
    result = subprocess.run(command, env={**os.environ, "HALFPEL_PORTABLE": "1"}, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
