"""Compiled kernels on disk, in `HALFPEL_CACHE` or the user's cache folder."""

import contextlib
import hashlib
import importlib.util
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from halfpel.stages.errors import notices

STAGES = Path(__file__).parents[2]
IMPORT = re.compile(rb"^from halfpel\.stages([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
KEEP_SECONDS = 90 * 24 * 3600
"""Code of older versions is deleted when it has not been used for this long."""


def key(function: Callable[..., Any], name: str, target: str) -> str:
    """Changes with the kernel's file, every file that it imports in turn, the compiler and the target."""
    files = {Path(function.__code__.co_filename), *Path(__file__).parent.glob("*.py")}
    pending = list(files)
    while pending:
        found = _imports(pending.pop()) - files
        files |= found
        pending += found
    digest = hashlib.sha256(f"{target} {_numba_version()}".encode())
    for source in sorted(map(_source, files)):
        digest.update(source)
    digest.update(function.__code__.co_code + repr(function.__code__.co_consts).encode())  # if it has no file
    return f"{re.sub(r'[^A-Za-z0-9_.]', '', name)}-{digest.hexdigest()[:24]}.o"


def read(key: str) -> bytes | None:
    try:
        path = folder() / key
        content = path.read_bytes()
    except (OSError, RuntimeError):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    checksum, code = content[:32], content[32:]
    return code if hashlib.sha256(code).digest() == checksum else None


def write(key: str, code: bytes) -> None:
    try:
        folder().mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder(), prefix="halfpel.", suffix=".o", delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.replace(file.name, folder() / key)
    except (OSError, RuntimeError):
        _warn_uncached()
        return
    for path in folder().glob("halfpel.*.o"):
        with contextlib.suppress(OSError):
            if path.stat().st_mtime < time.time() - KEEP_SECONDS:
                path.unlink()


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
def _source(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


@cache
def _imports(path: Path) -> frozenset[Path]:
    found = set()
    for module, names in IMPORT.findall(_source(path)):
        base = STAGES.joinpath(*module.decode().split("."))
        if base.is_dir():
            found |= {base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)}
        else:
            found.add(base.with_suffix(".py"))
    return frozenset(found)


@cache
def _numba_version() -> str:
    """A digest of numba's version file, since importing numba takes longer than a short job."""
    spec = importlib.util.find_spec("numba")
    assert spec is not None and spec.origin is not None
    return hashlib.sha256(_source(Path(spec.origin).with_name("_version.py"))).hexdigest()
