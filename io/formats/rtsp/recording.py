"""The side of a client that publishes a stream to a server (14.6)."""

import re
from collections.abc import Generator, Sequence

from halfpel.io.formats.rtsp.authentication import Authoriser
from halfpel.io.formats.rtsp.messages import Request, Response
from halfpel.io.formats.rtsp.playing import SESSION_TIMEOUT
from halfpel.io.formats.rtsp.presentation import Routes, control, routes_of
from halfpel.io.formats.rtsp.transport import Pair, Transport, transports

Dialogue = Generator[Request, Response, None]
"""It is sent the response to each request that it yields."""

_ADVICE = {
    400: "another program may be publishing there, or the server may not know the path",
    403: "this user may not publish there",
    404: "the server has no such path",
    **dict.fromkeys((405, 501), "it takes no streams; add ?listen to be the server yourself"),
    415: "it does not take this codec",
    461: "try the other ?rtsp_transport=, tcp or udp",
}


class Refusal(Exception):
    """The server will not take the stream. The message says why."""


class Recording:
    """`url` has no user or password; an `authoriser` has them."""

    def __init__(self, url: str, authoriser: Authoriser | None) -> None:
        self.timeout = SESSION_TIMEOUT
        """Seconds for which the server keeps a silent session."""
        self._url, self._authoriser = url, authoriser
        self._number, self._session = 0, ""
        self._pairs: dict[int, Pair] = {}

    @property
    def routes(self) -> Routes:
        """The server's channels or ports."""
        return routes_of(self._pairs)

    def greet(self) -> Dialogue:
        """Any answer shows that this is an RTSP server."""
        yield self.request("OPTIONS")

    def start(self, description: bytes, tracks: int, ports: Sequence[Pair] | None) -> Dialogue:
        """Inside the connection, unless each track has `ports` for UDP, by which a server tells them apart."""
        yield from self._ask("ANNOUNCE", self._url, ("Content-Type", "application/sdp"), body=description)
        for track in range(tracks):
            channels = None if ports else (2 * track, 2 * track + 1)
            offer = Transport(ports is None, channels, ports[track] if ports else None, records=True)
            response = yield from self._ask("SETUP", f"{self._url}/{control(track)}", ("Transport", str(offer)))
            self._join(response.get("Session"))
            granted = next(
                (each for each in transports(response.get("Transport")) if each.is_tcp == offer.is_tcp), None
            )
            if not (granted and (pair := granted.server_port if ports else granted.interleaved or channels)):
                raise Refusal(f"the server does not grant the transport that was asked for; {_ADVICE[461]}")
            self._pairs[track] = pair
        yield from self._ask("RECORD", self._url, ("Range", "npt=0.000-"))

    def keep_alive(self) -> Dialogue:
        """A server may dislike the request, so long as it still knows the session."""
        response = yield self.request("OPTIONS")
        if response.status == 454:
            raise Refusal("the server has ended the session")

    def request(self, method: str, url: str | None = None, *fields: tuple[str, str], body: bytes = b"") -> Request:
        url, self._number = url or self._url, self._number + 1
        session = [("Session", self._session)] * bool(self._session)
        credentials = self._authoriser.fields(method, url) if self._authoriser else ()
        head = ("CSeq", str(self._number)), ("User-Agent", "halfpel"), *session, *credentials, *fields
        return Request(method, url, fields=head, body=body)

    def _ask(
        self, method: str, url: str, *fields: tuple[str, str], body: bytes = b""
    ) -> Generator[Request, Response, Response]:
        response = yield self.request(method, url, *fields, body=body)
        if response.status == 401:
            if self._authoriser is None:
                raise Refusal("the server wants a password; put USER:PASSWORD@ before the host")
            if not self._authoriser.accept(response.all("WWW-Authenticate")):
                raise Refusal("the server wants a kind of authentication other than Basic, or Digest by MD5 or SHA-256")
            response = yield self.request(method, url, *fields, body=body)
        if response.status == 401:
            raise Refusal("the server refuses the user name or the password")
        if response.status // 100 != 2:
            reason = re.sub(r"[^ -~]", "?", response.reason[:60])
            advice = f"; {_ADVICE[response.status]}" if response.status in _ADVICE else ""
            raise Refusal(f"the server answers {method} with {response.status} {reason}".rstrip() + advice)
        return response

    def _join(self, field: str) -> None:
        self._session = field.partition(";")[0].strip() or self._session
        if found := re.search(r";\s*timeout=([1-9][0-9]{0,5})", field):
            self.timeout = int(found[1])
