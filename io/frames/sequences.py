"""Numbered images as a video."""

import glob
import itertools
from collections.abc import Generator, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import cast

import av

from halfpel.io.files import NUMBER, closer, explained
from halfpel.io.frames.media import Reader, open_container
from halfpel.io.frames.timing import Clock, VideoPacket
from halfpel.io.source import FrameSource, Picture
from halfpel.stages.errors import HalfpelError, notices

_ONE_IMAGE = {"pattern_type": "none"}


def open_sequence(pattern: str, rate: Fraction, threads: int) -> FrameSource:
    """Every image that fits the pattern is a frame, wherever the numbers start and whichever they leave out."""
    found = _numbered(pattern)
    if not found:
        raise HalfpelError(f"cannot read {pattern}: no such file has a number there; check the name and the digits")
    numbers, paths = sorted(found), [found[number] for number in sorted(found)]
    if missing := numbers[-1] - numbers[0] + 1 - len(numbers):
        gap = next(low + 1 for low, high in itertools.pairwise(numbers) if high > low + 1)
        what = f"number {gap}" + f" and {missing - 1:,} more" * (missing > 1)
        notices.warning("%s lacks %s; the %d images that are there follow each other", pattern, what, len(paths))

    def seek(start: float) -> Generator[Picture, None, None]:
        first = min(int(start * rate), len(paths) - 1)
        with open_container(f"file:{paths[0]}", paths[0], _ONE_IMAGE) as again:
            frames = Reader(again, pattern, threads, rate).decoded(_packets(paths[first:]))
            yield from reader.timed(frames, Clock(float(1 / rate), 0.0, latest=float((first - 1) / rate)))

    container = open_container(f"file:{paths[0]}", paths[0], _ONE_IMAGE)
    try:
        reader = Reader(container, pattern, threads, rate)
        source = reader.source(_packets(paths))
    except BaseException:
        container.close()
        raise
    close = closer(cast(Generator[Picture, None, None], source.items), container.close)
    return replace(source, length=len(paths), close=close, seek=seek)


def _numbered(pattern: str) -> dict[int, str]:
    place = list(NUMBER.finditer(pattern))[-1]
    for before, after in (
        (pattern[: place.start()], pattern[place.end() :]),
        (pattern[: place.start()].replace("%%", "%"), pattern[place.end() :].replace("%%", "%")),
    ):
        found = {}
        for path in glob.iglob(f"{glob.escape(before)}[0-9]*{glob.escape(after)}"):
            digits = Path(path).as_posix().removesuffix(after)[len(Path(before + "0").as_posix()) - 1 :]
            if digits.isascii() and digits.isdigit() and place[0] % int(digits) == digits:
                found[int(digits)] = path
        if found:
            return found
    return {}


def _packets(paths: list[str]) -> Iterator[VideoPacket]:
    for path in paths:
        with explained("read", path):
            packet = av.Packet(Path(path).read_bytes() or b"\0")  # an empty one would end the stream
        packet.is_keyframe = True  # or a PNG is taken for the difference from the one before
        yield cast(VideoPacket, packet)
    yield cast(VideoPacket, av.Packet())
