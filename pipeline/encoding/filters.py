"""The caller's own functions as steps of the convert box."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import is_

from halfpel.pipeline.encoding.steering import Steerer
from halfpel.pipeline.running.timing import unique_name
from halfpel.stages.errors import SettingError
from halfpel.stages.video.frame import Frame

Filter = Callable[[Frame], object]
"""Changes a frame's `y`, `cb` and `cr` in place, or returns a dict of `Encoder.push`'s arguments to steer it."""

OWN_NAMES = (
    *("capture", "scale", "convert", "steer", "retime", "take"),
    *("analyse", "reorder", "motion", "adapt", "transform", "entropy", "mux", "write", "send"),
)
"""The rows that halfpel's own steps have in a report of an encoder's delay."""


class FilterStep:
    def __init__(self, function: Filter, name: str, steerer: Steerer) -> None:
        self.name, self._function, self._steerer = name, function, steerer

    def push(self, frame: Frame) -> Iterable[Frame]:
        parts, steering = _parts(frame), frame.steering
        result = self._function(frame)
        if not (result is None or result is frame or isinstance(result, Mapping)) or not all(
            map(is_, _parts(frame), parts)
        ):
            raise SettingError(f"the filter {self.name} must change the frame in place, as in `frame.y[:] = ...`")
        frame.steering = self._steerer.read(result, steering) if isinstance(result, Mapping) else steering
        frame.extend_edges()
        return (frame,)

    def flush(self) -> Iterable[Frame]:
        return ()


def _parts(frame: Frame) -> tuple[object, ...]:
    """What kernels rely on."""
    return frame.y, frame.cb, frame.cr, frame.padded, frame.format


def filter_steps(filters: Sequence[Filter], steerer: Steerer) -> list[FilterStep]:
    steps: list[FilterStep] = []
    for function in filters:
        if not callable(function):
            raise SettingError(f"a filter must be a function that takes a Frame, not {function!r}")
        wanted = getattr(function, "__name__", type(function).__name__)
        steps.append(FilterStep(function, unique_name(wanted, [*OWN_NAMES, *(step.name for step in steps)]), steerer))
    return steps
