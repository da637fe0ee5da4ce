"""The encoder's entropy stage: coded pictures become packets of the elementary stream."""

from collections.abc import Iterable

from halfpel.stages.hybrid.picture import CodedPicture
from halfpel.stages.hybrid.writing import PictureWriter
from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.video.packet import Packet


def write_picture(writer: PictureWriter, coded: CodedPicture) -> bytes:
    writer.kernel(job := writer.job(coded, pooled_bytes(writer.most_bytes)))
    return writer.data(coded, job)


class EntropyWriter:
    name = "entropy"

    def __init__(self, writer: PictureWriter) -> None:
        self._writer = writer

    def push(self, coded: CodedPicture) -> Iterable[Packet]:
        data = coded.data or write_picture(self._writer, coded)
        return (Packet(data, coded.pts, coded.dts, coded.type, coded.keyframe, coded.trace),)

    def flush(self) -> Iterable[Packet]:
        return ()
