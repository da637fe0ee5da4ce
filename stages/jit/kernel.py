"""The JIT policy: what a kernel is, and when it is compiled.

    @kernel
    def brighten(pixels: U8, count: int, amount: int) -> None:
        for i in range(0, count, 16):
            store(pixels, i, saturate(convert(load(pixels, i, 16), np.int16) + amount, np.uint8))

A kernel is numba-compiled Python that allocates nothing, raises nothing and runs without the GIL. `structs.py` lists
the types it takes. It may use other kernels, the operations of `vector.py` and `machine.py`, `range`, `min`, `max`,
`abs`, `int`, `float`, `bool`, and global numbers and arrays, which are frozen into it. There is no `**`. Float
arithmetic is never reordered or fused, so every processor gets the same result.

A kernel that Python calls is compiled, with all that it calls, on first use. Its machine code is cached, and runs
without importing numba.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

from halfpel.stages.errors import notices
from halfpel.stages.jit.structs import Array, extent, kind_of

F = TypeVar("F", bound=Callable[..., Any])

_lock = threading.Lock()


class Kernel:
    def __init__(self, function: Any, inline: bool | None) -> None:
        update_wrapper(self, function)
        self.function = function
        self.inline = inline
        self.name = f"{function.__module__}.{function.__qualname__}"
        self._entry: Callable[..., int] | None = None

    def __call__(self, *arguments: Any) -> Any:
        entry = self._entry or self.load()
        if len(arguments) != self.function.__code__.co_argcount:  # ctypes would let extra ones pass
            raise TypeError(f"{self.name} takes {self.function.__code__.co_argcount} arguments")
        flat = list(arguments)
        for index, kind in self._arrays:
            flat[index : index + 1] = extent(flat[index], kind)
        result = self._result_type()
        if entry(result, *flat):
            raise IndexError(f"{self.name} went out of bounds")
        return result.value if self._has_result else None

    def load(self) -> Callable[..., int]:
        """Fetch the machine code from the cache, or compile it."""
        with _lock:
            if self._entry is None:
                annotations = dict(self.function.__annotations__)
                returned = annotations.pop("return")
                kinds = [kind_of(annotation) for annotation in annotations.values()]
                self._arrays = [(i, kind) for i, kind in enumerate(kinds) if isinstance(kind, Array)][::-1]
                self._has_result = returned is not None
                self._result_type = _C_TYPES.get(returned, ctypes.c_int64)
                c_types: list[Any] = [ctypes.POINTER(self._result_type)]
                for annotation, kind in zip(annotations.values(), kinds, strict=True):
                    if isinstance(kind, type):
                        c_types.append(ctypes.POINTER(kind))  # ctypes checks the type, and passes the address
                    else:
                        word = ctypes.c_double if annotation is float else ctypes.c_int64
                        c_types += [word, word] if isinstance(kind, Array) else [word]
                self._entry = ctypes.CFUNCTYPE(ctypes.c_int32, *c_types)(_machine_code(self))
            return self._entry


_C_TYPES: dict[Any, Any] = {float: ctypes.c_double, bool: ctypes.c_bool}


def kernel(function: F) -> F:
    return cast(F, Kernel(function, inline=None))


def inline(function: F) -> F:
    """A kernel that is copied into its callers, so that constant arguments and local structs cost nothing."""
    return cast(F, Kernel(function, inline=True))


def outline(function: F) -> F:
    """A kernel that is never copied: it is large or seldom runs, and copies would only slow the compiler."""
    return cast(F, Kernel(function, inline=False))


def operation(function: F) -> F:
    """Mark a function that the compiler emits itself."""
    function.__dict__["is_operation"] = True
    return function


_announced = False


def _machine_code(entry: Kernel) -> int:
    from halfpel.stages.jit.compiler import cache, target

    global _announced
    key = cache.key(entry.function, entry.name, repr(target.host()))
    code = cache.read(key)
    if code is None:
        if not _announced:
            _announced = True
            notices.info("Compiling kernels for this processor. Only the first run waits for this.")
        from halfpel.stages.jit.compiler.frontend import translate

        code = target.host().object_code(translate(entry, target.host()), entry.name)
        cache.write(key, code)
    return target.load(code, entry.name)
