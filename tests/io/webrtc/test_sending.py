"""One viewer's video on a fake clock. aiortc's parsers judge the packets."""

import random
import struct
from contextlib import suppress

import av
import numpy as np
import pytest

from halfpel.io.audio.coder import SoundCoder
from halfpel.io.audio.opus import OpusTranscoder
from halfpel.io.formats.rtp import rtcp
from halfpel.io.webrtc import sending
from halfpel.io.webrtc.arrivals import reports_in
from halfpel.io.webrtc.packets import Picture
from halfpel.io.webrtc.reach import Reach
from halfpel.io.webrtc.sending import Sending
from halfpel.io.webrtc.terms import PLAYOUT_DELAY, TRANSPORT_NUMBER, Terms
from halfpel.scripts.link.bottleneck import Bottleneck, Conditions
from halfpel.stages.errors import SettingError

rtp = pytest.importorskip("aiortc.rtp")

BROWSER = Terms(video_type=96, repair_type=97, sound_type=111, extensions={TRANSPORT_NUMBER: 3, PLAYOUT_DELAY: 5})
PLAIN = Terms(video_type=96)


def feedback(body):
    body += bytes(-len(body) % 4)
    return struct.pack(">BBH", 0x8F, 205, len(body) // 4) + body


def told(arrivals):
    """Of times by transport-wide number, with one status to a chunk."""
    first, reference = min(arrivals), int(min(arrivals.values()) / 0.064)
    numbers, steps = range(first, max(arrivals) + 1), [reference * 256, *(round(4000 * t) for t in arrivals.values())]
    chunks = b"".join(struct.pack(">H", (number in arrivals) << 14 | 1) for number in numbers)
    deltas = np.diff(steps).astype(">i2").tobytes()
    return feedback(struct.pack(">8xHHI", first, len(numbers), reference << 8) + chunks + deltas)


def transport_number(datagram):
    return int.from_bytes(dict(rtp.unpack_header_extensions(0xBEDE, datagram[16:24]))[3])


class Viewer:
    def __init__(self, terms=BROWSER, **conditions):
        self.now, self.requests, self.link = 0.0, [], Bottleneck(Conditions(delay=0.02, **conditions))
        self.sending = Sending(terms, lambda: self.now, lambda: self.requests.append(self.now))
        self.sending.begin([])
        self._arrivals, self._answered = {}, 0

    def send(self, count=1, is_entry=False):
        picture = Picture(round(90000 * self.now), [bytes([index]) * 1000 for index in range(count)], is_entry)
        return list(self.sending.due()) if self.sending.offer(picture) else None

    def watch(self, seconds, count):
        """25 pictures a second, with a keyframe where one was asked for. Gives the delays of their packets."""
        delays = []
        for step in range(500 * seconds):
            self.now += 0.002
            sent = []
            if step % 20 == 0:
                sent = self.send(count, is_entry=len(self.requests) > self._answered) or []
                self._answered = len(self.requests) if sent else self._answered
            for datagram in [*sent, *self.sending.due()]:
                if arrival := self.link.arrival(len(datagram), self.now):
                    self._arrivals[transport_number(datagram)] = arrival
                    delays.append(arrival - int.from_bytes(datagram[4:8]) / 90000)
            if step % 25 == 0 and (come := {n: t for n, t in self._arrivals.items() if t < self.now - 0.02}):
                self.sending.hear(told(come))
                self._arrivals = {n: t for n, t in self._arrivals.items() if n not in come}
        return delays


def test_each_kind_of_status_chunk_is_read():
    chunks = 0b0_01_0000000000010, 0b1_0_10000000000001, 0b1_1_00_10_01_00_00_00_00
    body = struct.pack(">8xHHI3H", 65535, 19, 7 << 8 | 1, *chunks) + bytes([4, 0, 8, 255]) + struct.pack(">hB", -400, 1)
    ((reference, arrivals),) = reports_in(rtcp.bye(1) + feedback(body))
    assert reference == 7 and [number - 65535 for number, _ in arrivals] == [0, 1, 2, 15, 17, 18]
    assert [seconds for _, seconds in arrivals] == pytest.approx([0.001, 0.001, 0.003, 0.06675, -0.03325, -0.033])


def test_per_packet_feedback_gives_the_budget():
    viewer = Viewer(rates=[(0, 1e6), (3, 5e5)], loss=0.02)
    viewer.watch(3, 2)
    assert 7e5 < viewer.sending.budget().rate < 1.1e6
    viewer.watch(3, 2)
    assert 2.5e5 < viewer.sending.budget().rate < 5.5e5 and viewer.sending.skips == 0


def test_an_outage_leaves_no_room():
    viewer = Viewer(rates=[(0, 1e6), (2, 0)])
    viewer.watch(2, 2)
    assert viewer.sending.budget().room > 0
    viewer.watch(1, 2)
    assert viewer.sending.budget().room == 0


def test_a_viewer_that_is_too_slow_stays_live_and_asks_for_ever_fewer_keyframes():
    viewer = Viewer(rates=[(0, 5e5)])
    viewer.watch(10, 8)
    assert max(viewer.watch(30, 8)) < 1
    assert 2 <= len([time for time in viewer.requests if time > 10]) <= 8


def test_a_missing_packet_is_sent_again_in_the_repair_stream():
    viewer = Viewer()
    assert viewer.send() is None
    first, last = map(rtp.RtpPacket.parse, viewer.send(2, is_entry=True))
    assert (first.marker, last.marker, last.sequence_number - first.sequence_number) == (0, 1, 1)
    viewer.sending.hear(bytes(rtp.RtcpRtpfbPacket(1, 1, BROWSER.video_source, [last.sequence_number])))
    (datagram,) = viewer.sending.due()
    repair = rtp.RtpPacket.parse(datagram)
    assert (repair.payload_type, repair.ssrc, transport_number(datagram)) == (97, BROWSER.repair_source, 2)
    assert rtp.unwrap_rtx(repair, 96, BROWSER.video_source).serialize() == last.serialize()


def test_without_a_repair_stream_it_is_the_same_packet_and_not_for_ever():
    viewer, resent = Viewer(PLAIN), []
    (datagram,) = viewer.send(is_entry=True)
    for _ in range(20):
        viewer.now += 0.02
        viewer.sending.hear(rtcp.nack(1, PLAIN.video_source, [int.from_bytes(datagram[2:4])]) * 3)
        resent += viewer.sending.due()
    assert resent == [datagram] * sending.MOST_RESENDS


def test_the_last_packet_before_a_pause_is_repeated_until_it_is_told_of():
    viewer = Viewer()
    viewer.send(2, is_entry=True)
    viewer.sending.hear(told({0: 0.0}))
    viewer.now = viewer.sending.deadline
    assert viewer.now < 1 and len(list(viewer.sending.due())) == 1
    viewer.sending.hear(told({2: viewer.now}))
    assert viewer.sending.is_settled and viewer.sending.deadline == float("inf")


@pytest.mark.parametrize("kind", ["PLI", "FIR"])
def test_keyframes_are_asked_for_once_a_second_and_no_request_is_lost(kind):
    viewer, source = Viewer(PLAIN), PLAIN.video_source
    request = (
        rtp.RtcpPsfbPacket(1, 1, source)
        if kind == "PLI"
        else rtp.RtcpPsfbPacket(4, 1, 0, source.to_bytes(4) + bytes(4))
    )
    viewer.send(is_entry=True)
    for viewer.now in (2.0, 2.5):
        viewer.sending.hear(bytes(request))
        viewer.send(is_entry=viewer.now == 2)
    for viewer.now in (2.9, 3.1, 3.2, 9.0):
        assert viewer.send(is_entry=viewer.now == 3.2)
    assert viewer.requests == [0, 2, 3.1]


@pytest.mark.parametrize("kind", ["loss", "round trip", "REMB"])
def test_without_per_packet_feedback_the_reports_give_the_budget(kind):
    viewer, source = Viewer(PLAIN), PLAIN.video_source
    for second, round_trip in enumerate([0.05, 0.05, 0.9 if kind == "round trip" else 0.05], 1):
        assert viewer.sending.budget() is None
        (report,) = viewer.sending.reports(second << 32, 0, with_sound=False)
        for _ in range(25):
            viewer.now += 0.04
            viewer.send(5, is_entry=True)
        lost, echo = 0.5 * (kind == "loss" and second == 3), int.from_bytes(report[10:14])
        viewer.sending.hear(
            rtcp.receiver_report(1, rtcp.Reception(source, lost, 0, 0, 0, echo, 65536 * (1 - round_trip)))
        )
    if kind == "REMB":
        viewer.sending.hear(bytes(rtp.RtcpPsfbPacket(15, 1, 0, rtp.pack_remb_fci(450_000, [source]))))
    assert 3e5 < viewer.sending.budget().rate < 5e5


def test_sender_reports_tie_both_tracks_to_one_moment():
    reports = [rtp.RtcpPacket.parse(each) for each in Viewer().sending.reports(5 << 32, 180_000, with_sound=True)]
    times = [(report.sender_info.ntp_timestamp, report.sender_info.rtp_timestamp) for report, _ in reports]
    assert times == [(5 << 32, 180_000), (5 << 32, 96_000)]
    assert len({names.chunks[0].items[0] for _, names in reports}) == 1


def test_mangled_feedback_does_no_harm():
    viewer, chance = Viewer(), random.Random(0)
    for number in range(3000):
        viewer.now += 0.01
        viewer.send(2, is_entry=True)
        latest = viewer.sending._link.count
        data = bytearray(told({max(latest - 3, 0) + step: viewer.now + step / 500 for step in range(3)}))
        for _ in range(chance.randint(0, 3)):
            data[chance.randrange(len(data))] = chance.randrange(256)
        viewer.sending.hear(bytes(data[: None if number % 9 else chance.randrange(len(data))]))
        budget = viewer.sending.budget()
        assert budget is None or budget.rate > 0


@pytest.mark.parametrize(("rate", "layout"), [(48000, "mono"), (44100, "stereo")])
def test_opus_keeps_the_time_of_the_sound_even_after_a_gap(rate, layout):
    clock = np.arange(2 * rate) / rate
    samples = (0.5 * np.sin(6000 * (clock - 1.5)) * (clock >= 1.5)).astype(np.float32)
    frame = av.AudioFrame.from_ndarray(np.tile(samples, (1 + (layout == "stereo"), 1)), "fltp", layout)
    frame.sample_rate = rate
    coder = SoundCoder(frame, "aac")
    packets, transcoder = list(coder.write(frame, 0)), OpusTranscoder(coder.format)
    packets[5:30] = [packets[5]._replace(data=b"\xff" * 40)]
    decoder, onsets = av.CodecContext.create("opus", "r"), []
    for coded in (coded for packet in packets for coded in transcoder.push(packet)):
        (decoded,) = decoder.decode(av.Packet(coded.data))
        with suppress(IndexError):
            onsets.append(coded.position + np.flatnonzero(np.abs(decoded.to_ndarray()[0]) > 0.25)[0])
    assert onsets[0] / 48000 == pytest.approx(1.5, abs=0.001)


def test_a_server_uses_only_the_addresses_that_it_listens_on():
    interfaces = ["192.0.2.1", "2001:db8::1"]
    assert Reach("localhost").own_addresses("127.0.0.1", interfaces, "127.0.0.1") == ["127.0.0.1"]
    assert Reach("0.0.0.0").own_addresses("0.0.0.0", interfaces, "192.0.2.9") == ["192.0.2.1"]
    assert Reach("::").own_addresses("::", interfaces, "::1") == ["::1", *interfaces]
    assert not Reach("127.0.0.1").may_offer("192.0.2.1")


def test_even_with_stun_no_name_group_or_private_address_is_called():
    reach = Reach.of("0.0.0.0", "stun.example.org")
    assert reach.stun_url == "stun:stun.example.org:3478"
    assert not any(map(reach.may_call, ["abc.local", "224.0.0.251", "127.0.0.1", "10.0.0.1", "fe80::1"]))


@pytest.mark.parametrize("stun", ["", "turn:a.example", "a.example:0", "a.example/b", "u@a.example", "a b", "a..b", 3])
def test_what_names_no_stun_server_is_refused(stun):
    with pytest.raises(SettingError, match="names no STUN server"):
        Reach.of("0.0.0.0", stun)


def test_stun_is_refused_where_no_other_network_can_reach_the_server():
    with pytest.raises(SettingError, match=r"listen on 0\.0\.0\.0"):
        Reach.of("127.0.0.1", "stun.example.org")
