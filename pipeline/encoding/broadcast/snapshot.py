"""The current picture of a live stream as a JPEG."""

from collections.abc import Sequence
from dataclasses import replace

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
    frame = _first_field(frame)
    encoder = Encoder(frame.width, frame.height, codec=jpeg.name, size=square, threads=1)
    return b"".join(packet.data for packet in [*encoder.push(frame), *encoder.flush()])


def _first_field(frame: Frame) -> Frame:
    """Of an interlaced one, which would show combs. Its pixels are twice as high."""
    format, order = replace(frame.format, field_order="progressive"), frame.field_order or frame.format.field_order
    rows = frame.height // 4 * 2  # with whole rows of chroma
    if order == "progressive" or not rows:
        return replace(frame, format=format)
    format = replace(format, height=rows, sample_aspect=format.sample_aspect * rows / frame.height)
    chroma_rows, first = format.chroma_shape(rows, 0)[0], int(order == "bottom")
    cb, cr = (plane[first::2][:chroma_rows] for plane in (frame.cb, frame.cr))
    return Frame(frame.y[first::2][:rows], cb, cr, format)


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
