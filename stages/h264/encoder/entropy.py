"""The encoder's entropy stage: coded pictures become packets of an Annex B stream.

Slice data has been written by then, since CABAC tells its size and the next picture's prices in no other way.
"""

from collections.abc import Iterator

from halfpel.stages.h264.picture import CodedPicture
from halfpel.stages.h264.syntax.nal import FILLER, IDR_SLICE, SLICE, START_CODE, nal_unit
from halfpel.stages.video.packet import Packet

_FREE_BINS = 96
"""In a macroblock. Beyond those, a picture may have 32 bins for every 3 bytes (7.4.2.10)."""


def slice_unit(coded: CodedPicture, payload: bytes, bins: int) -> bytes:
    unit = nal_unit(IDR_SLICE if coded.header.is_idr else SLICE, coded.header.importance, payload)
    needed = 3 * (bins - _FREE_BINS * coded.picture.columns * coded.picture.rows) // 32 + 1
    return unit + b"\0\0\3" * -((len(unit) - len(START_CODE) - needed) // 3)  # cabac_zero_words


def stuffing(size: int) -> bytes:
    """A filler unit, or trailing zeros if there is no room for one."""
    filler = size - len(START_CODE) - 2
    return nal_unit(FILLER, 0, b"\xff" * filler + b"\x80") if filler >= 0 else bytes(size)


class EntropyWriter:
    name = "entropy"

    def push(self, coded: CodedPicture) -> Iterator[Packet]:
        assert coded.data is not None
        yield Packet(coded.data, coded.pts, coded.dts, coded.type, coded.keyframe, coded.trace)

    def flush(self) -> Iterator[Packet]:
        return iter(())
