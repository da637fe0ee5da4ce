"""The proof that a file is a recording of ours.

Beside the recordings lies a hidden folder for each pattern, with a small entry for each file. An entry is lines of
JSON, each a state in which the recorder has left the file, and it is locked while its file is being written. So
recorders share nothing that they would have to rewrite, and a kill at any moment leaves every file accounted for.
"""

import hashlib
import json
import os
import re
import stat
import sys
from contextlib import suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import NamedTuple

FOLDER = ".halfpel-recordings"
SAMPLE = 16 << 10
"""Bytes at each end of a file that stand for all of it."""
_REWRITTEN = 64
"""An MP4 file's first bytes change when its index is appended."""
_ENTRY_NAME = re.compile(r"[0-9]{12}")
_LONGEST_ENTRY = 64 << 10


class State(NamedTuple):
    name: str
    """Within the recordings' folder."""
    size: int
    """While the file is not finished, it may have grown since."""
    digest: str
    is_finished: bool


def digest_of(head: bytes, tail: bytes = b"") -> str:
    return hashlib.sha256(head[_REWRITTEN:SAMPLE] or head).hexdigest()[:32] + hashlib.sha256(tail).hexdigest()[:32]


def file_digest(path: Path, size: int, *, is_finished: bool) -> str:
    with open(path, "rb", buffering=0) as file:
        head = file.read(min(size, SAMPLE))
        file.seek(max(size - SAMPLE, 0))
        return digest_of(head, file.read(SAMPLE) if is_finished else b"")


@dataclass(slots=True, eq=False)
class Entry:
    number: int
    path: Path
    """Of the recording."""
    states: list[State]
    is_open: bool
    """A recorder is writing the file."""

    def fits(self, status: os.stat_result) -> bool:
        """As far as can be told without reading the file."""
        return stat.S_ISREG(status.st_mode) and bool(self._states_for(status.st_size))

    def is_proven(self) -> bool:
        status = self.path.lstat()
        return self.fits(status) and any(
            file_digest(self.path, state.size, is_finished=state.is_finished) == state.digest
            for state in self._states_for(status.st_size)
        )

    def _states_for(self, size: int) -> list[State]:
        if self.states[-1].is_finished:
            return [state for state in self.states[-1:] if state.size == size]
        return [state for state in self.states if state.size <= size]


class OpenEntry:
    def __init__(self, number: int, file: FileIO, name: str) -> None:
        self.number, self._file, self._name = number, file, name

    def note(self, size: int, digest: str, *, is_finished: bool = False) -> None:
        line = json.dumps(State(self._name, size, digest, is_finished)).encode() + b"\n"
        while line:
            line = line[os.write(self._file.fileno(), line) :]

    def close(self) -> None:
        self._file.close()


class Ledger:
    """Entries are numbered in the order in which their files were begun, whatever the clock said."""

    def __init__(self, root: Path, pattern: str) -> None:
        self.root = root
        self._folder = root / FOLDER / hashlib.sha256(os.fsencode(pattern)).hexdigest()[:16]
        self._last = 0

    def numbers(self) -> list[int]:
        try:
            return sorted(int(name) for name in os.listdir(self._folder) if _ENTRY_NAME.fullmatch(name))
        except FileNotFoundError:
            return []

    def add(self, recording: Path) -> OpenEntry:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._last = max([self._last, *self.numbers()[-1:]])
        while True:
            self._last += 1
            with suppress(FileExistsError):
                file = FileIO(self._path(self._last), "x")
                _lock(file, to_write=True)
                return OpenEntry(self._last, file, recording.relative_to(self.root).as_posix())

    def read(self, number: int) -> Entry | None:
        """None if it says nothing that can be trusted."""
        try:
            with FileIO(self._path(number)) as file:
                is_open = not _lock(file, to_write=False)
                states = parse(file.read(_LONGEST_ENTRY))
        except OSError:
            return None
        return Entry(number, self.root / states[0].name, states, is_open) if states else None

    def forget(self, number: int) -> None:
        with suppress(OSError):
            self._path(number).unlink()

    def _path(self, number: int) -> Path:
        return self._folder / f"{number:012}"


def parse(entry: bytes) -> list[State]:
    """A line that was cut short, or that names a file outside the folder, is left out."""
    states = []
    for line in entry.splitlines():
        with suppress(ValueError, RecursionError):
            match json.loads(line):
                case [str(name), int(size), str(digest), bool(is_finished)] if size > 0 and _lies_inside(name):
                    states.append(State(name, size, digest, is_finished))
    return states


def _lies_inside(name: str) -> bool:
    path = Path(name)
    return bool(path.name) and not path.anchor and ".." not in path.parts and b"\0" not in os.fsencode(name)


def _lock(file: FileIO, *, to_write: bool) -> bool:
    """False if a writer has it. Windows needs no lock, since it deletes no file that is open."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX if to_write else fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # not every file system has locks
            pass
    return True
