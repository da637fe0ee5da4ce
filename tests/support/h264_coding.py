"""Drives the H.264 encoder's stages, and has FFmpeg judge what they write."""

from fractions import Fraction

import judge
import numpy as np
from textures import in_colour, pan
from wiring import encoding_stages

from halfpel.pipeline import Decoder
from halfpel.pipeline.running.loop import drive
from halfpel.stages.h264.decoder.parser import Parser
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.packet import Packet


def frames_of(pictures, format):
    for index, picture in enumerate(pictures):
        frame = Frame.allocate(format, float(index / format.rate))
        frame.y[:], frame.cb[:], frame.cr[:] = picture
        frame.extend_edges()
        yield frame


def encode(pictures, format=None, log=None, **options):
    """The packets, and the encoder's own reconstruction in display order."""
    format = format or VideoFormat(*pictures[0][0].shape[::-1], Fraction(25))
    stages, seen = encoding_stages(format, log, codec="h264", **options), {}
    stages[-2].observer = lambda plan, frame: seen.update({plan.number: judge.planes(frame)})
    return list(drive(frames_of(pictures, format), stages)), [seen[number] for number in sorted(seen)]


def joined(packets):
    return b"".join(packet.data for packet in packets)


def checked(pictures, **options):
    packets, own = encode(pictures, **options)
    assert len(own) == len(pictures)
    assert judge.worst_psnr(judge.decode(joined(packets), "h264"), own) == np.inf
    decoder = Decoder(strict=True)
    frames = [*decoder.push(joined(packets)), *decoder.flush()]
    assert judge.worst_psnr([judge.planes(frame) for frame in frames], own) == np.inf
    return packets, own


def parsed(packets):
    parser = Parser(strict=True)
    return [*parser.push(Packet(joined(packets))), *parser.flush()]


def fields_of_a_pan(count, height=96, width=160):
    """Pictures that move so far each time that a frame of two is all combs."""
    return [in_colour(y) for y in pan(count, 3, 1, height, width, grain=6)]


def woven(pictures, order="top"):
    """A frame of each two pictures, which takes one field of each."""
    frames = [tuple(plane.copy() for plane in picture) for picture in pictures[::2]]
    for frame, later in zip(frames, pictures[1::2], strict=True):
        for plane, other in zip(frame, later, strict=True):
            plane[int(order == "top") :: 2] = other[int(order == "top") :: 2]
    return frames
