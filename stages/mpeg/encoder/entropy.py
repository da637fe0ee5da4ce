"""The encoder's entropy stage: coded pictures become packets of the elementary stream."""

from collections.abc import Iterator

import numpy as np

from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.workers import Workers
from halfpel.stages.mpeg.picture import CodedPicture
from halfpel.stages.mpeg.syntax.headers import END_CODE, write_headers
from halfpel.stages.mpeg.syntax.write_slices import MOST_BYTES_PER_BLOCK, write_slices
from halfpel.stages.video.coding.parts import PartCounter
from halfpel.stages.video.packet import Packet


def write_picture(coded: CodedPicture, workers: Workers) -> bytes:
    picture = coded.picture
    room = picture.columns * picture.blocks * MOST_BYTES_PER_BLOCK
    out, sizes = pooled_bytes(room * picture.rows), np.empty(picture.rows, np.int32)
    workers.share_rows(write_slices, picture, out, room, sizes)
    view = out.data
    return b"".join(
        [write_headers(coded), *(view[row * room : row * room + size] for row, size in enumerate(sizes.tolist()))]
    )


class EntropyWriter:
    name = "entropy"

    def __init__(self, live: bool, workers: Workers) -> None:
        """Unless `live`, one packet is held back, so that the last one can end the sequence."""
        self._live, self._workers = live, workers
        self._last: Packet | None = None
        self._parts = PartCounter()

    def push(self, coded: CodedPicture | Packet) -> Iterator[Packet]:
        if isinstance(coded, Packet):
            yield self._parts.early(coded)
            return
        data = coded.data or write_picture(coded, self._workers)
        packet = Packet(data, coded.pts, coded.dts, coded.type, coded.has_sequence_header, coded.trace)
        ready, self._last = self._parts.rest(packet) if self._live else self._last, packet
        if ready is not None:
            yield ready

    def flush(self) -> Iterator[Packet]:
        last, self._last = self._last, None
        if last is not None and self._live:
            yield Packet(END_CODE)
        elif last is not None:
            last.data += END_CODE
            yield last
