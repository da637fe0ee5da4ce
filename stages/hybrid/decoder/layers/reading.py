"""Reads the pictures of a `LayeredFrame`, each beside its own references."""

from halfpel.stages.hybrid.decoder.layers.order import LayeredFrame, LayerPicture
from halfpel.stages.hybrid.decoder.reading import PictureReader, ReadPicture
from halfpel.stages.hybrid.decoder.splitter import Unread
from halfpel.stages.hybrid.picture import B_PICTURE, TYPE_NAMES
from halfpel.stages.jit.workers import Workers
from halfpel.stages.video.packet import PictureType


class ReadFrame(ReadPicture):
    """It has the macroblocks of the picture that is shown, and the type of the lowest."""

    __slots__ = ("layers", "parts")
    layers: LayeredFrame
    parts: dict[int, ReadPicture]
    """By their numbers."""

    @property
    def type(self) -> PictureType:
        return TYPE_NAMES[int(self.header.type)]

    @property
    def shown(self) -> ReadPicture:
        return self.parts[self.layers.shown.number]

    def __del__(self) -> None:
        """The slots are those of its parts."""


class LayerReader(PictureReader):
    """Takes plain pictures too."""

    def __init__(self, workers: Workers) -> None:
        super().__init__(workers)
        self._known: dict[int, ReadPicture] = {}

    def read(self, unread: Unread, defers: bool = False) -> tuple[ReadPicture, ...]:
        if not isinstance(unread, LayeredFrame):
            return PictureReader.read(self, unread, defers)
        known = self._known
        for part in unread.parts:
            if part.number not in known:
                known[part.number] = self._read_part(part)
        parts, header = {part.number: known[part.number] for part in unread.parts}, unread.header
        self._known = {number: coded for number, coded in known.items() if number in unread.kept}
        shown = parts[unread.shown.number]
        frame = ReadFrame(unread.format, header, shown.picture, header.keyframe, unread.pts, unread.dts)
        frame.metadata, frame.is_hidden, frame.size = header.metadata, unread.is_hidden, unread.size
        damaged = (each for each in parts.values() if each.reading.has_fault or each.reading.missing)
        frame.layers, frame.parts, frame.reading, frame.own = unread, parts, next(damaged, shown).reading, shown.own
        frame.trace, frame.group, frame.waits, frame.is_lost = unread.trace, None, False, shown.is_lost
        return (frame,)

    def _read_part(self, part: LayerPicture) -> ReadPicture:
        unread = part.unread
        forward, backward = (self._known.get(number or 0) for number in (part.forward, part.backward))
        self._past, self._future = (forward, backward) if unread.header.type == B_PICTURE else (None, forward)
        if unread.header.type == B_PICTURE and unread.header.own_pictures is None:
            is_beside = backward is not None and backward.format.width == unread.format.width
            if part.backward == part.below or not (
                is_beside and backward and backward.format.rows == unread.format.rows
            ):
                self._future = self.blank(unread)  # it lends no modes and no vectors
        return PictureReader.read(self, unread)[0]
