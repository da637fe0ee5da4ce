"""The caller's own functions as stages."""

from collections.abc import Callable, Iterable, Mapping

from halfpel.pipeline.encoding.steering import Steerer
from halfpel.stages.errors import SettingError
from halfpel.stages.video.frame import Frame

Filter = Callable[[Frame], object]
"""Changes a frame's `y`, `cb` and `cr` in place, or returns a dict of `Encoder.push`'s arguments to steer it."""


class FilterStage:
    def __init__(self, function: Filter, steerer: Steerer) -> None:
        if not callable(function):
            raise SettingError(f"a filter must be a function that takes a Frame, not {function!r}")
        self.name: str = getattr(function, "__name__", type(function).__name__)
        self._function, self._steerer = function, steerer

    def push(self, frame: Frame) -> Iterable[Frame]:
        planes = frame.y, frame.cb, frame.cr
        result = self._function(frame)
        if isinstance(result, Mapping):
            frame.steering, result = self._steerer.read(result, frame.steering), None
        if (result is not None and result is not frame) or any(
            now is not before for now, before in zip((frame.y, frame.cb, frame.cr), planes, strict=True)
        ):
            raise SettingError(f"the filter {self.name} must change the frame in place, as in `frame.y[:] = ...`")
        frame.extend_edges()
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()
