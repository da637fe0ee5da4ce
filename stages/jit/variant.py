"""Specialises kernels when they are compiled, so that the usual case pays nothing for the rare ones.

    DEEP = Variant({interpolate: interpolate_deep, I16x16: I32x16})
    DEEP.of(predict_rows)(picture, rows)

That runs `predict_rows` with those kernels and types exchanged in all that it calls. It is what a table of function
pointers does in C, but a kernel that is exchanged can still be inlined, and one that is left out is never compiled.
"""

from collections.abc import Mapping
from functools import partial
from types import FunctionType
from typing import Any, cast, get_args, get_origin

from halfpel.stages.jit.definition import Definition
from halfpel.stages.jit.forking import compile_lock
from halfpel.stages.jit.kernel import F, Kernel


class Variant:
    """A kernel that takes another's place may call that other one, and then gets the original."""

    def __init__(self, exchanges: Mapping[Any, Any]) -> None:
        self._exchanges = dict(exchanges)
        self._made: dict[Definition, Definition] = {}

    def __or__(self, other: "Variant") -> "Variant":
        """Both sets of exchanges. Where they disagree, the second holds."""
        return Variant(self._exchanges | other._exchanges)

    def of(self, kernel: F) -> F:
        with compile_lock:
            return cast(F, self._callee(None, cast(Definition, kernel)))

    def _callee(self, caller: Definition | None, callee: Definition) -> Definition:
        other = self._exchanges.get(callee, callee)
        return self._specialised(callee if other is caller else other)

    def _specialised(self, kernel: Definition) -> Definition:
        """The kernel itself if nothing in it changes, so that its translation is shared."""
        if kernel not in self._made:
            self._made[kernel] = self._copy(kernel) if any(map(self._changes, kernel.with_callees())) else kernel
        return self._made[kernel]

    def _changes(self, kernel: Definition) -> bool:
        hints = kernel.function.__annotations__.values()
        return kernel in self._exchanges or any(self._type(hint) != hint for hint in hints)

    def _copy(self, kernel: Definition) -> Definition:
        function = FunctionType(kernel.function.__code__, kernel.function.__globals__)
        function.__annotations__ = {name: self._type(hint) for name, hint in kernel.function.__annotations__.items()}
        copy = Kernel(function, kernel.inline)
        copy.resolve = partial(self._resolve, kernel)
        return copy

    def _resolve(self, caller: Definition, named: Definition) -> Definition:
        return self._callee(caller, caller.resolve(named))

    def _type(self, hint: Any) -> Any:
        if get_origin(hint) is tuple:
            return tuple.__class_getitem__(tuple(map(self._type, get_args(hint))))
        return self._exchanges.get(hint, hint)
