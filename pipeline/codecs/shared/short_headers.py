"""An MPEG-4 stream may have *short headers*, and is then baseline H.263. This joins the two codecs' syntaxes."""

import re

from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.h263.decoder.syntax import H263Syntax
from halfpel.stages.hybrid.decoder.syntax import Header, Syntax
from halfpel.stages.mpeg4.decoder.readers import Own
from halfpel.stages.mpeg4.sprite.scene import SceneSyntax

_EITHER_CODE = re.compile(rb"\x00\x00(?:\x01.|[\x80-\x83].)", re.DOTALL)
_OBJECT = re.compile(rb"\x00\x00\x01[\x00-\x1f]")
_CODE_BYTES = 4


class EitherSyntax:
    """A resync marker can look like a short header's start code. So that counts only where the stream starts with it,
    or where it follows the start code of a video object, in the place of a layer's header."""

    name, title = SceneSyntax.name, SceneSyntax.title

    def __init__(self, like: Header | None) -> None:
        self._is_short = like is not None and not isinstance(like.own, Own)
        self._is_long = like is not None and not self._is_short
        """Until a picture has come, it may be neither."""
        self._is_first = like is None
        self._long, self._short = (
            SceneSyntax(like if self._is_long else None),
            H263Syntax(like if self._is_short else None),
        )

    @property
    def longest_unit(self) -> int:
        return self._long.longest_unit

    def find(self, data: bytearray, start: int, size: int) -> int:
        if self._is_long:
            return self._long.find(data, start, size)
        is_first, self._is_first = self._is_first, self._is_first and size < _CODE_BYTES
        for found in _EITHER_CODE.finditer(data, (start + 7) >> 3, size):
            at = found.start()
            if data.startswith(PREFIX, at):
                return 8 * at
            is_in_object = at >= _CODE_BYTES and _OBJECT.match(data, at - _CODE_BYTES) is not None
            if self._is_short or is_in_object or (is_first and at == 0 and data[3] & 3 == 2):
                self._is_short = True
                return 8 * at
        return -1

    def _of(self, unit: bytes) -> Syntax:
        return self._long if self._is_long or unit.startswith(PREFIX) else self._short

    def starts_picture(self, unit: bytes, start: int) -> bool:
        return self._of(unit).starts_picture(unit, start)

    def read(self, unit: bytes, start: int) -> Header | None:
        syntax = self._of(unit)
        header = syntax.read(unit, start)
        self._is_long |= header is not None and syntax is self._long
        return header

    def guess(self, like: Header, data: bytes) -> Header | None:
        return (self._long if isinstance(like.own, Own) else self._short).guess(like, data)
