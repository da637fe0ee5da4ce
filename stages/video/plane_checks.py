"""Checks the planes of a frame that a caller has made or changed. Kernels take their sizes on trust."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.errors import SettingError

NAMES = "y", "cb", "cr"


class Geometry(Protocol):
    """As much of a `VideoFormat` as decides the shapes of the planes."""

    @property
    def width(self) -> int: ...
    @property
    def height(self) -> int: ...
    def chroma_shape(self, height: int, width: int) -> tuple[int, int]: ...


def checked_planes(planes: tuple[Any, ...], format: Geometry, *, may_be_cut: bool = False) -> list[NDArray[np.uint8]]:
    """Plain views of the planes, so that neither a subclass nor a later change to their shapes can matter.

    Planes that `may_be_cut` need not have the format's size, if luma and chroma have been cut alike.
    """
    views = []
    for name, plane in zip(NAMES, planes, strict=True):
        if not isinstance(plane, np.ndarray):
            raise SettingError(f"a frame's {name} must be an array, not {type(plane).__name__}")
        views.append(np.asarray(plane).view())
    luma = format.height, format.width
    chroma = format.chroma_shape(*luma)
    if may_be_cut and views[1].shape != chroma:
        cut = views[0].shape
        if len(cut) == 2 and views[1].shape == format.chroma_shape(*cut):
            luma, chroma = cut, views[1].shape
    for name, view, shape in zip(NAMES, views, (luma, chroma, chroma), strict=True):
        if view.shape != shape or view.dtype != np.uint8:
            raise SettingError(f"a frame's {name} must be uint8 of {shape}, not {view.dtype} of {view.shape}")
        if not view.size:
            raise SettingError(f"a frame's {name} is empty")
    return views
