"""One viewer, from its offer until it has gone. It lives in the switchboard's asyncio loop."""

import asyncio
import json
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import perf_counter

from halfpel.io.audio.opus import OpusFrame
from halfpel.io.formats.rtp import rtcp
from halfpel.io.live.notes import Notes
from halfpel.io.webrtc.offers import Offer
from halfpel.io.webrtc.packets import Picture
from halfpel.io.webrtc.peer import Peer
from halfpel.io.webrtc.reach import Reach
from halfpel.io.webrtc.sending import Sending
from halfpel.stages.errors import notices

CONNECT_TIMEOUT, LONGEST_SILENCE = 10.0, 15.0
"""Seconds. The viewer is asked about every five whether it is still there (RFC 7675)."""
FAREWELL_STEP = 0.7
"""Seconds for the last pictures to arrive, and again for the viewer to show them."""
NARROW, NOTE_INTERVAL = 1e6, 0.2
"""A note for each picture takes 40 kbit/s. Below this rate a page that needs them only for its figures gets fewer."""

_MOST_UNSAID = 64


class Session:
    """halfpel's own page gets the `notes` through a data channel, and says there when it wants sound."""

    def __init__(
        self, offer: Offer, reach: Reach, request_keyframe: Callable[[], None], notes: Notes, *, wants_metadata: bool
    ) -> None:
        self.offer, self.notes, self.wants_metadata = offer, notes if offer.channel else None, wants_metadata
        self.sending = Sending(offer.terms, perf_counter, request_keyframe)
        self.peer = Peer(offer, reach, self._hear, self._obey)
        self.has_begun = self.wants_sound = False
        self._set_sound(self.notes is None)
        self._prompt = deque[bytes]()
        """Sound and reports, which do not wait for the video's pace."""
        self._unsaid = deque[str](maxlen=_MOST_UNSAID)
        self._news = asyncio.Event()
        self._has_sent_sound, self._noted = False, -math.inf

    async def run(self, on_connected: Callable[[], None]) -> None:
        """Returns when the viewer has gone."""
        try:
            with suppress(ConnectionError, TimeoutError):
                async with asyncio.timeout(CONNECT_TIMEOUT):
                    await self.peer.connect()
                on_connected()
                await self._keep_sending()
        finally:
            if self.sending.skips:
                notices.info("a slow receiver skipped ahead %d times", self.sending.skips)

    def begin(self, recent: Sequence[Picture], note: str | None) -> None:
        self.has_begun = True
        self.sending.begin(recent)
        self._tell(note)

    def show(self, picture: Picture, note: str | None) -> None:
        if self.sending.offer(picture):
            self._tell(note if self._takes_note() else None)

    def play(self, frame: OpusFrame) -> None:
        self._prompt += self.sending.packets.sound.datagrams([frame.data], frame.position, marks_end=False)
        self._has_sent_sound = True
        self._news.set()

    def report(self, ntp: int, pts: int) -> None:
        self._prompt += self.sending.reports(ntp, pts, with_sound=self._has_sent_sound)
        self._news.set()

    async def bid_farewell(self, ntp: int, pts: int) -> None:
        await _until(lambda: self.sending.is_settled or not self.peer.is_connected)
        self._tell(json.dumps({"ended": True}))
        await _until(lambda: not self.peer.is_connected)  # the page hangs up when it has shown the last picture
        for report in self.sending.reports(ntp, pts, with_sound=self._has_sent_sound):
            with suppress(ConnectionError):
                await self.peer.send(report + rtcp.bye(int.from_bytes(report[4:8])))

    async def _keep_sending(self) -> None:
        loop, heard, heard_at, next_look = asyncio.get_running_loop(), 0, perf_counter(), 0.0
        while self.peer.is_connected and perf_counter() - heard_at < LONGEST_SILENCE:
            self._news.clear()
            while self._prompt:
                await self.peer.send(self._prompt.popleft())
            for datagram in self.sending.due():
                await self.peer.send(datagram)
            if (now := perf_counter()) >= next_look:
                heard, before, next_look = self.peer.heard, heard, now + 0.25
                heard_at = now if heard != before else heard_at
            wait = min(self.sending.deadline, next_look) - now
            timer = loop.call_later(wait if wait > -math.inf else 0, self._news.set)
            await self._news.wait()
            timer.cancel()

    def _takes_note(self) -> bool:
        now, budget = perf_counter(), self.sending.budget()
        if budget and budget.rate < NARROW and not self.wants_metadata and now - self._noted < NOTE_INTERVAL:
            return False
        self._noted = now
        return True

    def _tell(self, text: str | None) -> None:
        """The channel opens a little after the pictures have begun."""
        if text is not None and self.notes:
            self._unsaid.append(text)
        while self._unsaid and self.peer.say(self._unsaid[0]):
            self._unsaid.popleft()
        self._news.set()

    def _hear(self, datagram: bytes) -> None:
        self.sending.hear(datagram)
        self._news.set()

    def _obey(self, message: object) -> None:
        if message == "clock" and self.notes:
            self._tell(json.dumps({"clock": self.notes.clock}))
        elif message in ("sound on", "sound off"):
            self._set_sound(message == "sound on")

    def _set_sound(self, is_on: bool) -> None:
        self.wants_sound = is_on and self.offer.terms.sound_type is not None
        self.sending.packets.is_hurried = not self.wants_sound


async def _until(condition: Callable[[], bool]) -> None:
    end = perf_counter() + FAREWELL_STEP
    while not condition() and perf_counter() < end:
        await asyncio.sleep(0.01)
