"""Memory for frames, with the structs that kernels see it through. Both are used again once a frame is gone."""

import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.hybrid.predict import References
from halfpel.stages.hybrid.reconstruct import Reconstruction
from halfpel.stages.jit.pool import MOST_IDLE_BYTES, pooled_bytes
from halfpel.stages.stage import Trace
from halfpel.stages.video.frame import MACROBLOCK, Frame, VideoFormat
from halfpel.stages.video.planes import Planes

MOST_IDLE = 256
GREY = 128


class _Loan(weakref.ref[NDArray[Any]]):
    """Of a canvas to the array that all views of a frame have as their base."""

    __slots__ = ("job", "memory")
    memory: memoryview
    job: Reconstruction


class Canvases:
    """For frames of one size."""

    def __init__(self, format: VideoFormat) -> None:
        height, width = MACROBLOCK * format.rows, MACROBLOCK * format.columns
        self._luma, self._size = (height, width), height * width * 3 // 2
        self._quarter = np.dtype((np.uint8, (height // 2, width // 2)))
        """A frame is six of these, which is the quickest way to its planes."""
        self._is_padded = (format.height, format.width) != self._luma
        self._idle: deque[_Loan] = deque(maxlen=min(MOST_IDLE, MOST_IDLE_BYTES // self._size))
        self._loans: dict[int, _Loan] = {}
        """A weak reference that is dropped calls nobody."""

    def new(self, format: VideoFormat, trace: Trace) -> tuple[Frame, Reconstruction]:
        """The frame is read-only. The job that fills it is good for as long as it lives."""
        if self._idle:
            ended = self._idle.pop()
            memory, job = ended.memory, ended.job
        else:
            memory, job = self._allocate()
        base = np.frombuffer(memory, self._quarter)
        loan = self._loans[id(memory)] = _Loan(base, self._idle.append)
        loan.memory, loan.job = memory, job
        padded = y, cb, cr = base[:4].reshape(self._luma), base[4], base[5]
        if self._is_padded:
            rows, columns = format.chroma_shape(format.height, format.width)
            y, cb, cr = y[: format.height, : format.width], cb[:rows, :columns], cr[:rows, :columns]
        return Frame(y, cb, cr, format, 0.0, trace, padded), job

    def grey(self) -> Planes:
        """Stands in for a reference that the stream lacks."""
        return self._planes(np.full(self._size, GREY, np.uint8))

    def _planes(self, pixels: NDArray[np.uint8]) -> Planes:
        quarters, width = np.frombuffer(pixels, self._quarter), self._luma[1]
        y, cb, cr = quarters[:4].reshape(self._luma), quarters[4], quarters[5]
        return Planes(y=y, cb=cb, cr=cr, stride=width, chroma_stride=width // 2, chroma_lines=8)

    def _allocate(self) -> tuple[memoryview, Reconstruction]:
        if len(self._loans) > 2 * (self._idle.maxlen or 0):  # frames that a caller keeps are not waited for
            self._loans = {}
        pixels = pooled_bytes(self._size)
        return pixels.data.toreadonly(), Reconstruction(frame=self._planes(pixels), references=References())
