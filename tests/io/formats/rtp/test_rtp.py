import contextlib
import os
import random
import struct
from dataclasses import replace

import pytest
from containers import LOSS, coded, joined, marked, mutated, mux, through
from wiring import MP2T, MPV, PAYLOADS, demuxer, muxer, rtp_receiver

from halfpel.io.formats.rtp import sdp
from halfpel.io.formats.rtp.packetiser import Packetiser
from halfpel.io.formats.ts import packet as ts
from halfpel.stages.errors import HalfpelError, StreamError, UnsupportedError
from halfpel.stages.stage import Trace


def datagrams_of(packets, payload_type=MPV, source=7, sequence=65_530, origin=2**32 - 9000):
    packetiser = Packetiser(payload_type, source, sequence, origin)
    return [datagram for packet in packets for datagram in packetiser.datagrams(packet)]


def parsed(text):
    return sdp.parse(text, PAYLOADS)[:3]


def received(datagrams, step=0.001):
    receiver, pieces = rtp_receiver(), []
    for index, datagram in enumerate(datagrams):
        receiver.push(datagram, index * step)
        pieces += receiver.take(index * step, Trace())
    return receiver, pieces + receiver.take(1e9, Trace())


@pytest.mark.parametrize("size", [64, 640])
@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
def test_video_and_timestamps_come_back_across_both_wraps(codec, size):
    _, packets = coded(8, codec, size, 64)
    receiver, pieces = received(datagrams_of(packets))
    assert joined(pieces) == joined(packets)
    stamps = [piece.pts for piece in pieces if piece.pts is not None]
    assert [pts - stamps[0] for pts in stamps] == [packet.pts for packet in packets]
    assert receiver.lost == 0


@pytest.mark.parametrize("size", [64, 640])
def test_payloads_follow_rfc_2250(size):
    _, packets = coded(4, "mpeg1", size, 160)
    for packet, kind, reference in zip(packets, (1, 2, 3, 3), (0, 3, 1, 2), strict=True):
        datagrams = datagrams_of([packet])
        assert [datagram[1] for datagram in datagrams] == [32] * (len(datagrams) - 1) + [128 | 32]
        follows_an_end = True
        for index, datagram in enumerate(datagrams):
            temporal_reference, flags, vectors = struct.unpack_from(">HBB", datagram, 12)
            payload = datagram[16:]
            assert len(datagram) <= 1400
            assert (temporal_reference, flags & 7) == (reference, kind)
            assert (bool(vectors & 7), bool(vectors >> 4)) == (kind > 1, kind > 2)
            assert bool(flags & 0x20) == (packet.keyframe and index == 0)
            assert bool(flags & 0x10) == follows_an_end == payload.startswith(b"\0\0\1")
            assert follows_an_end or b"\0\0\1" not in payload
            follows_an_end = bool(flags & 0x08)
        assert follows_an_end


def test_a_transport_stream_comes_back():
    description, packets = coded()
    datagrams = datagrams_of(through(muxer("ts", description), packets), MP2T)
    assert {len(datagram) % 188 for datagram in datagrams} == {12}
    assert joined(received(datagrams)[1]) == mux("ts", description, packets)


def test_reordered_and_repeated_packets_are_put_right():
    _, packets = coded(8, width=640)
    first, *rest = datagrams_of(packets)
    chance = random.Random(2)
    shuffled = [datagram for _, datagram in sorted((index + 9 * chance.random(), d) for index, d in enumerate(rest))]
    receiver, pieces = received([first, *shuffled[:20], first, shuffled[3], *shuffled[20:]])
    assert shuffled != rest
    assert (joined(pieces), receiver.lost) == (joined(packets), 0)


@pytest.mark.parametrize("step", [0, 0.01])
def test_losses_are_counted_and_marked(step):
    datagrams = datagrams_of(coded(20, width=640)[1])
    lost = {5, 6, 20}
    receiver, pieces = received([d for index, d in enumerate(datagrams) if index not in lost], step)
    expected = [LOSS if index in lost else d[16:] for index, d in enumerate(datagrams) if index != 6]
    assert (marked(pieces), receiver.lost) == (b"".join(expected), 3)


def test_a_late_joiner_starts_at_a_sequence_header_and_follows_a_restarted_sender():
    _, packets = coded(20, bframes=0)
    _, pieces = received(datagrams_of(packets)[3:] + datagrams_of(packets, source=8, sequence=5, origin=10**9))
    assert marked(pieces) == joined(packets[12:]) + LOSS + joined(packets)
    stamps = [piece.pts for piece in pieces if piece.pts is not None]
    assert [pts - stamps[0] for pts in stamps] == [3600 * index for index in range(28)]


def test_extensions_contributors_and_padding_are_skipped():
    video = coded()[1][0].data
    header = struct.pack(">BBHII", 0xB1, 32, 0, 0, 0) + bytes(4) + b"\0\0\0\1" + bytes(4)
    mpeg2_headers = b"\x04\0\0\0" + b"\0\0\0\1" + bytes(4)
    assert joined(received([header + mpeg2_headers + video + b"\0\0\3"])[1]) == video


def test_other_payloads_are_refused_by_name():
    with pytest.raises(UnsupportedError, match="type 26"):
        received(datagrams_of(coded()[1], replace(MPV, type=26)))
    with pytest.raises(UnsupportedError, match="use udp://"):
        received(ts.datagrams(mux("ts", *coded())) * 2)


def test_session_descriptions():
    text = sdp.describe("239.1.2.3", 5004, MPV, 4)
    assert "c=IN IP4 239.1.2.3/4\r\n" in text
    assert parsed(text) == ("239.1.2.3", 5004, {32: (MPV, {})})
    other = "v=0\nc=IN IP4 10.0.0.1\nm=audio 2 RTP/AVP 14\nm=video 4 RTP/AVP 97\nc=IN IP6 ::1\na=rtpmap:97 mp2t/90000\n"
    assert parsed(other) == ("::1", 4, {97: (MP2T, {})})
    with pytest.raises(UnsupportedError, match="H265"):
        parsed(other.replace("mp2t", "H265"))
    with pytest.raises(StreamError, match="describes no video"):
        parsed("v=0\n")


def test_mutated_datagrams_give_video_or_a_clear_error():
    """HALFPEL_FUZZ sets the number of inputs."""
    chance = random.Random(3)
    description, packets = coded(8)
    originals = datagrams_of(packets), datagrams_of(through(muxer("ts", description), packets), MP2T)
    rounds, survivors = int(os.environ.get("HALFPEL_FUZZ", 500)), 0
    for _ in range(rounds):
        datagrams = [mutated(d[:24], chance) + d[24:] if chance.random() < 0.2 else d for d in chance.choice(originals)]
        with contextlib.suppress(HalfpelError):
            parsed(mutated(sdp.describe("::1", 5004, MPV, None).encode(), chance).decode(errors="replace"))
        with contextlib.suppress(HalfpelError):
            survivors += bool(through(demuxer(), received(datagrams)[1]))
    assert survivors > rounds / 2
