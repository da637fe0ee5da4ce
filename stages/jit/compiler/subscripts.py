"""Refuses the subscripts that would mean something else in a kernel than in Python: an array there has no end."""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.errors import TypingError

from halfpel.stages.jit.compiler.model import ArrayType


def check_subscripts(statements: list[Any], typemap: Any) -> None:
    for statement in statements:
        node = statement.value if isinstance(statement, ir.Assign) else statement
        if bounds := _slice_bounds(node, typemap):
            start, *others = bounds
            if any(bound != types.none for bound in others):
                raise TypingError("a slice in a kernel has no stop and no step: write array[start:]", statement.loc)
            _check_index(start, statement)
        elif isinstance(node, ir.SetItem) or (isinstance(node, ir.Expr) and node.op == "getitem"):
            array = node.target if isinstance(node, ir.SetItem) else node.value
            if isinstance(typemap[array.name], ArrayType):
                _check_index(typemap[node.index.name], statement)


def _slice_bounds(node: Any, typemap: Any) -> list[Any]:
    """The types of the start, the stop and any step, if `node` makes a slice."""
    if isinstance(node, ir.Const) and isinstance(node.value, slice):  # Python 3.14 folds constant bounds
        bounds = node.value.start, node.value.stop, node.value.step
        return [types.none if bound is None else types.literal(bound) for bound in bounds]
    is_call = isinstance(node, ir.Expr) and node.op == "call"
    if is_call and getattr(typemap[node.func.name], "typing_key", None) is slice:
        given = [typemap[argument.name] for argument in node.args]
        return [types.none, *given] if len(given) == 1 else given
    return []


def _check_index(index: Any, statement: Any) -> None:
    if isinstance(index, types.IntegerLiteral) and index.literal_value < 0:
        raise TypingError("an index in a kernel cannot be negative: it does not count from the end", statement.loc)
