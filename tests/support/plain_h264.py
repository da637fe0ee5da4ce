"""H.264 streams written field by field, for what no encoder at hand will write."""

import random
from typing import NamedTuple

import numpy as np

from halfpel.stages.h264.syntax.nal import IDR_SLICE, PICTURE_SET, SEQUENCE_SET, SLICE, HeaderWriter, nal_unit

BITS = 8
"""Of frame_num and of pic_order_cnt_lsb."""


class Groups(NamedTuple):
    count: int
    type: int = 0
    numbers: tuple = ()
    """The runs, the corners, or each map unit's group."""
    direction: int = 0
    rate: int = 1
    cycle: int = 0


def write_groups(out, groups, size):
    out.unsigned(groups.count - 1, *[groups.type] * (groups.count > 1))
    if groups.type in (0, 2):
        out.unsigned(*[number - (groups.type == 0) for number in groups.numbers])
    elif groups.type in (3, 4, 5):
        out.flags(groups.direction)
        out.unsigned(groups.rate - 1)
    elif groups.type == 6:
        out.unsigned(size - 1)
        for group in groups.numbers:
            out.write(group, (groups.count - 1).bit_length())


def headers(columns=1, rows=1, references=2, level=30, profile=66, groups=None, scan="progressive"):
    """For CAVLC, with picture order of type 0, and no VUI. With `groups`, slices have redundant_pic_cnt too."""
    sequence, picture = HeaderWriter(), HeaderWriter()
    sequence.write((profile << 16) | level, 24)
    sequence.unsigned(0, BITS - 4, 0, BITS - 4, references)
    sequence.flags(False)
    sequence.unsigned(columns - 1, rows - 1)
    sequence.flags(*([True] if scan == "progressive" else [False, scan == "mbaff"]), True, False, False)
    picture.unsigned(0, 0)
    picture.flags(False, False)
    write_groups(picture, groups or Groups(1), columns * rows)
    picture.unsigned(0, 0)
    picture.write(0, 3)
    picture.signed(0, 0, 0)
    picture.flags(groups, False, groups)
    return nal_unit(SEQUENCE_SET, 3, sequence.payload()) + nal_unit(PICTURE_SET, 3, picture.payload())


def picture(frame_num, order, *, luma=None, skipped=0, is_reference=True, back=None):
    """A PCM macroblock of `luma`, if that is given, and then skipped ones. A `frame_num` of 0 makes it an IDR picture.

    `back` names the reference, by how much lower its frame_num is.
    """
    fields, is_idr = HeaderWriter(), frame_num == 0
    fields.unsigned(0, 2 if is_idr else 0, 0)
    fields.write(frame_num, BITS)
    if is_idr:
        fields.unsigned(0)
    fields.write(order, BITS)
    if not is_idr:
        fields.flags(False, back)
        if back:
            fields.unsigned(0, back - 1, 3)
    if is_reference:
        fields.flags(*[False] * (1 + is_idr))
    fields.signed(0)
    if luma is not None:
        fields.unsigned(*([25] if is_idr else [0, 30]))
        fields.write(0, -fields.length % 8)
        fields.write(int.from_bytes(bytes([luma] * 256 + [128] * 128)), 8 * 384)
    if skipped:
        fields.unsigned(skipped)
    return nal_unit(IDR_SLICE if is_idr else SLICE, int(is_reference), fields.payload())


def random_groups(chance, type, columns, rows):
    size, count = columns * rows, 2 if type in (3, 4, 5) else chance.randint(2, 8)
    numbers = [chance.randint(1, size) for _ in range(count * (type == 0))]
    for _ in range((count - 1) * (type == 2)):
        (top, bottom), (left, right) = (sorted(chance.choices(range(side), k=2)) for side in (rows, columns))
        numbers += [top * columns + left, bottom * columns + right]
    numbers += [chance.randrange(count) for _ in range(size * (type == 6))]
    rate = chance.randint(1, min(size, 4))
    return Groups(count, type, tuple(numbers), chance.randrange(2), rate, chance.randint(0, -(-size // rate)))


def group_of_each_unit(groups, columns, rows):
    """8.2.2.1 to 8.2.2.7, unit by unit."""
    size, grown = columns * rows, min(groups.cycle * groups.rate, columns * rows)
    upper_left = size - grown if groups.direction else grown
    box = box_out(groups.direction, grown, columns, rows) if groups.type == 3 else ()
    runs = [group for group, run in enumerate(groups.numbers) for _ in range(run)]
    boxes = [
        (*divmod(a, columns), *divmod(b, columns))
        for a, b in zip(groups.numbers[::2], groups.numbers[1::2], strict=False)
    ]
    rule = [
        lambda i, x, y: runs[i % len(runs)],
        lambda i, x, y: (x + y * groups.count // 2) % groups.count,
        lambda i, x, y: next((n for n, b in enumerate(boxes) if b[0] <= y <= b[2] and b[1] <= x <= b[3]), len(boxes)),
        lambda i, x, y: int((x, y) not in box),
        lambda i, x, y: groups.direction if i < upper_left else 1 - groups.direction,
        lambda i, x, y: groups.direction if x * rows + y < upper_left else 1 - groups.direction,
        lambda i, x, y: groups.numbers[i],
    ][groups.type]
    return np.array([rule(i, i % columns, i // columns) for i in range(size)]).reshape(rows, columns)


def box_out(direction, count, columns, rows):
    """A walk round the centre that turns at each side of its box, and pushes that side outwards."""
    x, y, inside = (columns - direction) // 2, (rows - direction) // 2, set()
    left, right, top, bottom, heading, turn = x, x, y, y, (direction - 1, direction), 2 * direction - 1
    while len(inside) < count:
        inside.add((x, y))
        if heading == (-1, 0) and x == left:
            x, heading = (left := max(left - 1, 0)), (0, turn)
        elif heading == (1, 0) and x == right:
            x, heading = (right := min(right + 1, columns - 1)), (0, -turn)
        elif heading == (0, -1) and y == top:
            y, heading = (top := max(top - 1, 0)), (-turn, 0)
        elif heading == (0, 1) and y == bottom:
            y, heading = (bottom := min(bottom + 1, rows - 1)), (turn, 0)
        else:
            x, y = x + heading[0], y + heading[1]
    return inside


def flat_slice(number, first, lumas, groups, size, *, scan="progressive", parity=None, redundant=0):
    """An unfiltered I slice of PCM macroblocks, each flat at one of `lumas`. Picture 0 is an IDR picture."""
    out, is_idr = HeaderWriter(), number == 0 and not parity
    out.unsigned(first, 2, 0)
    out.write(number, BITS)
    if scan != "progressive":
        out.flags(parity is not None, *[parity] * (parity is not None))
    out.unsigned(*[0] * is_idr)
    out.write(2 * number + (parity or 0), BITS)
    out.unsigned(redundant)
    out.flags(*[False] * (1 + is_idr))
    out.unsigned(0, 1)
    if groups.type in (3, 4, 5):
        out.write(groups.cycle, int(np.ceil(np.log2(size / groups.rate + 1))))
    for index, luma in enumerate(lumas):
        out.flags(*[False] * (scan == "mbaff" and index % 2 == 0))
        out.unsigned(25)
        out.write(0, -out.length % 8)
        out.write(int.from_bytes(bytes([luma] * 256 + [128] * 128)), 8 * 384)
    return nal_unit(IDR_SLICE if is_idr else SLICE, 1, out.payload())


def grouped_stream(seed):
    """Two frames in slice groups, whose slices come in any order, and some only as redundant ones; and their luma."""
    chance = random.Random(seed)
    scan, columns, rows = (
        chance.choice(("progressive", "frames", "fields", "mbaff")),
        chance.randint(1, 5),
        chance.randint(1, 4),
    )
    groups = random_groups(chance, seed % 7, columns, rows)
    units, halves = group_of_each_unit(groups, columns, rows), 1 + (scan == "mbaff")
    units = units.repeat(1 + (scan == "frames"), axis=0)
    data, lumas = headers(columns, rows, profile=88, groups=groups, scan=scan), []
    for number in range(2):
        lumas.append(np.zeros((16 * rows * (1 + (scan != "progressive")), 16 * columns), np.uint8))
        for parity in (0, 1) if scan == "fields" else (None,):
            values = np.array(chance.choices(range(16, 235), k=halves * units.size)).reshape(
                len(units), columns, halves
            )
            lines = lumas[-1] if parity is None else lumas[-1][parity::2]
            lines[:] = values.transpose(0, 2, 1).reshape(-1, columns).repeat(16, 0).repeat(16, 1)
            members = [np.flatnonzero(units == group) for group in range(groups.count)]
            runs = [run for each in members for run in np.split(each, [chance.randint(0, len(each))]) if len(run)]
            sent = [(run, 0) for run in chance.sample(runs, chance.choice((len(runs), len(runs) - 1)))]
            for run, redundant in sent + [(each, 1) for each in members if len(each)]:
                flat = values.reshape(-1, halves)[run].ravel().tolist()
                data += flat_slice(
                    number, int(run[0]), flat, groups, columns * rows, scan=scan, parity=parity, redundant=redundant
                )
    return data, lumas
