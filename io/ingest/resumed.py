"""A socket's bytes through one sender after another, for halfpel's own demuxers."""

import math
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import replace

import trio

from halfpel.io.ingest.patience import RETRY, SHORTEST_ATTEMPT, SILENCE, Patience
from halfpel.io.source import StreamSource
from halfpel.stages.errors import HalfpelError, SettingError, StreamError, notices
from halfpel.stages.video.packet import Packet


class Break(Packet):
    """What follows is a new stream, with its own container and clock."""


def resumed(reopen: Callable[[], StreamSource], patience: Patience) -> StreamSource:
    return _Resumed(reopen, patience).source


class _Resumed:
    def __init__(self, reopen: Callable[[], StreamSource], patience: Patience) -> None:
        self._reopen, self._patience = reopen, patience
        self._stream = reopen()
        self.source = replace(self._stream, items=self._pieces(), close=self._close)
        self._lost_at: float | None = None
        self._has_begun = False

    def _close(self) -> None:
        self._stream.close()

    async def _pieces(self) -> AsyncGenerator[Packet, None]:
        patience, is_open = self._patience, True
        while True:
            try:
                self._stream, is_open = self._stream if is_open else self._reopen(), False
                async with aclosing(self._of_one_sender()) as pieces:
                    async for piece in pieces:
                        yield piece
                reason = HalfpelError(f"{self.source.name} has ended")
            except HalfpelError as error:
                if not self._has_begun and isinstance(error, SettingError | StreamError):
                    raise
                reason = error
            if self._lost_at is None:
                self._lost_at = trio.current_time()
                patience.tell_of(reason)
                if self._has_begun:
                    yield Break(b"")
            else:
                await trio.sleep(RETRY)
            if trio.current_time() - self._lost_at >= patience.seconds:
                raise patience.exhausted(reason)

    async def _of_one_sender(self) -> AsyncGenerator[Packet, None]:
        stream, wait = self._stream, math.inf
        if self._lost_at is not None:
            wait = max(self._lost_at + self._patience.seconds - trio.current_time(), SHORTEST_ATTEMPT)
        assert isinstance(stream.items, AsyncGenerator)
        with stream:
            async with aclosing(stream.items) as pieces:
                while True:
                    with trio.move_on_after(wait) as silence:
                        piece = await anext(pieces, None)
                    if silence.cancelled_caught:
                        raise HalfpelError(f"nothing comes from {stream.name}")
                    if piece is None:
                        return
                    if self._lost_at is not None and self._has_begun:
                        notices.info("%s is back after %.1f s", stream.name, trio.current_time() - self._lost_at)
                    self._lost_at, self._has_begun, wait = None, True, SILENCE
                    self.source.loses_beyond = stream.loses_beyond
                    yield piece
