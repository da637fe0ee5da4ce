import http.client
import json

import pytest
from containers import coded, through
from sockets import LOOPBACK, connect, eventually, read_all
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect as open_websocket

from halfpel.io.formats import muxer
from halfpel.io.net.address import Address
from halfpel.io.web import viewer as viewers
from halfpel.io.web.viewer import Viewer


def serving(**options):
    return Viewer(Address("http", LOOPBACK, 0), lambda: None, **options)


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
        assert f'src="{viewers.JSMPEG_URL}" integrity="sha384-'.encode() in get(viewer, "/?a=1")[1]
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
        b"POST / HTTP/1.1\r\n\r\n",
        b"GET / HTTP/1.1\r\nUpgrade: x\r\nOrigin: a\r\nOrigin: b\r\n\r\n",
    ],
)
def test_bad_requests_are_ended_and_the_server_goes_on(request_, monkeypatch):
    monkeypatch.setattr(viewers, "REQUEST_TIMEOUT", 0.3)
    with serving() as viewer:
        connection = connect(viewer.address.port)
        connection.sendall(request_)
        assert not read_all(connection).startswith((b"HTTP/1.1 101", b"HTTP/1.1 200"))
        assert get(viewer, "/")[0] == 200
