"""A picture from a socket is reconstructed as far as it has come, so that little is left when its last byte does."""

from collections.abc import Iterable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

Coded = TypeVar("Coded")

FEWEST_MACROBLOCKS = 400
"""Fewer are reconstructed in about the time that it takes to pass them on."""


class Arriving(NamedTuple, Generic[Coded]):
    """From a parser to its reconstructor. The whole picture follows, unless damage makes the parser give it up."""

    coded: Coded
    rows: int
    """So many are read, and no later byte can change them."""


@runtime_checkable
class EarlyParser(Protocol):
    def arriving(self) -> Iterable[Arriving[Any]]:
        """The open picture, if enough more of it has been read since it was last given."""

    def prepare(self) -> None:
        """Between pictures, make room for the next."""


@runtime_checkable
class EarlyReconstructor(Protocol):
    """If it `overlaps`, it must take turns with its parser, as live stages do."""

    overlaps: bool
