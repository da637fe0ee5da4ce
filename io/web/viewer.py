"""A hub that speaks HTTP: the page at /, and the stream over a WebSocket at /stream."""

import ipaddress
import json
import socket
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from http import HTTPStatus
from importlib.resources import files
from urllib.parse import urlsplit

import trio
from websockets.datastructures import Headers
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import State
from websockets.server import ServerProtocol

from halfpel.io.formats import pes
from halfpel.io.net.address import Address
from halfpel.io.net.hub import MOST_RECEIVERS, Hub, Receiver, receive
from halfpel.stages.errors import notices
from halfpel.stages.video.packet import CLOCK, Packet

JSMPEG_HOST = "https://cdn.jsdelivr.net"
JSMPEG_URL = f"{JSMPEG_HOST}/npm/@cycjimmy/jsmpeg-player@7.0.0/dist/jsmpeg-player.umd.min.js"
JSMPEG_INTEGRITY = "sha384-WmWsaeZv2fC3MoiH7wRgXR/l8FBpcucJkzrQ+jKAXNqbk3pz/m91YO3IhNFlGGQU"

LARGEST_MESSAGE = 1024
LARGEST_REQUEST = 32 << 10
REQUEST_TIMEOUT = 5.0
MOST_VISITORS = 64
"""Connections beside the viewers: those that fetch a file, or have yet to say what they want."""

_STREAM_PATHS = ("/stream", "/")
"""Pages written for JSMpeg's own relay connect to the root."""
_MOST_REFUSALS_TOLD = 16
_SCRIPT = "text/javascript; charset=utf-8"


class Viewer(Hub):
    """`jsmpeg` is the user's own copy of the player. `origins` may open the stream besides our own page."""

    player = "player_mpeg1.js"

    def __init__(
        self,
        address: Address,
        request_keyframe: Callable[[], None],
        *,
        origins: Collection[str] = (),
        jsmpeg: bytes | None = None,
        most: int = MOST_RECEIVERS,
    ) -> None:
        self._origins = {origin.lower().rstrip("/") for origin in origins}
        machine = socket.gethostname().lower()
        self._names = {"localhost", address.host.lower(), machine, machine.partition(".")[0] + ".local"}
        self._files = _files(self.player, jsmpeg)
        self._scripts = f" 'wasm-unsafe-eval' {JSMPEG_URL}" * (self.player == Viewer.player)
        self._refused: set[str] = set()
        self._latest: Packet | None = None
        super().__init__(address, request_keyframe, most)

    def frame(self, packet: Packet) -> bytes:
        if packet.type is not None:
            self._latest = packet
        return Frame(Opcode.BINARY, packet.data).serialize(mask=False)

    def farewell(self) -> bytes:
        return Frame(Opcode.CLOSE, CloseCode.NORMAL_CLOSURE.to_bytes(2)).serialize(mask=False)

    def has_room(self) -> bool:
        return self._connections - len(self.receivers) < MOST_VISITORS + max(
            self.most_receivers - len(self.receivers), 0
        )

    async def attend(self, receiver: Receiver) -> None:
        # A browser that offered subprotocols hangs up unless one is chosen, and older JSMpegs offer "null".
        protocol = ServerProtocol(
            max_size=LARGEST_MESSAGE, select_subprotocol=lambda _, offered: next(iter(offered), None)
        )
        with trio.move_on_after(REQUEST_TIMEOUT):
            if request := await read_request(receiver, protocol):
                protocol.send_response(self._respond(request, protocol))
        receiver.say(b"".join(protocol.data_to_send()))
        if protocol.state is State.OPEN:
            self.admit(receiver)
            await self._converse(receiver, protocol)
            self.dismiss(receiver)
        with trio.move_on_after(REQUEST_TIMEOUT):
            while not receiver.is_drained:
                await trio.sleep(0.01)

    async def _converse(self, receiver: Receiver, protocol: ServerProtocol) -> None:
        while protocol.state is State.OPEN and (data := await receive(receiver.connection)):
            protocol.receive_data(data)
            messages = [event.data for event in protocol.events_received() if isinstance(event, Frame)]
            if protocol.state is State.OPEN and b"clock" in messages:
                protocol.send_text(json.dumps({"clock": self._clock()}).encode())
            if protocol.state is not State.OPEN:
                self.dismiss(receiver)  # no picture may follow a close frame
            receiver.say(b"".join(protocol.data_to_send()))
            await trio.sleep(0.02)  # a talkative client must not take the encoder's time

    def _clock(self) -> float | None:
        """In seconds, the timestamp that a picture captured just now will have."""
        packet = self._latest
        if packet is None or not packet.trace.stamps:
            return None
        return self.timestamp(packet) / CLOCK + time.perf_counter() - packet.trace.stamps[0][1]

    def timestamp(self, packet: Packet) -> int:
        """What the page's player reads as a picture's."""
        header = pes.parse_header(packet.data, packet.data.index(pes.START_CODE + bytes((pes.VIDEO_STREAMS[0],))))
        assert header is not None and header.pts is not None
        return header.pts

    def _respond(self, request: Request, protocol: ServerProtocol) -> Response:
        path = request.path.partition("?")[0]
        if request.method != "GET":
            return protocol.reject(HTTPStatus.METHOD_NOT_ALLOWED, "Only GET is served.\n")
        if "Upgrade" in request.headers and path in _STREAM_PATHS:
            if not self._is_welcome(request.headers):
                return protocol.reject(HTTPStatus.FORBIDDEN, "This origin is not allowed; see --allow-origin.\n")
            if len(self.receivers) >= self.most_receivers:
                return protocol.reject(HTTPStatus.SERVICE_UNAVAILABLE, "There are too many viewers.\n")
            return protocol.accept(request)
        if path == "/stream":
            return protocol.reject(HTTPStatus.UPGRADE_REQUIRED, "This is a WebSocket. The page is at /.\n")
        if path not in self._files:
            return protocol.reject(HTTPStatus.NOT_FOUND, "Not found. The page is at /.\n")
        kind, body = self._files[path]
        headers = Headers(
            {
                "Content-Type": kind,
                "Content-Length": str(len(body)),
                "Content-Security-Policy": f"script-src 'self'{self._scripts}; object-src 'none'",
                "X-Content-Type-Options": "nosniff",
                "Cache-Control": "no-cache",
                "Connection": "close",
            }
        )
        return Response(HTTPStatus.OK, "OK", headers, body)

    def _is_welcome(self, headers: Headers) -> bool:
        """Programs send no origin. Any web page could reach this port, and its browser always says which it is."""
        origin, host = (", ".join(headers.get_all(name)).lower() for name in ("Origin", "Host"))
        if not origin or self._origins & {origin, "*"} or (origin == f"http://{host}" and self._is_ours(host)):
            return True
        if origin not in self._refused and len(self._refused) < _MOST_REFUSALS_TOLD:
            self._refused.add(origin)
            notices.warning("refused a page from %a; --allow-origin admits it", origin[:200])
        return False

    def _is_ours(self, host: str) -> bool:
        """Anyone can point a name of their own at this machine (DNS rebinding), but not an address."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        return False


async def read_request(receiver: Receiver, protocol: ServerProtocol) -> Request | None:
    size = 0
    while size < LARGEST_REQUEST and not protocol.handshake_exc and (data := await receive(receiver.connection)):
        size += len(data)
        protocol.receive_data(data)
        for event in protocol.events_received():
            if isinstance(event, Request) and protocol.state is State.CONNECTING:
                return event
    return None


def _files(player: str, jsmpeg: bytes | None) -> dict[str, tuple[str, bytes]]:
    folder = files("halfpel.io.web")
    pinned = f'src="{JSMPEG_URL}" integrity="{JSMPEG_INTEGRITY}" crossorigin="anonymous"'
    library = "<script {}></script>".format('src="jsmpeg.js"' if jsmpeg else pinned) * (player == Viewer.player)
    page = folder.joinpath("viewer.html").read_bytes().replace(b"<!-- library -->", library.encode())
    served = {
        "/": ("text/html; charset=utf-8", page),
        "/player.js": (_SCRIPT, folder.joinpath(player).read_bytes()),
        "/viewer.js": (_SCRIPT, folder.joinpath("viewer.js").read_bytes()),
    }
    return served | {"/jsmpeg.js": (_SCRIPT, jsmpeg)} if jsmpeg else served
