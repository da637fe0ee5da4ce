"""The ways in which a stream reaches a browser: each is a page, and a protocol at /stream."""

import base64
import json
import time
from abc import ABC, abstractmethod
from http import HTTPStatus
from importlib.resources import files
from typing import Any, NamedTuple

import trio
from websockets.datastructures import Headers
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request as Handshake
from websockets.protocol import State
from websockets.server import ServerProtocol

from halfpel.io.formats import pes
from halfpel.io.formats.mp4.boxes import Track
from halfpel.io.formats.mp4.mux import Fragment
from halfpel.io.net.fanout import Fanout, Framing, Receiver
from halfpel.io.web.http import Refusal, Request, head
from halfpel.io.web.origins import Origins
from halfpel.stages.video.packet import CLOCK, Packet

JSMPEG_HOST = "https://cdn.jsdelivr.net"
JSMPEG_URL = f"{JSMPEG_HOST}/npm/@cycjimmy/jsmpeg-player@7.0.0/dist/jsmpeg-player.umd.min.js"
JSMPEG_INTEGRITY = "sha384-WmWsaeZv2fC3MoiH7wRgXR/l8FBpcucJkzrQ+jKAXNqbk3pz/m91YO3IhNFlGGQU"
LARGEST_MESSAGE = 1024

_HTML, _SCRIPT = "text/html; charset=utf-8", "text/javascript; charset=utf-8"
_BOUNDARY = "halfpel-picture"
_PAUSE = 0.02
"""Seconds between readings of a client, so that a talkative one cannot take the encoder's time."""


class File(NamedTuple):
    kind: str
    body: bytes


class Feed(Framing, ABC):
    files: dict[str, File]
    """By their paths."""
    scripts = "'self'"
    """Where the page's Content-Security-Policy lets scripts come from."""

    def is_asked_for(self, request: Request) -> bool:
        return request.path == "/stream"

    @abstractmethod
    def check(self, request: Request, origins: Origins) -> None:
        """Raises a `Refusal`."""

    @abstractmethod
    async def attend(self, request: Request, origins: Origins, receiver: Receiver, fanout: Fanout) -> None:
        """Answer the request, and keep the receiver in the fan-out for as long as it stays."""


def _page_file(name: str) -> bytes:
    return files("halfpel.io.web").joinpath("page", name).read_bytes()


def _message(opcode: Opcode, data: bytes) -> bytes:
    return Frame(opcode, data).serialize(mask=False)


class _WebSocketFeed(Feed):
    """One picture to a message."""

    farewell = _message(Opcode.CLOSE, CloseCode.NORMAL_CLOSURE.to_bytes(2))

    def __init__(self, player: str, library: str = "") -> None:
        self.files = {
            "/": File(_HTML, _page_file("viewer.html").replace(b"<!-- library -->", library.encode())),
            "/player.js": File(_SCRIPT, _page_file(player)),
            "/viewer.js": File(_SCRIPT, _page_file("viewer.js")),
        }
        self._latest: Packet | None = None

    def frame(self, packet: Packet) -> bytes:
        self._latest = self._latest if packet.type is None else packet
        return _message(Opcode.BINARY, self._content(packet))

    def is_asked_for(self, request: Request) -> bool:
        """Pages written for JSMpeg's own relay connect to the root."""
        return request.path == "/stream" or (request.path == "/" and bool(request.field("upgrade")))

    def check(self, request: Request, origins: Origins) -> None:
        if not request.field("upgrade"):
            raise Refusal(HTTPStatus.UPGRADE_REQUIRED, "This is a WebSocket. The page is at /.")
        if not origins.admits_page(request):
            raise Refusal(HTTPStatus.FORBIDDEN, "This origin is not allowed; see --allow-origin.")

    async def attend(self, request: Request, origins: Origins, receiver: Receiver, fanout: Fanout) -> None:
        # A browser that offered subprotocols hangs up unless one is chosen, and older JSMpegs offer "null".
        greeter = ServerProtocol(select_subprotocol=lambda _, offered: next(iter(offered), None))
        fields = [(name, value) for name, value in request.fields if value.isascii() and value.isprintable()]
        answer = greeter.accept(Handshake(request.path, Headers(fields)))
        receiver.say(answer.serialize())
        if answer.status_code != HTTPStatus.SWITCHING_PROTOCOLS:
            return
        fanout.admit(receiver)
        protocol, data = ServerProtocol(state=State.OPEN, max_size=LARGEST_MESSAGE), request.sequel
        while protocol.state is State.OPEN and (data := data or await receiver.hear()):
            protocol.receive_data(data)
            messages = [event.data for event in protocol.events_received() if isinstance(event, Frame)]
            if protocol.state is State.OPEN and b"clock" in messages:
                protocol.send_text(json.dumps({"clock": self._clock()}).encode())
            if protocol.state is not State.OPEN:
                fanout.dismiss(receiver)  # no picture may follow a close frame
            receiver.say(b"".join(protocol.data_to_send()))
            data = b""
            await trio.sleep(_PAUSE)

    def _clock(self) -> float | None:
        """In seconds, the timestamp that a picture captured just now will have."""
        packet = self._latest
        if packet is None or not packet.trace.stamps:
            return None
        return self._timestamp(packet) / CLOCK + time.perf_counter() - packet.trace.stamps[0][1]

    def _content(self, packet: Packet) -> bytes:
        return packet.data

    @abstractmethod
    def _timestamp(self, packet: Packet) -> int:
        """What the page's player reads as a picture's."""


class JsmpegFeed(_WebSocketFeed):
    """A transport stream, for JSMpeg. `player` is the user's own copy of that."""

    scripts = f"'self' 'wasm-unsafe-eval' {JSMPEG_URL}"

    def __init__(self, player: bytes | None = None) -> None:
        pinned = f'src="{JSMPEG_URL}" integrity="{JSMPEG_INTEGRITY}" crossorigin="anonymous"'
        super().__init__("player_mpeg1.js", "<script {}></script>".format('src="jsmpeg.js"' if player else pinned))
        if player:
            self.files["/jsmpeg.js"] = File(_SCRIPT, player)

    def _timestamp(self, packet: Packet) -> int:
        header = pes.parse_header(packet.data, packet.data.index(pes.START_CODE + bytes((pes.VIDEO_STREAMS[0],))))
        assert header is not None and header.pts is not None
        return header.pts


class Mp4Feed(_WebSocketFeed):
    """Fragmented MP4. A viewer first gets a text that describes the tracks, and then the initialisation segment."""

    def __init__(self) -> None:
        super().__init__("player_h264.js")

    def _content(self, packet: Packet) -> bytes:
        assert isinstance(packet, Fragment)
        if not self.greeting:
            text = json.dumps({"tracks": [_described(run.track) for run in packet.runs]})
            self.greeting = _message(Opcode.TEXT, text.encode()) + _message(Opcode.BINARY, packet.header)
        return packet.data.removeprefix(packet.header)

    def _timestamp(self, packet: Packet) -> int:
        return packet.pts or 0


def _described(track: Track) -> dict[str, Any]:
    """As WebCodecs wants it."""
    common = {"timescale": track.timescale, "delay": track.delay}
    return {**track.decoder, **common, "description": base64.b64encode(track.configuration).decode()}


class MultipartFeed(Feed):
    """JPEG pictures as `multipart/x-mixed-replace`, which a plain `<img src="/stream">` shows.

    Any page may show the stream. Only one from an allowed origin may read its pixels.
    """

    farewell = b"--\r\n"

    def __init__(self) -> None:
        self.files = {"/": File(_HTML, _page_file("picture.html"))}

    def frame(self, packet: Packet) -> bytes:
        """The boundary follows at once, so that a client that waits for it need not wait for the next picture."""
        fields = b"\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(packet.data)
        return b"".join((fields, packet.data, b"\r\n--", _BOUNDARY.encode()))

    def check(self, request: Request, origins: Origins) -> None:
        if not origins.admits_host(request):
            raise Refusal(HTTPStatus.FORBIDDEN, "This host name is not allowed; see --allow-origin.")

    async def attend(self, request: Request, origins: Origins, receiver: Receiver, fanout: Fanout) -> None:
        fields = [("Cache-Control", "no-store")]
        fields += [("Access-Control-Allow-Origin", reader)] if (reader := origins.reader(request)) else []
        kind = f"multipart/x-mixed-replace; boundary={_BOUNDARY}"
        receiver.say(head(HTTPStatus.OK, kind, fields) + b"--" + _BOUNDARY.encode())
        fanout.admit(receiver)
        while await receiver.hear():
            await trio.sleep(_PAUSE)
