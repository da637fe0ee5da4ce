"""Frames that are decoded only when somebody asks for them."""

import threading
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

Pixels = TypeVar("Pixels")

LONGEST_BACKLOG = 64
"""References that may wait to be decoded. Past so many without an I picture, they are decoded to bound memory."""


class Pending(Generic[Pixels]):
    """A frame that can be decoded at any time, from any thread. Once it is, it lets go of its references."""

    def __init__(
        self, decode: Callable[[list[Pixels]], Pixels], references: "Sequence[Pending[Pixels]]", is_reference: bool
    ) -> None:
        """`decode` is given the pixels of `references`. It is called once at most: now, if the backlog is too long."""
        self._work: tuple[Callable[[list[Pixels]], Pixels], Sequence[Pending[Pixels]]] | None = decode, references
        self._pixels: Pixels
        self._lock = threading.Lock()
        self._backlog: int = 1 + max((each._backlog for each in references), default=0)
        """How long the chain of undecoded frames is that ends here, at most."""
        if is_reference and self._backlog > LONGEST_BACKLOG:
            self.pixels()

    def pixels(self) -> Pixels:
        with self._lock:  # a thread that holds it waits only for earlier frames, so there is no deadlock
            if self._work is not None:
                decode, references = self._work
                self._pixels = decode([each.pixels() for each in references])
                self._work, self._backlog = None, 0
            return self._pixels
