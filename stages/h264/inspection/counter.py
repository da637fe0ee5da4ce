"""Counts the frames that the decoder would show, from slice headers alone."""

from collections.abc import Iterable, Iterator

from halfpel.stages.h264.decoder.order import Sequencer, Showing
from halfpel.stages.h264.decoder.parsed import ParsedPicture


class Counter:
    """Takes the pictures of a skimming parser, and gives for each frame whether it surely follows the last.

    If the picture order count leaps, the decoder fills the gap only after damage, which headers may not show.
    """

    name = "count"

    def __init__(self) -> None:
        self._sequencer = Sequencer[None]()
        self._order: int | None = None
        self._step = 2

    def push(self, coded: ParsedPicture) -> Iterator[bool]:
        return self._count(self._sequencer.push(coded, None))

    def flush(self) -> Iterator[bool]:
        return self._count(self._sequencer.flush())

    def _count(self, showings: Iterable[Showing[None]]) -> Iterator[bool]:
        for coded in (showing.coded for showing in showings):
            rise = 0 if self._order is None or coded.restarts_order else coded.order - self._order
            self._order, self._step = coded.order, 1 if rise == 1 else self._step
            yield 0 <= rise < 2 * self._step and not coded.follows_loss
