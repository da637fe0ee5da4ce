"""What a caller's arrays and frames may be like."""

import warnings
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from halfpel.stages.video.frame import Colour


def _read_only(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


def _spaced(array, axis):
    return np.repeat(array, 3, axis)[(slice(None),) * (axis % array.ndim) + (slice(None, None, 3),)]


def _unaligned(array):
    return np.ndarray(array.shape, array.dtype, bytearray(b"\0" + array.tobytes()), offset=1)


def _matrix(array):
    with warnings.catch_warnings(action="ignore"):
        return np.matrix(array) if array.ndim == 2 else array


class Subclass(np.ndarray):
    pass


def _overstated(array):
    """Its first row, in an array that claims to be all of it."""
    return np.array(array[:1]).view(type("Overstated", (np.ndarray,), {"shape": array.shape}))


LAYOUTS = {
    "read-only": _read_only,
    "column-major": np.asfortranarray,
    "bottom up": lambda array: array[::-1].copy()[::-1],
    "right to left": lambda array: array[:, ::-1].copy()[:, ::-1],
    "all reversed": lambda array: np.flip(np.flip(array).copy()),
    "axes swapped": lambda array: array.swapaxes(0, 1).copy().swapaxes(0, 1),
    "last axis first": lambda array: np.moveaxis(np.moveaxis(array, -1, 0).copy(), 0, -1),
    "gaps between rows": lambda array: _spaced(array, 0),
    "gaps between values": lambda array: _spaced(array, -1),
    "unaligned": _unaligned,
    "byte-swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "subclass": lambda array: np.array(array).view(Subclass),
    "matrix": _matrix,
    "masked": lambda array: np.ma.array(array, mask=np.arange(array.size).reshape(array.shape) % 2),
}
"""Each gives the same values in another form."""

DAMAGES = {
    "a row short": lambda array: array[:-1],
    "half the rows": lambda array: array[: len(array) // 2],
    "a column short": lambda array: array[:, :-1],
    "too long": lambda array: np.concatenate([array, array]),
    "empty": lambda array: array[:0, :0],
    "turned": lambda array: array.T,
    "flat": lambda array: array.ravel(),
    "one more axis": lambda array: array[None],
    "no axis": lambda array: np.array(array.flat[0]),
    "broadcast": lambda array: np.broadcast_to(array.flat[0], array.shape),
    "one row broadcast": lambda array: np.broadcast_to(array[:1], array.shape),
    "overstated": _overstated,
    "ragged": lambda array: [[1, 2], [3]],
    "nothing": lambda array: None,
    "NaN": lambda array: np.full(array.shape, np.nan),
    "infinite": lambda array: np.full(array.shape, np.inf),
    "huge": lambda array: np.full(array.shape, 1e300),
    "lowest": lambda array: np.full(array.shape, np.iinfo(np.int64).min),
    "highest": lambda array: np.full(array.shape, np.iinfo(np.uint64).max, np.uint64),
    **{
        f"as {kind}": lambda array, kind=kind: np.abs(array).astype(kind)
        for kind in ("bool", "i1", ">u2", "f2", "longdouble", "c8", "O", "U3", "m8[s]")
    },
}
"""Each gives something that may or may not be usable."""

FORMAT_CHANGES = [
    *({"width": width} for width in (4800, 47, 0, -48, 48.0, None)),
    *({"height": height} for height in (3200, 31)),
    *({"chroma": chroma} for chroma in ("422", "444", None)),
    *({"field_order": order} for order in ("top", "sideways")),
    *({"rate": rate} for rate in (0, None)),
    *({"sample_aspect": aspect} for aspect in (0, -1, 1.1, float("nan"), None, Fraction(65535), Fraction(1, 65535))),
    *({"sample_aspect": aspect} for aspect in (Fraction(10**30), Fraction(10**30 + 1, 10**30))),
    *({"colour": Colour(*3 * [code])} for code in (0, 3, 255, 256, -1, 1.0, None)),
    *({"bit_depth": depth} for depth in (10, 7, 8.0, np.int8(8), None)),
    {"colour": None},
    {"colour": Colour(full_range=True)},
    *({"rotation": rotation} for rotation in (90, 45, None)),
]


def _reshape(arrays, name, value):
    for array in arrays:
        with warnings.catch_warnings(action="ignore"), suppress(AttributeError, ValueError):
            setattr(array, name, value(array))


def _arrays(frame):
    return frame.y, frame.cb, frame.cr, *(frame.padded or ()), *([] if frame.concealed is None else [frame.concealed])


def _reformat(**change):
    return lambda frame: setattr(frame, "format", replace(frame.format, **change))


def _spoil_maps(frame):
    for array in (frame.concealed, frame.steering and frame.steering.importance):
        if array is not None:
            array[...] = np.nan


MEDDLINGS = {
    "larger format": _reformat(width=4000, height=4000),
    "other chroma": _reformat(chroma="422"),
    "other depth": _reformat(bit_depth=10),
    "no format": lambda frame: setattr(frame, "format", None),
    "short plane": lambda frame: setattr(frame, "cb", frame.cb[:-1]),
    "tiny padding": lambda frame: setattr(frame, "padded", 3 * (np.zeros((1, 1), np.uint8),)),
    "reshaped": lambda frame: _reshape(_arrays(frame), "shape", lambda array: (1, -1)),
    "transposed shape": lambda frame: _reshape(_arrays(frame), "shape", lambda array: array.shape[::-1]),
    "retyped": lambda frame: _reshape(_arrays(frame), "dtype", lambda array: np.int8),
    "frozen": lambda frame: [array.setflags(write=False) for array in _arrays(frame)],
    "no time": lambda frame: setattr(frame, "time", float("nan")),
    "far time": lambda frame: setattr(frame, "time", 1e18),
    "no trace": lambda frame: setattr(frame, "trace", None),
    "other steering": lambda frame: setattr(frame, "steering", "any"),
    "spoilt maps": _spoil_maps,
}
"""Each changes a frame in place, but none of its samples."""
