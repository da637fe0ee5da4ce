"""The JIT policy: what a kernel is, and when it is compiled.

    @kernel
    def brighten(pixels: U8, count: int, amount: int) -> None:
        for i in range(0, count, 16):
            store(pixels, i, saturate(convert(load(pixels, i, 16), np.int16) + amount, np.uint8))

A kernel is numba-compiled Python that allocates nothing, raises nothing and runs without the GIL. `structs.py` lists
the types it takes. It may use other kernels, the operations of `vector.py` and `machine.py`, `range`, `min`, `max`,
`abs`, `int`, `float`, `bool`, and global numbers and arrays, which are frozen into it. There is no `**`. Float
arithmetic is never reordered or fused, so every processor gets the same result.

A kernel that Python calls is compiled, with all that it calls, when the wheel is built, or else on first use. Its
machine code is kept, and runs without importing numba. It is refused a read-only array that it may write.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import update_wrapper
from operator import attrgetter
from typing import Any, TypeVar, cast

from halfpel.stages.jit.definition import Definition
from halfpel.stages.jit.forking import compile_lock
from halfpel.stages.jit.structs import Array, extent, held_as, kind_of

F = TypeVar("F", bound=Callable[..., Any])


class Kernel(Definition):
    def __init__(self, function: Any, inline: bool | None) -> None:
        update_wrapper(self, function)
        super().__init__(function, inline)
        self._count: int = function.__code__.co_argcount
        self._entry: Callable[..., int] | None = None

    def __call__(self, *arguments: Any) -> Any:
        entry = self._entry or self.load()
        if len(arguments) != self._count:  # ctypes would let extra ones pass
            raise TypeError(f"{self.name} takes {self._count} arguments")
        flat = list(arguments)
        for index, kind in self._arrays:
            flat[index : index + 1] = extent(flat[index], kind)
        for index, writable, names in self._written:
            try:
                flags = writable(arguments[index])  # a tuple, unless there is only one
                if flags is True or (flags and all(flags)):
                    continue
            except AttributeError:
                pass
            self._refuse_read_only(arguments[index], names)
        result = self._result_type() if self._has_result else None
        if entry(result, *flat):
            raise IndexError(f"{self.name} went out of bounds")
        return None if result is None else result.value

    def _refuse_read_only(self, argument: Any, names: list[str]) -> None:
        for name in names:
            with suppress(AttributeError):  # Python has not set the field; or it is no struct, which ctypes refuses
                if not attrgetter(_writable_flag(name))(argument):
                    raise ValueError(f"{self.name} writes to {name}, which is read-only")

    def load(self) -> Callable[..., int]:
        """Fetch the machine code from the wheel or the cache, or compile it."""
        with compile_lock:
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
                address, written = _machine_code(self)
                self._written = list(_checks(list(annotations), written))
                self._entry = ctypes.CFUNCTYPE(ctypes.c_int32, *c_types)(address)
            return self._entry


def _checks(parameters: list[str], written: list[str]) -> Iterator[tuple[int, Callable[[Any], Any], list[str]]]:
    """For each parameter with written arrays: its number, a getter of all their `writeable` flags, and their names."""
    for index, parameter in enumerate(parameters):
        if names := [name for name in written if name.split(".")[0] == parameter]:
            flags = [_writable_flag(name) for name in names]
            yield index, attrgetter(*flags), names


def _writable_flag(name: str) -> str:
    """For `job.frame.y`, the attributes that lead from `job` to the flag of `y`."""
    return ".".join([*map(held_as, name.split(".")[1:]), "flags.writeable"])


_C_TYPES: dict[Any, Any] = {float: ctypes.c_double, bool: ctypes.c_bool}


def kernel(function: F) -> F:
    return cast(F, Kernel(function, inline=None))


def inline(function: F) -> F:
    """A kernel that is copied into its callers, so that constant arguments and local structs cost nothing."""
    return cast(F, Kernel(function, inline=True))


def outline(function: F) -> F:
    """A kernel that is never copied: it is large or seldom runs, and copies would only slow the compiler."""
    return cast(F, Kernel(function, inline=False))


def _machine_code(entry: Kernel) -> tuple[int, list[str]]:
    from halfpel.stages.jit import loading

    return loading.machine_code(entry)
