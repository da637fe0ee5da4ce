"""`inspect_stream` on Motion JPEG that libjpeg wrote."""

import io
import pickle

import numpy as np
import pytest
from PIL import Image
from textures import texture

from halfpel.pipeline import Mode, UnsupportedError, decode, encode, inspect_stream

COSINES = np.cos(np.pi * np.outer(np.arange(8), np.arange(8) + 0.5) / 8) * np.append(0.125**0.5, [0.5] * 7)[:, None]


def jpeg(seed=0, mode="RGB", **options):
    image, file = np.dstack([texture(40, 56, seed=seed + plane) for plane in range(3)]), io.BytesIO()
    Image.fromarray(image).convert(mode).save(file, "JPEG", **options)
    return file.getvalue()


def inspected(folder, *pictures):
    (folder / "a.mjpeg").write_bytes(b"".join(pictures))
    return list(inspect_stream(folder / "a.mjpeg"))


@pytest.mark.parametrize(
    "options", [{}, {"subsampling": 1}, {"subsampling": 0}, {"mode": "L"}, {"progressive": True}], ids=str
)
def test_the_levels_are_those_of_libjpegs_picture(tmp_path, options):
    data = jpeg(**options)
    (picture,) = inspected(tmp_path, data)
    theirs = Image.open(io.BytesIO(data))
    theirs.draft("YCbCr", theirs.size)
    blocks = picture.coefficients.y.reshape(6, 8, 8, 8).swapaxes(1, 2) * np.reshape(theirs.quantization[0], (8, 8))
    luma = (COSINES.T @ blocks @ COSINES + 128).swapaxes(1, 2).reshape(48, 64).clip(0, 255)
    assert np.abs(luma[:40, :56] - np.asarray(theirs.getchannel(0))).max() < 1.5
    assert np.array_equal(picture.residual.y, picture.frame.y) and not picture.prediction.y.any()
    assert picture.block_motion.shape == (12, 16, 2, 2) and np.isnan(picture.block_motion).all()
    assert (picture.modes == Mode.INTRA).all() and np.allclose(picture.q, 4, atol=0.05)
    if "progressive" in options:
        with pytest.raises(UnsupportedError, match="only sequential"):
            _ = pickle.loads(pickle.dumps(picture)).q, picture.bits
    else:
        scan = data[data.index(b"\xff\xda") + (10 if "mode" in options else 14) : -2].replace(b"\xff\0", b"\xff")
        assert 0 <= 8 * len(scan) - picture.bits.sum() < 8 and picture.bits.all()


def test_q_is_on_the_encoders_scale(tmp_path):
    encode("testcard", tmp_path / "a.mjpeg", frames=2, q=10, size="64x48")
    assert [round(float(picture.q.mean())) for picture in inspect_stream(tmp_path / "a.mjpeg")] == [10, 10]


def test_damage(tmp_path):
    pictures = inspected(tmp_path, jpeg(), jpeg(3)[:-300], jpeg(6).partition(b"\xff\xda")[0] + b"\xff\xd9", jpeg(9))
    assert [(each.modes == Mode.LOST).any() for each in pictures] == [False, True, True, False]
    assert [each.is_lost for each in pictures] == [False, False, True, False]
    for picture, frame in zip(pictures, decode(tmp_path / "a.mjpeg"), strict=True):
        assert np.array_equal(picture.prediction.cb + picture.residual.cb, frame.cb) and picture.time == frame.time
        assert np.array_equal(picture.bits == 0, np.isnan(picture.q))
