"""Compiled kernels on disk: those that came with the wheel, and those in `HALFPEL_CACHE` or the user's cache folder."""

import contextlib
import hashlib
import importlib.util
import os
import re
import sys
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

from halfpel.stages.errors import notices
from halfpel.stages.jit import COMPILER_SOURCE, read_compiler_source

KEEP_SECONDS = 90 * 24 * 3600
"""Code of older versions is deleted when it has not been used for this long."""

SHIPPED = Path(__file__).with_name("shipped")
"""The build of a wheel fills it. A checkout has none."""
BUILD_FAILURE = SHIPPED / "failure.txt"


class Compiled(NamedTuple):
    code: bytes
    written: list[str]
    """The arrays that it may write, by names such as `job.frame.y`."""


def key(name: str, fingerprint: bytes, target: str) -> str:
    """A name that changes with the kernel, our compiler and the target, and not with where they are installed."""
    digest = hashlib.sha256(_COMPILER + fingerprint + target.encode()).hexdigest()
    return f"halfpel.{re.sub(r'[^A-Za-z0-9_.]', '', name.removeprefix('halfpel.'))}-{digest[:24]}"


def file_name(key: str) -> str:
    return f"{key}-{_tools()}.o"


def read_shipped(key: str) -> Compiled | None:
    """Whichever numba and LLVM made it. The code calls neither, and pip may give the build other ones than the run."""
    name = shipped().get(key)
    return _read(SHIPPED / name) if name else None


@cache
def shipped() -> dict[str, str]:
    """The wheel's files, by their keys."""
    try:
        return {name.rpartition("-")[0]: name for name in os.listdir(SHIPPED) if name.endswith(".o")}
    except OSError:
        return {}


def read(key: str) -> Compiled | None:
    try:
        path = folder() / file_name(key)
    except RuntimeError:  # there is no home folder
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return _read(path)


def _read(path: Path) -> Compiled | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, body = content[:32], content[32:]
    if hashlib.sha256(body).digest() != checksum:
        return None
    written, _, code = body.partition(b"\n")
    return Compiled(code, written.decode().split())


def write(key: str, compiled: Compiled) -> None:
    if _compiler_digest(read_compiler_source()) != _COMPILER:
        return  # The compiler is imported late. It has changed meanwhile, so the key may not name the one that ran.
    body = " ".join(compiled.written).encode() + b"\n" + compiled.code
    try:
        _write_whole(folder() / file_name(key), hashlib.sha256(body).digest() + body)
    except (OSError, RuntimeError):
        _warn_uncached()
        return
    for path in folder().glob("halfpel.*.o"):
        with contextlib.suppress(OSError):
            if path.stat().st_mtime < time.time() - KEEP_SECONDS:
                path.unlink()


def _write_whole(path: Path, content: bytes) -> None:
    """No reader sees a part of it. `tempfile` would make it private, whatever the umask allows."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"halfpel.{os.urandom(8).hex()}.o")
    try:
        with partial.open("xb") as file:
            file.write(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def folder() -> Path:
    if chosen := os.environ.get("HALFPEL_CACHE"):
        return Path(chosen)
    if base := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(base, "halfpel")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "halfpel"


@cache
def _warn_uncached() -> None:
    notices.warning(
        "The kernel cache cannot be written, so every run compiles. Set HALFPEL_CACHE to a writable folder."
    )


@cache
def _tools() -> str:
    """A digest of the versions of numba and llvmlite, from their files. Importing them outlasts a short job."""
    digest = hashlib.sha256()
    for package in ("numba", "llvmlite"):
        spec = importlib.util.find_spec(package)
        assert spec is not None and spec.origin is not None
        with contextlib.suppress(OSError):
            digest.update(Path(spec.origin).with_name("_version.py").read_bytes())
    return digest.hexdigest()[:8]


def _compiler_digest(source: bytes) -> bytes:
    return hashlib.sha256(importlib.util.MAGIC_NUMBER + source).digest()  # the number names the bytecode


_COMPILER = _compiler_digest(COMPILER_SOURCE)
