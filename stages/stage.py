"""What a stage is."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

In = TypeVar("In", contravariant=True)
Out = TypeVar("Out", covariant=True)


class Stage(Protocol[In, Out]):
    """A plain synchronous step of a pipeline.

    Results may be lazy, so that one small input cannot fill memory: exhaust one before the next call.
    """

    name: str

    def push(self, item: In, /) -> Iterable[Out]:
        """Take one item and give whatever is ready."""

    def flush(self) -> Iterable[Out]:
        """The input has ended: give all that is still held."""


@dataclass(slots=True)
class Trace:
    """Follows one picture through the stages, whatever form it takes, and collects `(event, time)` stamps."""

    stamps: list[tuple[str, float]] = field(default_factory=list)
    metadata: Any = None
    """The user's value that rides in the stream with the picture."""
