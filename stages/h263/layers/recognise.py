"""Tells from the first bytes of a file whether it holds layers."""

import re
from contextlib import suppress

from halfpel.stages.errors import StreamError
from halfpel.stages.h263.syntax.headers import INTER, Options, read_header
from halfpel.stages.h263.syntax.supplement import LAYERS_FOLLOW, read_supplement

_PICTURE_START = re.compile(rb"\x00\x00[\x80-\x83]")
_LONGEST_START = 4096
"""Bytes of a header with its supplements."""
_ENOUGH_PICTURES = 5


def has_layers(head: bytes) -> bool:
    """An announcement counts only if too few pictures fit in, since a base that stands alone has one too."""
    options: Options | None = None
    count, is_announced = 0, False
    for found in _PICTURE_START.finditer(head):
        unit = head[found.start() : found.start() + _LONGEST_START]
        with suppress(StreamError):
            if header := read_header(unit, options):
                if header.type > INTER:
                    return True
                options, count = header.options, count + 1
                is_announced |= read_supplement(unit, header.length)[0].endswith(LAYERS_FOLLOW)
    return is_announced and count < _ENOUGH_PICTURES
