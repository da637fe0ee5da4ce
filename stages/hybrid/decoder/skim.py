"""Pictures as the access units of random access, and as a count of frames."""

from collections.abc import Iterable, Iterator

from halfpel.stages.hybrid.decoder.frames import Reconstructor
from halfpel.stages.hybrid.decoder.layers.order import LayeredFrame
from halfpel.stages.hybrid.decoder.layers.reading import LayerReader
from halfpel.stages.hybrid.decoder.parser import require_intact
from halfpel.stages.hybrid.decoder.reading import ReadPicture, stands_alone
from halfpel.stages.hybrid.decoder.splitter import Unread
from halfpel.stages.hybrid.picture import TYPE_NAMES
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.frame import Frame
from halfpel.stages.video.playback.access_units import AccessUnit, UnitDecoder


def _has_two(unread: Unread) -> bool:
    return unread.header.b_ticks is not None and bool(unread.data)


class Counter:
    """Takes the pictures of a `Skimmer`. Headers alone settle which frames are shown, so it is always sure."""

    name = "count"

    def push(self, unread: Unread) -> Iterable[bool]:
        return () if unread.is_hidden else (True,) * (1 + _has_two(unread))

    def flush(self) -> Iterable[bool]:
        return ()


class UnitMaker:
    """Takes the pictures of a `Skimmer`. The B picture of a PB-frame is a unit with no content."""

    name = "units"

    def __init__(self, workers: Workers, strict: bool) -> None:
        self._reader, self._strict, self._count = LayerReader(workers), strict, 0

    def push(self, unread: Unread) -> Iterator[AccessUnit]:
        header, format, type = unread.header, unread.format, unread.header.type
        if self._strict or type is None:
            coded = self._reader.read(unread)[0]
            type, self._count = coded.picture.type if type is None else type, self._count + 1
            if self._strict:
                require_intact(unread, coded, self._count)
        unread.pictures, pixels = None, format.width * format.height
        unit = AccessUnit(TYPE_NAMES[type], unread, unread.size, pixels, format.rate, pts=unread.pts)
        unit.is_stamped, unit.is_hidden = unread.is_stamped, unread.is_hidden
        unit.has_headers, unit.damaged = header.keyframe, bool(unread.losses) or not header.is_coded
        if isinstance(unread, LayeredFrame):
            unit.is_in_display_order, unit.is_entry, unit.layer = True, unread.is_entry, unread.lowest.layer
        yield unit
        if _has_two(unread):
            yield AccessUnit(
                "B", None, 0, pixels, format.rate, 2, unread.b_pts, is_hidden=unread.is_hidden, is_stamped=False
            )

    def flush(self) -> Iterable[AccessUnit]:
        return ()


class HybridUnitDecoder(UnitDecoder):
    def __init__(self, workers: Workers) -> None:
        self._reader, self._reconstructor = LayerReader(workers), Reconstructor(workers)
        self._pictures: tuple[ReadPicture, ...] = ()

    def decode(self, unit: AccessUnit) -> Frame:
        if unit.content is not None:
            self._pictures = self._reader.read(unit.content)
        (decoded,) = self._reconstructor.push(self._pictures[-1 if unit.content is None else 0])
        return decoded.frame

    def is_intact(self, unit: AccessUnit) -> bool:
        unread = unit.content.lowest.unread if isinstance(unit.content, LayeredFrame) else unit.content
        self._reader.type_of(unread)
        return stands_alone(unread.pictures[0])
