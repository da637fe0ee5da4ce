"""Finds the arrays that a kernel may write, so that read-only ones are refused without a check at each store.

This is a points-to analysis of numba's typed IR. It ignores the order of statements and their conditions, so it errs
towards "written". Each kernel is analysed once, and its callers apply the `Effects` that were found.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numba import types
from numba.core import ir
from numba.core.errors import TypingError

from halfpel.stages.jit.compiler.model import ArrayType, StructType
from halfpel.stages.jit.compiler.operations import Emitter
from halfpel.stages.jit.definition import Definition
from halfpel.stages.jit.structs import Array, Struct, kind_of

PARAMETER, GLOBAL, LOCAL = "parameter", "global", "local"
WRITERS = Emitter.store, Emitter.write_word, Emitter.claim, Emitter.publish
"""The operations that write to their first argument. `assign` does too, and copies references."""

Field = str | int
"""A reference in a struct, or a member of a tuple."""


class Place(NamedTuple):
    """An array or a struct, with all its slices and elements: where it came from, and the fields that lead to it."""

    origin: str
    name: str
    fields: tuple[Field, ...] = ()


@dataclass(frozen=True)
class Effects:
    parameters: tuple[str, ...]
    written: set[Place]
    """Only what the caller has passed."""
    stored: dict[tuple[Place, Field], set[Place]]
    """The references that it leaves behind."""
    returned: set[Place]


def find_effects(
    parameters: tuple[str, ...], statements: list[Any], typemap: Any, effects_of: Callable[[Any], Effects]
) -> Effects:
    """`effects_of` answers for a kernel that is called. Raises `TypingError` if a global array may be written."""
    analysis = _Analysis(typemap, effects_of)
    analysis.run(statements)
    written = {place for place in analysis.written if place.origin == PARAMETER}
    return Effects(parameters, written, analysis.references_left(), analysis.returned)


def written_arrays(effects: Effects, annotations: dict[str, Any]) -> list[str]:
    """Names such as `job.frame.y`, for the written arrays that Python can reach through structs."""
    found = []
    for place in effects.written:
        kind: Any = kind_of(annotations[place.name])
        for field in place.fields:
            kind = None if kind is None or isinstance(kind, Array) else kind.layout[field][0]
        if isinstance(kind, Array):
            found.append(".".join(map(str, (place.name, *place.fields))))
    return sorted(found)


def _refers(numba_type: Any) -> bool:
    """Whether such a value can lead to an array."""
    if isinstance(numba_type, types.BaseTuple):
        return any(map(_refers, numba_type))
    if isinstance(numba_type, types.Pair):
        return _refers(numba_type.first_type)
    if isinstance(numba_type, types.IteratorType):
        return _refers(numba_type.yield_type)
    return isinstance(numba_type, ArrayType | StructType | types.Optional)


class _Analysis:
    def __init__(self, typemap: Any, effects_of: Callable[[Any], Effects]) -> None:
        self.written: set[Place] = set()
        self.returned: set[Place] = set()
        self._types, self._effects_of = typemap, effects_of
        self._variables: defaultdict[str, set[Place]] = defaultdict(set)
        self._stored: defaultdict[tuple[Place, Field], set[Place]] = defaultdict(set)
        self._has_grown = True

    def run(self, statements: list[Any]) -> None:
        while self._has_grown:
            self._has_grown = False
            for statement in statements:
                self._visit(statement)

    def references_left(self) -> dict[tuple[Place, Field], set[Place]]:
        """Those that the caller can reach. Leaving the rest out keeps the effects of a large kernel small."""
        reached, size = set(self.returned), -1
        while size < len(reached):
            size = len(reached)
            left = {key: to for key, to in self._stored.items() if key[0].origin == PARAMETER or key[0] in reached}
            reached.update(*left.values())
        return left

    def _visit(self, statement: Any) -> None:
        if isinstance(statement, ir.Assign):
            name, value = statement.target.name, statement.value
            is_call = isinstance(value, ir.Expr) and value.op == "call"
            if is_call or _refers(self._types[name]):
                self._add(self._variables[name], self._call(value, name) if is_call else self._evaluate(value, name))
        elif isinstance(statement, ir.SetItem):
            target = self._places(statement.target)
            self._write(target, statement)
            if isinstance(item := self._types[statement.value.name], StructType):
                self._copy(item.struct, target, self._places(statement.value))
        elif isinstance(statement, ir.SetAttr):
            self._write(self._places(statement.target), statement)
            self._store(self._places(statement.target), statement.attr, self._places(statement.value))
        elif isinstance(statement, ir.Return):
            self.returned |= self._places(statement.value)

    def _evaluate(self, value: Any, name: str) -> set[Place]:
        if isinstance(value, ir.Var):
            return self._places(value)
        if isinstance(value, ir.Arg):
            return {Place(PARAMETER, value.name)}
        if isinstance(value, ir.Global):
            return {Place(GLOBAL, value.name)}
        if not isinstance(value, ir.Expr):
            return set()
        if value.op == "build_tuple":
            made = {Place(LOCAL, name)}
            for index, member in enumerate(value.items):
                self._store(made, index, self._places(member))
            return made
        if value.op == "getattr":
            return self._attribute(value.value, value.attr)
        if value.op in ("getitem", "static_getitem", "getiter"):
            return self._item(value)
        if value.op in ("phi", "cast", "exhaust_iter", "iternext", "pair_first"):
            return set().union(*map(self._places, value.list_vars()))
        raise TypingError(f"a kernel cannot use arrays or structs in {value}", value.loc)

    def _attribute(self, variable: Any, name: str) -> set[Place]:
        owner, places = self._types[variable.name], self._places(variable)
        if isinstance(owner, types.Module):
            return {Place(GLOBAL, name)}
        is_inside = isinstance(owner, StructType) and name not in owner.struct.pointer_fields
        return places if is_inside else self._load(places, name)

    def _item(self, expression: Any) -> set[Place]:
        owner, places = self._types[expression.value.name], self._places(expression.value)
        if not isinstance(owner, types.BaseTuple):
            return places
        index = expression.index if expression.op != "getiter" else None
        if isinstance(index, ir.Var):
            index = getattr(self._types[index.name], "literal_value", None)
        members = [index % len(owner)] if isinstance(index, int) else range(len(owner))
        return set().union(*(self._load(places, member) for member in members))

    def _call(self, call: Any, name: str) -> set[Place]:
        callee = getattr(self._types[call.func.name], "subject", None)
        arguments = [self._places(argument) for argument in call.args]
        if isinstance(callee, Definition):
            return self._apply(self._effects_of(callee), arguments, call, name)
        if callee is Emitter.recast:
            return arguments[0]
        if callee in WRITERS or callee is Emitter.assign:
            self._write(arguments[0], call)
        if callee is Emitter.assign:
            self._copy(self._types[call.args[0].name].struct, *arguments)
        if callee is None and _refers(self._types[name]):
            raise TypingError("a kernel cannot pass arrays or structs through a built-in function", call.loc)
        return {Place(LOCAL, name)} if _refers(self._types[name]) else set()

    def _apply(self, effects: Effects, arguments: list[set[Place]], call: Any, name: str) -> set[Place]:
        given = dict(zip(effects.parameters, arguments, strict=True))

        def here(places: Iterable[Place]) -> set[Place]:
            found: set[Place] = set()
            for place in places:
                if place.origin == PARAMETER:
                    reached = given[place.name]
                    for field in place.fields:
                        reached = self._load(reached, field)
                    found |= reached
                else:
                    found.add(Place(LOCAL, f"{name}/{place.name}") if place.origin == LOCAL else place)
            return found

        for (owner, field), places in effects.stored.items():
            self._store(here([owner]), field, here(places))
        self._write(here(effects.written), call)
        return here(effects.returned)

    def _places(self, variable: Any) -> set[Place]:
        return self._variables[variable.name]

    def _add(self, places: set[Place], more: set[Place]) -> None:
        if not more <= places:
            places |= more
            self._has_grown = True

    def _load(self, owners: set[Place], field: Field) -> set[Place]:
        """What has been stored in the field, and what it held from the start."""
        found = {owner._replace(fields=(*owner.fields, field)) for owner in owners if owner.origin != LOCAL}
        return found.union(*(self._stored.get((owner, field), ()) for owner in owners))

    def _store(self, owners: set[Place], field: Field, places: set[Place]) -> None:
        for owner in owners if places else ():
            self._add(self._stored[owner, field], places)

    def _copy(self, struct: type[Struct], targets: set[Place], sources: set[Place]) -> None:
        for field in struct.pointer_fields:
            self._store(targets, field, self._load(sources, field))

    def _write(self, places: set[Place], statement: Any) -> None:
        for place in places:
            if place.origin == GLOBAL:
                raise TypingError(f"{place.name} is a global array, which a kernel cannot write", statement.loc)
        self.written |= places
