"""A kernel as the compiler sees it: its bytecode, its signature, and the values of the globals that it names.

The compiler reads nothing else of a kernel, and the cache's key is a digest of the same objects. So no edit to a file,
at whatever moment and behind whatever import, can pair a key with the wrong code.
"""

import hashlib
from collections.abc import Callable, Mapping
from enum import Enum
from functools import cache, cached_property
from types import ModuleType
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from halfpel.stages.jit.structs import Array, Kind, Lanes, Scalar, Struct, kind_of

F = TypeVar("F", bound=Callable[..., Any])


def operation(function: F) -> F:
    """Mark a function that the compiler emits itself."""
    function.__dict__["is_operation"] = True
    return function


def is_operation(value: Any) -> bool:
    return getattr(value, "is_operation", None) is True


class NotUsableInKernels:
    """Stands for a global that cannot be frozen, so that the compiler refuses a kernel that uses it."""


class Definition:
    def __init__(self, function: Any, inline: bool | None) -> None:
        self.function = function
        self.inline = inline
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.resolve: Callable[[Definition], Definition] = lambda named: named
        """From a kernel that it names to the one that it calls. They differ in a `Variant`."""

    @cached_property
    def frozen(self) -> "Frozen":
        """Taken on first use, since a kernel may name what is defined below it."""
        return Frozen(self.function, self.resolve)

    def with_callees(self) -> list["Definition"]:
        """This kernel, and then all that it may call, directly or not."""
        kernels, seen = [self], {self}
        for kernel in kernels:
            for callee in kernel.frozen.callees:
                if callee not in seen:
                    seen.add(callee)
                    kernels.append(callee)
        return kernels

    def fingerprint(self) -> bytes:
        """Differs between any two kernels that compile differently."""
        numbers = {kernel: number for number, kernel in enumerate(self.with_callees())}
        parts = [
            (kernel.name, kernel.inline, kernel.frozen.digest, [numbers[callee] for callee in kernel.frozen.callees])
            for kernel in numbers
        ]
        return hashlib.sha256(repr(parts).encode()).digest()


class Frozen:
    """A copy of the globals that one function names, and a digest of them and of the function."""

    def __init__(self, function: Any, resolve: Callable[[Definition], Definition]) -> None:
        code, self._resolve = function.__code__, resolve
        self.callees: list[Definition] = []
        self._names: tuple[str, ...] = code.co_names
        self._modules: dict[ModuleType, ModuleType] = {}
        self._words = [code.co_code.hex(), repr(code.co_consts), repr(code.co_names), repr(code.co_varnames)]
        self._words += [f"{name}: {_signature_word(hint)}" for name, hint in function.__annotations__.items()]
        self.globals = self._freeze_names(function.__globals__)
        self.digest = hashlib.sha256("\n".join(self._words).encode()).hexdigest()
        self._words.clear()

    def _freeze_names(self, namespace: Mapping[str, Any]) -> dict[str, Any]:
        """Bytecode lists the names of globals and of attributes together, so this may take more than is used."""
        frozen = {}
        for name in self._names:
            if name in namespace:
                self._words.append(name)
                frozen[name] = self._freeze(namespace[name])
        self._words.append("end")
        return frozen

    def _freeze(self, value: Any) -> Any:
        if isinstance(value, Definition):
            self.callees.append(value := self._resolve(value))
            self._words.append("kernel")
        elif isinstance(value, ModuleType):
            return self._freeze_module(value)
        elif isinstance(value, tuple):
            self._words.append(f"{len(value)} members {getattr(value, '_fields', '')}")
            return map_tuple(self._freeze, value)
        elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
            value = value.copy()
            self._words.append(f"{type(value)} {value.dtype.str} {hashlib.sha256(value.tobytes()).hexdigest()}")
        elif (word := _constant_word(value)) is not None:
            self._words.append(word)
        else:
            self._words.append("unusable")
            return NotUsableInKernels()
        return value

    def _freeze_module(self, module: ModuleType) -> ModuleType:
        self._words.append(f"module {module.__name__}")
        if module not in self._modules:  # modules may import each other
            copy = self._modules[module] = ModuleType(module.__name__)
            vars(copy).update(self._freeze_names(vars(module)))
        return self._modules[module]


def map_tuple(change: Callable[[Any], Any], members: tuple[Any, ...]) -> Any:
    """A named tuple keeps its type."""
    return getattr(members, "_make", tuple)(map(change, members))


def _constant_word(value: Any) -> str | None:
    """All that matters of a value that never changes, or None if it is no such value."""
    if value is None or isinstance(value, int | float | Enum | np.dtype):
        return repr(value)
    if not isinstance(value, type):
        return f"operation {value.__name__}" if is_operation(value) else None
    if issubclass(value, Struct):
        return _kind_word(value)
    if issubclass(value, Enum):
        return repr(dict(value.__members__))
    return repr(value) if issubclass(value, np.generic) else None


@cache
def _signature_word(annotation: Any) -> str:
    if get_origin(annotation) is tuple:
        return f"({', '.join(map(_signature_word, get_args(annotation)))})"
    return "None" if annotation is None else _kind_word(kind_of(annotation))


@cache
def _kind_word(kind: Kind) -> str:
    if isinstance(kind, Scalar | Lanes):
        return f"{kind.dtype.str} x {getattr(kind, 'count', None)}"
    if isinstance(kind, Array):
        return f"{_kind_word(kind.element)}[{kind.inline}]"
    fields = ", ".join(f"{name} at {offset}: {_kind_word(field)}" for name, (field, offset) in kind.layout.items())
    return f"{kind.__qualname__} {hashlib.sha256(f'{fields} in {kind.dtype.itemsize}'.encode()).hexdigest()}"
