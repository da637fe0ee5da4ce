"""Finds the references of each picture of a layered stream, and makes frames of the pictures, in display order.

All the pictures with one time are an *instant*, and the one of its highest layer is shown. The stream must have each
picture after its references. It must also have all of an instant by the time that the base has had two I or P pictures
that are not shown before it.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from halfpel.stages.hybrid.decoder.layers.survey import FIRST_INSTANTS, Formats, Progress
from halfpel.stages.hybrid.decoder.splitter import Unread
from halfpel.stages.hybrid.decoder.syntax import Header
from halfpel.stages.hybrid.layers.layering import Layering, Origin, Resample
from halfpel.stages.hybrid.picture import B_PICTURE, I_PICTURE, P_PICTURE
from halfpel.stages.video.packet import CLOCK

MOST_PENDING = 256
"""Pictures that wait to be shown."""


@dataclass(slots=True, eq=False)
class LayerPicture:
    unread: Unread
    number: int
    """In coding order. Pictures name each other by it."""
    layer: int
    pts: int
    forward: int | None = None
    backward: int | None = None
    below: int | None = None
    """The coincident picture of its reference layer, which can stand in for what it has lost."""

    @property
    def references(self) -> set[int]:
        return {number for number in (self.forward, self.backward, self.below) if number is not None}


@dataclass(slots=True, eq=False, kw_only=True)
class LayeredFrame(Unread):
    """An instant, in the guise of the picture that is shown. Its `format` is that of the largest layer."""

    parts: tuple[LayerPicture, ...]
    """In coding order: its own pictures, and those of later instants that they need."""
    shown: LayerPicture
    lowest: LayerPicture
    kept: frozenset[int]
    """The pictures that later frames may need."""
    is_entry: bool
    """Neither it nor a later frame refers to an earlier one."""
    upsample: Resample | None


class LayerOrder:
    def __init__(self) -> None:
        self._count = 0
        self._pending: dict[int, list[LayerPicture]] = {}
        """The instants that are yet to be shown, by their times."""
        self._unshown: list[LayerPicture] = []
        """References that came too late to be shown. The next frame brings them along."""
        self._ready: list[Unread] = []
        self._anchors: list[LayerPicture] = []
        """The base's last two I or P pictures."""
        self._references: dict[int, list[LayerPicture]] = {}
        """Of each layer, in coding order."""
        self._chained: set[int] = set()
        """The upper layers whose pictures refer to each other."""
        self._doubted: set[int] = set()
        """Those that may have lost their latest picture."""
        self._progress = Progress()
        self._shown = -math.inf
        self._formats = Formats()

    def expect(self, layer: int) -> None:
        self._progress.expect(layer)

    def note_loss(self) -> None:
        self._doubted = set(self._references)

    def add_base(self, unread: Unread, is_shown: bool = False) -> None:
        """One that `is_shown` has been given as a plain picture already."""
        header, pts, anchors = unread.header, unread.pts, self._anchors
        if pts is None:
            return
        if header.b_ticks is not None:
            unread.header = replace(header, b_ticks=None)
            unread.data, unread.pictures = b"", None  # no standard has PB-frames under other layers
        is_resized = not self._formats.has_base(unread.format)
        if header.type != B_PICTURE and anchors and (is_resized or pts <= anchors[-1].pts):
            self._start_again(is_resized)
        self._formats.note_base(unread.format)
        picture, numbers = self._new(unread, 0, pts), [None, None, *(each.number for each in self._anchors)]
        if header.type == B_PICTURE:
            picture.forward, picture.backward = numbers[-2:]
        else:
            picture.forward = numbers[-1] if header.type != I_PICTURE or unread.losses else None
            self._anchors = [*self._anchors[-1:], picture]
        self._shown = max(self._shown, pts) if is_shown else self._shown
        self._enter(picture, is_reference=True)

    def add_upper(self, unread: Unread) -> None:
        """It is left out if the stream has begun too late for it."""
        layering = unread.header.layering
        assert layering is not None
        if not self._anchors:
            return
        picture = self._new(unread, layering.layer, self._time_of(unread))
        for name, origin in (("forward", layering.forward), ("backward", layering.backward)):
            if origin is not None:
                if (found := self._find(origin, layering, picture.pts)) is None:
                    return
                setattr(picture, name, found.number)
        lower = self._references.get(layering.lower, ())
        picture.below = next((each.number for each in lower if each.pts == picture.pts), None)
        if Origin.OWN in (layering.forward, layering.backward):
            self._chained.add(layering.layer)
        self._doubted.discard(layering.layer)
        self._formats.note_upper(unread.header.format, layering.upsample)
        self._enter(picture, layering.is_reference)

    def due(self, is_live: bool, is_awaited: bool) -> list[Unread]:
        """A live stream's instant is over once all layers have passed it. Unless it `is_awaited`, the first waits."""
        if is_awaited or self._shown > -math.inf or len(self._pending) >= FIRST_INSTANTS >> is_live:
            closed = self._anchors[0].pts if len(self._anchors) > 1 else -math.inf
            self._show_until(max(closed, self._progress.least) if is_live else closed)
        while sum(map(len, self._pending.values())) > MOST_PENDING:
            self._show_until(min(self._pending))
        ready, self._ready = self._ready, []
        return ready

    def flush(self) -> list[Unread]:
        self._show_until(math.inf)
        return self.due(False, False)

    def _new(self, unread: Unread, layer: int, pts: int) -> LayerPicture:
        self._count += 1
        unread.pts = pts
        return LayerPicture(unread, self._count, layer, pts)

    def _enter(self, picture: LayerPicture, is_reference: bool) -> None:
        if is_reference:
            self._references.setdefault(picture.layer, []).append(picture)
        self._progress.note(picture.layer, picture.pts, picture.layer == 0 and picture.unread.header.reorders)
        if picture.pts > self._shown:
            self._pending.setdefault(picture.pts, []).append(picture)
        elif is_reference:
            self._unshown = [*self._unshown[-MOST_PENDING:], picture]

    def _start_again(self, is_resized: bool) -> None:
        """Where streams were joined."""
        self._show_until(math.inf)
        self._shown, self._references = -math.inf, {}
        self._progress.restart()
        self._anchors = [] if is_resized else [replace(self._anchors[-1], pts=-1 << 62)]

    def _time_of(self, unread: Unread) -> int:
        """That of any picture whose header has the same time. Or else its own stamp, or what the ticks imply."""
        anchor = self._anchors[-1]
        for other in (anchor, *(pictures[0] for pictures in self._pending.values())):
            if abs(_seconds_between(other.unread.header, unread.header)) * CLOCK < 1:
                return other.pts
        if unread.pts is not None and anchor.unread.is_stamped:
            return unread.pts
        return anchor.pts + round(CLOCK * _seconds_between(anchor.unread.header, unread.header))

    def _find(self, origin: Origin, layering: Layering, pts: int) -> LayerPicture | None:
        """For one that is missing, the latest of the reference layer stands in."""
        lower = sorted(self._references.get(layering.lower, ()), key=lambda each: each.pts)
        earlier = [each for each in lower if each.pts < pts]
        if origin is Origin.OWN and (own := self._references.get(layering.layer)):
            is_lost = layering.layer in self._doubted and bool(earlier) and earlier[-1].pts > own[-1].pts
            return earlier[-1] if is_lost and Origin.COINCIDENT in (layering.forward, layering.backward) else own[-1]
        if origin is Origin.NEXT and (later := [each for each in lower if each.pts > pts]):
            return later[0]
        if origin is not Origin.PREVIOUS:
            earlier += [each for each in lower if each.pts == pts]
        return earlier[-1] if earlier else None

    def _show_until(self, end: float) -> None:
        times = sorted(self._pending)
        self._formats.note_times(times)
        for pts in (pts for pts in times if pts <= end):
            self._ready.append(self._frame(pts))

    def _frame(self, pts: int) -> LayeredFrame:
        parts, own = self._parts(pts), self._pending.pop(pts)
        self._shown, self._unshown = pts, []
        lowest, shown = min(own, key=lambda each: each.layer), max(reversed(own), key=lambda each: each.layer)
        for part in parts:
            part.unread.format = self._formats.rated(part.unread.header.format)
        first, unreads = lowest.unread, [each.unread for each in own]
        type = first.header.type if lowest.layer == 0 or first.header.type == B_PICTURE else P_PICTURE
        metadata = next((each.header.metadata for each in unreads if each.header.metadata), None)
        keyframe = lowest.layer == 0 and first.header.keyframe
        header = replace(shown.unread.header, type=type, keyframe=keyframe, reorders=False, metadata=metadata)
        return LayeredFrame(
            *(header, b"", 0, self._formats.steady, first.trace, pts, first.dts, first.is_hidden),
            size=sum(each.size for each in unreads),
            offset=first.offset,
            losses=next((each.losses for each in unreads if each.losses), ()),
            fault=next((each.fault for each in unreads if each.fault), None),
            is_stamped=self._anchors[-1].unread.is_stamped,
            parts=parts,
            shown=shown,
            lowest=lowest,
            kept=self._kept(),
            is_entry=type == I_PICTURE and self._stands_alone(own),
            upsample=self._formats.upsample,
        )

    def _parts(self, pts: int) -> tuple[LayerPicture, ...]:
        later = {each.number: each for pictures in self._pending.values() for each in pictures}
        parts = [*self._unshown, *self._pending[pts]]
        for part in parts:
            later.pop(part.number, None)
        for part in parts:  # it grows on the way
            parts.extend(later.pop(number) for number in sorted(part.references) if number in later)
        return tuple(sorted(parts, key=lambda each: each.number))

    def _stands_alone(self, own: list[LayerPicture]) -> bool:
        numbers = {each.number for each in own}
        return self._chained <= {each.layer for each in own} and all(each.references <= numbers for each in own)

    def _kept(self) -> frozenset[int]:
        """Each layer forgets its pictures before the latest that has been shown."""
        kept = {each.number for each in self._anchors}
        for pictures in self._references.values():
            latest = max((each.pts for each in pictures if each.pts <= self._shown), default=-math.inf)
            pictures[:-1] = [each for each in pictures[:-1] if each.pts >= latest][-MOST_PENDING:]
            kept.update(each.number for each in pictures)
        for pictures in self._pending.values():
            kept.update(number for each in pictures for number in (each.number, *each.references))
        return frozenset(kept)


def _seconds_between(first: Header, second: Header) -> Fraction:
    if first.wrap and first.clock == second.clock:
        half = first.wrap // 2
        return ((second.ticks - first.ticks + half) % first.wrap - half) / first.clock
    return second.ticks / second.clock - first.ticks / first.clock
