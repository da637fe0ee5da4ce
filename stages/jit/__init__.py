"""What kernels are made of: `@kernel`, the vector type, structs, the compiler and its cache, and worker threads."""

from pathlib import Path

_FOLDER = Path(__file__).parent
_LANGUAGE = "definition.py", "kernel.py", "machine.py", "structs.py", "vector.py"


def read_compiler_source() -> bytes:
    """The files that decide what machine code a kernel becomes."""
    paths = [*(_FOLDER / name for name in _LANGUAGE), *sorted(_FOLDER.glob("compiler/*.py"))]
    return b"\0".join(path.read_bytes() for path in paths if path.is_file())


COMPILER_SOURCE = read_compiler_source()
"""Read here, before any of those files is imported, so that the cache can tell if one has been edited since."""
