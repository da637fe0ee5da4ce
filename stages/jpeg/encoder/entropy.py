"""From levels to bytes: the marker segments of a file, and its Huffman-coded scans."""

import numpy as np

from halfpel.stages.jit.pool import pooled_bytes
from halfpel.stages.jit.structs import I16
from halfpel.stages.jpeg.encoder.coded import CodedPicture
from halfpel.stages.jpeg.layout import Layout
from halfpel.stages.jpeg.syntax import headers
from halfpel.stages.jpeg.syntax.headers import FrameHeader, Member, ScanHeader
from halfpel.stages.jpeg.syntax.symbols import (
    NO_SYMBOL,
    SLOTS,
    Blocks,
    Tokens,
    band_symbols,
    lossless_symbols,
    sequential_symbols,
)
from halfpel.stages.jpeg.syntax.tables import SYMBOLS, TYPICAL_HUFFMAN_TABLES
from halfpel.stages.jpeg.syntax.write_codes import fitted_table, scan_bytes

Part = bytes | memoryview


def write_file(coded: CodedPicture, description: bytes, *, fitted: bool) -> bytes:
    """A whole JPEG file, with the application segments in `description`.

    Its Huffman tables are `fitted` to it, or else the typical ones. Those lack symbols that progressive scans need.
    """
    frame = coded.layout.frame
    steps = headers.pack_quantisation_tables(coded.tables[: len(frame.components)])
    parts: list[Part] = [headers.START, description, steps, frame.pack()]
    for scan in _progressive_scans(frame) if frame.progressive else [sequential_scan(frame)]:
        parts += write_scan(coded.layout, scan, coded.levels, fitted=fitted or frame.progressive)
    return b"".join([*parts, headers.END])


def write_scan(layout: Layout, scan: ScanHeader, levels: I16, *, fitted: bool) -> list[Part]:
    """A scan's Huffman tables, its header and its data. In a lossless scan, `levels` are the samples."""
    tokens = tokens_of(layout, scan, levels)
    tables = fitted_tables(tokens) if fitted else TYPICAL_HUFFMAN_TABLES
    return [headers.pack_huffman_tables(tables), scan.pack(layout.frame), scan_bytes(tokens, tables)]


def sequential_scan(frame: FrameHeader) -> ScanHeader:
    """The scan that holds all of a picture. Luma has its own Huffman tables, and Cb and Cr share theirs."""
    return ScanHeader(tuple(Member(index, c.table, c.table) for index, c in enumerate(frame.components)))


def _progressive_scans(frame: FrameHeader) -> list[ScanHeader]:
    """First the DC, then a rough outline, the colour, the detail, and the last bit of all the luma's AC."""
    members = sequential_scan(frame).members
    luma, *colour = ((member,) for member in members)
    return [
        ScanHeader(members, 0, 0),
        ScanHeader(luma, 1, 5, low_bit=1),
        *(ScanHeader(member, 1, 63) for member in colour),
        ScanHeader(luma, 6, 63, low_bit=1),
        ScanHeader(luma, 1, 63, high_bit=1),
    ]


def tokens_of(layout: Layout, scan: ScanHeader, levels: I16) -> Tokens:
    """The symbols of a scan, in order and counted."""
    order = layout.order(scan, coefficients=not layout.frame.lossless)
    blocks = Blocks(levels=levels, units=order.units, unit_count=order.count, columns=order.columns, rows=order.rows)
    blocks.first, blocks.last, blocks.low_bit, blocks.refines = scan.first, scan.last, scan.low_bit, scan.high_bit > 0
    items = pooled_bytes(4 * layout.size).view(np.int32)  # at most one for each level; only those used take memory
    tokens = Tokens(items=items, frequencies=np.zeros(NO_SYMBOL + 1, np.int64))
    if layout.frame.lossless:
        lossless_symbols(blocks, tokens)
    elif scan.first:
        band_symbols(blocks, tokens)
    else:
        sequential_symbols(blocks, tokens)
    return tokens


def fitted_tables(tokens: Tokens) -> dict[int, bytes]:
    """The best Huffman table for each slot that the tokens use."""
    by_slot = tokens.frequencies[:NO_SYMBOL].reshape(SLOTS, SYMBOLS)
    return {slot: fitted_table(frequencies) for slot, frequencies in enumerate(by_slot) if frequencies.any()}
