"""A local cluster beside one encoder, and what a chunk costs beyond its coding."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from halfpel.pipeline import encode
from halfpel.pipeline.analysis.comparing import compare
from halfpel.pipeline.settings.values import parse_threads
from halfpel.scripts.console import say, table


@dataclass(frozen=True, slots=True)
class Run:
    workers: int | None
    """None is one encoder on one thread, with no cluster."""
    seconds: float
    size: int
    psnr_y: float


@dataclass(frozen=True, slots=True)
class Costs:
    """In seconds, on one worker."""

    chunks: int
    coding: float
    """The whole job without a cluster."""
    start_and_scan: float
    """Up to the end of the first chunk, less the mean of a chunk."""
    for_each_chunk: float
    """Beyond its share of `coding`."""
    joining: float
    """With the sound. No more workers make it shorter."""


@dataclass(frozen=True, slots=True)
class Report:
    runs: list[Run]
    costs: Costs


def measure(clip: str, suffix: str) -> Report:
    runs, reports = [], list[float]()
    with tempfile.TemporaryDirectory(prefix="halfpel-") as folder:
        path = Path(folder, f"coded{suffix}")
        encode(clip, path, frames=30, threads=1)  # which loads the kernels
        for workers in None, *sorted({1, min(2, parse_threads(None)), parse_threads(None)}):
            say(f"coding on {workers or 'no'} worker{'s' * (workers != 1)}")
            cluster, start = "local" if workers else None, time.perf_counter()
            progress = (lambda *_: reports.append(time.perf_counter())) if workers == 1 else None
            done = encode(clip, path, overwrite=True, cluster=cluster, threads=workers or 1, progress=progress)
            end = time.perf_counter()
            runs.append(Run(workers, end - start, done.size, compare(clip, path).psnr_y))
            if workers == 1:
                each, joining = (reports[-1] - reports[0]) / max(len(reports) - 1, 1), end - reports[-1]
                beyond = each - (runs[0].seconds - joining) / len(reports)
                costs = Costs(len(reports), runs[0].seconds, reports[0] - start - each, beyond, joining)
    return Report(runs, costs)


def tables(report: Report) -> Iterator[str]:
    alone, costs = report.runs[0], report.costs
    rows = [
        [
            str(run.workers or "none"),
            f"{run.seconds:.1f}",
            f"{run.size / alone.size - 1:+.2%}",
            f"{run.psnr_y - alone.psnr_y:+.2f}",
        ]
        for run in report.runs
    ]
    yield table(["workers", "seconds", "bytes", "PSNR Y, dB"], rows)
    yield (
        f"{costs.chunks} chunks: {costs.start_and_scan:.1f} s to start and scan, {costs.for_each_chunk:.2f} s more "
        f"for each chunk, and {costs.joining:.1f} s to stop and join"
    )
