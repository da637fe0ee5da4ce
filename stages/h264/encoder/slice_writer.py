"""Writes a picture as one slice: the header in Python, and the macroblocks in kernels."""

from halfpel.stages.bits.writer import Writer
from halfpel.stages.h264.neighbours import Around, enter_slice, locate
from halfpel.stages.h264.picture import CodedPicture, Macroblock, Picture, Slice
from halfpel.stages.h264.syntax.slice_header import SliceHeader
from halfpel.stages.h264.syntax.write.headers import write_slice_header
from halfpel.stages.h264.syntax.write.output import Output
from halfpel.stages.h264.syntax.write.slices import end_macroblock, start_slice, write_macroblock
from halfpel.stages.jit.kernel import inline, kernel
from halfpel.stages.jit.machine import new
from halfpel.stages.jit.pool import pooled_bytes

MOST_BYTES_PER_MACROBLOCK = 1024
"""More than twice what one takes as PCM, to which it would fall back."""


class SliceWriter:
    """Between `begin` and `end`, a kernel writes every macroblock to `out`."""

    def __init__(self, macroblocks: int) -> None:
        self.memory = pooled_bytes(MOST_BYTES_PER_MACROBLOCK * (macroblocks + 1))
        self.out = Output(writer=Writer(data=self.memory))

    def begin(self, header: SliceHeader) -> None:
        fields, out = write_slice_header(header), self.out
        whole_bytes, spare_bits = divmod(fields.length, 8)
        self.memory.data[:whole_bytes] = (fields.value >> spare_bits).to_bytes(whole_bytes, "big")
        out.writer.position, out.writer.recent, out.queued = fields.length, fields.value & 0xFF, 0

    def end(self) -> tuple[list[bytes], int]:
        """As `CodedPicture.slice_data`."""
        return [bytes(self.memory.data[: self.out.writer.position // 8])], self.out.bins

    def write(self, coded: CodedPicture) -> tuple[list[bytes], int]:
        """All three steps, for a picture that is coded with CAVLC."""
        self.begin(coded.header)
        _write_macroblocks(self.out, coded.picture, coded.slices[0])
        return self.end()


@inline
def write_located(out: Output, picture: Picture, around: Around) -> int:
    """Write the current macroblock of `around`, which ends the slice if it is the picture's last. Return its bits."""
    start = out.writer.position + out.queued
    write_macroblock(out, around, picture.coefficients[around.current.first :])
    end_macroblock(out, around.slice, around.address + 1 == picture.rows * picture.columns)
    return out.writer.position + out.queued - start


@kernel
def _write_macroblocks(out: Output, picture: Picture, slice: Slice) -> None:
    around = new(Around)
    enter_slice(around, slice, new(Macroblock))
    start_slice(out, slice)
    for row in range(picture.rows):
        for column in range(picture.columns):
            locate(around, picture, column, row)
            write_located(out, picture, around)
