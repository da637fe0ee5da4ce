"""Frames from a socket, in any codec that PyAV decodes. The socket is ours, and PyAV reads its bytes as a file."""

import math
from collections.abc import AsyncIterable, Generator, Iterable
from concurrent.futures import CancelledError
from dataclasses import replace
from fractions import Fraction

import trio

from halfpel.io.formats import pes
from halfpel.io.frames.media import open_media
from halfpel.io.portal import Portal
from halfpel.io.source import FrameSource, Picture, StreamSource
from halfpel.stages.errors import HalfpelError, notices
from halfpel.stages.video.packet import Packet

_LONGEST_PAYLOAD = 60_000


def open_reception(stream: StreamSource, threads: int, rate: Fraction | None = None) -> FrameSource:
    """It takes the stream over."""
    file = Reception(stream)
    try:
        file.fill()  # outside PyAV, so that a failure or Ctrl-C comes out as it is
        try:
            format = "mpeg" if file.is_bare else None
            opened = open_media(file, stream.name, threads=threads, waits=True, format=format, rate=rate)
        except HalfpelError:
            file.raise_failure()
            raise
    except BaseException:
        file.close()
        raise

    def pictures() -> Generator[Picture, None, None]:
        assert isinstance(opened.items, Iterable)
        yield from opened.items
        file.raise_failure()

    def close() -> None:
        file.close()
        opened.close()

    return replace(opened, items=pictures(), close=close)


class Reception:
    """A task reads the socket all the time, since datagrams do not wait while PyAV probes or a picture is coded."""

    def __init__(self, stream: StreamSource) -> None:
        self.is_bare = False
        """RTP brings bare video. It is given PES headers, which are how PyAV can learn its timestamps."""
        self._stream, self._portal = stream, Portal()
        sender, self._pieces = trio.open_memory_channel[Packet](math.inf if stream.loses_beyond else 0)
        self._waiting = 0
        """Bytes in that channel."""
        self._unread = memoryview(b"")
        self._failure: BaseException | None = None
        self._task = self._portal.start(self._receive, sender)

    def read(self, size: int) -> bytes:
        """An exception could not pass through FFmpeg, so any failure is an end until `raise_failure`."""
        try:
            if not self._unread and self._failure is None:
                self.fill()
        except BaseException as failure:
            self._failure = failure
        data, self._unread = bytes(self._unread[:size]), self._unread[size:]
        return data

    def fill(self) -> None:
        try:
            self._unread = memoryview(self._portal.call(self._take))
            if not self._unread:
                self._task.result()
        except CancelledError:  # it has been closed
            pass

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        self._portal.close()
        self._stream.close()

    async def _receive(self, sender: trio.MemorySendChannel[Packet]) -> None:
        assert isinstance(self._stream.items, AsyncIterable)
        has_lost = False
        with sender:
            async for piece in self._stream.items:
                if self._waiting <= (self._stream.loses_beyond or math.inf):
                    self._waiting += len(piece.data)
                    await sender.send(piece)
                elif not has_lost:
                    has_lost = True
                    notices.warning("%s sends faster than its pictures are taken, so some are lost", self._stream.name)

    async def _take(self) -> bytes:
        """All that has come, or nothing at the end."""
        parts = []
        async for piece in self._pieces:
            self._waiting -= len(piece.data)
            self.is_bare |= piece.pts is not None
            parts += _with_headers(piece) if self.is_bare else [piece.data] * bool(piece.data)
            if parts and not self._pieces.statistics().current_buffer_used:
                break
        return b"".join(parts)


def _with_headers(piece: Packet) -> list[bytes]:
    parts = []
    for at in range(0, len(piece.data), _LONGEST_PAYLOAD):
        payload = piece.data[at : at + _LONGEST_PAYLOAD]
        parts += [pes.mpeg2_header(pes.VIDEO_STREAMS[0], len(payload), None if at else piece.pts, None), payload]
    return parts
