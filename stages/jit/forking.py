"""The lock on compiling and loading kernels, which a fork waits for.

A child has only the thread that forked. A lock that another thread held would stay held in it, and a fresh lock would
not help, since that thread would have left numba or LLVM half way through a change.
"""

import logging  # noqa: F401 (a fork takes the latest hook's locks first, and the compiler logs while it holds ours)
import os
import sys
import threading
from contextlib import ExitStack

compile_lock = threading.RLock()

_forking = threading.local()


def _take_locks() -> None:
    """In the order that a compiling thread takes them. A program may use numba or llvmlite for itself too."""
    held = _forking.held = ExitStack()
    held.enter_context(compile_lock)
    if numba_lock := getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None):
        held.enter_context(numba_lock)
    if llvm := getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None):
        held.enter_context(llvm._lock)


def _release_locks() -> None:
    if held := vars(_forking).pop("held", None):
        held.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_take_locks, after_in_parent=_release_locks, after_in_child=_release_locks)
