"""The current picture of a live stream as a JPEG."""

from collections.abc import Sequence

from halfpel.pipeline.codecs import registry
from halfpel.pipeline.codecs.record import Codec
from halfpel.pipeline.encoding.encoder import Encoder
from halfpel.pipeline.running.loop import Chain
from halfpel.stages.errors import StreamError
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.packet import Packet


def photograph(codec: Codec, pictures: Sequence[Packet]) -> bytes:
    """`pictures` start at a keyframe. One thread does the work, so that the stream keeps the others."""
    jpeg = next(each for each in registry.codecs() if each.player == "multipart")
    if codec is jpeg:
        return pictures[-1].data
    frame = _last_frame(codec, pictures)
    format = frame.format
    square = max(round(format.width * format.sample_aspect), 1), format.height
    encoder = Encoder(format.width, format.height, codec=jpeg.name, size=square, threads=1)
    return b"".join(packet.data for packet in [*encoder.push(frame), *encoder.flush()])


def _last_frame(codec: Codec, pictures: Sequence[Packet]) -> Frame:
    decoder, last = Chain(codec.decoder(Workers(1), False)), None
    for packet in pictures:
        for frame in decoder.push(Packet(packet.data, packet.pts, packet.dts, ends_picture=True)):
            last = frame
    for frame in decoder.flush():
        last = frame
    if not isinstance(last, Frame):
        raise StreamError("the latest pictures cannot be decoded")
    return last
