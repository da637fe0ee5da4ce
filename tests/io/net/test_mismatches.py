"""An address that cannot work, or a stream that does not fit it, is told what does."""

import socket

import pytest
import x264
from containers import joined, muxer, through
from pictures import photo, saved
from sockets import LOOPBACK, free_port
from wiring import H264, open_stream, pieces_of

from halfpel.io import open_sender
from halfpel.io.formats.rtp.packetiser import Packetiser
from halfpel.pipeline import HalfpelError, SettingError
from halfpel.scripts.main import run


@pytest.mark.parametrize("ending", ["", "/live", "/live.ts", "/%d.png"])
@pytest.mark.parametrize(
    ("scheme", "words"), [("rtmp", "rtsp://, tcp://, udp:// or rtp://"), ("SRT", "relay"), ("ws", "halfpel serve")]
)
def test_a_url_is_no_destination(scheme, words, ending, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.264").write_bytes(joined(x264.coded()[1]))
    (tmp_path / "a.jpg").write_bytes(saved(photo()))
    for command in "encode a.264", "decode a.264", "image encode a.jpg", "image decode a.jpg":
        assert run([*command.split(), f"{scheme}://{LOOPBACK}:{free_port()}{ending}"]) == 2
        message = capsys.readouterr().err
        assert f"cannot write to {scheme.lower()}://" in message and words in message
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("decode rtsp://HERE/live null", "`halfpel encode` any URL"),
        ("inspect http://HERE/a.ts", "save it to a file"),
        ("encode ws://HERE/stream null", "http://, rtsp://"),
        ("decode a.ts udp://HERE", "`halfpel encode` makes goes to a socket"),
        ("decode a.ts rtsp://HERE/live?listen", "`halfpel encode` makes goes to a socket"),
        ("decode a.ts http://HERE", "`halfpel encode` makes goes to a socket"),
        ("encode testcard udp://HERE --codec h264 --format es", "tcp:// or rtp:// carries that"),
    ],
)
def test_an_address_that_the_command_cannot_take(command, words, capsys):
    assert run(command.replace("HERE", f"{LOOPBACK}:{free_port()}").split())
    assert words in capsys.readouterr().err


def first_packet(container):
    description, packets = x264.coded()
    return (
        packets[0] if container == "es" else next(p for p in through(muxer(container, description), packets) if p.data)
    )


@pytest.mark.parametrize(
    ("scheme", "format", "given", "words"),
    [
        (
            "udp",
            "ts",
            "es",
            'expects a transport stream, and the packets are bare video; give the Encoder format="ts"$',
        ),
        ("rtp", "ts", "es", 'or open_sender format="es"'),
        ("rtp", None, "ts", 'give the Encoder format="es", or open_sender format="ts"'),
        ("rtp", None, "fmp4", "the packets are MP4"),
    ],
)
def test_packets_of_another_container_are_refused(scheme, format, given, words):
    with (
        open_stream(f"{scheme}://{LOOPBACK}:0") as stream,
        open_sender(stream.name, format=format) as sender,
        pytest.raises(SettingError, match=words),
    ):
        sender.send(first_packet(given))


def test_bare_video_over_udp_is_sent_with_a_notice(caplog):
    with open_stream(f"udp://{LOOPBACK}:0?timeout=0.2") as stream, open_sender(stream.name) as sender:
        for packet in x264.coded()[1]:
            sender.send(packet)
        assert joined(pieces_of(stream)) == joined(x264.coded()[1])
    (notice,) = caplog.messages
    assert 'give the Encoder format="ts"' in notice


def received(scheme, datagrams):
    with open_stream(f"{scheme}://{LOOPBACK}:0?timeout=0.2") as stream, socket.socket(type=socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, (LOOPBACK, int(stream.name.rpartition(":")[2])))
        return joined(pieces_of(stream))


@pytest.mark.parametrize("count", [3, 30])
def test_a_bare_stream_at_an_rtp_address(count):
    data = joined(x264.coded()[1])
    with pytest.raises(HalfpelError, match=r"not RTP.*use udp://"):
        received("rtp", [data[at : at + 100] for at in range(0, 100 * count, 100)])


def test_rtp_that_never_brings_its_headers():
    packetiser = Packetiser(H264, 1, 0, 0)
    with pytest.raises(HalfpelError, match="SDP file"):
        received("rtp", [datagram for packet in x264.coded()[1][1:5] for datagram in packetiser.datagrams(packet)])


def test_a_datagram_of_a_bare_stream_may_look_like_rtp():
    first = x264.coded()[1][0]
    datagrams = [first.data[:500], Packetiser(H264, 1, 0, 0).datagrams(first)[0]]
    assert received("udp", datagrams) == b"".join(datagrams)
