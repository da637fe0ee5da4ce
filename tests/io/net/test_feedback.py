"""RTCP on real sockets, between two of our own ends and with GStreamer."""

import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import judge
import numpy as np
import pytest
from programs import require_gstreamer
from rtp_relay import Relay
from sockets import LOOPBACK, PATIENCE, eventually, free_port, in_background
from wiring import open_stream, pieces_of

from halfpel.io import open_sender
from halfpel.io.formats.rtp import rtcp
from halfpel.io.formats.rtp.payloads import h264
from halfpel.pipeline import Decoder, Encoder, encode

CARD = {"size": "320x180", "fps": 60}


class Done(Exception):
    pass


@contextmanager
def sending(url, **options):
    """The test card, for as long as the block lasts."""
    stop = []

    def progress(*_):
        if stop:
            raise Done

    job = in_background(encode, "testcard", url, progress=progress, **CARD, **options)
    try:
        yield
    finally:
        stop.append(True)
    assert isinstance(job.exception(PATIENCE), Done)


@contextmanager
def launched(pipeline, *elements):
    command = [require_gstreamer("rtpbin", *elements), "-q", *pipeline.split()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def receive(stream):
    def frames():
        decoder = Decoder()
        with stream:
            return [frame for piece in pieces_of(stream) for frame in decoder.push(piece)] + decoder.flush()

    return in_background(frames)


def said(relay, kind):
    return [message for message in relay.feedback if isinstance(message, kind)]


def keyframes(relay):
    return [index for index, each in list(relay.packets.items()) if h264.has_sequence_set(each.payload)]


def port_of(stream):
    return int(stream.name.rpartition(":")[2])


@pytest.mark.parametrize(("codec", "format"), [("h264", None), ("mpeg2", None), ("h264", "ts")])
def test_lost_packets_are_sent_again(codec, format):
    stream = open_stream(f"rtp://{LOOPBACK}:0?timeout=1.5")
    received = receive(stream)

    def drops(index, copy):
        return index % 25 == 0 and not copy and len(said(relay, rtcp.ReferenceTime)) > 1

    with Relay(port_of(stream), drops) as relay:
        with sending(relay.url, codec=codec, format=format):
            eventually(lambda: len(relay.dropped) > 5)
        frames = received.result(PATIENCE)
    assert sum(relay.copies[index] > 1 for index in relay.dropped) >= 4
    assert sum(frame.concealed is None for frame in frames) > 20 and frames[-1].concealed is None
    assert said(relay, rtcp.Arrivals) and said(relay, rtcp.Reception)[-1].last_report


def test_an_encoder_that_a_sender_steers_needs_no_periodic_keyframes():
    stream, encoder = open_stream(f"rtp://{LOOPBACK}:0?timeout=1.5"), Encoder(64, 48, codec="h264", tune="live")
    received, image = receive(stream), np.zeros((48, 64), np.uint8)
    with open_sender(stream.name) as sender:
        sender.steer(encoder)
        eventually(lambda: sender.send(*encoder.push(image)) or encoder.controls.keyframes_can_wait)
        types = [encoder.push(image)[0].type for _ in range(40)]
        for packet in encoder.flush():
            sender.send(packet)
    assert "I" not in types[5:] and received.result(PATIENCE)


def test_a_peer_without_rtcp_gets_each_packet_once_and_frequent_keyframes():
    with Relay(free_port()) as relay:
        encode("testcard", relay.url, codec="h264", frames=60, **CARD)
        eventually(lambda: len(keyframes(relay)) >= 4)
    assert set(relay.copies.values()) == {1}
    report, packet = relay.reports[0], relay.packets[0]
    assert report.source == packet.source and (report.timestamp - packet.timestamp) % 2**32 < 90_000


@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_a_taken_port_costs_only_rtcp(end, caplog):
    port, own = free_port(), free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        squatter.bind((LOOPBACK, (port if end == "receiver" else own) + 1))
        received = receive(open_stream(f"rtp://{LOOPBACK}:{port}"))
        encode("testcard", f"rtp://{LOOPBACK}:{port}?localport={own}", frames=5, **CARD)
        assert len(received.result(PATIENCE)) == 5
        assert f"port {squatter.getsockname()[1]} is taken" in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets RTCP give way")
@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_streams_on_neighbouring_ports_work_in_either_order(order):
    port = free_port()
    urls = [f"rtp://{LOOPBACK}:{port + offset}" for offset in order]
    received = [receive(open_stream(url)) for url in urls]
    for count, url in enumerate(urls, 4):
        encode("testcard", url, frames=count, **CARD)
    assert [len(each.result(PATIENCE)) for each in received] == [4, 5]


@pytest.mark.parametrize("is_for_good", [False, True], ids=["nack", "pli"])
def test_gstreamer_gets_what_it_asks_for(is_for_good):
    port, own = free_port(), free_port()
    caps = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H264,payload=96"
    pipeline = f"""rtpbin name=bin rtp-profile=avpf do-retransmission=true do-lost=true latency=200
        udpsrc address={LOOPBACK} port={port} caps={caps},rtcp-fb-nack=true,rtcp-fb-nack-pli=true ! bin.recv_rtp_sink_0
        udpsrc address={LOOPBACK} port={port + 1} ! bin.recv_rtcp_sink_0
        bin.send_rtcp_src_0 ! udpsink host={LOOPBACK} port={own} sync=false async=false
        bin. ! rtph264depay request-keyframe=true ! fakesink sync=false async=false"""
    armed = []

    def drops(index, copy):
        return bool(armed) and index % 40 == 0 and (is_for_good or not copy)

    with launched(pipeline, "rtph264depay"), ExitStack() as stack:
        eventually(lambda: is_bound(port + 1))
        relay = stack.enter_context(Relay(port, drops))
        stack.enter_context(sending(f"{relay.url}?localrtcpport={own}", codec="h264", gop=10_000))
        eventually(lambda: len(relay.packets) > 60)
        armed.append(len(keyframes(relay)))
        if is_for_good:
            eventually(lambda: len(keyframes(relay)) > armed[0])
        else:
            eventually(lambda: sum(relay.copies[index] > 1 for index in list(relay.dropped)) >= 3)


def is_bound(port):
    """A datagram to a closed port on loopback is refused at once."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((LOOPBACK, port))
        probe.send(b"")
        return not probe.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)


def test_gstreamer_sends_again_what_we_ask_for():
    own = free_port()
    stream = open_stream(f"rtp://{LOOPBACK}:0?timeout=1&rtcpport={own}")

    def drops(index, copy):
        return index % 30 == 0 and not copy and bool(relay.reports)

    with Relay(port_of(stream), drops) as relay:
        pipeline = f"""rtpbin name=bin rtp-profile=avpf
            videotestsrc is-live=true pattern=ball ! video/x-raw,width=320,height=240,framerate=60/1
            ! openh264enc gop-size=30 ! rtph264pay config-interval=-1
            ! rtprtxqueue max-size-packets=0 max-size-time=3000
            ! bin.send_rtp_sink_0 bin.send_rtp_src_0 ! udpsink host={LOOPBACK} port={relay.port} sync=false
            bin.send_rtcp_src_0 ! udpsink host={LOOPBACK} port={relay.port + 1} sync=false async=false
            udpsrc address={LOOPBACK} port={own} ! bin.recv_rtcp_sink_0"""
        with launched(pipeline, "openh264enc", "rtprtxqueue"):
            eventually(lambda: relay.packets)
            received = receive(stream)
            eventually(lambda: sum(relay.copies[index] > 1 for index in list(relay.dropped)) >= 3)
        frames = received.result(PATIENCE)
    assert judge.psnr(frames[0].y, frames[5].y) < 50 and sum(frame.concealed is None for frame in frames) > 30
