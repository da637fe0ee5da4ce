"""Joins two field pictures into a frame, and tells how each frame is shown."""

from dataclasses import replace

from halfpel.stages.h264.decoder.parsed import ParsedPicture
from halfpel.stages.h264.syntax.sei import BOTTOM_FIRST, FIELDS_SHOWN, TOP_FIRST
from halfpel.stages.video.frame import FieldOrder, VideoFormat

_ORDERS: tuple[FieldOrder, FieldOrder] = "top", "bottom"


class Pairing:
    """A first field is held until the next picture. If that is not its second, it is a frame by itself."""

    def __init__(self) -> None:
        self.first_field: ParsedPicture | None = None
        self._stated: VideoFormat | None = None
        self._format: VideoFormat
        self._follows_repeat = False

    def push(self, coded: ParsedPicture) -> list[ParsedPicture]:
        first = self.first_field
        if first is not None and coded.is_second_field:
            first.take_second(coded)
            return self.flush()
        if first is not None:
            first.has_lost_a_field |= coded.follows_loss
        frames = self.flush()
        if coded.header.is_field:
            self.first_field, coded.has_lost_a_field = coded, self._lacks_its_first(coded)
            return frames
        return [*frames, self._described(coded)]

    def flush(self) -> list[ParsedPicture]:
        first, self.first_field = self.first_field, None
        return [] if first is None else [self._described(first)]

    def _lacks_its_first(self, field: ParsedPicture) -> bool:
        """After a loss, a field of the parity that has been coming second."""
        is_known = field.follows_loss and field.sequence.format == self._stated and not field.header.is_idr
        return is_known and self._format.field_order == _ORDERS[1 - field.header.parity]

    def _described(self, coded: ParsedPicture) -> ParsedPicture:
        """The format keeps the order of the latest interlaced frame, so that film among them does not change it."""
        if (stated := coded.sequence.format) is not self._stated and stated != self._stated:
            self._stated = self._format = stated
        if coded.pic_struct is not None or not coded.sequence.frame_mbs_only:
            is_lone = coded.header.is_field and coded.second is None and not coded.has_lost_a_field
            coded.fields_shown = 1 if is_lone else FIELDS_SHOWN.get(coded.pic_struct, 2)
            coded.field_order = order = self._field_order(coded)
            self._follows_repeat = coded.fields_shown == 3
            if order not in ("progressive", self._format.field_order):
                self._format = replace(self._format, field_order=order)
        coded.format = self._format
        return coded

    def _field_order(self, coded: ParsedPicture) -> FieldOrder:
        """Picture timing SEI has the last word. Without it, fields that have different counts are shown apart."""
        header, (top, bottom) = coded.header, coded.orders
        if header.is_field:
            if coded.has_lost_a_field and self._format.field_order != "progressive":
                return self._format.field_order
            if coded.second is not None and coded.pic_struct in (TOP_FIRST, BOTTOM_FIRST):
                return _ORDERS[coded.pic_struct == BOTTOM_FIRST]
            return _ORDERS[header.parity if top == bottom else top > bottom]
        if coded.pic_struct is None:
            return _ORDERS[top > bottom] if header.is_mbaff or top != bottom else "progressive"
        # In pulldown, the frames between those that repeat a field name their fields too, but are film all the same.
        if coded.pic_struct not in (TOP_FIRST, BOTTOM_FIRST) or self._follows_repeat or coded.is_progressive_source:
            return "progressive"
        return _ORDERS[coded.pic_struct == BOTTOM_FIRST]
