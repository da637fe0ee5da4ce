"""Two elementary streams as one. A VOP does not name its layer, so the second's start codes move to reserved values.

That is how a decoder gets them, and how our containers hold the second. A file of its own has the standard's codes.
"""

import re

from halfpel.stages.bits.start_codes import PREFIX
from halfpel.stages.mpeg4.syntax.layer import LAYERS, OBJECTS, SEQUENCE, VOP

_FIRST_RESERVED = 0x70
"""Table 6-3 has no use for the codes from 0x60 to 0xAF."""
_STANDARD = bytes([*OBJECTS, *LAYERS, *range(SEQUENCE, VOP + 1)])
LABELS = bytes(range(_FIRST_RESERVED, _FIRST_RESERVED + len(_STANDARD)))
_TO_LABEL, _TO_STANDARD = bytes.maketrans(_STANDARD, LABELS), bytes.maketrans(LABELS, _STANDARD)
_CODE = re.compile(rb"(?<=\x00\x00\x01).", re.DOTALL)


def labelled(pictures: bytes) -> bytes:
    """Of the second stream, with no start code cut in two. Their length stays the same."""
    return _CODE.sub(lambda code: code[0].translate(_TO_LABEL), pictures)


def is_labelled(unit: bytes) -> bool:
    return len(unit) > len(PREFIX) and unit.startswith(PREFIX) and unit[len(PREFIX)] in LABELS


def unlabelled(unit: bytes) -> bytes:
    return PREFIX + bytes([_TO_STANDARD[unit[len(PREFIX)]]]) + unit[len(PREFIX) + 1 :]
