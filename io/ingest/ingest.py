"""A source as one connection after another, with one time and one sound track through them all."""

import gc
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from time import perf_counter
from typing import Any, TypeVar

import av

from halfpel.io.audio.relay import RelayedTrack
from halfpel.io.files import closer
from halfpel.io.formats.sound import MOST_QUEUED, SoundCodec
from halfpel.io.ingest.connection import Arrived, Connection
from halfpel.io.ingest.dials import Dialler
from halfpel.io.ingest.patience import RETRY, SHORTEST_ATTEMPT, SILENCE, Patience
from halfpel.io.ingest.timeline import Timeline
from halfpel.io.portal import given_up
from halfpel.stages.errors import HalfpelError, SettingError, StreamError, notices, without_passwords

Item = TypeVar("Item")

SLOW_RETRY, HURRY = 1.0, 120.0
"""Seconds between attempts, after an outage of `HURRY` seconds."""
SEGMENT_SILENCE = 30.0
"""HLS comes a segment at a time."""
SOUND_BATCH = 0.05
"""Seconds for which a camera's sound is gathered. Its coder costs less on several packets in a row."""
MOST_REFUSALS, AFTER_A_REFUSAL = 3, 10.0
"""A camera that is starting may refuse a password that it took before. Many lock out a client that keeps trying."""

_REFUSALS = av.HTTPUnauthorizedError, av.HTTPForbiddenError


class Ingest:
    """It returns once the source is open. One thread at a time reads it.

    Without `patience`, or if it is not live, the source ends with its first connection.
    """

    def __init__(self, dialler: Dialler, patience: Patience | None, end_codes: Sequence[bytes] = ()) -> None:
        self.zero: float | None = None
        """The time at which the sound track begins. Until it is set, the sound waits."""
        self.stopped = threading.Event()
        self._dialler, self._patience, self._end_codes = dialler, patience, tuple(filter(None, end_codes))
        self._sound: RelayedTrack | None = None
        self._early: deque[Arrived] = deque(maxlen=MOST_QUEUED // 10)
        self._outage: tuple[float, HalfpelError] | None = None
        """Since when there has been no picture, and why."""
        self._has_begun = self._has_said_end = False
        self._reconnections = self._refusals = 0
        self._tried = perf_counter()
        self.connection = Connection(dialler(False))
        self.name = self.connection.name
        if caller := given_up.get():
            caller.add_done_callback(lambda _: self._interrupt())
        try:
            self._await_first()
        except BaseException:
            self.close()
            raise
        first = self.connection
        self.is_live = first.is_live
        self.timeline = Timeline(
            float(1 / first.track.rate), first.track.longest_gap, is_live=first.is_live, is_prompt=first.is_prompt
        )

    def connections(self) -> Iterator[Connection]:
        """Take the `pictures` of each before the next."""
        try:
            while True:
                yield self.connection
                self._pass_sound_on()
                self._early.clear()
                self.connection.close()
                if self._outage is None or not self._redial():
                    return
                self.timeline.restart()
        finally:
            if self._sound:
                self._sound.finish()

    def pictures(self) -> Iterator[Arrived]:
        """The present connection's, of which the last may be empty. Its sound goes to the track on the way."""
        connection = self.connection
        is_watched = self._patience is not None and self.is_live
        silence = math.inf if not is_watched else SILENCE if connection.is_prompt else SEGMENT_SILENCE
        try:
            for arrived in connection.packets(silence):
                packet = arrived.packet
                if packet.stream is connection.track.stream:
                    if packet.size:
                        self._has_said_end = bytes(memoryview(packet)[-8:]).endswith(self._end_codes)
                    yield arrived
                elif packet.size:
                    self._early.append(arrived)
                if self._early and not (
                    connection.is_prompt and arrived.arrival < self._early[0].arrival + SOUND_BATCH
                ):
                    self._pass_sound_on()
            reason = HalfpelError(f"{self.name} has closed the connection")
        except av.FFmpegError as error:
            if not is_watched:
                raise HalfpelError(f"cannot read {self.name} to its end: {error.strerror}") from error
            reason = HalfpelError(f"{self.name} is lost: {error.strerror}")
        except HalfpelError as error:
            if not is_watched:
                raise
            reason = error
        is_over = self._has_said_end or (connection.was_a_download and not self._reconnections)
        if self._patience and is_watched and (self._patience.is_asked_for or not is_over):
            self._lose(reason)

    def note_picture(self) -> None:
        """Only a picture that can be shown ends an outage."""
        if self._outage is not None and self._has_begun:
            self._reconnections += 1
            notices.info("%s is back after %.1f s", self.name, perf_counter() - self._outage[0])
        self._outage, self._has_begun, self._refusals = None, True, 0

    def open_sound(self, codec: SoundCodec, start: float) -> RelayedTrack:
        assert self.connection.sound is not None
        self._sound = RelayedTrack(self.connection.sound.codec_context, codec, start)
        return self._sound

    def status(self) -> dict[str, Any]:
        """It does not name the source, whose address may be a secret."""
        status: dict[str, Any] = {"state": "live" if self.is_live else "playing", "reconnections": self._reconnections}
        if outage := self._outage:
            reason = str(outage[1]).replace(without_passwords(self.name), "the source")
            status |= {"state": "reconnecting", "lost_for": round(perf_counter() - outage[0], 1), "reason": reason}
        return status

    def owned_by(self, items: Iterable[Item]) -> tuple[Generator[Item, None, None], Callable[[], None]]:
        """For what is made of its packets: the same items, and a function by which any thread can close it all."""

        def read() -> Generator[Item, None, None]:
            with closing(self):
                yield from items

        def close() -> None:
            self._interrupt()
            closer(reader, self.close)()

        return (reader := read()), close

    def close(self) -> None:
        """By the thread that reads it, or once that has stopped."""
        self.stopped.set()
        self.connection.close()

    def _interrupt(self) -> None:
        self.stopped.set()
        self.connection.interrupt()

    def _pass_sound_on(self) -> None:
        while self._early and self._sound and self.zero is not None and self.timeline.is_anchored:
            packet, arrival, tick = self._early.popleft()
            time = None if packet.pts is None else self.timeline.sound(packet.pts * tick, arrival) - self.zero
            self._sound.write(packet, time)

    def _await_first(self) -> None:
        try:
            self.connection.wait()
        except HalfpelError as error:
            if not (self._patience and self._patience.is_asked_for) or self._is_final(error):
                raise self._explained(error) from error.__cause__
            self.connection.close()
            self._lose(error)
            if not self._redial():
                raise

    def _lose(self, reason: HalfpelError) -> None:
        assert self._patience is not None
        if self._outage is None and not self.stopped.is_set():
            self._patience.tell_of(reason)
            gc.collect()  # PyAV's objects of old connections lie in cycles, and a quiet job seldom looks for those
        self._outage = self._outage[0] if self._outage else perf_counter(), reason

    def _redial(self) -> bool:
        """Return whether there is a new connection. Giving up is an error."""
        assert self._patience is not None and self._outage is not None
        since, seconds = self._outage[0], self._patience.seconds
        while not self.stopped.is_set():
            waited = perf_counter() - since
            if waited >= seconds:
                raise self._patience.exhausted(self._outage[1])
            pause = AFTER_A_REFUSAL if self._refusals else SLOW_RETRY if waited > HURRY else RETRY
            if self.stopped.wait(min(self._tried + pause - perf_counter(), seconds - waited)):
                break
            try:
                return self._connect(max(since + seconds, perf_counter() + SHORTEST_ATTEMPT))
            except HalfpelError as error:
                self.connection.close()
                if self._is_final(error):
                    raise self._explained(error) from error.__cause__
                self._outage = since, error
        return False

    def _connect(self, deadline: float) -> bool:
        self._tried = perf_counter()
        self.connection = Connection(self._dialler(self._has_begun))
        if self.stopped.is_set():
            self.connection.interrupt()
        self.connection.wait(deadline)
        # A playlist that has been given its end reads as a file.
        return self.connection.is_live or not self._has_begun or self.connection.container.format.name != "hls"

    def _is_final(self, error: HalfpelError) -> bool:
        if isinstance(error.__cause__, _REFUSALS):
            self._refusals += 1
            return not self._has_begun or self._refusals >= MOST_REFUSALS
        is_mistake = isinstance(error, SettingError | StreamError) or isinstance(
            error.__cause__, av.ProtocolNotFoundError
        )
        return is_mistake and not self._has_begun

    def _explained(self, error: HalfpelError) -> HalfpelError:
        if not isinstance(error.__cause__, _REFUSALS):
            return error
        return HalfpelError(f"{self.name} refuses the user or the password; they go before the host, as USER:PASSWORD@")
