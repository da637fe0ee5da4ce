"""The other processes of a measurement, which end with it."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from io import BufferedReader
from typing import IO, Any

from halfpel.io.files import widen_pipe
from halfpel.stages.errors import HalfpelError


class Child:
    def __init__(self, name: str, process: "subprocess.Popen[bytes]", errors: IO[bytes]) -> None:
        assert process.stdin is not None and isinstance(process.stdout, BufferedReader)
        self.name, self.process, self._errors = name, process, errors
        self.input, self.output = process.stdin, process.stdout
        for pipe in (self.input, self.output):
            widen_pipe(pipe.fileno())

    def tell(self, message: object) -> None:
        """As a line of JSON."""
        try:
            self.input.write(json.dumps(message).encode() + b"\n")
            self.input.flush()
        except OSError:
            raise self.failure() from None

    def hear(self) -> Any:
        if not (line := self.output.readline()).endswith(b"\n"):
            raise self.failure()
        return json.loads(line)

    def failure(self) -> HalfpelError:
        """With its last words."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        self._errors.seek(0)
        words = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
        return HalfpelError(f"{self.name} failed: {words or 'it has ended too soon'}")


def module(name: str, *arguments: str) -> list[str]:
    return [sys.executable, "-m", name, *arguments]


@contextmanager
def child(name: str, command: Sequence[str]) -> Iterator[Child]:
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors)
        try:
            yield Child(name, process, errors)
        finally:
            process.kill()
            with suppress(OSError), process:
                pass
