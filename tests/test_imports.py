"""Imports run one way."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ("stages.errors", "stages.stage")
NEUTRAL = ("dsp", "bits", "video")
DATA_TYPES = ("frame", "image", "packet", "controls", "still")
SOURCES = sorted(path for top in ("pipeline", "stages", "io", "scripts") for path in (ROOT / top).rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def allowed(top, folder):
    if top == "stages":
        below = () if folder == "dsp" else ("dsp", "bits") if folder in NEUTRAL else NEUTRAL
        return (*SHARED, *(f"stages.{name}" for name in (folder, *below)))
    if top == "io":
        return ("io", *SHARED, *(f"stages.video.{name}" for name in DATA_TYPES))
    return ("pipeline", "io", "stages", top)


def test_layers_import_only_downwards():
    wrong = []
    for path in SOURCES:
        top, folder, *_ = path.relative_to(ROOT).parts
        prefixes = tuple(f"halfpel.{name}." for name in allowed(top, folder))
        for name in imports(path):
            is_upward = name.startswith("halfpel.") and not f"{name}.".startswith(prefixes)
            if is_upward or (top == "stages" and name.split(".")[0] in ("trio", "av", "socket")):
                wrong.append(f"{path.relative_to(ROOT)} imports {name}")
    assert SOURCES and not wrong


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from halfpel.scripts.main import run; run(['encode', '--help'])", {"numpy", "numba", "av", "trio", "rich"}),
        ("from halfpel.pipeline import Decoder, Encoder, decode, encode", {"numba", "av", "trio"}),
    ],
)
def test_heavy_libraries_wait_until_they_are_needed(code, unwanted, tmp_path):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path).stdout.splitlines()[-1]
    assert not unwanted & set(loaded.split())
