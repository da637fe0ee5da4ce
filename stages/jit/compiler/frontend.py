"""Runs numba over a kernel and all that it calls, and links the result into one unoptimised LLVM module.

`numba.njit` would optimise and emit each kernel again at every level of the calls above it. Stopping at the IR, and
optimising only entry points, is several times quicker.
"""

import operator
from collections.abc import Callable
from functools import cache, partial
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import compiler, registry, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import AnalysisPass, PassManager, register_pass
from numba.core.errors import TypingError
from numba.core.imputils import lower_constant
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from halfpel.stages.jit.compiler import model, writes
from halfpel.stages.jit.compiler.model import INT32, INT64, POINTER, ArrayType, StructType, VectorType, type_of
from halfpel.stages.jit.compiler.operations import BINARY_OPERATORS, Emitter, Value
from halfpel.stages.jit.compiler.subscripts import check_subscripts
from halfpel.stages.jit.compiler.target import Target
from halfpel.stages.jit.definition import Definition, is_operation, map_tuple
from halfpel.stages.jit.structs import Struct

Emit = Callable[..., Value | None]

_typing, _context = registry.cpu_target.typing_context, registry.cpu_target.target_context
_BUILTINS = {
    "min": Emitter.min,
    "max": Emitter.max,
    "abs": Emitter.abs,
    "int": Emitter.to_int,
    "float": Emitter.to_float,
}


def translate(entry: Definition, target: Target) -> Any:
    """A module whose function `entry.name` takes C arguments as `Kernel` passes them, and returns 0 if all is well."""
    with global_compiler_lock:
        model.building.target = target.family
        lowered = [_lower(kernel, target.family) for kernel in reversed(entry.with_callees())]
        start = _entry_point(entry, lowered[-1])
        model.avx2_switch(start).initializer = ir.IntType(1)(target.has_avx2)
        program = llvm.parse_assembly(str(start))
        for module in dict.fromkeys(module for result in reversed(lowered) for module in result.library.modules):
            program.link_in(module, preserve=True)
        return program


def arrays_written_by(entry: Definition, target: Target) -> list[str]:
    with global_compiler_lock:
        model.building.target = target.family
        return writes.written_arrays(_effects_of(entry), entry.function.__annotations__)


def _effects_of(kernel: Definition) -> Any:
    return _lower(kernel, model.building.target).metadata["effects"]


@register_pass(mutates_CFG=False, analysis_only=True)
class _CheckArrays(AnalysisPass):
    _name = "halfpel_check_arrays"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        statements = [statement for block in state.func_ir.blocks.values() for statement in block.body]
        check_subscripts(statements, state.typemap)
        state.metadata["effects"] = writes.find_effects(state.func_ir.arg_names, statements, state.typemap, _effects_of)
        return False


class _Library(JITCodeLibrary):
    """Collects IR and does nothing with it."""

    def __init__(self, name: str) -> None:
        super().__init__(_context.codegen(), name)
        self.modules: list[Any] = []

    def add_llvm_module(self, module: Any) -> None:
        self.modules.append(module)

    def add_linking_library(self, library: Any) -> None:
        self.modules.append(library._get_module_for_linking())


class _Pipeline(compiler.CompilerBase):
    """The few passes that the language of kernels needs."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            _CheckArrays,
            typed_passes.PreLowerStripPhis,
            typed_passes.IRLegalization,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


def _signature(kernel: Definition) -> Any:
    annotations = dict(kernel.function.__annotations__)
    return signature(type_of(annotations.pop("return")), *map(type_of, annotations.values()))


@cache
def _lower(kernel: Definition, _target: Target) -> Any:
    names = {name: _Operation(emit).value() for name, emit in _BUILTINS.items()}
    names |= {name: _as_seen_by_kernels(value, {}) for name, value in kernel.frozen.globals.items()}
    function = FunctionType(kernel.function.__code__, {"__name__": kernel.function.__module__, **names})
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", bool(kernel.inline)
    typed = _signature(kernel)
    result = compiler.compile_extra(
        _typing, _context, function, typed.args, typed.return_type, flags, {}, _Library(kernel.name), _Pipeline
    )
    if kernel.inline is False:
        result.library.modules[-1].get_function(result.fndesc.mangled_name).add_function_attribute("noinline")
    return result


def _entry_point(entry: Definition, lowered: Any) -> Any:
    typed = _signature(entry)
    c_types = [POINTER]
    for parameter in typed.args:
        c_types += (
            [INT64, INT64]
            if isinstance(parameter, ArrayType)
            else [ir.DoubleType() if parameter == types.float64 else INT64]
        )
    module = _context.create_module(entry.name)
    function = ir.Function(module, ir.FunctionType(INT32, c_types), entry.name)
    builder = ir.IRBuilder(function.append_basic_block())
    received = iter(function.args[1:])
    arguments = []
    for parameter in typed.args:
        value = next(received)
        if isinstance(parameter, ArrayType):
            value = model.span(builder, builder.inttoptr(value, POINTER), next(received))
        elif isinstance(parameter, StructType):
            value = builder.inttoptr(value, POINTER)
        elif parameter == types.boolean:
            value = builder.icmp_signed("!=", value, INT64(0))
        arguments.append(value)
    status, result = _context.call_internal_no_propagate(builder, lowered.fndesc, typed, arguments)
    if typed.return_type != types.none:
        model.write(
            builder,
            function.args[0],
            builder.zext(result, model.BYTE) if typed.return_type == types.boolean else result,
        )
    builder.ret(builder.zext(status.is_error, INT32))
    return module


class _Global(types.Opaque, types.Callable):
    """The type of one struct class, kernel or operation that a kernel names."""

    def __init__(self, subject: Any) -> None:
        self.subject = subject
        super().__init__(getattr(subject, "__qualname__", ""))

    @property
    def key(self) -> Any:
        return self.subject

    def value(self) -> Any:
        """An object of this type."""
        return SimpleNamespace(_numba_type_=self)

    def get_call_type(self, _typing: Any, _args: Any, _keywords: Any) -> Any:
        raise TypingError(f"make a struct with new({self.name})")

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, _signature: Any) -> Any:
        return self


class _Operation(_Global):
    def get_call_type(self, _typing: Any, args: Any, _keywords: Any) -> Any:
        _register(self, partial(_emit, self.subject))
        return _operation_signature(self.subject, tuple(args))


class _Callee(_Global):
    def get_call_type(self, _typing: Any, args: Any, keywords: Any) -> Any:
        typed = _signature(self.subject)
        fits = len(args) == len(typed.args) and all(map(_converts, args, typed.args))
        if keywords or not fits:
            raise TypingError(f"{self.name} takes {typed.args}, not {args}")
        _register(self, self._call)
        return typed

    def _call(self, context: Any, builder: Any, typed: Any, args: Any) -> Any:
        return context.call_internal(builder, _lower(self.subject, model.building.target).fndesc, typed, args)


def _converts(given: Any, wanted: Any) -> bool:
    return _typing.can_convert(given, wanted) is not None and (
        wanted != types.int64 or not isinstance(given, types.Float)
    )


for _kind in (_Global, _Operation, _Callee):
    register_model(_kind)(models.OpaqueModel)
lower_constant(_Global)(lambda context, *_: context.get_dummy_value())

_registered: set[Any] = set()


def _register(callee: _Global, lowering: Any) -> None:
    if callee not in _registered:
        _registered.add(callee)
        _context.insert_func_defn([(lowering, callee, (types.VarArg(types.Any),))])


def _as_seen_by_kernels(value: Any, modules: dict[ModuleType, ModuleType]) -> Any:
    """`modules` holds those that are done, since they may import each other."""
    if isinstance(value, np.ndarray):
        return model.Table(value)
    if isinstance(value, Definition):
        return _Callee(value).value()
    if isinstance(value, type) and issubclass(value, Struct):
        return _Global(value).value()
    if isinstance(value, tuple):
        return map_tuple(partial(_as_seen_by_kernels, modules=modules), value)
    if isinstance(value, ModuleType):
        if value not in modules:
            seen = modules[value] = ModuleType(value.__name__)
            vars(seen).update({name: _as_seen_by_kernels(member, modules) for name, member in vars(value).items()})
        return modules[value]
    return _Operation(getattr(Emitter, value.__name__)).value() if is_operation(value) else value


def _emit(emit: Emit, context: Any, builder: Any, typed: Any, args: Any) -> Any:
    result = emit(Emitter(context, builder), *map(Value, typed.args, args))
    return context.get_dummy_value() if result is None else result.ir


@cache
def _operation_signature(emit: Emit, args: tuple[Any, ...]) -> Any:
    """An operation's result has whatever type comes of emitting it into a function that is thrown away."""
    function = ir.Function(ir.Module(), _context.call_conv.get_function_type(types.none, ()), "trial")
    builder = ir.IRBuilder(function.append_basic_block())
    values = [Value(argument, _context.get_value_type(argument)(ir.Undefined)) for argument in args]
    try:
        result = emit(Emitter(_context, builder), *values)
    except (TypeError, AttributeError) as error:
        raise TypingError(f"an operation cannot take {args}: {error}") from error
    return signature(types.none if result is None else result.type, *args)


def _add_operator(python_operator: Any, emit: Emit, *patterns: tuple[Any, ...]) -> None:
    @infer_global(python_operator)
    class Template(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            if any(isinstance(argument, VectorType) for argument in args):
                return _operation_signature(emit, tuple(map(types.unliteral, args)))
            return None

    for pattern in patterns:
        lower_builtin(python_operator, *pattern)(partial(_emit, emit))


def _add_binary_operator(python_operator: Any) -> None:
    def emit(emitter: Emitter, a: Value, b: Value) -> Value:
        return emitter.binary(python_operator, a, b)

    patterns = (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)
    _add_operator(python_operator, emit, *patterns)
    if in_place := getattr(operator, "i" + python_operator.__name__.rstrip("_"), None):
        _add_operator(in_place, emit, *patterns)


for _operator in BINARY_OPERATORS:
    _add_binary_operator(_operator)
_add_operator(operator.neg, Emitter.negate, (VectorType,))
