"""Peak memory and the time to start, each measured on the real command in a process of its own."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from halfpel.scripts.console import say
from halfpel.stages.errors import HalfpelError

TINY_ENCODE = ("encode", "testcard", "null", "--size", "176x144", "--frames", "10")

_MEASURED = f"import halfpel.scripts.main as command, {__name__} as this; command.main(); print(this.peak_bytes())"


@dataclass(frozen=True, slots=True)
class Memory:
    job: str
    frames: int
    megabytes: float


@dataclass(frozen=True, slots=True)
class Start:
    cold_seconds: float
    warm_seconds: float


def measure_memory(frames: int, codec: str = "mpeg2") -> list[Memory]:
    """With the default options, for a clip and for one ten times as long."""
    say("measuring memory")
    rows = []
    with tempfile.TemporaryDirectory(prefix="halfpel-") as folder:
        stream = str(Path(folder, "clip.ts"))
        for length in (4, frames, 10 * frames):
            peak = _run(
                "encode", "testcard", stream, "-y", "--size", "1920x1080", "--frames", str(length), "--codec", codec
            )
            rows += [Memory("encoding", length, peak), Memory("decoding", length, _run("decode", stream, "null"))]
    return sorted(rows[2:], key=lambda row: row.job, reverse=True)  # the first pair may have had to compile


def measure_start(repeats: int, codec: str = "mpeg2") -> Start:
    say("measuring the start")
    times = []
    with tempfile.TemporaryDirectory(prefix="halfpel-") as cache:
        for _ in range(1 + repeats):
            start = time.perf_counter()
            _run(*TINY_ENCODE, "--codec", codec, cache=cache)
            times.append(time.perf_counter() - start)
    return Start(times[0], statistics.median(times[1:]))


def _run(*arguments: str, cache: str | None = None) -> float:
    """Runs the command, and returns its peak memory in MB."""
    environment = os.environ | ({"HALFPEL_CACHE": cache} if cache else {})
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED, *arguments], capture_output=True, text=True, env=environment
    )
    if done.returncode:
        raise HalfpelError(f"`halfpel {' '.join(arguments)}` failed: {done.stderr.strip()}")
    return float(done.stdout) / 1e6


def peak_bytes() -> int:
    # On Linux, getrusage would count the parent's memory too.
    with suppress(OSError), open("/proc/self/status") as status:
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
