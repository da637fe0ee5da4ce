"""Decides which pictures are decoded, and gives them their times and their format."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from halfpel.stages.hybrid.decoder.reading import PictureReader
from halfpel.stages.hybrid.decoder.splitter import Unread, without_header
from halfpel.stages.hybrid.decoder.syntax import Header, Syntax
from halfpel.stages.hybrid.decoder.timeline import Timeline
from halfpel.stages.hybrid.picture import B_PICTURE, I_PICTURE
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import VideoFormat
from halfpel.stages.video.playback.start import Start

MOST_WAITING, MOST_WAITING_BYTES = 132, 32 << 20
"""For a first I picture. A videophone may never send one, but codes each macroblock as intra once in 132 times."""
MOST_MADE_UP = 30
"""Pictures in the place of those that one loss took."""


class Admission:
    """Each picture that it gives can be decoded from those before it, if need be from grey."""

    def __init__(self, syntax: Syntax, reader: PictureReader, *, waits: bool) -> None:
        """The `reader` is for the few pictures of which the header does not say enough."""
        self._syntax, self._reader = syntax, reader
        self.start, self._timeline = Start(waits=waits), Timeline()
        self.container_rate: Fraction | None = None
        self.is_file = False
        self._waiting: list[Unread] = []
        """For an I picture."""
        self._unrated: list[Unread] | None = []
        """For the rate, until that is known."""
        self._like: Header | None = None
        self._previous: Unread | None = None
        self._told = self._format = VideoFormat(0, 0)
        """As the headers have it, and with the rate."""
        self._odd_size: tuple[int, int] | None = None
        self._references = 0

    @property
    def holds_pictures(self) -> bool:
        return bool(self._waiting or self._unrated)

    def push(self, unread: Unread) -> Sequence[Unread]:
        if self.start.is_waiting:
            return self._wait(unread)
        if unread.follows_loss or unread.header.format is not self._told or self._timeline.skips_one(unread.header):
            return [given for each in self._mended(unread) for given in self._admit(each)]
        return self._admit(unread)

    def flush(self) -> Sequence[Unread]:
        """If no I picture has come at all, what waits is the best that there is."""
        return [*(self._begin_without_keyframe() if self._waiting else ()), *self.release()]

    def release(self) -> Sequence[Unread]:
        """Those that wait for the rate, with the best guess at it."""
        held = self._unrated or []
        self._unrated = None if self._timeline.knows_rate else []
        for unread in held:
            unread.format = self._format = self._rated(unread.header)
        return held

    def _wait(self, unread: Unread) -> Sequence[Unread]:
        header, waiting = unread.header, self._waiting
        is_sound = header.is_coded and 0 not in unread.losses
        if is_sound and self._type(unread) == I_PICTURE:
            self.start.begin(is_intra=True)
            waiting.clear()
            return self.push(unread)
        self.start.skip()
        unread.pictures = None
        if header.keyframe:
            waiting.clear()
        if is_sound and header.type != B_PICTURE:
            waiting.append(unread)
        is_full = len(waiting) >= MOST_WAITING or sum(each.size for each in waiting) > MOST_WAITING_BYTES
        return self._begin_without_keyframe() if waiting and (header.keyframe or is_full) else ()

    def _begin_without_keyframe(self) -> Sequence[Unread]:
        waiting, self._waiting = self._waiting, []
        self.start.begin(is_intra=False, restored=len(waiting))
        return [given for unread in waiting for given in self.push(unread)]

    def _type(self, unread: Unread) -> int:
        return self._reader.type_of(unread) if unread.header.type is None else unread.header.type

    def _mended(self, unread: Unread) -> Sequence[Unread]:
        """After a loss, with stand-ins for the pictures that it took. One odd size, but for an I picture, is damage."""
        like, format = self._like, unread.header.format
        if like is not None and (size := (format.width, format.height)) != (self._told.width, self._told.height):
            if 0 in unread.losses or (size != self._odd_size and self._type(unread) != I_PICTURE):
                self._odd_size = size
                unread.fault = unread.fault or "the size changes without an I picture"
                return (without_header(self._syntax, like, unread),)
            self._references = 0
        if format is not self._told:
            self._told, self._odd_size = format, None
            self._format = self._format if self._unrated else self._rated(unread.header)
        if like is None or 0 in unread.losses or like.format != format:
            return (unread,)
        count = 1 if unread.header.follows_loss else min(self._timeline.missing_before(unread), MOST_MADE_UP)
        if not (unread.follows_loss or (count == 1 and self._has_swallowed_one(unread))):
            return (unread,)
        lost = (Unread(like, b"", 0, format, Trace(), offset=unread.offset, fault=unread.fault) for _ in range(count))
        return [*(without_header(self._syntax, like, each) for each in lost), unread]

    def _has_swallowed_one(self, unread: Unread) -> bool:
        """A picture whose start code was hit seems to be the end of the one before, which is then long and damaged."""
        previous = self._previous
        return previous is not None and 3 * previous.size > 4 * unread.size and self._reader.is_damaged(previous)

    def _admit(self, unread: Unread) -> Sequence[Unread]:
        header, timeline = unread.header, self._timeline
        if not header.is_coded and self._references and timeline.repeats(header):
            return ()
        if header.type != B_PICTURE:
            self._references += 1
        elif self._references < 2:
            return ()
        if unread.losses and not unread.losses[0]:
            is_timed = self._like is not None and header.ticks != self._like.ticks and header.reorders
            (timeline.stamp if is_timed else timeline.stamp_next)(unread)
        else:
            timeline.stamp(unread)
            self._like = header
        self._previous = unread
        if self._unrated is None:
            unread.format = self._format
            return (unread,)
        self._unrated.append(unread)
        is_due = timeline.knows_rate or (unread.is_prompt and not self.is_file) or len(self._unrated) > MOST_MADE_UP
        return self.release() if is_due or self.container_rate or header.has_rate else ()

    def _rated(self, header: Header) -> VideoFormat:
        rate = self.container_rate or (header.format.rate if header.has_rate else self._timeline.rate())
        format = replace(header.format, rate=rate or header.format.rate)
        return self._format if format == self._format else format
