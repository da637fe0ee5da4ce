"""Two elementary streams as one. A VOP does not name its layer, so the second's start codes move to reserved values.

That is how a decoder gets them, and how our containers hold the second. A file of its own has the standard's codes.
"""

import re

from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.mpeg4.syntax.layer import LAYERS, OBJECTS, SEQUENCE, USER_DATA, VOP

LAYERS_FOLLOW = PREFIX + bytes([USER_DATA]) + b"halfpel layers"
"""Comes after the headers of our base layers, since nothing in the standard's tells a decoder to wait for another."""
_FIRST_LABEL = 0x70
"""Table 6-3 has no use for the codes from 0x60 to 0xAF."""
_KINDS = OBJECTS, LAYERS, *((code,) for code in range(SEQUENCE, VOP + 1))
"""Objects and layers lose their numbers. The fewer labels there are, the fewer can come about by damage."""
LABELS = {code: _FIRST_LABEL + place for place, codes in enumerate(_KINDS) for code in codes}
_CODES = {bytes([_FIRST_LABEL + place]): bytes([codes[0]]) for place, codes in enumerate(_KINDS)}
_CODE = re.compile(rb"\x00\x00\x01(.)", re.DOTALL)


def labelled(pictures: bytes) -> bytes:
    """Of the second stream, with no start code cut in two. Their length stays the same."""
    return _CODE.sub(lambda found: PREFIX + bytes([LABELS.get(found[1][0], found[1][0])]), pictures)


def unlabelled(unit: bytes) -> bytes | None:
    """None if it is of the first stream."""
    code = _CODES.get(unit[len(PREFIX) : len(PREFIX) + 1])
    return code and PREFIX + code + unit[len(PREFIX) + 1 :]
