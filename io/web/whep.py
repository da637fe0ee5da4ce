"""/whep: a viewer posts its WebRTC offer, and gets the answer and the address of its session (draft-ietf-wish-whep)."""

import math
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from http import HTTPStatus
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import trio

from halfpel.io.formats.carriage import Carriage
from halfpel.io.formats.rtp.payloads import h264
from halfpel.io.formats.sound import QueuedTrack
from halfpel.io.live.recent import Recent
from halfpel.io.web.feeds import Feed
from halfpel.io.web.http import Refusal
from halfpel.io.web.server import Visit
from halfpel.io.webrtc.reach import Reach
from halfpel.io.webrtc.terms import INSTALL, Caller, Malformed, Unacceptable, is_installed
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.controls import Route
from halfpel.stages.video.packet import Packet

if TYPE_CHECKING:
    from halfpel.io.webrtc.switchboard import Switchboard

PATH = "/whep"
MOST_CONNECTING = 32
"""Sessions that hold ports, and have yet to connect."""
MOST_REPLAYED, MOST_REPLAYED_PICTURES = 4 << 20, 300
"""Bytes and pictures since the last keyframe that a new viewer is sent. A browser's buffers hold little more."""

_SDP, _FRAGMENT = "application/sdp", "application/trickle-ice-sdpfrag"
_OF_THE_ENDPOINT, _OF_A_SESSION = "GET, HEAD, OPTIONS, POST", "DELETE, GET, HEAD, OPTIONS, PATCH"
_FOR_EVER = 1 << 62


def carries(carriage: Carriage) -> bool:
    return carriage.rtp is h264.PAYLOAD


class Whep:
    """`is_wanted` is set when a viewer has connected."""

    def __init__(
        self, carriage: Carriage, feed: Feed, reach: Reach, request_keyframe: Callable[[], None], is_wanted: trio.Event
    ) -> None:
        self._carriage, self._feed, self._reach = carriage, feed, reach
        self._request_keyframe, self._is_wanted = request_keyframe, is_wanted
        self._board: Switchboard | None = None
        self._recent: Recent | None = None
        self._sound: QueuedTrack | None = None
        self._opening: set[str] = set()
        self._last_pts = -math.inf
        self._reorders = self._has_ended = False

    @property
    def viewers(self) -> int:
        return len(self._opening | self._board.sessions.keys()) if self._board else 0

    def routes(self) -> Iterable[Route]:
        return [each.sending for each in self._board.sessions.values() if each.has_begun] if self._board else ()

    def begin(self, recent: Recent) -> None:
        self._recent, self._sound = recent, recent.stream.sound.reader() if recent.stream.sound else None
        self._tell_sound()

    def push(self, packet: Packet) -> None:
        """The `Recent` has had it already."""
        if packet.pts is None or self._recent is None:
            return
        self._reorders |= packet.pts < self._last_pts or self._recent.stream.description.reorders
        self._last_pts, board = packet.pts, self._board
        sound = self._sound.take(_FOR_EVER) if self._sound else ()
        if board and board.sessions and self._reorders:
            board.post(board.hang_up_all)
        elif board and board.sessions:
            board.post(board.show, packet, self._recent.is_entry(packet), sound)

    async def finish(self) -> None:
        self._has_ended = True
        if self._board:
            await self._board.call(self._board.finish())

    async def aclose(self) -> None:
        self._has_ended = True
        if self._board:
            with trio.CancelScope(shield=True):
                await trio.to_thread.run_sync(self._board.close)

    async def serve(self, visit: Visit, require_room: Callable[[], None]) -> None:
        method, name = visit.request.method, visit.request.path.removeprefix(PATH).removeprefix("/")
        allowed = _OF_A_SESSION if name else _OF_THE_ENDPOINT
        visit.fields += [("Access-Control-Expose-Headers", "Location, Link, Accept-Post, Accept-Patch")]
        if method not in allowed.split(", "):
            raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, f"This takes {allowed}.", [("Allow", allowed)])
        if method == "OPTIONS":
            return await self._describe(visit, allowed)
        self._require_webrtc()
        if name and not (self._board and name in self._board.sessions):
            raise Refusal(HTTPStatus.NOT_FOUND, "There is no such session.")
        try:
            if method == "POST":
                return await self._open(visit, require_room)
            if method == "PATCH" and self._board:
                await self._board.call(self._board.trickle(name, _text_of(visit, _FRAGMENT, "Accept-Patch")))
            elif method == "DELETE" and self._board:
                await self._board.call(self._board.hang_up(name))
                return await visit.reply("text/plain", b"")
        except HalfpelError as error:
            statuses = {Malformed: HTTPStatus.BAD_REQUEST, Unacceptable: HTTPStatus.UNPROCESSABLE_ENTITY}
            raise Refusal(statuses.get(type(error), HTTPStatus.SERVICE_UNAVAILABLE), str(error)) from None
        await visit.reply("text/plain", b"", self._ice_servers(), HTTPStatus.NO_CONTENT)

    async def _describe(self, visit: Visit, allowed: str) -> None:
        """It succeeds even where WebRTC cannot be had, or a page from elsewhere could not read why."""
        fields = [("Allow", allowed), ("Access-Control-Allow-Methods", allowed), ("Access-Control-Max-Age", "600")]
        fields += [("Access-Control-Allow-Headers", "Authorization, Content-Type, If-Match")]
        with suppress(Refusal):
            self._require_webrtc()
            fields += [("Accept-Post", _SDP) if allowed == _OF_THE_ENDPOINT else ("Accept-Patch", _FRAGMENT)]
        await visit.reply("text/plain", b"", fields + self._ice_servers())
        with suppress(Refusal):  # while the viewer makes its offer
            self._require_webrtc()
            await _imported()

    def _ice_servers(self) -> list[tuple[str, str]]:
        return [("Link", f'<{url}>; rel="ice-server"')] if (url := self._reach.stun_url) else []

    def _require_webrtc(self) -> None:
        if not carries(self._carriage):
            raise Refusal(HTTPStatus.NOT_FOUND, f"WebRTC cannot carry {self._carriage.title}; use --codec h264.")
        if not self._board and not is_installed():
            raise Refusal(HTTPStatus.NOT_IMPLEMENTED, f"WebRTC is not installed; on the server, run {INSTALL}")
        if self._reorders or (self._recent and self._recent.stream.description.reorders):
            raise Refusal(HTTPStatus.NOT_FOUND, "WebRTC cannot carry B pictures; drop --bframes, or --copy.")

    async def _open(self, visit: Visit, require_room: Callable[[], None]) -> None:
        text, caller = _text_of(visit, _SDP, "Accept-Post"), self._caller(visit)
        board = await self._started()
        require_room()
        if self.viewers - sum(each.has_begun for each in board.sessions.values()) >= MOST_CONNECTING:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "Too many viewers are connecting.", [("Retry-After", "2")])
        stream, name = self._recent and self._recent.stream, secrets.token_urlsafe(16)
        headers, has_sound = (stream.headers, stream.sound is not None) if stream else (b"", True)
        self._opening.add(name)
        try:
            answer = await board.call(board.open(name, text, caller, headers, has_sound))
        finally:
            self._opening.discard(name)
        fields = [("Location", f"{PATH}/{name}"), ("Accept-Patch", _FRAGMENT), *self._ice_servers()]
        await visit.reply(_SDP, answer.encode(), fields, HTTPStatus.CREATED)

    def _caller(self, visit: Visit) -> Caller:
        """Our own page names its edition."""
        edition = visit.request.field("halfpel-edition")
        if edition and f'data-edition="{edition}"'.encode() not in self._feed.files["/"].body:
            raise Refusal(HTTPStatus.CONFLICT, "The page has changed.")
        if edition and self._recent and self._recent.stream.description.format.sample_aspect != 1:
            raise Refusal(HTTPStatus.CONFLICT, "WebRTC would show this stream's pixels as squares.")
        return Caller(visit.receiver.host, bool(edition), bool(edition) and "/script.js" in self._feed.files)

    async def _started(self) -> "Switchboard":
        module = await _imported()
        if self._has_ended:
            raise Refusal(HTTPStatus.GONE, "The stream has ended.")
        token = trio.lowlevel.current_trio_token()
        board: Switchboard = self._board or module.Switchboard(
            self._reach, self._request_keyframe, lambda name: token.run_sync_soon(self._admit, name)
        )
        self._board = board
        self._tell_sound()
        return board

    def _tell_sound(self) -> None:
        if self._board and self._sound:
            self._board.sound_format = self._sound.format

    def _admit(self, name: str) -> None:
        assert self._board is not None
        recent = self._recent
        pictures = recent.pictures if recent and recent.stream.request_keyframe is None else []
        fit = len(pictures) <= MOST_REPLAYED_PICTURES and sum(len(each.data) for each in pictures) <= MOST_REPLAYED
        self._board.post(self._board.begin, name, list(pictures) if fit else [])
        self._is_wanted.set()


async def _imported() -> ModuleType:
    """The library takes a while to import, which must not hold up the encoder."""
    try:
        return await trio.to_thread.run_sync(import_module, "halfpel.io.webrtc.switchboard")
    except ImportError as error:
        raise Refusal(HTTPStatus.NOT_IMPLEMENTED, f"WebRTC is broken ({error}); run {INSTALL}") from None


def _text_of(visit: Visit, kind: str, field: str) -> str:
    if visit.request.field("content-type").partition(";")[0].strip() != kind:
        raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"The Content-Type must be {kind}.", [(field, kind)])
    try:
        return visit.body.decode()
    except UnicodeError:
        raise Malformed("The body is not text in UTF-8.") from None
