"""Which frame is shown when. The decoder, the skimmer and the inspector share this, so they agree."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.references import most_frames
from halfpel.stages.h264.syntax.levels import BASELINE, MOST_REFERENCES
from halfpel.stages.video.packet import CLOCK

Item = TypeVar("Item")

MOST_STAND_INS = 32
"""Lost frames are replaced by at most so many repeats, and one more for each real frame. A longer loss is a pause."""
_EVEN_RISES = 3
"""So many pictures in a row must each count two more than the last, before it is believed that none comes between."""
HIGHEST_USUAL_RATE = 480
"""A stream of variable rate states that of its clock. So where a rate is higher, timestamps are asked too."""
_ODD_FIELD = 0.1
"""Frames. It is taken off a gap, so that one field too many, as pulldown leaves, is not rounded up to a frame."""
_USUAL_RATES = [Fraction(count * 1000, 1001) for count in (24, 30, 60)]


class Showing(NamedTuple, Generic[Item]):
    item: Item
    coded: ParsedPicture
    rate: Fraction
    pts: int | None
    is_stand_in: bool = False
    """The frame is shown again, in the place of one that was lost whole."""


class Sequencer(Generic[Item]):
    """Puts pictures into display order, each with an `item` of the caller's.

    It holds back as many frames as the stream says it reorders, unless it is clear that none can come before them.

    The frame rate is the container's, or else the stream's own, or else `rate`. If there is none of these, the first
    frame waits for the second, and their timestamps give the rate.
    """

    def __init__(self, rate: Fraction | None = None) -> None:
        self._held: list[tuple[ParsedPicture, Item]] = []
        self._order: int | None = None
        """The picture order count of the last frame that left."""
        self._step = 2
        """By how much the count rises from one frame to the next. Most encoders count fields."""
        self._coded_order = self._even_rises = 0
        self._has_odd_order = False
        self._entry: int | None = None
        """The count of the picture where decoding began, if it was no IDR. B pictures before it lack a reference."""
        self._last: Showing[Item] | None = None
        self._rate, self._awaits_rate = rate, False
        self._stand_ins_left = MOST_STAND_INS
        self._loss_window = 0
        """For so many more frames, a gap counts as a loss rather than as the sender's choice."""

    def push(self, coded: ParsedPicture, item: Item) -> Iterator[Showing[Item]]:
        held = self._held
        if coded.follows_loss:
            self._loss_window = len(held) + min(coded.sequence.reordered_frames * 4, MOST_REFERENCES) + 1
        has_lost_its_idr = coded.follows_loss and self._order is not None and coded.order <= self._order
        if coded.restarts_order or has_lost_its_idr:
            yield from self._drain()
            is_clean = coded.header.is_idr or has_lost_its_idr or (coded.header.operations and not coded.keyframe)
            self._order, self._entry = None, None if is_clean else coded.order
        if self._entry is not None and coded.order < self._entry and coded.type == "B":
            return
        self._note_order(coded)
        held.append((coded, item))
        held.sort(key=lambda waiting: waiting[0].order)
        most_held = min(coded.sequence.reordered_frames, most_frames(coded.sequence))
        while held and (len(held) > most_held or self._is_due(held[0][0])):
            yield from self._show(*held.pop(0))

    def flush(self) -> Iterator[Showing[Item]]:
        yield from self._drain()
        if self._awaits_rate and self._last:
            self._awaits_rate = False
            yield self._last

    def _drain(self) -> Iterator[Showing[Item]]:
        while self._held:
            yield from self._show(*self._held.pop(0))

    def _note_order(self, coded: ParsedPicture) -> None:
        rise, self._coded_order = coded.order - self._coded_order, coded.order
        if not coded.restarts_order:
            self._has_odd_order |= rise % 2 == 1
            if self._even_rises < _EVEN_RISES:
                self._even_rises = self._even_rises + 1 if rise == 2 else 0

    def _is_due(self, coded: ParsedPicture) -> bool:
        """Whether a picture is the next to be shown, because no count lies between it and the last.

        Baseline has no B pictures, and seldom reorders. So there a rise by two means the same, once the stream has
        shown that it counts in twos.
        """
        is_baseline = coded.sequence.profile == BASELINE
        counts_in_twos = is_baseline and self._even_rises == _EVEN_RISES and not self._has_odd_order
        return is_baseline if self._order is None else 0 < coded.order - self._order <= 1 + counts_in_twos

    def _show(self, coded: ParsedPicture, item: Item) -> Iterator[Showing[Item]]:
        steps = 0 if self._order is None else coded.order - self._order
        self._order, self._step, last = coded.order, 1 if steps == 1 else self._step, self._last
        if coded.is_hidden:
            return
        if self._awaits_rate and last:
            self._awaits_rate, self._rate = False, _rate_between(last.pts, coded.pts) or last.rate
            yield (last := last._replace(rate=self._rate))
        is_clock = coded.sequence.format.rate > HIGHEST_USUAL_RATE and bool(self._rate or coded.pts is not None)
        named = coded.rate or (coded.sequence.format.rate if coded.sequence.is_timed and not is_clock else self._rate)
        self._last = Showing(item, coded, named or coded.sequence.format.rate, coded.pts)
        self._awaits_rate = named is None and last is None and coded.pts is not None
        if self._loss_window and last:
            if last.pts is not None and coded.pts is not None:
                gap = (coded.pts - last.pts) * last.rate / CLOCK - last.coded.fields_shown / 2
                steps = (1 + round(gap - _ODD_FIELD)) * self._step
            missing = max(min(steps // self._step - 1, self._stand_ins_left), 0)
            self._stand_ins_left -= missing
            shown = last.coded if last.coded.fields_shown == 2 else replace(last.coded, fields_shown=2)
            yield from [last._replace(coded=shown, pts=None, is_stand_in=True)] * missing
        self._loss_window = max(self._loss_window - 1, 0)
        self._stand_ins_left = min(self._stand_ins_left + 1, MOST_STAND_INS)
        if not self._awaits_rate:
            yield self._last


def _rate_between(first: int | None, second: int | None) -> Fraction | None:
    """The frame rate that two successive timestamps suggest, if it is a plausible one."""
    if first is None or second is None or not CLOCK // 1000 <= second - first <= 10 * CLOCK:
        return None
    rate = Fraction(CLOCK, second - first)
    usual = next((usual for usual in _USUAL_RATES if abs(CLOCK / usual - (second - first)) < 1), None)
    return usual or (Fraction(round(rate)) if rate > 5 else rate.limit_denominator(10))
