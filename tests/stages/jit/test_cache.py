"""The cache never gives code that differs from what a fresh compile would."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from kernel_programs import run

from halfpel.stages import jit
from halfpel.stages.jit import cache

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def test_the_cache_spares_numba_and_survives_edits_and_damage(tmp_path):
    ending = "print(peak(pixels, 2), 'numba' in sys.modules)"
    first, second = run(tmp_path, ending), run(tmp_path, ending)
    assert (first.stdout, second.stdout) == ("17 True\n", "17 False\n")
    assert "Compiling" in first.stderr
    assert not second.stderr
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(cached.read_bytes()[:100])
    assert run(tmp_path, ending).stdout == "17 True\n"
    assert run(tmp_path, ending, offset=1).stdout == "18 True\n"


def test_an_edit_between_import_and_first_call_does_not_poison_the_cache(tmp_path):
    ending = """
import pathlib
if os.environ["EDIT"]:
    script = pathlib.Path(__file__)
    script.write_text(script.read_text().replace("OFFSET = 0", "OFFSET = 1", 1))
print(peak(pixels, 2))
"""
    assert run(tmp_path, ending, EDIT="1").stdout == "17\n"
    assert run(tmp_path, ending, offset=1, EDIT="").stdout == "18\n"


PACKAGE = {
    "__init__.py": "IN_PACKAGE = {0}",
    "constants.py": """
import enum, typing
import numpy as np
from halfpel.stages.jit.structs import Struct
from typing import Annotated
from halfpel.stages.jit.structs import U8
PLAIN = {0}
TABLE = np.array([0, {0}], np.int16)
PAIR = typing.NamedTuple("Pair", [("first", int), ("second", int)])(0, {0})
class Mode(enum.IntEnum):
    ONLY = {0}
class Padded(Struct):
    padding: Annotated[U8, 8 * {0}]
    value: int
""",
    "helpers.py": """
from halfpel.stages.jit.kernel import inline
from .constants import PLAIN
@inline
def helped() -> int:
    return PLAIN
""",
}
EXPRESSIONS = [
    "IN_PACKAGE",
    "mine.constants.PLAIN",
    "renamed.TABLE[1]",
    "PAIR.second",
    "Mode.ONLY.value",
    "helped()",
    "mine.helpers.helped()",
    "FROM_ENVIRONMENT",
]
USER = """
import mine.helpers
import mine.constants as renamed
from mine import IN_PACKAGE
from mine.constants import *
from mine.helpers import helped
FROM_ENVIRONMENT = int(os.environ["VALUE"])

@kernel
def field(padded: Padded) -> int:
    return padded.value

print(field(Padded(value=FROM_ENVIRONMENT)))
""" + "".join(f"@kernel\ndef k{n}() -> int:\n    return {text}\nprint(k{n}())\n" for n, text in enumerate(EXPRESSIONS))


def test_a_change_is_seen_through_every_kind_of_import(tmp_path):
    (tmp_path / "mine").mkdir()
    for value, compiles in ((1, True), (2, True), (1, False)):
        for name, text in PACKAGE.items():
            (tmp_path / "mine" / name).write_text(text.format(value))
        done = run(tmp_path, USER, VALUE=str(value), PYTHONDONTWRITEBYTECODE="1")
        assert done.stdout.split() == [str(value)] * (1 + len(EXPRESSIONS))
        assert ("Compiling" in done.stderr) == compiles


def test_what_was_frozen_is_what_is_stored(tmp_path):
    """A kernel that came from the cache is compiled again as a callee, after its global has changed."""
    ending = """
@kernel
def outer(pixels: U8) -> int:
    return peak(pixels, 2)

peak(pixels, 2)
if os.environ["STEP"] == "change":
    OFFSET = 5
if os.environ["STEP"]:
    print(outer(pixels))
"""
    assert [run(tmp_path, ending, STEP=step).stdout for step in ("", "change", "keep")] == ["", "17\n", "17\n"]


def test_a_module_that_is_run_again_gets_its_new_struct(tmp_path):
    ending = """
from halfpel.stages.jit.structs import Struct
for fields in ("a: int; b: int", "b: int; a: int"):
    exec(f"class Pair(Struct): {fields}\\n@kernel\\ndef first(pair: Pair) -> int: return pair.a")
    print(first(Pair(a=1, b=2)))
"""
    assert run(tmp_path, ending).stdout == "1\n1\n"


def test_nothing_is_stored_once_the_compiler_has_been_edited(tmp_path, monkeypatch):
    shutil.copytree(Path(jit.__file__).parent, tmp_path / "jit")
    monkeypatch.setattr(jit, "_FOLDER", tmp_path / "jit")
    monkeypatch.setenv("HALFPEL_CACHE", str(tmp_path / "cache"))
    compiled = cache.Compiled(b"\ncode\n", ["job.frame.y", "out"])
    cache.write("before", compiled)
    (tmp_path / "jit" / "compiler" / "__init__.py").write_text("edited = True")
    cache.write("after", compiled)
    assert (cache.read("before"), cache.read("after")) == (compiled, None)


def test_without_a_writable_cache_there_is_one_notice(tmp_path):
    (tmp_path / "file").touch()
    result = run(tmp_path, "smear(pixels, 16); print(peak(pixels, 16))", HALFPEL_CACHE=str(tmp_path / "file" / "cache"))
    assert result.stdout == "15\n"
    assert result.stderr.count("HALFPEL_CACHE") == 1


@posix_only
@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o007, 0o660)])
def test_files_follow_the_umask(umask, mode, tmp_path, monkeypatch):
    monkeypatch.setenv("HALFPEL_CACHE", str(tmp_path))
    usual = os.umask(umask)
    try:
        cache.write("entry", cache.Compiled(b"code", []))
    finally:
        os.umask(usual)
    assert [(path.name, path.stat().st_mode & 0o777) for path in tmp_path.iterdir()] == [
        (cache.file_name("entry"), mode)
    ]


@posix_only
def test_a_warm_cache_serves_a_user_who_cannot_write_it(tmp_path):
    """Root can write anything, so it runs the second kernel as nobody. The first has made all the imports."""
    ending = """
smear(pixels, 16)
if os.geteuid() == 0:
    os.seteuid(65534)
print(peak(pixels, 16), "numba" in sys.modules, os.access(os.environ["HALFPEL_CACHE"], os.W_OK, effective_ids=True))
"""
    with tempfile.TemporaryDirectory() as shared:
        run(tmp_path, "os.umask(0o022); smear(pixels, 16); peak(pixels, 16)", HALFPEL_CACHE=shared)
        os.chmod(shared, 0o555)
        done = run(tmp_path, ending, HALFPEL_CACHE=shared)
    assert (done.stdout, done.stderr) == ("15 False False\n", "")


def test_cached_code_still_refuses_a_read_only_array(tmp_path):
    ending = """
pixels.flags.writeable = False
try:
    smear(pixels, 16)
except ValueError as error:
    print(error, "numba" in sys.modules)
"""
    message = "__main__.smear writes to pixels, which is read-only"
    assert [run(tmp_path, ending).stdout for _ in range(2)] == [f"{message} True\n", f"{message} False\n"]
