"""Imports run one way. Those inside functions and those for the type checker count too."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from halfpel.pipeline.codecs import registry

ROOT = Path(__file__).parent.parent
SHARED = ("stages.errors", "stages.stage")
NEUTRAL = ("jit", "dsp", "bits", "video", "hybrid")
"""Each may use those before it."""
DATA_TYPES = ("frame", "image", "packet", "controls", "still")
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for top in ("pipeline", "stages", "io", "scripts")
    for path in sorted((ROOT / top).rglob("*.py"))
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in SOURCES.items()}


def imports(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def our_imports(module):
    names = (name.removeprefix("halfpel.") for name in imports(module) if name.startswith("halfpel."))
    return {name if name in SOURCES else name.rpartition(".")[0] for name in names}


def allowed(top, folder=None, *_):
    if top == "stages":
        below = NEUTRAL[: NEUTRAL.index(folder)] if folder in NEUTRAL else NEUTRAL
        return (*SHARED, *(f"stages.{name}" for name in (folder, *below)))
    if top == "io":
        return ("io", *SHARED, *(f"stages.video.{name}" for name in DATA_TYPES))
    return ("pipeline", "io", "stages", top)


def test_layers_import_only_downwards():
    wrong = [
        f"{module} imports {name}"
        for module in SOURCES
        for name in our_imports(module)
        if not f"{name}.".startswith(tuple(f"{prefix}." for prefix in allowed(*module.split("."))))
    ]
    assert SOURCES and not wrong


@pytest.mark.parametrize(
    ("folders", "unwanted"),
    [
        ("stages", {"trio", "av", "socket"}),
        ("io.formats", {"trio", "av", "socket"}),
        (("io.frames", "io.audio", "pipeline"), {"socket", "selectors"}),
    ],
)
def test_only_the_network_layer_has_sockets_and_the_cores_have_no_io(folders, unwanted):
    modules = [module for module in SOURCES if module.startswith(folders)]
    assert modules and not [(m, name) for m in modules for name in imports(m) if name.split(".")[0] in unwanted]


def test_no_modules_import_each_other():
    TopologicalSorter({module: our_imports(module) for module in SOURCES}).prepare()


def test_no_folders_side_by_side_import_each_other():
    graph = {}
    for module in SOURCES:
        for name in our_imports(module):
            pairs = enumerate(zip(module.split("."), name.split("."), strict=False), 1)
            depth = next((depth for depth, (first, second) in pairs if first != second), 0)
            first, second = (".".join(each.split(".")[:depth]) for each in (module, name))
            if depth and all(ROOT.joinpath(*each.split(".")).is_dir() for each in (first, second)):
                graph.setdefault(first, set()).add(second)
    assert "pipeline.encoding" in graph
    TopologicalSorter(graph).prepare()


def test_nothing_outside_a_codec_compares_its_name():
    """The benchmarks choose a peer for each codec, so they may."""
    wrong = [
        f"{module}, line {node.lineno}"
        for module, tree in TREES.items()
        if not module.startswith("scripts.bench")
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(part, ast.Constant) and part.value in registry.names() for part in ast.walk(node))
        and not module.startswith("io.frames")  # these are the names of PyAV's codecs
    ]
    assert not wrong


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from halfpel.scripts.main import run; run(['encode', '--help'])", {"numpy", "numba", "av", "trio", "rich"}),
        (
            "from halfpel.scripts.main import run; run(['encode', 'testcard', 'a.m2v', '--size=32x32', '--frames=1'])",
            {"av", "rich", "PIL", "halfpel.scripts.bench", "halfpel.io.formats.mp4.mux", "halfpel.io.formats.ts.mux"},
        ),
        ("from halfpel.pipeline import Decoder, Encoder, Pipeline, decode, encode", {"numba", "av", "trio"}),
        (
            "from halfpel.pipeline import Encoder; Encoder(16, 16)",
            {"trio", "halfpel.stages.h264", "halfpel.stages.jpeg"},
        ),
        ("from halfpel.pipeline import Decoder; Decoder()", {"trio", "halfpel.stages.h264", "halfpel.stages.mpeg"}),
    ],
)
def test_heavy_libraries_wait_until_they_are_needed(code, unwanted, tmp_path):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path).stdout.splitlines()[-1]
    assert not unwanted & set(loaded.split())
