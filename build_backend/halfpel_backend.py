"""Builds as setuptools does, and then compiles the kernels into the wheel. An editable install is left as it is."""

import base64
import csv
import hashlib
import io
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import (  # noqa: F401 (pip looks for these hooks here)
    build_editable,
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

SHIPPED = "halfpel/stages/jit/shipped"
PURE_TAG = "py3-none-any"


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    """Kernels are found by running small jobs, so compiling needs what halfpel needs."""
    needs: list[str] = build_meta.get_requires_for_build_wheel(config_settings)
    if _compiles():
        needs += ["packaging", *tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]["dependencies"]]
    return needs


def build_wheel(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    if not _compiles():
        return str(build_meta.build_wheel(wheel_directory, config_settings, metadata_directory))
    with tempfile.TemporaryDirectory(prefix="halfpel-") as folder:
        pure = build_meta.build_wheel(folder, config_settings, metadata_directory)
        return add_kernels(Path(folder, pure), Path(wheel_directory)).name


def add_kernels(pure: Path, destination: Path) -> Path:
    """Writes a copy of the wheel with its kernels, or with the reason why some are missing."""
    with zipfile.ZipFile(pure) as wheel, tempfile.TemporaryDirectory(prefix="halfpel-") as folder:
        wheel.extractall(folder)
        files = {name: wheel.read(name) for name in wheel.namelist()}
        failure = _compile(Path(folder))
        kernels = {f"{SHIPPED}/{path.name}": path.read_bytes() for path in sorted(Path(folder, SHIPPED).glob("*-*.o"))}
    if failure:
        print(f"warning: halfpel will compile kernels at first use, since that failed here: {failure}", file=sys.stderr)
        files[f"{SHIPPED}/failure.txt"] = failure.encode()
    tag = _tag() if kernels else PURE_TAG
    path = destination / pure.name.replace(PURE_TAG, tag)
    _write_wheel(path, kernels | files, tag)
    return path


def _compiles() -> bool:
    return os.environ.get("HALFPEL_PRECOMPILE") != "0"


def _compile(unpacked: Path) -> str | None:
    """Why it failed, if it did. It has a process of its own, since LLVM may abort."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("HALFPEL_")}
    command = [sys.executable, "-m", "halfpel.scripts.precompile"]  # -m looks in the working folder first
    environment.pop("PYTHONSAFEPATH", None)
    environment.pop("PYTHONOPTIMIZE", None)  # it changes the bytecode, and so the keys
    done = subprocess.run(command, cwd=unpacked, env=environment, stderr=subprocess.PIPE, text=True, errors="replace")
    print(done.stderr, end="", file=sys.stderr)
    if done.returncode == 0:
        return None
    return (done.stderr.strip().splitlines() or [f"the compiler ended with status {done.returncode}"])[-1]


def _tag() -> str:
    """Kernels are looked up by this Python's bytecode, but use none of its C interface. Nothing has audited them for
    manylinux."""
    from packaging import tags

    platform = next(name for name in tags.platform_tags() if not name.startswith(("manylinux", "musllinux")))
    return f"{tags.interpreter_name()}{tags.interpreter_version()}-none-{platform}"


def _write_wheel(path: Path, files: dict[str, bytes], tag: str) -> None:
    record = next(name for name in files if name.endswith(".dist-info/RECORD"))
    description = record.removesuffix("RECORD") + "WHEEL"
    if tag != PURE_TAG:
        text = files[description].decode().replace(PURE_TAG, tag)
        files[description] = re.sub("(Root-Is-Purelib:) true", r"\1 false", text).encode()
    del files[record]
    rows = [(name, f"sha256={_digest(content)}", len(content)) for name, content in files.items()]
    csv.writer(listing := io.StringIO(), lineterminator="\n").writerows([*rows, (record, "", "")])
    files[record] = listing.getvalue().encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as wheel:
        for name, content in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o100644 << 16  # a plain file that all may read
            wheel.writestr(member, content, zipfile.ZIP_DEFLATED)


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
