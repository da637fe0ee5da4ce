"""Writes the headers of a codestream (T.800, Annex A; T.814, Annex A)."""

import struct

from halfpel.stages.jpeg2000.parameters import HT, MANTISSA_BITS, NO_QUANTISATION, Coding, Quantisation, Size
from halfpel.stages.jpeg2000.syntax import markers

TILE_PART_BYTES = markers.SOT_BYTES + 2
END = markers.EOC.to_bytes(2)
_HAS_CAP, _PART_15, _HT_IRREVERSIBLE = 1 << 14, 1 << (32 - 15), 1 << 5


def main_header(size: Size, coding: Coding) -> bytes:
    """For up to 256 components that share a coding style."""
    style, first, image, tile = coding.styles[0], coding.quantisations[0], size.image, size.first_tile
    is_ht = bool(style.block_style & HT)
    grid = image.x1, image.y1, image.x0, image.y0, tile.width, tile.height, tile.x0, tile.y0
    siz = struct.pack(">H8IH", _HAS_CAP * is_ht, *grid, len(size.components))
    siz += b"".join(bytes([each.is_signed << 7 | each.depth - 1, each.dx, each.dy]) for each in size.components)
    cod = struct.pack(">?BH?", bool(style.precincts), coding.order, coding.layers, coding.has_colour_transform)
    cod += bytes([style.levels, style.block_width - 2, style.block_height - 2, style.block_style, style.is_reversible])
    segments = [(markers.SIZ, siz), *[(markers.CAP, _capabilities(coding))] * is_ht]
    segments += [(markers.COD, cod + style.precincts), (markers.QCD, _quantisation(first))]
    others = [(index, each) for index, each in enumerate(coding.quantisations) if each != first]
    segments += [(markers.QCC, bytes([index]) + _quantisation(each)) for index, each in others]
    return markers.SOC.to_bytes(2) + b"".join(struct.pack(">HH", kind, len(body) + 2) + body for kind, body in segments)


def tile_part_header(tile: int, part: int, parts: int, length: int) -> bytes:
    """`length` is that of its packets."""
    fields = markers.SOT, markers.SOT_BYTES - 2, tile, TILE_PART_BYTES + length, part, parts, markers.SOD
    return struct.pack(">HHHIBBH", *fields)


def _quantisation(quantisation: Quantisation) -> bytes:
    head, steps = bytes([quantisation.guard_bits << 5 | quantisation.style]), quantisation.steps
    if quantisation.style == NO_QUANTISATION:
        return head + bytes(step >> MANTISSA_BITS << 3 for step in steps)
    return head + struct.pack(f">{len(steps)}H", *steps)


def _capabilities(coding: Coding) -> bytes:
    """Every block is an HT block with one cleanup pass. The low bits bound the planes of a magnitude (Table 4)."""
    planes = max((max(each.steps) >> MANTISSA_BITS) + each.guard_bits - 1 for each in coding.quantisations)
    bound = max(planes - 8, 0) if planes <= 27 else 19 + (planes - 24) // 4
    return struct.pack(">IH", _PART_15, (0 if coding.styles[0].is_reversible else _HT_IRREVERSIBLE) | bound)
