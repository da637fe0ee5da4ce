import math
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wiring import H264, rtp_receiver

from halfpel.io.congestion.session import Session
from halfpel.io.formats.rtp import header, rtcp
from halfpel.io.formats.rtp.packetiser import Packetiser
from halfpel.io.formats.rtp.reporter import Reporter
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

KEYFRAME = b"\0\0\0\1\x67\x42\xc0\x1e\x80\0\0\0\1\x65" + b"\x88" * 4000


def messages(data):
    return [message for _, message in rtcp.parse(data or b"")]


def only(kind, data):
    return [message for message in messages(data) if isinstance(message, kind)]


def test_feedback_has_the_layout_of_its_standards():
    assert rtcp.nack(
        1, 2, [65535, 65536, 65551, 65552]
    ).hex() == "81cd0004 00000001 00000002 ffff8001 00100000".replace(" ", "")
    assert rtcp.picture_loss(1, 2).hex() == "81ce00020000000100000002"
    report = rtcp.Arrivals(2, 258, [0.5, None, 100.0], 0xAABBCCDD)
    assert rtcp.arrivals(1, report) == bytes.fromhex("8bcd0006 00000001 00000002 01020003 82000000 9ffe0000 aabbccdd")
    assert rtcp.reference_time(1, 5 << 32) == bytes.fromhex("80cf0004 00000001 04000002 00000005 00000000")


def test_what_only_others_write_is_read():
    full_intra = bytes.fromhex("84ce0004 00000001 00000000 00000002 07000000")
    remb = bytes.fromhex("8fce0005 00000001 00000000 52454d42 010bd090 00000002")
    padded_report = bytes.fromhex("a1c90008 00000001 00000002 40ffffff 00010005 00000009 00000003 00000004 00000004")
    assert messages(padded_report + full_intra + remb) == [
        rtcp.Reception(2, 0.25, -1, 65541, 9, 3, 4),
        rtcp.PictureLoss(2),
        rtcp.Estimate(2, 1_000_000),
    ]


@settings(derandomize=True, max_examples=50)
@given(st.sets(st.integers(65400, 65700), min_size=1), st.lists(st.none() | st.integers(0, 8000), max_size=40))
def test_nacks_and_arrivals_come_back_as_they_were_written(numbers, offsets):
    report = rtcp.Arrivals(2, 65530, [None if offset is None else offset / 1024 for offset in offsets], 77)
    data = rtcp.nack(1, 2, sorted(numbers)) + rtcp.arrivals(1, report)
    assert messages(data) == [rtcp.Nack(2, [number % 65536 for number in sorted(numbers)]), report]


def test_a_round_trip_is_measured_across_the_wrap_of_the_short_time():
    sent = (65535 << 32) + (15 << 28)
    assert rtcp.round_trip(sent + (1 << 30), rtcp.short(sent), 1 << 13) == 0.125
    assert rtcp.round_trip(sent, 0, 0) is None


class Receiver:
    def __init__(self, round_trip=None):
        self.depacketiser = rtp_receiver()
        self.reporter = Reporter(self.depacketiser, 9, 1 << 32)
        packetiser = Packetiser(H264, 7, 65534, 0)
        self.datagrams = [each for pts in (0, 3000, 6000) for each in packetiser.datagrams(Packet(KEYFRAME, pts))]
        self.reporter.hear(rtcp.sender_report(7, 1 << 40, 0, 0, 0), 0)
        self.take(0, 0.0)
        (ping,) = only(rtcp.ReferenceTime, self.reporter.report(0.0))
        if round_trip is not None:
            self.reporter.hear(rtcp.reference_delay(7, rtcp.ReferenceDelay(9, rtcp.short(ping.ntp), 0)), round_trip)

    def take(self, index, now):
        self.reporter.arrived(header.parse(self.datagrams[index]), now)
        self.depacketiser.push(self.datagrams[index], now)


@pytest.mark.parametrize(("round_trip", "wait"), [(None, 0.03), (0.001, 0.083), (0.04, 0.2), (0.2, 0.3), (0.4, 0.03)])
def test_a_packet_is_awaited_as_long_as_the_round_trip_makes_worthwhile(round_trip, wait):
    receiver = Receiver(round_trip)
    receiver.take(2, 0.0)
    receiver.reporter.report(2.0)
    assert receiver.depacketiser.deadline == pytest.approx(wait, abs=0.001)


def test_the_links_queue_is_added_to_the_wait():
    receiver = Receiver(0.04)
    receiver.take(2, 0.25)
    receiver.reporter.report(0.25)
    assert receiver.depacketiser.deadline == pytest.approx(0.25 + 0.2 + 0.25, abs=0.001)


def test_a_gap_is_asked_for_at_once_and_again_until_it_is_given_up():
    receiver = Receiver(0.04)
    reporter, asked = receiver.reporter, []
    receiver.take(3, 0.0)
    while (now := reporter.deadline) < math.inf:
        receiver.depacketiser.take(now, Trace())
        report = reporter.report(now)
        asked += [(round(now, 2), nack.sequences) for nack in only(rtcp.Nack, report)]
    assert asked == [(time, [65535, 0]) for time in (0.0, 0.06, 0.12, 0.19)]
    assert only(rtcp.PictureLoss, report)


def test_a_packet_that_comes_too_late_is_reported_as_lost():
    receiver = Receiver(0.04)
    receiver.take(2, 1.0)
    receiver.depacketiser.take(1.5, Trace())
    receiver.take(1, 1.5)
    receiver.take(3, 1.5)
    (report,) = only(rtcp.Arrivals, receiver.reporter.report(1.75))
    assert (report.first, report.ages) == (65534, [1.75, None, 0.75, 0.25])


def test_nothing_is_said_to_a_sender_that_sends_no_rtcp():
    reporter = Reporter(rtp_receiver(), 9, 0)
    for datagram in Packetiser(H264, 7, 0, 0).datagrams(Packet(KEYFRAME, 0))[::2]:
        reporter.arrived(header.parse(datagram), 0.0)
    assert reporter.report(1.0) is None
    reporter.hear(rtcp.sender_report(8, 1 << 40, 0, 0, 0), 1.0)  # a stranger's
    assert reporter.report(2.0) is None


def test_a_peer_that_sends_only_reports_keeps_its_keyframes_and_is_judged_by_its_losses():
    now, packetiser = 0.0, Packetiser(H264, 7, 0, 0)
    session = Session(7, 0, lambda: now, lambda: None)
    session.report_loss, budgets = lambda pts: None, []
    for second, lost in enumerate((0, 0.02, 0.5)):
        for number in range(30 * second, 30 * second + 30):
            now, packet = number / 30, Packet(KEYFRAME, 3000 * number, keyframe=True)
            session.submit(packetiser.datagrams(packet), packet)
            assert len(list(session.due())) == 4
        session.hear([(9, rtcp.Reception(7, lost, 0, 0, 0, 0, 0))], 0)
        budgets.append(session.budget())
    assert budgets[:2] == [None, None] and 3e5 < budgets[2].rate < 5e5 and not session.asks_for_keyframes


def test_a_packet_that_was_sent_again_twice_does_not_hide_those_between_its_copies():
    now, packetiser = 0.0, Packetiser(H264, 7, 0, 0)
    session = Session(7, 0, lambda: now, lambda: None)

    def send(pts):
        session.submit(packetiser.datagrams(packet := Packet(KEYFRAME, pts, keyframe=True)), packet)
        return len(list(session.due()))

    def tell(arrivals, *more):
        report = rtcp.Arrivals(7, 0, [time and now - time for time in arrivals], round(now * rtcp.SHORT_SECOND))
        session.hear([(9, message) for message in (report, *more)], 0)
        return len(list(session.due()))

    assert send(0) == 4
    now = 0.04
    assert tell([0.02, None, 0.02, 0.02], rtcp.Nack(7, [1])) == 1
    now = 0.045
    at_once, now = send(3000), 0.047
    assert at_once + len(list(session.due())) == 4
    now = 0.12
    assert tell([0.02, None, 0.02, 0.02], rtcp.Nack(7, [1])) == 1
    now = 0.17
    tell([0.02, 0.15, 0.02, 0.02])
    now = 0.27
    tell([0.02, 0.15, 0.02, 0.02, 0.151, 0.181, 0.211, 0.241])
    assert session.budget().rate < 5e5


@pytest.mark.parametrize("seed", range(4))
def test_mutated_rtcp_harms_neither_end(seed):
    random, now, receiver = Random(seed), 0.0, Receiver(0.04)
    session, packetiser = Session(7, 65000, lambda: now, lambda: None), Packetiser(H264, 7, 65000, 0)
    session.report_loss = lambda pts: None
    for number in range(600):
        now += random.choice((0.0, 0.03, 0.03, 0.5))
        if session.admits(packet := Packet(KEYFRAME, 3000 * number, keyframe=number % 9 == 0)):
            session.submit(packetiser.datagrams(packet), packet)
        first, clock = packetiser.sender.sequence - random.randrange(12), int(now * 65536)
        ages = [random.choice((None, random.random() / 9)) for _ in range(random.randrange(8))]
        data = bytearray(
            rtcp.receiver_report(9, rtcp.Reception(7, random.random(), 1, 2, 3, clock, 5))
            + rtcp.arrivals(9, rtcp.Arrivals(7, first, ages, clock))
            + rtcp.nack(9, 7, [first, first + 3])
            + random.choice((rtcp.picture_loss(9, 7), rtcp.reference_time(9, 5), rtcp.bye(8), b""))
            + rtcp.sender_report(7, 1 << 40, 0, 0, 0)
            + rtcp.reference_delay(7, rtcp.ReferenceDelay(9, clock, 0))
        )
        for _ in range(random.randrange(4)):
            data[random.randrange(len(data))] = random.randrange(256)
        data = bytes(data[: random.choice((None, random.randrange(len(data))))])
        session.hear(rtcp.parse(data), int(now * 2**32))
        session.listened()
        assert sum(1 for _ in session.due()) < 2000
        budget = session.budget()
        assert budget is None or 0 < budget.rate < math.inf
        receiver.reporter.hear(data, now)
        receiver.take(random.randrange(len(receiver.datagrams)), now)
        assert len(receiver.reporter.report(now) or b"") <= header.LONGEST_PAYLOAD
