"""Keeps a reference picture in little memory, in case somebody asks for pixels that depend on it.

A reader of vectors never does, and so a long GOP costs it no reconstruction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.picture import SAMPLES_422, WHOLE, Macroblock, Picture, Slice
from halfpel.stages.h264.syntax.slice_header import SliceHeader
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I32, Records, held_as
from halfpel.stages.jit.vector import load, splat, store

_RECORD = Macroblock.dtype.itemsize // 4
_HEAD = -(-Macroblock.layout["counts"][1] // 16) * 4
"""In words: a macroblock's record, and a start of it that has all that reconstruction reads, but for the vectors."""
_MOST_WORDS = _HEAD + 32 + SAMPLES_422
_COLOCATED = held_as("colocated")
_SLACK = 64
"""Words after the last coefficient, for vectors that overshoot."""


@dataclass(slots=True, eq=False)
class Packed:
    """What `frames.reconstruct` needs of a picture."""

    header: SliceHeader
    slot: int
    repeats: int | None
    lost: NDArray[np.bool_] | None
    slices: Records[Slice]
    tables: list[object]
    """The arrays whose addresses `slices` holds, but for the colocated macroblocks, which only the parser reads."""
    words: I32
    second: "Packed | None"

    @property
    def nbytes(self) -> int:
        return self.words.nbytes + np.asarray(self.slices).nbytes + (self.second.nbytes if self.second else 0)

    def unpacked(self) -> ParsedPicture:
        sequence = self.header.parameters.sequence
        columns, rows = sequence.columns, sequence.rows >> self.header.is_field
        macroblocks = Macroblock.zeros(columns * rows)
        picture = Picture(
            columns=columns, rows=rows, slices=self.slices, macroblocks=macroblocks, coefficients=self.words
        )
        _unpack(picture, np.asarray(macroblocks).view(np.int32))
        second = self.second.unpacked() if self.second else None
        return ParsedPicture(self.header, picture, 0, self.slot, lost=self.lost, repeats=self.repeats, second=second)


class Packer:
    def __init__(self) -> None:
        self._room = np.empty(0, np.int32)

    def pack(self, coded: ParsedPicture) -> Packed:
        picture = coded.picture
        if len(self._room) < (size := _MOST_WORDS * picture.columns * picture.rows + _SLACK):
            self._room = pooled_bytes(4 * size).view(np.int32)
        count = _pack(picture, np.frombuffer(np.asarray(picture.macroblocks), np.int32), self._room)
        tables = [array for each in coded.slices for name, array in vars(each).items() if name != _COLOCATED]
        words, second = self._room[: count + _SLACK].copy(), self.pack(coded.second) if coded.second else None
        return Packed(coded.header, coded.slot, coded.repeats, coded.lost, picture.slices, tables, words, second)


@kernel
def _pack(picture: Picture, records: I32, out: I32) -> int:
    """Each macroblock's head, vectors and coefficients in turn. `records` is their memory. Return how many words."""
    at = 0
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        store(out, at, load(records, _RECORD * address, _HEAD))
        at += _HEAD
        if macroblock.partition == WHOLE:
            out[at], out[at + 1] = macroblock.vectors[0], macroblock.vectors[16]
            at += 2
        else:
            store(out, at, load(macroblock.vectors, 0, 32))
            at += 32
        for i in range(0, macroblock.count, 8):
            store(out, at + i, load(picture.coefficients, macroblock.first + i, 8))
        at += macroblock.count
    return at


@kernel
def _unpack(picture: Picture, records: I32) -> None:
    """From the words that stand as the picture's coefficients. Those stay where they are."""
    words, at = picture.coefficients, 0
    for address in range(picture.rows * picture.columns):
        macroblock = picture.macroblocks[address]
        store(records, _RECORD * address, load(words, at, _HEAD))
        at += _HEAD
        if macroblock.partition == WHOLE:
            for ref_list in range(2):
                store(macroblock.vectors, 16 * ref_list, splat(words[at + ref_list], np.int32, 16))
            at += 2
        else:
            store(macroblock.vectors, 0, load(words, at, 32))
            at += 32
        macroblock.first = at
        at += macroblock.count
