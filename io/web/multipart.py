"""Motion JPEG over HTTP, as `multipart/x-mixed-replace`: a plain `<img src="/stream">` shows it."""

from http import HTTPStatus

import trio
from websockets.http11 import Request
from websockets.server import ServerProtocol

from halfpel.io.net.hub import Receiver, receive
from halfpel.io.web.viewer import REQUEST_TIMEOUT, Viewer, read_request
from halfpel.stages.video.packet import Packet

_BOUNDARY = b"--halfpel-picture"
_PAGE = b"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>halfpel</title>
<link rel="icon" href="data:,">
<body style="margin: 0; background: #111">
<img src="stream" alt="The live picture" style="display: block; width: 100%; height: 100dvh; object-fit: contain">
</html>
"""


class MultipartViewer(Viewer):
    """Any page may show the stream. Only one from an allowed origin may read its pixels."""

    def frame(self, packet: Packet) -> bytes:
        """The boundary follows at once, so that a client that waits for it need not wait for the next picture."""
        head = b"\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(packet.data)
        return b"".join((head, packet.data, b"\r\n", _BOUNDARY))

    def farewell(self) -> bytes:
        return b"--\r\n"

    async def attend(self, receiver: Receiver) -> None:
        request = None
        with trio.move_on_after(REQUEST_TIMEOUT):
            request = await read_request(receiver, ServerProtocol())
        if request is None:
            return
        answer, streams = self._answer(request)
        receiver.say(answer)
        if streams:
            self.admit(receiver)
            while await receive(receiver.connection):
                await trio.sleep(0.02)
            return
        with trio.move_on_after(REQUEST_TIMEOUT):
            while not receiver.is_drained:
                await trio.sleep(0.01)

    def _answer(self, request: Request) -> tuple[bytes, bool]:
        """And whether the stream follows it."""
        path = request.path.partition("?")[0]
        origin, host = (", ".join(request.headers.get_all(name)).lower() for name in ("Origin", "Host"))
        if request.method != "GET":
            return _text(HTTPStatus.METHOD_NOT_ALLOWED, "Only GET is served."), False
        if path == "/":
            return _head(HTTPStatus.OK, "text/html; charset=utf-8") + _PAGE, False
        if path != "/stream":
            return _text(HTTPStatus.NOT_FOUND, "Not found. The page is at /, and the pictures at /stream."), False
        if host and not (self._is_ours(host) or self._origins & {f"http://{host}", f"https://{host}", "*"}):
            return _text(HTTPStatus.FORBIDDEN, "This host name is not allowed; see --allow-origin."), False
        if len(self.receivers) >= self.most_receivers:
            return _text(HTTPStatus.SERVICE_UNAVAILABLE, "There are too many viewers."), False
        reader = "*" if "*" in self._origins else origin if origin in self._origins else None
        kind = f"multipart/x-mixed-replace; boundary={_BOUNDARY[2:].decode()}"
        return _head(HTTPStatus.OK, kind, *[f"Access-Control-Allow-Origin: {reader}"] * bool(reader)) + _BOUNDARY, True


def _head(status: HTTPStatus, kind: str, *more: str) -> bytes:
    lines = f"HTTP/1.1 {status.value} {status.phrase}", f"Content-Type: {kind}", "X-Content-Type-Options: nosniff"
    return "\r\n".join((*lines, "Cache-Control: no-store", "Connection: close", *more, "", "")).encode()


def _text(status: HTTPStatus, words: str) -> bytes:
    return _head(status, "text/plain; charset=utf-8") + words.encode() + b"\n"
