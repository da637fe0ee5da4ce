"""What the build makes of a wheel, with a stand-in for the compiler. `.ci/wheel` proves the real one."""

import base64
import csv
import hashlib
import runpy
import sys
import zipfile
from pathlib import Path

import pytest
from packaging.tags import sys_tags
from packaging.utils import parse_wheel_filename

ROOT = Path(__file__).parent.parent
SHIPPED = "halfpel/stages/jit/shipped"
WRITES_A_KERNEL = f"import os; os.makedirs('{SHIPPED}'); open('{SHIPPED}/halfpel.a-1-2.o', 'w').write('code')"


@pytest.fixture
def backend(monkeypatch):
    monkeypatch.chdir(ROOT)
    return runpy.run_path("build_backend/halfpel_backend.py")


def build(backend, folder, compiler):
    with zipfile.ZipFile(pure := folder / "halfpel-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("halfpel/__init__.py", "")
        wheel.writestr("halfpel/scripts/precompile.py", compiler)
        wheel.writestr("halfpel-1.dist-info/WHEEL", "Root-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr("halfpel-1.dist-info/RECORD", "")
    path = backend["add_kernels"](pure, folder / "out")
    with zipfile.ZipFile(path) as wheel:
        files = {name: wheel.read(name) for name in wheel.namelist()}
    record = {row[0]: row[1] for row in csv.reader(files.pop("halfpel-1.dist-info/RECORD").decode().splitlines())}
    for name, content in files.items():
        assert base64.urlsafe_b64decode(record[name].removeprefix("sha256=") + "=") == hashlib.sha256(content).digest()
    (tag,) = parse_wheel_filename(path.name)[3]
    assert f"Tag: {tag}\n".encode() in files["halfpel-1.dist-info/WHEEL"]
    assert tag in set(sys_tags())
    return tag, files


def test_a_wheel_with_kernels_names_its_python_and_architecture(backend, tmp_path, monkeypatch):
    monkeypatch.setenv("HALFPEL_CHECKED", "1")
    tag, files = build(backend, tmp_path, f"{WRITES_A_KERNEL}; assert 'HALFPEL_CHECKED' not in os.environ")
    assert tag.interpreter == f"cp3{sys.version_info.minor}" and tag.platform != "any"
    assert {name: files[name] for name in files if SHIPPED in name} == {f"{SHIPPED}/halfpel.a-1-2.o": b"code"}
    assert b"Root-Is-Purelib: false" in files["halfpel-1.dist-info/WHEEL"]


@pytest.mark.parametrize(
    ("compiler", "reason", "is_pure"),
    [
        ("raise MemoryError('no room')", "MemoryError: no room", True),
        (f"{WRITES_A_KERNEL}; os._exit(9)", "the compiler ended with status 9", False),
    ],
)
def test_a_failure_still_gives_a_wheel_that_says_why(backend, tmp_path, capsys, compiler, reason, is_pure):
    tag, files = build(backend, tmp_path, compiler)
    assert (tag.platform == "any") == is_pure
    assert files[f"{SHIPPED}/failure.txt"].decode() == reason
    assert f"failed here: {reason}" in capsys.readouterr().err


def test_only_a_build_that_compiles_asks_for_numba(backend, monkeypatch):
    from setuptools import build_meta

    monkeypatch.setattr(build_meta, "get_requires_for_build_wheel", lambda _: [])
    monkeypatch.delenv("HALFPEL_PRECOMPILE", raising=False)
    assert any(need.startswith("numba") for need in backend["get_requires_for_build_wheel"]())
    monkeypatch.setenv("HALFPEL_PRECOMPILE", "0")
    assert backend["get_requires_for_build_wheel"]() == []
    assert backend["build_editable"] is build_meta.build_editable
    assert backend["get_requires_for_build_editable"] is build_meta.get_requires_for_build_editable
