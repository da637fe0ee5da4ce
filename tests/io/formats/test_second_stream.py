"""MP4 and transport streams carry a second stream of video, and give it back among the first."""

from contextlib import closing
from dataclasses import replace

import av
import numpy as np
import pytest

from halfpel.io.formats.demux import Demuxer
from halfpel.io.formats.mux import muxer
from halfpel.io.sinks import open_stream_sink
from halfpel.io.sources import open_stream
from halfpel.pipeline import Encoder
from halfpel.pipeline.codecs.mpeg4 import CODEC
from halfpel.pipeline.running.loop import drive
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.packet import StreamDescription

FRAMES = 40
DESCRIPTION = StreamDescription("mpeg4", VideoFormat(32, 32), 1_000_000, 500_000, False, True, has_second_stream=True)


@pytest.fixture(scope="module")
def packets():
    """After each picture come none, one or two of the second stream. One is too long for a PES packet."""
    encoder, mixed = Encoder(32, 32, codec="mpeg4", q=8), []
    first = [each for number in range(FRAMES) for each in encoder.push(np.full((32, 32), 5 * number, np.uint8))]
    for number, packet in enumerate(first + encoder.flush()):
        data = b"\0\0\1\xb6" + bytes([number + 1]) * (70_000 if number == 7 else 50)
        mixed += [packet, *[replace(packet, data=data, layer=1)] * (number % 3)]
    return mixed


@pytest.mark.parametrize("container", ["mp4", "fmp4", "ts"])
def test_ffmpeg_plays_the_first_stream_and_we_get_both(packets, container, tmp_path):
    path, carriage = tmp_path / "two", CODEC.carriage
    with closing(open_stream_sink(path, overwrite=False, source=None, container=container)) as sink:
        list(drive(packets, [muxer(container, carriage, DESCRIPTION), sink]))
    with av.open(path) as file:
        assert [stream.type for stream in file.streams] == ["video", "data"]
        assert len(list(file.decode(video=0))) == FRAMES

    def pictures(data):
        return [unit for unit in data.split(b"\0\0\1") if unit[:1] in (b"\xb6", carriage.labelled(b"\0\0\1\xb6")[3:])]

    wanted = pictures(b"".join(carriage.labelled(each.data) if each.layer else each.data for each in packets))
    with open_stream(path, [carriage]) as stream:
        assert pictures(b"".join(piece.data for piece in drive(stream.items, [Demuxer([carriage])]))) == wanted
    if container != "mp4":
        data = path.read_bytes()
        pieces = (replace(packets[0], data=data[at : at + 999], pts=None) for at in range(0, len(data), 999))
        assert pictures(b"".join(piece.data for piece in drive(pieces, [Demuxer([carriage])]))) == wanted
