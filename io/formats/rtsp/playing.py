"""The server's side of one connection, which has at most one session (appendix A.2)."""

import re
from dataclasses import replace
from urllib.parse import unquote

from halfpel.io.formats.rtsp.messages import VERSION, Request, Response, response_to
from halfpel.io.formats.rtsp.presentation import Offer, Position, Presentation, Routes, control, routes_of
from halfpel.io.formats.rtsp.transport import Pair, Transport, transports
from halfpel.stages.video.packet import CLOCK

SESSION_TIMEOUT = 60
"""Seconds, as clients are told."""
METHODS = "OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, TEARDOWN, GET_PARAMETER, SET_PARAMETER"
LOWEST_PORT = 1024
"""Those below belong to the services of the client's machine, and to no player."""

_OFFERS = {"GStreamer": Offer("AVPF", has_retransmission_stream=True), "Lavf": Offer("AVPF")}
"""By how the User-Agent begins. These two ask for lost packets only under that profile, which others may refuse.
GStreamer also needs a payload type for retransmissions, which FFmpeg would take for the track's codec."""
_URL = re.compile(r"(?:rtsp[a-z]?://[^/?]*)?([^?]*)(.*)", re.IGNORECASE)


def answer_to_anyone(request: Request) -> Response | None:
    """For the requests whose answer tells nothing of the stream."""
    if request.version != VERSION:
        return response_to(request, 505)
    if not request.get("CSeq").isdecimal():
        return response_to(request, 400)
    if request.get("Require"):
        return response_to(request, 551, ("Unsupported", request.get("Require")))
    if request.method == "OPTIONS":
        return response_to(request, 200, ("Public", METHODS))
    if request.method in ("ANNOUNCE", "RECORD"):
        return response_to(request, 405, ("Allow", METHODS))
    return None if request.method in METHODS.split(", ") else response_to(request, 501)


class Session:
    """`ports` are the server's own for UDP, if it offers that."""

    def __init__(self, path: str, presentation: Presentation, identifier: str, ports: Pair | None) -> None:
        self.is_playing = self.is_tcp = False
        self.offer = Offer()
        self.sources = [sender.source for sender in presentation.senders]
        self._path, self._presentation = unquote(path).strip("/"), presentation
        self._identifier, self._ports = identifier, ports
        self._pairs: dict[int, Pair] = {}
        self._urls: dict[int, str] = {}
        self._start: int | None = None

    @property
    def is_set_up(self) -> bool:
        return bool(self._pairs)

    @property
    def routes(self) -> Routes:
        return routes_of(self._pairs)

    def answer(self, request: Request, *, has_room: bool = True) -> Response:
        """The answer that starts playing is to be `positioned`. A new session is made only if the server `has_room`."""
        if response := answer_to_anyone(request):
            return response
        method, named = request.method, request.get("Session").partition(";")[0].strip()
        if named and not (self.is_set_up and named == self._identifier):
            return response_to(request, 454)
        if method == "DESCRIBE":
            return self._describe(request)
        if method == "SETUP":
            return self._set_up(request) if has_room or self.is_set_up else response_to(request, 453)
        if method.endswith("_PARAMETER"):  # with no body it is a keep-alive, and there are no parameters
            return self._within(request, 451 if request.body.strip() else 200)
        if not named:
            return response_to(request, 454)
        response, self.is_playing = self._within(request, 200), method == "PLAY"
        if method == "TEARDOWN":
            self._pairs, self._urls, self._start = {}, {}, None
        return response

    def positioned(self, response: Response, position: Position) -> Response:
        """Tells where the stream goes on (12.33), which aligns the tracks before any report has come."""
        self._start = position.time if self._start is None else self._start
        info = ",".join("url={};seq={};rtptime={}".format(url, *position.tracks[n]) for n, url in self._urls.items())
        fields = ("Range", f"npt={max(position.time - self._start, 0) / CLOCK:.3f}-"), ("RTP-Info", info)
        return replace(response, fields=(*response.fields, *fields))

    def _within(self, request: Request, status: int, *fields: tuple[str, str]) -> Response:
        session = [("Session", f"{self._identifier};timeout={SESSION_TIMEOUT}")] * self.is_set_up
        return response_to(request, status, *session, *fields)

    def _describe(self, request: Request) -> Response:
        if _path_of(request.url) != self._path:
            return response_to(request, 404)
        fields = ("Content-Type", "application/sdp"), ("Content-Base", request.url.partition("?")[0].rstrip("/") + "/")
        agent = request.get("User-Agent") if self._ports else ""
        self.offer = next((offer for name, offer in _OFFERS.items() if agent.startswith(name)), Offer())
        return response_to(request, 200, *fields, body=self._presentation.description(offer=self.offer))

    def _set_up(self, request: Request) -> Response:
        senders, path = self._presentation.senders, _path_of(request.url)
        tracks = {f"{self._path}/{control(track)}".lstrip("/"): track for track in range(len(senders))}
        if path == self._path and len(senders) > 1:
            return response_to(request, 459)
        if (track := 0 if path == self._path else tracks.get(path)) is None:
            return response_to(request, 404)
        if self.is_playing:
            return self._within(request, 455)
        for offer in transports(request.get("Transport")):
            if pair := self._pair_for(offer, track):
                self._pairs[track], self._urls[track], self.is_tcp = pair, request.url, offer.is_tcp
                chosen = Transport(True, pair) if offer.is_tcp else Transport(False, None, pair, self._ports)
                chosen = chosen._replace(profile=offer.profile)
                return self._within(request, 200, ("Transport", f"{chosen};ssrc={senders[track].source:08X}"))
        return response_to(request, 461)

    def _pair_for(self, offer: Transport, track: int) -> Pair | None:
        taken = {number for other, pair in self._pairs.items() if other != track for number in pair}
        if offer.records or (taken and offer.is_tcp != self.is_tcp):
            return None
        if offer.is_tcp:
            pairs = offer.interleaved, (0, 1), (2, 3), (4, 5)
            return next(pair for pair in pairs if pair and taken.isdisjoint(pair))
        return offer.client_port if self._ports and min(offer.client_port or (0,)) >= LOWEST_PORT else None


def _path_of(url: str) -> str:
    """Some clients put a track's name after the query."""
    found = _URL.fullmatch(url)
    assert found is not None
    _, slash, track = found[2].rpartition("/")
    suffix = f"/{track}" if slash and re.fullmatch(r"trackID=\d", track) else ""
    return unquote(found[1].rstrip("/") + suffix).strip("/")
