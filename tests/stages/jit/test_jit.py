import os
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest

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


PROGRAM = """
import logging, sys
import numpy as np
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.structs import U8
from halfpel.stages.jit.vector import largest, load, store

@kernel
def peak(pixels: U8, at: int) -> int:
    return largest(load(pixels, at, 16)) + OFFSET

@kernel
def smear(pixels: U8, at: int) -> None:
    store(pixels, at, load(pixels, 0, 16))

logging.basicConfig(level="INFO")
pixels = np.arange(32, dtype=np.uint8)
"""


def run(tmp_path, ending, offset=0, **environment):
    script = tmp_path / "program.py"
    script.write_text(f"OFFSET = {offset}\n{PROGRAM}\n{ending}")
    environment = {**os.environ, "HALFPEL_CACHE": str(tmp_path / "cache"), **environment}
    return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, check=True)


def test_the_cache_spares_numba_and_survives_edits_and_damage(tmp_path):
    ending = "print(peak(pixels, 2), 'numba' in sys.modules)"
    first, second = run(tmp_path, ending), run(tmp_path, ending)
    assert (first.stdout, second.stdout) == ("17 True\n", "17 False\n")
    assert "Compiling" in first.stderr
    assert not second.stderr
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(cached.read_bytes()[:100])
    assert run(tmp_path, ending).stdout == "17 True\n"
    assert run(tmp_path, ending, offset=1).stdout == "18 True\n"


def test_without_a_writable_cache_there_is_one_notice(tmp_path):
    (tmp_path / "file").touch()
    result = run(tmp_path, "smear(pixels, 16); print(peak(pixels, 16))", HALFPEL_CACHE=str(tmp_path / "file" / "cache"))
    assert result.stdout == "15\n"
    assert result.stderr.count("HALFPEL_CACHE") == 1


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
