"""A whole codec in one file: each picture is a short header, and then its samples as they are.

python examples/raw_codec.py holiday.mp4 holiday.raw
"""

import struct
import sys
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from halfpel.io.formats.carriage import Carriage, Signature
from halfpel.pipeline import Frame, Packet, StreamError, decode, encode
from halfpel.pipeline.codecs.record import Codec, EncoderSetup, Stages
from halfpel.pipeline.codecs.registry import register
from halfpel.stages.video.frame import MAX_PIXELS, VideoFormat
from halfpel.stages.video.packet import CLOCK, StreamDescription

MAGIC = b"RAWPICTURE"
HEADER = struct.Struct(">10sHHII")
"""The magic word, the width and height, and the frame rate as a fraction."""


class Writer:
    name = "entropy"

    def push(self, frame: Frame) -> Iterable[Packet]:
        header = HEADER.pack(MAGIC, frame.width, frame.height, *frame.format.rate.as_integer_ratio())
        samples = b"".join(plane.tobytes() for plane in (frame.y, frame.cb, frame.cr))
        pts = round(frame.time * CLOCK)
        return [Packet(header + samples, pts, pts, "I", keyframe=True, trace=frame.trace)]

    def flush(self) -> Iterable[Packet]:
        return []


class Reader:
    """Takes the stream in pieces of any size."""

    name = "entropy"

    def __init__(self) -> None:
        self._held, self._count = bytearray(), 0

    def push(self, piece: Packet) -> Iterator[Frame]:
        self._held += piece.data
        while len(self._held) >= HEADER.size:
            magic, width, height, frames, seconds = HEADER.unpack_from(self._held)
            if magic != MAGIC or not (0 < width * height <= MAX_PIXELS and frames and seconds):
                raise StreamError(f"the header of picture {self._count} is damaged")
            format = VideoFormat(width, height, Fraction(frames, seconds))
            rows, columns = format.chroma_shape(height, width)
            end = HEADER.size + width * height + 2 * rows * columns
            if len(self._held) < end:
                return
            luma, chroma = np.split(np.frombuffer(self._held[HEADER.size : end], np.uint8), [width * height])
            del self._held[:end]
            self._count += 1
            time = (self._count - 1) / float(format.rate)
            yield Frame(luma.reshape(height, width), *chroma.reshape(2, rows, columns), format, time)

    def flush(self) -> Iterable[Frame]:
        return []


def encoder(setup: EncoderSetup) -> tuple[StreamDescription, Stages]:
    format = setup.format
    bitrate = round(12 * format.width * format.height * format.rate)
    return StreamDescription("raw", format, bitrate, 0, buffer_is_obeyed=False, reorders=False), [Writer()]


CODEC = Codec(
    name="raw",
    carriage=Carriage(title="raw video", signature=Signature(lambda head: head.startswith(MAGIC)), stream_type=0x80),
    suffixes=(".raw",),
    encoder=encoder,
    decoder=lambda workers, strict: [Reader()],
)


def main(source: str, destination: str) -> None:
    unregister = register(CODEC)
    done = encode(source, destination, codec="raw")
    print(f"{done.frames} frames in {done.size} bytes, and {sum(1 for _ in decode(destination))} came back")
    unregister()


if __name__ == "__main__":
    main(*sys.argv[1:])
