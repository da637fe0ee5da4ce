"""RTSP over UDP: what is lost is sent again, and reports reach the encoder."""

import random
from collections import Counter

import films
import pytest
from programs import require_gstreamer
from sockets import PATIENCE
from watching import FRAMES, RATE, by_ffmpeg, by_gstreamer, despite_its_races, serve
from wiring import MPV

from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.header import parse
from halfpel.io.formats.rtsp.messages import Request
from halfpel.io.formats.rtsp.playing import Session
from halfpel.io.formats.rtsp.presentation import Flow, Presentation, routes_of
from halfpel.io.rtsp import datagrams
from halfpel.io.rtsp.feedback import Feedback
from halfpel.pipeline import Packet

REPORTER = 77
PICTURES, SENDER_REPORTS = Flow(0, False), Flow(0, True)


class Peer:
    """The other end of a session, on a fake clock. The stream's own time runs at half its pace."""

    def __init__(self, wraps=False):
        self.now, self.requests, self._count = 100.0, 0, 0
        self._shown = Presentation(MPV, b"", None, random.Random(1), 1_700_000_000)
        self.source = self._shown.senders[0].source
        self.feedback = Feedback([self.source], lambda: self.now, self._request, wraps=wraps)

    def _request(self):
        self.requests += 1

    def picture(self, keyframe=False, size=5000):
        self.now, self._count = self.now + 0.04, self._count + 1
        packet = Packet(b"\0\0\1\1" + b"\xff" * size, 1800 * self._count, keyframe=keyframe)
        self.feedback.submit(self._shown.cut(self._shown.cue(packet, self.now)), routes_of({0: (5000, 5001)}))
        return list(self.feedback.due())

    def say(self, data):
        self.feedback.hear(data)
        return [data for _, data in self.feedback.due()]

    def budget(self):
        (route,) = self.feedback.routes()
        return route.budget()


@pytest.mark.parametrize("wraps", [False, True])
def test_a_nack_is_answered(wraps):
    peer = Peer(wraps)
    _, lost = peer.picture(keyframe=True)[1]
    (again,) = peer.say(rtcp.nack(REPORTER, peer.source, [parse(lost).sequence]))
    if wraps:
        assert parse(again).payload == lost[2:4] + parse(lost).payload
        assert (parse(again).payload_type, parse(again).timestamp) == (98, parse(lost).timestamp)
        assert parse(again).source != peer.source
    else:
        assert again == lost
    assert not peer.say(rtcp.nack(REPORTER, peer.source + 1, [parse(lost).sequence + 1]))


@pytest.mark.parametrize(("is_alone", "least", "most"), [(True, 10, 15), (False, 2, 3)])
def test_picture_loss_is_rationed_where_others_pay_for_it(is_alone, least, most):
    peer = Peer()
    peer.feedback.report_loss = [].append if is_alone else None
    for number in range(75):
        peer.picture(keyframe=number == 0)
        peer.say(rtcp.picture_loss(REPORTER, peer.source))
    assert least <= peer.requests <= most


@pytest.mark.parametrize(("lost", "growth", "limits"), [(0, 0, False), (0.4, 0, True), (0, 0.3, True)])
def test_receiver_reports_limit_the_rate_on_heavy_loss_or_a_growing_round_trip(lost, growth, limits):
    peer = Peer()
    for second in range(3):
        report = rtcp.parse(dict(peer.picture(keyframe=True))[SENDER_REPORTS])[0][1]
        for _ in range(25):
            peer.picture()
        held = round((0.98 - growth * second) * rtcp.SHORT_SECOND)
        peer.say(
            rtcp.receiver_report(REPORTER, rtcp.Reception(peer.source, lost, 0, 0, 0, rtcp.short(report.ntp), held))
        )
    assert (peer.budget() is not None) == limits


def test_arrivals_size_the_pictures_and_those_left_out_take_no_numbers():
    peer, numbers, through, waiting, pictures = Peer(), [], 0.0, [], set()
    for count in range(200):
        for packet in (parse(data) for flow, data in peer.picture(keyframe=count % 25 == 0) if flow == PICTURES):
            through = max(through, peer.now) + 8 * len(packet.payload) / 300e3
            numbers.append(packet.sequence)
            pictures.add(packet.timestamp)
            waiting.append((packet.sequence, through))
        if come := [each for each in waiting if each[1] <= peer.now]:
            del waiting[: len(come)]
            ages, clock = [peer.now - time for _, time in come], round(peer.now * rtcp.SHORT_SECOND)
            peer.feedback.hear(rtcp.arrivals(REPORTER, rtcp.Arrivals(peer.source, come[0][0], ages, clock)))
    assert peer.budget().rate < 350e3 and len(pictures) < 150
    assert len(set(numbers)) == (max(numbers) - min(numbers) + 1)


def test_no_report_does_harm():
    peer, chance = Peer(), random.Random(1)
    first = parse(peer.picture(keyframe=True)[0][1]).sequence
    sound = rtcp.nack(REPORTER, peer.source, [first]) + rtcp.arrivals(
        REPORTER, rtcp.Arrivals(peer.source, first, [0.1, None, 0], 5)
    )
    for _ in range(1000):
        data = bytearray(sound + rtcp.receiver_report(REPORTER, rtcp.Reception(peer.source, 0, 0, 0, 0, 1, 1)))
        data[chance.randrange(len(data))] = chance.randrange(256)
        peer.say(bytes(data[: chance.randrange(2 * len(data))]))
        peer.picture(keyframe=True, size=100)


@pytest.mark.parametrize(
    ("agent", "line"),
    [
        ("LibVLC/3.0.20 (LIVE555 Streaming Media v2016.11.28)", "m=video 0 RTP/AVP 32"),
        ("", "m=video 0 RTP/AVP 32"),
        ("Lavf61.7.100", "m=video 0 RTP/AVPF 32"),
        ("GStreamer/1.22.0", "m=video 0 RTP/AVPF 32 98"),
    ],
)
def test_only_players_that_need_it_are_offered_the_feedback_profile(agent, line):
    session = Session("a", Presentation(MPV, b"", None, random.Random(1), 0), "ID", (6000, 6001))
    answer = session.answer(Request("DESCRIBE", "rtsp://host/a", fields=(("CSeq", "1"), ("User-Agent", agent))))
    assert {line, "a=rtcp-fb:32 nack"} <= set(answer.body.decode().splitlines())


@pytest.fixture
def lost(monkeypatch):
    """Some packets of each track never leave, a second into the stream."""
    send, counts, dropped = datagrams._try_to_send, Counter(), []

    def lossy(opened, data, target):
        if (packet := parse(data)) and packet.payload_type in (96, 97):
            counts[target, packet.payload_type] += 1
            if counts[target, packet.payload_type] in (32, 41):
                dropped.append(packet)
                return True
        return send(opened, data, target)

    monkeypatch.setattr(datagrams, "_try_to_send", lossy)
    return dropped


LONG = 3 * FRAMES


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    return films.film(tmp_path_factory.mktemp("film") / "film.mkv", LONG, rate=RATE, sound="pcm_s16le", beeps=(2.4,))


@despite_its_races
def test_gstreamer_gets_its_lost_packets_again(film, lost, tmp_path):
    require_gstreamer("rtspsrc", "h264parse", "rtprtxreceive")
    url, job = serve(film)
    seen = by_gstreamer(url, "udp", tmp_path, latency=2000)
    assert len(lost) >= 4 and seen.numbers == list(range(LONG))
    assert seen.beeps == pytest.approx([2.4 - seen.origin / RATE], abs=0.005)
    job.result(PATIENCE)


def test_ffmpeg_gets_its_lost_packets_again(film, lost):
    url, job = serve(film)
    seen = by_ffmpeg(url, "udp", max_delay="1200000")
    assert len(lost) == 4 and seen.numbers == list(range(LONG))
    job.result(PATIENCE)
