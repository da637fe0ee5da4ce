"""Decodes a strip whose size is known, or raw Group 3, which says nothing of itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from halfpel.stages.bits.reader import PADDING, Reader
from halfpel.stages.fax.changes import OVERSHOOT, WHITE, Lines, new_lines
from halfpel.stages.fax.coding import Coding, Scheme
from halfpel.stages.fax.read_lines import (
    BROKEN,
    OVERLONG,
    SOUND,
    find_lines,
    measure_lines,
    read_framed,
    read_unframed,
)
from halfpel.stages.fax.tables import EOL_BITS
from halfpel.stages.jit.structs import I64, U8
from halfpel.stages.video.frame import LONGEST_SIDE
from halfpel.stages.video.still import check_size

_TRIAL_BYTES, _TRIAL_LINES = 1 << 16, 200
"""How much of a raw stream or page is looked at to tell its coding and width."""
_LEAST_LINES, _LEAST_WIDTH = 32, 256
"""Data that does not start with an EOL must show so large a page, since tables in other files pass for small ones."""
_SCHEMES: tuple[Scheme, ...] = ("mh", "mr")


@dataclass(frozen=True, slots=True)
class Strip:
    """Decoded lines: a page, or part of one."""

    pixels: U8
    """0 for black, and 255 for white."""
    damaged: int
    """How many lines were found to be damaged or missing."""


def decode_strip(data: bytes, coding: Coding, width: int, rows: int) -> Strip:
    """Always gives `rows` lines of `width`."""
    return _either_way(coding, lambda each: _decode_strip(data, each, width, rows))


def _either_way(coding: Coding, decode: Callable[[Coding], Strip]) -> Strip:
    """Runs of length 0 are read as libtiff does, unless only the standard's way makes sense of every line."""
    strip = decode(coding)
    if strip.damaged and coding.scheme != "mh":
        other = decode(replace(coding, keeps_empty_runs=False))
        return strip if other.damaged else other
    return strip


def _decode_strip(data: bytes, coding: Coding, width: int, rows: int) -> Strip:
    """MH that turns out to have no EOLs is read without them."""
    reader, tagged = _reader(coding.in_fill_order(data)), coding.scheme == "mr"
    if coding.scheme != "mmr" and not coding.alignment:
        starts = _line_starts(reader, len(data), tagged, 2 * rows + 1, one_page=False)
        if 0 < len(starts) < rows and _first_eol_is_damaged(reader, coding, width):
            starts = np.concatenate([[0], starts])
        if len(starts) or tagged:
            return _fitted(*_read(reader, starts, coding, width), rows)
        reader.position = 0
    lines, pixels = _blank(width, rows, coding)
    done = read_unframed(reader, coding.scheme == "mh", coding.alignment or 1, lines)
    pixels[done:] = WHITE
    return Strip(pixels, rows - done)


def _starts_with_eol(reader: Reader) -> bool:
    """Only the zeros are looked at, since fill bits may put off the one that ends them."""
    first_word, zeros = int.from_bytes(reader.data[:2], "big"), EOL_BITS - 1
    return (first_word >> (16 - zeros)) == 0


def _first_eol_is_damaged(reader: Reader, coding: Coding, width: int) -> bool:
    """A page begins at its first EOL (T.4, 4.1.2), so a sound line before it is skipped, as libtiff skips it."""
    if _starts_with_eol(reader):
        return False
    _, (state,) = _read(reader, np.zeros(1, np.int64), coding, width)
    return bool(state != SOUND)


def _fitted(pixels: U8, states: U8, rows: int) -> Strip:
    """Bring the lines to the number that is expected.

    Damage can make an EOL, which splits a line, or destroy one, which hides a line. So lines are dropped or repeated
    where the damage is, and the rest stay in their places.
    """
    damaged = np.flatnonzero(states != SOUND)
    surplus = len(pixels) - rows
    if surplus == 0:
        return Strip(pixels, len(damaged))
    copies = np.ones(len(pixels), np.int64)
    if surplus > 0:
        follows_break = (damaged > 0) & (states[damaged - 1] != SOUND)  # as the second half of a split line does
        copies[damaged[np.argsort(~follows_break, kind="stable")][:surplus]] = 0
    else:
        overlong = np.flatnonzero(states == OVERLONG)
        suspects = overlong if len(overlong) else np.flatnonzero(states == BROKEN)
        if len(suspects) and states[-1] == SOUND:  # or else the data is just cut short
            np.add.at(copies, np.resize(suspects, -surplus), 1)
        else:
            copies[overlong[:-surplus]] += 1
    kept = pixels.repeat(copies, axis=0)[:rows]
    filled = np.pad(kept, [(0, rows - len(kept)), (0, 0)], constant_values=WHITE)
    return Strip(filled, min(len(damaged) + max(-surplus, 0), rows))


class RawStream:
    """Pages of MH or MR with no container, each closed by a return to control."""

    def __init__(self, data: bytes, coding: Coding) -> None:
        self.coding = coding
        self._reader = _reader(coding.in_fill_order(data))
        self.pages = list(self._find_pages(len(data)))
        """The width of each, and where its lines start."""

    @classmethod
    def recognise(cls, data: bytes, *, inverted: bool = False) -> Self | None:
        """Take the coding under which most lines are sound. Give None if the data is no fax under any."""
        trials = (Coding(scheme, lsb_first, inverted) for scheme in _SCHEMES for lsb_first in (False, True))
        scores = {coding: _soundness(data[:_TRIAL_BYTES], coding) for coding in trials}
        best = max(scores, key=lambda coding: scores[coding])
        return cls(data, best) if scores[best] > 0 else None

    def _find_pages(self, size: int) -> Iterator[tuple[int, I64]]:
        tagged = self.coding.scheme == "mr"
        while len(starts := _line_starts(self._reader, size, tagged, LONGEST_SIDE + 1, one_page=True)):
            if width := _commonest_width(Reader(data=self._reader.data), starts, tagged):
                check_size(width, len(starts))
                yield width, starts

    def decode(self, page: int) -> Strip:
        return _either_way(self.coding, lambda coding: self._decode(page, coding))

    def _decode(self, page: int, coding: Coding) -> Strip:
        width, starts = self.pages[page]
        pixels, states = _read(self._reader, starts, coding, width)
        return Strip(pixels, int(np.count_nonzero(states != SOUND)))


def _soundness(data: bytes, coding: Coding) -> int:
    """Positive if over a third of the lines are sound. Wrongly read lines seldom have one width."""
    reader, tagged = _reader(coding.in_fill_order(data)), coding.scheme == "mr"
    starts = _line_starts(reader, len(data), tagged, _TRIAL_LINES, one_page=True)
    if not (width := _commonest_width(reader, starts, tagged)):
        return 0
    _, states = _read(reader, starts, coding, width)
    sound = int(np.count_nonzero(states == SOUND))
    is_convincing = _starts_with_eol(reader) or (sound >= _LEAST_LINES and width >= _LEAST_WIDTH)
    return (3 * sound - len(states)) * is_convincing


def _commonest_width(reader: Reader, starts: I64, tagged: bool) -> int:
    """Among the first lines that stand alone; 0 if there are none."""
    widths = np.zeros(min(len(starts), _TRIAL_LINES), np.int64)
    measure_lines(reader, starts, len(widths), tagged, LONGEST_SIDE, widths)
    values, counts = np.unique(widths[widths > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else 0


def _reader(data: bytes) -> Reader:
    return Reader(data=np.frombuffer(data + bytes(PADDING), np.uint8))


def _line_starts(reader: Reader, size: int, tagged: bool, most: int, *, one_page: bool) -> I64:
    """Where the next lines start, `most` of them at most. With `one_page`, stop where the page ends."""
    starts = np.empty(min(most, 8 * size // EOL_BITS), np.int64)
    return starts[: find_lines(reader, 8 * size, tagged, one_page, starts, len(starts))].copy()


def _blank(width: int, rows: int, coding: Coding) -> tuple[Lines, U8]:
    """Room for lines, as the kernels see it and as an array."""
    memory = np.empty(rows * width + OVERSHOOT, np.uint8)
    return new_lines(memory, width, rows, coding.inverted, coding.keeps_empty_runs), memory[: rows * width].reshape(
        rows, width
    )


def _read(reader: Reader, starts: I64, coding: Coding, width: int) -> tuple[U8, U8]:
    """The pixels of the lines at `starts`, and the state in which each was found."""
    lines, pixels = _blank(width, len(starts), coding)
    states = np.empty(len(starts), np.uint8)
    read_framed(reader, starts, coding.scheme == "mr", lines, states)
    return pixels, states
