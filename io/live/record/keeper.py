"""Deleting the oldest recordings, to stay within an age or a size."""

import errno
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from halfpel.io.files import cause_of
from halfpel.io.live.record.ledger import Entry, Ledger
from halfpel.stages.errors import notices


class Limit(NamedTuple):
    age: float = math.inf
    """Seconds since a file was last written."""
    size: float = math.inf
    """Bytes of all files together."""


class OverLimit(OSError):
    def __init__(self) -> None:
        super().__init__(errno.EDQUOT, "the files that are being written fill --keep; raise it")


class _Kept(NamedTuple):
    entry: Entry
    size: int
    changed: float


class Keeper:
    """Room is reserved before it is used. Any thread may call it."""

    def __init__(self, ledger: Ledger, limit: Limit, clock: Callable[[], float]) -> None:
        self.ledger, self._limit, self.clock = ledger, limit, clock
        self._lock = threading.Condition()
        self._kept: dict[int, _Kept] = {}
        """The files that could be deleted, by their entries' numbers."""
        self._kept_size = 0
        self._reserved: dict[int, int] = {}
        """For our own open files."""
        self._closing: set[int] = set()
        """Those of them that are being finished, and will soon need less."""
        self._others: list[Entry] = []
        """What another recorder with the same pattern is writing."""
        self._undeletable: set[int] = set()

    def survey(self) -> None:
        """See what is on the disk now, and delete what is too old or too much."""
        with self._lock:
            numbers, kept, self._others = self.ledger.numbers(), {}, []
            for number in (n for n in numbers if n not in self._reserved and n not in self._undeletable):
                entry = self._kept[number].entry if number in self._kept else self.ledger.read(number)
                if entry and entry.is_open:
                    self._others.append(entry)
                elif entry and (found := self._found(entry)):
                    kept[number] = found
            self._kept, self._kept_size = kept, sum(each.size for each in kept.values())
            for each in [each for each in kept.values() if self.clock() - each.changed > self._limit.age]:
                self._delete(each)
            self._shrink_to(self._limit.size - self._in_use())

    def reserve(self, number: int, size: int) -> None:
        """The open file of that entry is about to take up `size` bytes in all."""
        with self._lock:
            while (room := self._limit.size - self._in_use() + self._reserved.get(number, 0) - size) < 0:
                if not self._closing or number in self._closing:
                    raise OverLimit
                self._lock.wait()
            self._shrink_to(room)
            self._reserved[number] = size

    def expect_release(self, number: int) -> None:
        with self._lock:
            self._closing.add(number)

    def release(self, number: int) -> None:
        """The file has been closed."""
        with self._lock:
            self._reserved.pop(number, None)
            self._closing.discard(number)
            self._lock.notify_all()
            if self._limit != Limit() and (entry := self.ledger.read(number)) and (found := self._found(entry)):
                self._kept[number] = found
                self._kept_size += found.size

    def _found(self, entry: Entry) -> _Kept | None:
        """An entry is dropped once its file has gone, or has been replaced."""
        try:
            status = entry.path.lstat()
            if entry.fits(status) and (entry.states[-1].is_finished or entry.is_proven()):
                return _Kept(entry, status.st_size, status.st_mtime)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError:
            return None
        self.ledger.forget(entry.number)
        return None

    def _in_use(self) -> int:
        size = sum(self._reserved.values())
        for entry in self._others:
            with suppress(OSError):
                size += entry.path.lstat().st_size
        return size

    def _shrink_to(self, size: float) -> None:
        oldest = sorted(self._kept, reverse=True) if self._kept_size > size else []
        while oldest and self._kept_size > size:
            self._delete(self._kept[oldest.pop()])

    def _delete(self, kept: _Kept) -> None:
        entry = kept.entry
        del self._kept[entry.number]
        self._kept_size -= kept.size
        try:
            with suppress(FileNotFoundError):
                if entry.is_proven():
                    entry.path.unlink()
        except OSError as error:
            self._undeletable.add(entry.number)
            notices.warning("cannot delete %s, so --keep leaves it out: %s", entry.path, cause_of(error))
            return
        self.ledger.forget(entry.number)
        with suppress(OSError):  # at the first folder that is not empty
            for folder in entry.path.relative_to(self.ledger.root).parents[:-1]:
                (self.ledger.root / folder).rmdir()
