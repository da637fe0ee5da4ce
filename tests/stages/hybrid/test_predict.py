"""Reconstruction, beside a few lines of numpy."""

import numpy as np
import pytest

from halfpel.stages.dsp.dct import BASIS
from halfpel.stages.hybrid.picture import FORWARD, FOUR_VECTORS, P_PICTURE, WHOLE, new_picture
from halfpel.stages.hybrid.predict import References
from halfpel.stages.hybrid.reconstruct import Reconstruction, reconstruct_picture
from halfpel.stages.jit.rows import Rows
from halfpel.stages.video.frame import Frame, VideoFormat
from halfpel.stages.video.planes import planes_of


def block(plane, x, y, rounding):
    """Eight by eight, from half pixel (x, y)."""
    lines, columns = (np.add.outer([at >> 1, (at + 1) >> 1], range(8)) for at in (y, x))
    lines, columns = lines.clip(0, plane.shape[0] - 1), columns.clip(0, plane.shape[1] - 1)
    four = sum(plane[np.ix_(down, across)].astype(int) for down in lines for across in columns)
    return (four + 2 - rounding * (1 if x & y & 1 else 2)) >> 2


def chroma_vector(four):
    return int(np.sign(four)) * (2 * (abs(four) // 16) + (abs(four) % 16 > 2) + (abs(four) % 16 > 13))


@pytest.mark.parametrize("rounding", [0, 1])
@pytest.mark.parametrize("reach", [5, 40, 300])
def test_any_vectors_and_a_coefficient(rounding, reach):
    chance, format = np.random.default_rng(reach), VideoFormat(64, 48)
    source, result = Frame.allocate(format), Frame.allocate(format)
    for plane in (source.y, source.cb, source.cr):
        plane[:] = chance.integers(0, 256, plane.shape)
    picture = new_picture(4, 3, P_PICTURE)
    records, vectors = picture.macroblocks, chance.integers(-reach, reach + 1, (12, 4, 2))
    vectors[::2] = vectors[::2, :1]
    records["mode"], records["vectors"][:, :8], picture.rounding = FORWARD, vectors.reshape(12, 8), rounding
    records["motion_type"], records["counts"][:, 3] = [WHOLE, FOUR_VECTORS] * 6, 1
    picture.coefficients[0] = (-301 << 20) | 10
    references = References(forward=planes_of(source))
    reconstruct_picture(Reconstruction(picture=picture, references=references, frame=planes_of(result), rows=Rows()))
    residual = np.rint(-301 * np.outer(BASIS[1], BASIS[2]))
    for address, four in enumerate(vectors):
        top, left = 8 * (address // 4), 8 * (address % 4)
        for number, (dx, dy) in enumerate(four):
            x, y = 2 * left + 8 * (number & 1), 2 * top + 4 * (number & 2)
            wanted = block(source.y, 2 * x + dx, 2 * y + dy, rounding) + residual * (number == 3)
            assert (result.y[y : y + 8, x : x + 8] == wanted.clip(0, 255)).all()
        dx, dy = map(chroma_vector, four.sum(axis=0))
        assert (
            result.cr[top : top + 8, left : left + 8] == block(source.cr, 2 * left + dx, 2 * top + dy, rounding)
        ).all()
