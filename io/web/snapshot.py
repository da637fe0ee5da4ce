"""/snapshot.jpg. Nothing is decoded until it is asked for."""

from collections.abc import Callable, Sequence
from http import HTTPStatus

import trio

from halfpel.io.live.recent import Recent
from halfpel.io.web.http import Refusal
from halfpel.stages.errors import HalfpelError
from halfpel.stages.video.packet import Packet

LONGEST_WAIT = 30.0
"""Seconds for which a request waits for a keyframe."""
MOST_DECODED, KEYFRAME_WAIT = 120, 0.5
"""Rather than decode more pictures, it asks for a keyframe, and waits so many seconds for it."""

Photographer = Callable[[Sequence[Packet]], bytes]
"""Makes a JPEG of the latest among the pictures since a keyframe. It is called in a thread."""

_POLL = 0.02


class Snapshots:
    """One is made at a time, and serves all who had asked before it was begun."""

    def __init__(self, photographer: Photographer, request_keyframe: Callable[[], None]) -> None:
        self._photographer, self._request_keyframe = photographer, request_keyframe
        self._recent: Recent | None = None
        self._turn = trio.Lock()
        self._jpeg, self._shown, self._begun_at = b"", Packet(b""), 0.0

    def begin(self, recent: Recent) -> None:
        self._recent = recent

    async def take(self) -> bytes:
        asked_at = trio.current_time()
        async with self._turn:
            if self._jpeg and self._begun_at > asked_at:
                return self._jpeg
            pictures, begun_at = await self._pictures(asked_at + LONGEST_WAIT), trio.current_time()
            if pictures[-1] is not self._shown:
                try:
                    self._jpeg = await trio.to_thread.run_sync(self._photographer, pictures, abandon_on_cancel=True)
                except HalfpelError as error:
                    raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, f"There is no snapshot: {error}.") from None
            self._shown, self._begun_at = pictures[-1], begun_at
            return self._jpeg

    async def _pictures(self, deadline: float) -> list[Packet]:
        if self._recent and self._recent.stream.request_keyframe and not 0 < len(self._recent.pictures) <= MOST_DECODED:
            self._request_keyframe()
            with trio.move_on_after(KEYFRAME_WAIT):
                while len(self._recent.pictures) > MOST_DECODED:
                    await trio.sleep(_POLL)
        while not (self._recent and self._recent.pictures):
            if trio.current_time() > deadline:
                raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The source has sent no picture to start from.")
            await trio.sleep(_POLL)
        return self._recent.earlier + self._recent.pictures
