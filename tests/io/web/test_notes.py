"""What /stream says to a client that asks for notes, and to one that does not."""

import json
from contextlib import ExitStack, contextmanager
from urllib.request import urlopen

import numpy as np
import pytest
from sockets import LOOPBACK, connect, in_background, read_all
from websockets.sync.client import connect as open_websocket
from wiring import web_server

from halfpel.io.web.feeds import Feed, MultipartFeed
from halfpel.pipeline import Broadcast
from halfpel.stages.errors import HalfpelError
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import Packet

ANYWHERE = f"http://{LOOPBACK}:0"
IMAGE = np.zeros((32, 32, 3), np.uint8)
HANDSHAKE = (
    b"GET /stream HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13"
    b"\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Protocol: halfpel.notes\r\n\r\n"
)


@contextmanager
def client(address, *subprotocols):
    """Once the server has admitted it."""
    url = str(address).replace("http", "ws") + "/stream"
    with open_websocket(url, subprotocols=subprotocols or None, proxy=None, max_queue=None) as websocket:
        websocket.send("clock")
        assert "clock" in json.loads(websocket.recv(30))
        yield websocket


def test_only_a_client_that_asks_gets_notes_and_both_get_the_same_pictures():
    with ExitStack() as stack, Broadcast(ANYWHERE) as out:
        clients = [stack.enter_context(client(out.addresses[0], *names)) for names in ((), ("x", "halfpel.notes"))]
        for when, metadata in ((5, {"a": [1]}), (5.25, b"\xff"), (9, None)):
            out.send(IMAGE, when, metadata)
        out.close()
        plain, noted = map(list, clients)
    assert [type(message) for message in plain] == [str, bytes, bytes, bytes, bytes]
    assert noted[:2] + noted[3::2] == plain
    notes = [json.loads(text) for text in noted[2::2]]
    assert all(note.pop("captured") > 0 for note in notes)
    assert notes == [
        {"time": 0, "metadata": {"a": [1]}},
        {"time": 0.25, "bytes": "/w=="},
        {"time": 4, "metadata": None},
    ]


def test_metadata_that_no_browser_could_read_is_left_out():
    with web_server(MultipartFeed()) as server, client(server.address, "halfpel.notes") as websocket:
        server.send(Packet(b"picture", 0, 0, "I", True, Trace(metadata=[float("nan")])))
        assert json.loads(websocket.recv(30)).keys() == {"time", "captured"}
        assert websocket.recv(30) == b"picture"


def test_nothing_follows_the_close_frame():
    def answer_the_farewell(connection):
        heard = b""
        while not heard.endswith(Feed.farewell) and (data := connection.recv(4096)):
            heard += data
        connection.sendall(b"\x81\x85\0\0\0\0clock" + b"\x88\x82\0\0\0\0\x03\xe8")
        return heard.partition(b"\r\n\r\n")[2] + read_all(connection)

    with web_server(MultipartFeed()) as server:
        connection = connect(server.address.port)
        connection.sendall(HANDSHAKE)
        server.wait_for_receiver()
        heard = in_background(answer_the_farewell, connection)
    assert heard.result(30) == Feed.farewell


def test_the_users_script_is_a_file_of_its_own_within_the_policy(tmp_path):
    (tmp_path / "mine.js").write_text(text := "console.log('</script>')")
    with Broadcast(ANYWHERE, script=tmp_path / "mine.js") as out, urlopen(out.addresses[0]) as page:
        assert page.headers["Content-Security-Policy"].startswith("script-src 'self';")
        assert b'<script src="script.js">' in page.read()
        assert urlopen(out.addresses[0] + "/script.js").read() == text.encode()


@pytest.mark.parametrize(
    ("destination", "script", "words"),
    [(ANYWHERE, "missing.js", "missing.js"), (ANYWHERE, 5, "must be a name"), ("null", "a.js", "--script is for")],
)
def test_a_script_that_cannot_be_used_is_refused(destination, script, words):
    with pytest.raises(HalfpelError, match=words):
        Broadcast(destination, script=script)
