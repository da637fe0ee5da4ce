"""Checks the planes of a frame that a caller has made or changed. Kernels take their sizes on trust."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.errors import SettingError

NAMES = "y", "cb", "cr"
DEPTHS = 8, 9, 10, 12, 14, 16
"""The bits that a sample may have: those that Y4M and FFmpeg can name."""


class Geometry(Protocol):
    """As much of a `VideoFormat` as decides the shapes and the type of the planes."""

    @property
    def width(self) -> int: ...
    @property
    def height(self) -> int: ...
    @property
    def bit_depth(self) -> int: ...
    def chroma_shape(self, height: int, width: int) -> tuple[int, int]: ...


def checked_depth(depth: object) -> int:
    if not isinstance(depth, int | np.integer) or depth not in DEPTHS:
        choices = ", ".join(map(str, DEPTHS[:-1]))
        raise SettingError(f"a frame's format.bit_depth must be {choices} or {DEPTHS[-1]}, not {depth!r:.60}")
    return int(depth)


def checked_planes(planes: tuple[Any, ...], format: Geometry, *, may_be_cut: bool = False) -> list[NDArray[Any]]:
    """Plain views of the planes, so that neither a subclass nor a later change to their shapes can matter.

    Planes that `may_be_cut` need not have the format's size, if luma and chroma have been cut alike.
    """
    views, dtype = [], np.dtype(np.uint16 if checked_depth(format.bit_depth) > 8 else np.uint8)
    for name, plane in zip(NAMES, planes, strict=True):
        if not isinstance(plane, np.ndarray):
            raise SettingError(f"a frame's {name} must be an array, not {type(plane).__name__}")
        view = np.asarray(plane).view()
        views.append(view.astype(dtype) if view.dtype == dtype.newbyteorder() != dtype else view)
    luma = format.height, format.width
    chroma = format.chroma_shape(*luma)
    if may_be_cut and views[1].shape != chroma:
        cut = views[0].shape
        if len(cut) == 2 and views[1].shape == format.chroma_shape(*cut):
            luma, chroma = cut, views[1].shape
    for name, view, shape in zip(NAMES, views, (luma, chroma, chroma), strict=True):
        if view.shape != shape or view.dtype != dtype:
            raise SettingError(f"a frame's {name} must be {dtype} of {shape}, not {view.dtype} of {view.shape}")
        if not view.size:
            raise SettingError(f"a frame's {name} is empty")
    return views


def checked_alpha(alpha: object, shape: tuple[int, ...]) -> NDArray[np.uint8] | None:
    """A plain view of a frame's alpha, if it has any. `shape` is that of its luma."""
    if alpha is None:
        return None
    if not isinstance(alpha, np.ndarray):
        raise SettingError(f"a frame's alpha must be an array or None, not {type(alpha).__name__}")
    view = np.asarray(alpha).view()
    if view.shape != shape or view.dtype != np.uint8:
        raise SettingError(f"a frame's alpha must be uint8 of {shape}, not {view.dtype} of {view.shape}")
    return view


def own_alpha(alpha: object, shape: tuple[int, ...]) -> NDArray[np.uint8] | None:
    """A checked copy."""
    return None if (view := checked_alpha(alpha, shape)) is None else view.copy()
