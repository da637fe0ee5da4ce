"""FFmpeg sends a second field that has no timestamp with that of the session's start."""

import field_streams
import pytest
from wiring import H264, rtp_receiver

from halfpel.io.formats.rtp.packetiser import Packetiser
from halfpel.pipeline import Decoder
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import CLOCK, Packet


@pytest.mark.parametrize("joined_after", [0.04, 3, 100])
@pytest.mark.parametrize("shapes", [("tb",), ("BT", "bt", "BT")])
def test_the_frames_keep_their_times(shapes, joined_after):
    units, packetiser, receiver, decoder = (
        field_streams.coded(shapes),
        Packetiser(H264, 7, 0, 0),
        rtp_receiver(),
        Decoder(),
    )
    for unit in units:
        pts = 0 if unit.is_second else round(joined_after * CLOCK) + 1800 * unit.pts
        for datagram in packetiser.datagrams(Packet(unit.data, pts)):
            receiver.push(datagram, 0)
    frames = [frame for piece in receiver.take(1, Trace()) for frame in decoder.push(piece)] + decoder.flush()
    assert [frame.time for frame in frames] == pytest.approx(field_streams.times(units))
