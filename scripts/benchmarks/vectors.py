"""Reading only motion vectors, beside PyAV's `export_mvs`. Both sides end with a numpy array for each frame."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import av

from halfpel.pipeline.analysis.inspecting import inspect_stream
from halfpel.scripts.benchmarks.race import median_times


@dataclass(frozen=True, slots=True)
class VectorRace:
    stream: str
    threads: int
    frames: int
    halfpel_fps: float
    ffmpeg_fps: float
    ratio: float


def measure(stream: str, threads: int, repeats: int) -> VectorRace:
    runs = partial(_ours, stream, threads), partial(_theirs, stream, threads)
    counts = [run() for run in runs]
    ours, theirs = (count / time for count, time in zip(counts, median_times(runs, threads, repeats), strict=True))
    return VectorRace(Path(stream).name, threads, counts[0], ours, theirs, ours / theirs)


def _ours(stream: str, threads: int) -> int:
    return sum(picture.block_motion is not None for picture in inspect_stream(Path(stream), threads=threads))


def _theirs(stream: str, threads: int) -> int:
    count = 0
    with av.open(f"file:{stream}") as container:
        video = container.streams.video[0]
        video.thread_count, video.thread_type = threads, "AUTO"
        video.codec_context.options = {"flags2": "+export_mvs"}
        for frame in container.decode(video):
            vectors: Any = frame.side_data.get("MOTION_VECTORS")
            if vectors is not None:
                vectors.to_ndarray()
            count += 1
    return count
