"""Where every demuxer puts what it finds: pieces of video with continuous timestamps, and the sound beside them."""

from fractions import Fraction

from halfpel.io.formats.pes import TIMESTAMP_WRAP
from halfpel.io.formats.sound import SoundPacket, SoundReceiver
from halfpel.stages.errors import UnsupportedError
from halfpel.stages.stage import Trace
from halfpel.stages.video.packet import CLOCK, Packet

LONGEST_STEP = 10 * CLOCK
LONGEST_STEP_BACK = CLOCK // 2
"""Streams that leave out the DTS step back at every B picture."""
_SCRAMBLED_PACKETS = 32
"""So many, and one in eight of all, are no accident."""


def nearest(value: int, reference: int, wrap: int) -> int:
    """The number closest to `reference` that equals `value` modulo `wrap`."""
    return reference + (value - reference + wrap // 2) % wrap - wrap // 2


def scrambled() -> UnsupportedError:
    return UnsupportedError("the video is scrambled (encrypted); halfpel needs a descrambled copy")


class Timeline:
    """Makes timestamps run on where they wrap, and where they jump because recordings were joined."""

    def __init__(self, wrap: int = TIMESTAMP_WRAP) -> None:
        self.jumps = 0
        self.longest_step = LONGEST_STEP
        self._wrap = wrap
        self._offset = 0
        self._last: int | None = None
        self._latest_shown = 0
        self._step = CLOCK // 25
        self._before_jump: tuple[int, int, int] | None = None
        """The offset, the last stamp and the latest shown, if the last picture has jumped."""

    def picture(self, pts: int, dts: int | None) -> tuple[int, int | None]:
        delay = 0 if dts is None else nearest(pts - dts, 0, self._wrap)
        if not 0 <= delay <= self.longest_step:
            delay, dts = 0, None
        if self._last is None:
            decoded = self._latest_shown = pts - delay
        else:
            self._last = self._undo_stray(pts - delay, self._last)
            decoded = nearest(pts - delay + self._offset, self._last, self._wrap)
            step = decoded - self._last
            if not -LONGEST_STEP_BACK <= step <= self.longest_step:
                self._before_jump = self._offset, self._last, self._latest_shown
                resumed = self._latest_shown + self._step - delay
                self._offset += resumed - decoded
                self.jumps += 1
                decoded = resumed
            elif 0 < step <= CLOCK:
                self._step = step
        self._last = decoded
        self._latest_shown = max(self._latest_shown, decoded + delay)
        return decoded + delay, None if dts is None else decoded

    def _undo_stray(self, stamp: int, last: int) -> int:
        """One stamp alone is no jump, if the next runs on from those before it. Returns the last that counts."""
        before, self._before_jump = self._before_jump, None
        if before is None:
            return last
        old_step, step = (abs(nearest(stamp + a - b, 0, self._wrap)) for a, b in (before[:2], (self._offset, last)))
        if old_step < min(step, LONGEST_STEP_BACK):
            self._offset, last, self._latest_shown = before
        return last

    def sound(self, pts: int) -> int:
        return pts if self._last is None else nearest(pts + self._offset, self._last, self._wrap)


class Pieces:
    """Joins payloads into as few packets as their timestamps allow."""

    def __init__(self, sound: SoundReceiver | None = None, wrap: int = TIMESTAMP_WRAP) -> None:
        self.wants_sound = sound is not None
        self.losses = 0
        """Places where video is missing."""
        self.has_video = False
        self.rate: Fraction | None = None
        """Of the frames, if the container shows it."""
        self._sound = sound
        self.timeline = Timeline(wrap)
        self._ready: list[Packet] = []
        self._parts: list[bytes] = []
        self._stamps: tuple[int | None, int | None] = None, None
        self._is_losing = True
        """No video has come since the last loss."""
        self._after_loss = False
        self._clear = self._scrambled = 0

    def start(self, pts: int | None, dts: int | None = None) -> None:
        """A packet of video starts."""
        self._clear += 1
        if pts is not None:
            self._close()
            self._stamps = self.timeline.picture(pts, dts)

    def video(self, data: bytes) -> None:
        if data:
            self._parts.append(data)
            self.has_video, self._is_losing = True, False

    def lose(self) -> None:
        """Some video is missing here."""
        if not self._is_losing:
            self._close()
            self.losses += 1
            self._is_losing = self._after_loss = True

    def end_picture(self) -> None:
        self._close(even_if_empty=True, ends_picture=True)

    def skip_scrambled(self) -> None:
        self._scrambled += 1
        if self._scrambled >= max(_SCRAMBLED_PACKETS, self._clear // 8):
            raise scrambled()
        self.lose()

    def finish(self) -> None:
        if self._scrambled > self._clear:
            raise scrambled()

    def sound(self, data: bytes, pts: int | None, codec: str, configuration: bytes = b"") -> None:
        if self._sound:
            self._sound(SoundPacket(data, None if pts is None else self.timeline.sound(pts), codec, configuration))

    def take(self, trace: Trace) -> list[Packet]:
        """All the video since the last call. Each piece gets a trace of its own, which so far equals `trace`."""
        self._close(even_if_empty=self._after_loss)
        ready, self._ready = self._ready, []
        for piece in ready:
            piece.trace = trace if piece is ready[-1] else Trace(trace.stamps.copy())
        return ready

    def _close(self, even_if_empty: bool = False, ends_picture: bool = False) -> None:
        if self._parts or even_if_empty:
            piece = Packet(b"".join(self._parts), *self._stamps, rate=self.rate)
            piece.after_loss, piece.ends_picture = self._after_loss, ends_picture
            self._ready.append(piece)
            self._parts, self._stamps, self._after_loss = [], (None, None), False
