"""Runs a small program with kernels of its own, in a fresh process with its own cache."""

import os
import subprocess
import sys

PROGRAM = """
import logging, os, sys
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
sys.path.insert(0, os.path.dirname(__file__))
pixels = np.arange(32, dtype=np.uint8)
"""


def run(folder, ending, offset=0, **environment):
    script = folder / "program.py"
    script.write_text(f"OFFSET = {offset}\n{PROGRAM}\n{ending}")
    environment = {**os.environ, "HALFPEL_CACHE": str(folder / "cache"), **environment}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done
