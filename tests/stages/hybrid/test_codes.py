"""The codes, the vector prediction and the overlapped compensation that H.263 and MPEG-4 share."""

from itertools import pairwise, product

import numpy as np
import pytest

from halfpel.stages.bits.reader import Reader, window
from halfpel.stages.bits.writer import Writer, write_code
from halfpel.stages.hybrid import codes, tables
from halfpel.stages.hybrid.codes import EVENT_CODES, EVENTS, any_event, difference_code, event_code, read_difference
from halfpel.stages.hybrid.overlap import overlap_luma
from halfpel.stages.hybrid.picture import FORWARD, INTRA, P_PICTURE, Picture, new_picture
from halfpel.stages.hybrid.vectors import predict_vector
from halfpel.stages.jit.kernel import kernel
from halfpel.stages.jit.machine import new
from halfpel.stages.jit.structs import I16, U8
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.planes import Planes, planes_of, view_macroblock


@pytest.mark.parametrize(
    "table",
    [
        [code for row in tables.MCBPC_I.values() for code in row],
        [code for row in tables.MCBPC_P.values() for code in row],
        tables.CBPY.values(),
        tables.MVD.values(),
        [tables.ESCAPE, *tables.TCOEF.values()],
    ],
)
def test_no_code_starts_another(table):
    assert not any(b.startswith(a) for a, b in pairwise(sorted(code.replace(" ", "") for code in table)))


@kernel
def there_and_back(data: U8, f_code: int, last: int, run: int, value: int) -> int:
    """A vector's difference, or with no `f_code` an event."""
    writer, reader = new(Writer), new(Reader)
    writer.data, reader.data = data, data
    write_code(writer, difference_code(value, f_code) if f_code else event_code(EVENT_CODES, last, run, value))
    if f_code:
        return read_difference(reader, f_code) + 9999 * (reader.position - writer.position)
    return any_event(EVENTS, window(data, 0)) - writer.position


def test_what_is_written_is_read():
    data = np.zeros(16, np.uint8)
    for f_code in (1, 2, 5):
        differences = list(range(-16 << f_code, 16 << f_code))
        assert [there_and_back(data, f_code, 0, 0, each + (32 << f_code)) for each in differences] == differences
    for (last, run, size), sign in product(tables.TCOEF, (1, -1)):
        wanted = (sign * size << 16) | (codes.LAST * last + run + 1) << 8
        assert there_and_back(data, 0, last, run, sign * size) == wanted


def random_motion(chance):
    picture = new_picture(4, 3, P_PICTURE)
    picture.macroblocks["vectors"][:, :8] = chance.integers(-2, 2, (12, 8)) * 7
    picture.macroblocks["segment"][6:] = 6
    return picture, picture.macroblocks["vectors"][:, :8].reshape(3, 4, 2, 2, 2).swapaxes(1, 2).reshape(6, 8, 2)


@kernel
def predicted(picture: Picture, address: int, block: int, uses_corner: bool, out: I16) -> None:
    out[0], out[1] = predict_vector(picture, address, address % picture.columns, block, uses_corner)


@pytest.mark.parametrize("uses_corner", [False, True])
def test_vectors_are_predicted_within_their_segment(uses_corner):
    (picture, field), out = random_motion(np.random.default_rng(1)), np.zeros(2, np.int16)
    for address, block in product(range(12), range(4)):
        y, x = address // 4 * 2 + block // 2, address % 4 * 2 + block % 2
        places = (y, x - 1), (y - 1, x), (y - 1, x + (2, 1, 1, -1)[block])
        inside = [0 <= b < 8 and a // 2 * 4 + b // 2 >= address // 6 * 6 for a, b in places]
        three = [field[place] if ok else np.zeros(2) for place, ok in zip(places, inside, strict=True)]
        wanted = np.median(three, axis=0)
        if sum(inside) == 1 if uses_corner else not inside[1]:
            wanted = three[inside.index(True) if uses_corner else 0]
        predicted(picture, address, block, uses_corner, out)
        assert (out == wanted).all()


@kernel
def overlap_all(picture: Picture, source: Planes, frame: Planes) -> None:
    target = new(Planes)
    for address in range(12):
        view_macroblock(target, frame, address & 3, address >> 2)
        overlap_luma(picture, source, picture.macroblocks[address], address & 3, address >> 2, target)


@pytest.mark.parametrize("has_slices", [False, True])
def test_overlapped_compensation(has_slices):
    chance = np.random.default_rng(2)
    (picture, field), source, result = random_motion(chance), *(Frame.allocate(VideoFormat(64, 48)) for _ in "ab")
    source.y[:], picture.has_slices = chance.integers(0, 256, (48, 64)), has_slices
    picture.macroblocks["mode"] = [INTRA if address == 5 else FORWARD for address in range(12)]
    overlap_all(picture, planes_of(source), planes_of(result))
    padded, edge = np.pad(source.y.astype(int), 16, "edge"), np.minimum(np.arange(8), np.arange(8)[::-1])

    def block(y, x, down=0, across=0):
        own, other = y // 2 * 4 + x // 2, (y + down) // 2 * 4 + (x + across) // 2
        lends = y + down >= 0 and 0 <= x + across < 8 and other <= own + 1 and (other != 5 or own == 5)
        dx, dy = field[y + down, x + across] if lends and (other // 6 == own // 6 or not has_slices) else field[y, x]
        tops, lefts = (16 + 8 * y + (dy + n) // 2 for n in (0, 1)), [16 + 8 * x + (dx + n) // 2 for n in (0, 1)]
        return (sum(padded[top : top + 8, left : left + 8] for top in tops for left in lefts) + 2) >> 2

    vertical_weights = 1 + ((edge[:, None] == 0) | ((edge[:, None] == 1) & (edge > 1)))
    side_weights = 1 + ((edge == 0) | ((edge == 1) & (edge[:, None] > 0)))
    for y, x in product(range(6), range(8)):
        vertical = np.vstack([block(y, x, -1)[:4], block(y, x, 1)[4:]]) * vertical_weights
        sideways = np.hstack([block(y, x, 0, -1)[:, :4], block(y, x, 0, 1)[:, 4:]]) * side_weights
        wanted = (block(y, x) * (8 - vertical_weights - side_weights) + vertical + sideways + 4) >> 3
        assert (result.y[8 * y : 8 * y + 8, 8 * x : 8 * x + 8] == wanted).all()
