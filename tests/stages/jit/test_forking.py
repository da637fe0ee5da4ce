"""A child can compile and allocate, whatever another thread was doing at the fork."""

import os

import pytest
from kernel_programs import run

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

FORK = """
import signal, threading, time
from halfpel.stages.jit import pool

started = threading.Event()
{setup}
threading.Thread(target=other).start()
started.wait()

def work():
    results.append((peak(pixels, 2), len(pool.pooled_bytes(1 << 20))))

results = []
child = os.fork()
signal.alarm(60)  # ends a process that hangs
thread = threading.Thread(target=work)  # the thread that forked could re-enter a lock that was left held
work() if {in_place} else (thread.start(), thread.join())
if not child:
    os._exit(results != [(17, 1 << 20)])
print(results, os.waitpid(child, 0)[1])
"""
HOLD = """
{}
def other():
    with lock:
        started.set()
        time.sleep(0.5)
"""
COMPILE = """
logging.getLogger("halfpel").addFilter(lambda record: started.set())  # it says when it starts to compile
def other():
    smear(pixels.copy(), 0)
"""
SETUPS = {
    "compiling": COMPILE,
    "numba": HOLD.format("from numba.core.compiler_lock import global_compiler_lock as lock"),
    "llvmlite": HOLD.format("from llvmlite.binding.ffi import lib; lock = lib._lock"),
    "pool": HOLD.format("lock = pool._lock"),
}


@pytest.mark.parametrize(("name", "in_place"), [*((name, True) for name in SETUPS), ("numba", False)])
def test_a_fork_leaves_no_lock_held(name, in_place, tmp_path):
    done = run(tmp_path, FORK.format(setup=SETUPS[name], in_place=in_place))
    assert done.stdout == "[(17, 1048576)] 0\n"
    assert "Exception" not in done.stderr
