import contextlib
import http.client
import json
import random
import socket

import pytest
from containers import coded, mutated, through
from sockets import LOOPBACK, connect, eventually, read_all
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect as open_websocket
from wiring import muxer, web_server

from halfpel.io.web import feeds, server
from halfpel.io.web.viewer import JSMPEG_URL


def serving(jsmpeg=None, **options):
    return web_server(feeds.JsmpegFeed(jsmpeg), **options)


def websocket(viewer, path="/stream", host=LOOPBACK, **options):
    """`host` is only what the request says: the connection always goes to our own server."""
    port = viewer.address.port
    return open_websocket(f"ws://{host}:{port}{path}", sock=connect(port), **options)


def get(viewer, path):
    connection = http.client.HTTPConnection(LOOPBACK, viewer.address.port, timeout=30)
    connection.request("GET", path)
    response = connection.getresponse()
    return response.status, response.read()


def test_the_page_pins_its_player_or_takes_the_users():
    with serving() as viewer:
        assert f'src="{JSMPEG_URL}" integrity="sha384-'.encode() in get(viewer, "/?a=1")[1]
        assert [get(viewer, path)[0] for path in ("/viewer.js", "/jsmpeg.js", "/../hub.py", "/stream")] == [
            200,
            404,
            404,
            426,
        ]
    with serving(jsmpeg=b"mine") as viewer:
        assert b"https:" not in get(viewer, "/")[1]
        assert get(viewer, "/jsmpeg.js") == (200, b"mine")


@pytest.mark.parametrize(("path", "subprotocols"), [("/stream", None), ("/", ["null"])])
def test_each_picture_is_one_message(path, subprotocols):
    description, packets = coded(codec="mpeg1", bframes=0)
    muxed = through(muxer("ts", description, live=True), packets)
    with serving() as viewer, websocket(viewer, path, subprotocols=subprotocols) as client:
        viewer.wait_for_receiver()
        for packet in muxed:
            viewer.send(packet)
        client.send("clock")
        assert [client.recv(30) for _ in muxed] == [packet.data for packet in muxed]
        assert "clock" in json.loads(client.recv(30))
        assert client.ping().wait(30)
        assert client.subprotocol == (subprotocols and "null")


@pytest.mark.parametrize(
    ("host", "origin", "allowed", "welcome"),
    [
        (LOOPBACK, "http://127.0.0.1:{port}", [], True),
        ("localhost", "http://localhost:{port}", [], True),
        (LOOPBACK, "http://other.example", [], False),
        (LOOPBACK, "http://127.0.0.1:1", [], False),
        (LOOPBACK, "null", [], False),
        ("other.example", "http://other.example:{port}", [], False),
        (LOOPBACK, "http://other.example", ["http://Other.example/"], True),
        (LOOPBACK, "null", ["*"], True),
    ],
)
def test_origins(host, origin, allowed, welcome):
    with serving(origins=allowed) as viewer:
        try:
            with websocket(viewer, host=host, origin=origin.format(port=viewer.address.port)):
                status = 101
        except InvalidStatus as refusal:
            status = refusal.response.status_code
    assert status == (101 if welcome else 403)


def test_viewers_and_messages_are_capped():
    with serving(most=1) as viewer, websocket(viewer) as client:
        with pytest.raises(InvalidStatus, match="503"), websocket(viewer):
            pass
        assert get(viewer, "/")[0] == 200
        client.send(bytes(2000))
        with pytest.raises(ConnectionClosedError, match="1009"):
            client.recv(30)
        eventually(lambda: not viewer.receivers)


@pytest.mark.parametrize(
    "request_",
    [
        b"",
        b"\xff\xfe nonsense\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: a\r\nCookie: " + b"x" * 70_000,
        b"GET /stream HTTP/1.1\r\nHost: \xff\x01\r\nUpgrade: websocket\r\nA: \x7f\r\n\r\n",
        b"POST / HTTP/1.1\r\n\r\n",
        b"GET / HTTP/1.1\r\nUpgrade: x\r\nOrigin: a\r\nOrigin: b\r\n\r\n",
    ],
)
def test_bad_requests_are_ended_and_the_server_goes_on(request_, monkeypatch):
    monkeypatch.setattr(server, "REQUEST_TIMEOUT", 0.3)
    with serving() as viewer:
        connection = connect(viewer.address.port)
        with contextlib.suppress(ConnectionError):  # a server that has heard enough hangs up
            connection.sendall(request_)
            assert not read_all(connection).startswith((b"HTTP/1.1 101", b"HTTP/1.1 200"))
        assert get(viewer, "/")[0] == 200


def test_a_request_is_read_however_it_is_cut_and_without_a_host():
    with serving() as viewer:
        connection = connect(viewer.address.port)
        for byte in b"GET /viewer.js?v=2 HTTP/1.1\r\n\r\n":
            connection.sendall(bytes((byte,)))
        assert read_all(connection).endswith(b"\r\n\r\n" + get(viewer, "/viewer.js")[1])


@pytest.mark.parametrize("feed", [feeds.Mp4Feed, feeds.MultipartFeed])
def test_mutated_requests_never_stop_the_server(feed):
    original = (
        b"GET /stream HTTP/1.1\r\nHost: localhost\r\nOrigin: http://a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Protocol: a\r\n\r\n"
        b"\x81\x85\0\0\0\0clock"
    )
    chance, statuses = random.Random(5), set()
    with web_server(feed(), origins=["*"]) as viewer:
        for _ in range(200):
            request = bytearray(mutated(original, chance) if chance.random() < 0.3 else original)
            request[chance.randrange(len(request))] = chance.randrange(256)
            with contextlib.suppress(ConnectionError):
                connection = connect(viewer.address.port)
                connection.sendall(request)
                connection.shutdown(socket.SHUT_WR)
                statuses.add(read_all(connection)[9:12])
        assert get(viewer, "/")[0] == 200
    assert b"400" in statuses and statuses & {b"101", b"200"} and b"500" not in statuses
