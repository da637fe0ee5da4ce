"""The HTTP server: a page at /, and a stream at /stream."""

from collections.abc import Callable, Collection
from contextlib import AbstractAsyncContextManager
from http import HTTPStatus

import trio

from halfpel.io.net.access import Access, TooManyGuesses
from halfpel.io.net.address import Address
from halfpel.io.net.fanout import MOST_RECEIVERS, Fanout, Receiver, listening
from halfpel.io.web.feeds import Feed
from halfpel.io.web.http import Refusal, Request, read_request, response
from halfpel.io.web.origins import Origins

REQUEST_TIMEOUT = 5.0
MOST_VISITORS = 64
"""Connections beside the viewers: those that fetch a file, or have yet to say what they want."""


def open_server(
    address: Address,
    feed: Feed,
    request_keyframe: Callable[[], None],
    *,
    origins: Collection[str] = (),
    most: int = MOST_RECEIVERS,
    access: Access | None = None,
) -> AbstractAsyncContextManager[Fanout]:
    """Gives the link that sends to every viewer. Pages from the `origins` may open the stream besides our own."""
    fanout = Fanout(address, feed, request_keyframe, most)
    access = access or Access()
    server = _Server(fanout, feed, Origins(address.host, origins), access)
    return listening(fanout, server.attend, MOST_VISITORS, access.tls)


class _Server:
    def __init__(self, fanout: Fanout, feed: Feed, origins: Origins, access: Access) -> None:
        self._fanout, self._feed, self._origins, self._access = fanout, feed, origins, access

    async def attend(self, receiver: Receiver) -> None:
        request = None
        try:
            with trio.move_on_after(REQUEST_TIMEOUT):
                request = await read_request(receiver)
            if request is not None:
                await self._answer(request, receiver)
        except Refusal as refusal:
            receiver.say(refusal.response)
        self._fanout.dismiss(receiver)
        with trio.move_on_after(REQUEST_TIMEOUT):
            await receiver.drain()

    async def _answer(self, request: Request, receiver: Receiver) -> None:
        feed, fanout = self._feed, self._fanout
        if request.method != "GET":
            raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, "Only GET is served.")
        if self._access.has_password:
            given = next((value for name, value in request.fields if name == "authorization"), None)
            try:
                is_admitted = given is not None and await self._access.admits_basic(receiver.host, given)
            except TooManyGuesses:
                raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, "There have been too many wrong passwords.") from None
            if not is_admitted:
                challenge = "WWW-Authenticate", 'Basic realm="halfpel", charset="UTF-8"'
                raise Refusal(HTTPStatus.UNAUTHORIZED, "This needs the password, with any user name.", [challenge])
        if feed.is_asked_for(request):
            feed.check(request, self._origins)
            if len(fanout.receivers) >= fanout.most_receivers:
                raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "There are too many viewers.")
            await feed.attend(request, self._origins, receiver, fanout)
        elif file := feed.files.get(request.path):
            policy = "Content-Security-Policy", f"script-src {feed.scripts}; object-src 'none'"
            receiver.say(response(HTTPStatus.OK, file.kind, file.body, [policy]))
        else:
            raise Refusal(HTTPStatus.NOT_FOUND, "Not found. The page is at /, and the stream at /stream.")
