from dataclasses import replace
from itertools import pairwise

import judge
import numpy as np
import pytest
from containers import coded, demux, joined, mux, packs, through, transport_packets
from hypothesis import example, given
from hypothesis import strategies as st
from wiring import demuxer, muxer

from halfpel.io.formats.ts.tables import crc32
from halfpel.stages.video.packet import CLOCK, Packet

VIDEO = 0x100


def test_crc_is_that_of_mpeg2():
    assert crc32(b"123456789").hex() == "0376e6e7"


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(("count", "size"), [(1, 16), (2, 16), (30, 64), (3, 640)])
@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
@pytest.mark.parametrize("format", ["ps", "ts"])
def test_ffmpeg_reads_every_frame_on_time(format, codec, count, size, live):
    description, packets = coded(count, codec, size, size)
    data = mux(format, description, packets, live=live)
    with judge.complaints() as found, judge.open_stream(data) as container:
        frames = list(container.decode(video=0))
    assert not found
    assert [frame.pts - frames[0].pts for frame in frames] == [3600 * index for index in range(count)]
    expected = judge.decode(joined(packets), "mpegvideo")
    assert judge.worst_psnr([judge.planes(frame) for frame in frames], expected) == float("inf")


@pytest.mark.parametrize("format", ["ps", "ts"])
def test_a_packet_keeps_its_labels_and_needs_no_successor(format):
    description, packets = coded()
    stage, reader = muxer(format, description, live=True), demuxer()
    for packet in packets:
        (muxed,) = stage.push(packet)
        assert (muxed.pts, muxed.dts, muxed.keyframe, muxed.type) == (
            packet.pts,
            packet.dts,
            packet.keyframe,
            packet.type,
        )
        (piece,) = reader.push(muxed)
        assert piece.data == packet.data
        assert piece.trace is packet.trace


@pytest.mark.parametrize("format", ["ps", "ts"])
@given(sizes=st.lists(st.integers(1, 800) | st.integers(65_400, 66_000), max_size=6))
def test_payloads_of_any_size_come_back(format, sizes):
    description, (first, *_) = coded(bframes=0)
    packets = [first] + [Packet(b"\x55" * size, 3600 * n, 3600 * n) for n, size in enumerate(sizes, 1)]
    packets.append(Packet(b"\0\0\1\xb7"))
    assert joined(demux(mux(format, description, packets))) == joined(packets)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(("rate", "size"), [(25, 64), (24, 320), (2, 320)])
@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
def test_transport_clock_tables_and_counters(codec, rate, size, live):
    stream = list(transport_packets(mux("ts", *coded(30, codec, size, size, rate=rate), live=live)))
    places, pcrs = np.array([(index, p.pcr) for index, p in enumerate(stream) if p.pcr is not None]).T
    assert np.diff(pcrs).min() > 0
    assert np.diff(pcrs).max() <= 0.040 * CLOCK
    arrival = np.interp(range(len(stream)), places, pcrs)
    assert np.diff([arrival[index] for index, p in enumerate(stream) if p.pid == 0]).max() < CLOCK / 2
    due = None
    for index, packet in enumerate(stream):
        if packet.pid == VIDEO and packet.payload:
            due = packet.due or due
            assert 0 <= due - arrival[index] <= (0.05 if live else 1) * CLOCK
    for pid in (0, 0x1000, VIDEO):
        for before, after in pairwise(p for p in stream if p.pid == pid):
            assert after.counter == (before.counter + bool(after.payload)) % 16


@given(size=st.integers(65_600, 65_600 + 184))
@example(size=176 - 14 + 184 * 356)
def test_jsmpeg_can_find_the_end_of_an_unbounded_picture(size):
    description, _ = coded(codec="mpeg1")
    video = [p for p in transport_packets(mux("ts", description, [Packet(bytes(size), 0, 0)])) if p.pid == VIDEO]
    assert video[0].payload[4:6] == b"\0\0"
    assert [packet.adapted for packet in video[1:]] == [False] * (len(video) - 2) + [True]


@pytest.mark.parametrize("obeyed", [False, True])
@pytest.mark.parametrize(("rate", "size"), [(25, 64), (24, 320), (1, 64)])
@pytest.mark.parametrize("codec", ["mpeg1", "mpeg2"])
def test_packs_fit_their_rate_and_arrive_before_they_are_due(codec, rate, size, obeyed):
    description, packets = coded(30, codec, size, size, rate=rate)
    muxed = through(muxer("ps", replace(description, buffer_is_obeyed=obeyed)), packets)
    found = packs(joined(muxed))
    assert joined(muxed)[4] >> 4 == (2 if codec == "mpeg1" else 4)
    for pack, following in pairwise(found):
        assert pack.size <= 2048
        assert pack.size / pack.rate * CLOCK <= following.scr - pack.scr <= 0.7 * CLOCK
    for packet, piece in zip(muxed, demux(joined(muxed)), strict=False):
        last = packs(packet.data + b"\0\0\1\xb9")[-1]
        assert 0 <= (piece.dts or piece.pts) - (last.scr + last.size / last.rate * CLOCK) <= CLOCK


@pytest.mark.parametrize("format", ["ps", "ts"])
def test_timestamps_wrap(format):
    description, packets = coded(40)
    data = mux(format, description, packets, origin=2**33 - CLOCK)
    pieces = demux(data)
    assert [piece.pts - pieces[0].pts for piece in pieces] == [packet.pts for packet in packets]
    assert pieces[0].pts < 2**33 < pieces[-1].pts
    assert len(judge.decode(data)) == 40
