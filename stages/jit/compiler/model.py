"""Teaches numba the three kinds of value that kernels add: vectors, flat arrays and structs."""

import hashlib
import operator
from dataclasses import dataclass
from typing import Any, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_constant, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import lower_builtin, models, register_model
from numba.np.numpy_support import from_dtype

from halfpel.stages.jit.compiler.target import Target
from halfpel.stages.jit.processor import host
from halfpel.stages.jit.structs import Array, Lanes, Scalar, Struct, kind_of

BYTE, INT32, INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
POINTER = BYTE.as_pointer()
SPAN = ir.LiteralStructType([POINTER, INT64])
"""An array: its address, and how many elements follow. Unless bounds are checked, LLVM drops the count."""


@dataclass
class Building:
    target: Target


building = Building(host().family)
"""What is being compiled for. numba's compiler lock guards it."""


def avx2_switch(module: Any) -> Any:
    """A constant that says whether the target has the AVX2 forms. The module of the entry point gives its value."""
    name = "halfpel.has_avx2"
    switch = module.globals.get(name) or ir.GlobalVariable(module, ir.IntType(1), name)
    switch.global_constant = True
    return switch


class VectorType(types.Type):
    def __init__(self, lane: Any, count: int) -> None:
        self.lane, self.count = lane, count
        super().__init__(f"{lane}x{count}")


class StructType(types.Type):
    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__qualname__}")

    @property
    def key(self) -> Any:
        """Not the name, which a reloaded module gives to another layout."""
        return self.struct


class ArrayType(types.Type):
    def __init__(self, element: Scalar | type[Struct]) -> None:
        self.element = element
        self.item = from_dtype(element.dtype) if isinstance(element, Scalar) else StructType(element)
        super().__init__(f"{self.item}[]")

    @property
    def key(self) -> Any:
        return self.item


def lane_type(scalar: Any) -> Any:
    """The LLVM type of a numba scalar in a register."""
    if isinstance(scalar, types.Float):
        return ir.FloatType() if scalar.bitwidth == 32 else ir.DoubleType()
    return ir.IntType(1 if isinstance(scalar, types.Boolean) else scalar.bitwidth)


def _register(numba_type: type, llvm_type: Any) -> None:
    @register_model(numba_type)
    class Model(models.PrimitiveModel):
        def __init__(self, manager: Any, instance: Any) -> None:
            super().__init__(manager, instance, llvm_type(instance))


_register(VectorType, lambda vector: ir.VectorType(lane_type(vector.lane), vector.count))
_register(StructType, lambda _: POINTER)
_register(ArrayType, lambda _: SPAN)


def widened(scalar: Any) -> Any:
    """Scalars are read as int64 or float64, so that arithmetic never depends on how they were stored."""
    if isinstance(scalar, types.Integer):
        return types.int64
    return types.float64 if isinstance(scalar, types.Float) else types.unliteral(scalar)


def type_of(annotation: Any) -> Any:
    if annotation is None:
        return types.none
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([type_of(member) for member in get_args(annotation)])
    return _type_of_kind(kind_of(annotation))


def _type_of_kind(kind: Any) -> Any:
    if isinstance(kind, Scalar):
        return widened(from_dtype(kind.dtype))
    if isinstance(kind, Lanes):
        return VectorType(from_dtype(kind.dtype), kind.count)
    return ArrayType(kind.element) if isinstance(kind, Array) else StructType(kind)


def span(builder: Any, pointer: Any, length: Any) -> Any:
    first = builder.insert_value(SPAN(ir.Undefined), builder.bitcast(pointer, POINTER), 0)
    return builder.insert_value(first, length, 1)


def element_address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, count: int | None) -> Any:
    """The address of `array[index]`. If bounds are checked, so many elements from there on must exist."""
    if building.target.checked and count is not None:
        beyond = builder.icmp_signed(">", index, builder.sub(builder.extract_value(array, 1), INT64(count)))
        with builder.if_then(builder.or_(builder.icmp_signed("<", index, INT64(0)), beyond), likely=False):
            context.call_conv.return_user_exc(builder, IndexError)
    offset = builder.mul(index, INT64(array_type.element.dtype.itemsize))
    return builder.gep(builder.extract_value(array, 0), [offset])


def read(builder: Any, address: Any, llvm_type: Any) -> Any:
    return builder.load(builder.bitcast(address, llvm_type.as_pointer()), align=1)


def write(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)


def copy_struct(builder: Any, struct: type[Struct], target: Any, source: Any) -> None:
    cgutils.raw_memmove(builder, target, source, INT64(1), struct.dtype.itemsize)


def _read_scalar(context: Any, builder: Any, address: Any, kind: Scalar) -> Any:
    stored = from_dtype(kind.dtype)
    if stored == types.boolean:
        return builder.icmp_unsigned("!=", read(builder, address, BYTE), BYTE(0))
    return context.cast(builder, read(builder, address, lane_type(stored)), stored, widened(stored))


def _write_scalar(context: Any, builder: Any, address: Any, kind: Scalar, value: Any, value_type: Any) -> None:
    stored = from_dtype(kind.dtype)
    value = context.cast(builder, value, value_type, stored)
    write(builder, address, builder.zext(value, BYTE) if stored == types.boolean else value)


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        array, key = args
        if not isinstance(array, ArrayType):
            return None
        if isinstance(key, types.SliceType):
            return signature(array, array, types.slice2_type)
        return (
            signature(widened(array.item), array, types.int64)
            if isinstance(key, types.Integer | types.Boolean)
            else None
        )


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        array, key, _value = args
        if isinstance(array, ArrayType) and isinstance(key, types.Integer):
            return signature(types.none, array, types.int64, widened(array.item))
        return None


@lower_builtin(operator.getitem, ArrayType, types.Integer)
def _get_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address = element_address(context, builder, sig.args[0], args[0], args[1], 1)
    element = sig.args[0].element
    return _read_scalar(context, builder, address, element) if isinstance(element, Scalar) else address


@lower_builtin(operator.getitem, ArrayType, types.SliceType)
def _get_rest(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    start = builder.extract_value(args[1], 0)
    address = element_address(context, builder, sig.args[0], args[0], start, 0)
    return span(builder, address, builder.sub(builder.extract_value(args[0], 1), start))


@lower_builtin(operator.setitem, ArrayType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address = element_address(context, builder, sig.args[0], args[0], args[1], 1)
    element = sig.args[0].element
    if isinstance(element, Scalar):
        _write_scalar(context, builder, address, element, args[2], sig.args[2])
    else:
        copy_struct(builder, element, address, args[2])
    return context.get_dummy_value()


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, instance: StructType, name: str) -> Any:
        return _type_of_kind(instance.struct.layout[name][0]) if name in instance.struct.layout else None


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, instance: StructType, value: Any, name: str) -> Any:
    kind, offset = instance.struct.layout[name]
    address = builder.gep(value, [INT64(offset)])
    if isinstance(kind, Scalar):
        return _read_scalar(context, builder, address, kind)
    if isinstance(kind, Array):
        return span(builder, address, INT64(kind.inline)) if kind.inline else read(builder, address, SPAN)
    return read(builder, address, POINTER)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    kind, offset = sig.args[0].struct.layout[name]
    address = builder.gep(args[0], [INT64(offset)])
    if isinstance(kind, Scalar):
        _write_scalar(context, builder, address, kind, args[1], sig.args[1])
    elif (isinstance(kind, Array) and kind.inline) or sig.args[1] != _type_of_kind(kind):
        raise TypeError(f"{sig.args[0]}.{name} cannot be set to {sig.args[1]}")
    else:
        write(builder, address, args[1])


class Table:
    """A global array, as a kernel sees it."""

    def __init__(self, array: np.ndarray[Any, Any]) -> None:
        self.array = array
        self._numba_type_ = ArrayType(Scalar(array.dtype))


@lower_constant(ArrayType)
def _freeze_table(_context: Any, builder: Any, _type: Any, table: Table) -> Any:
    content = table.array.tobytes()
    name = "table." + hashlib.sha256(content).hexdigest()[:16]
    variable = builder.module.globals.get(name)
    if variable is None:
        constant = cgutils.make_bytearray(content)
        variable = ir.GlobalVariable(builder.module, constant.type, name)
        variable.initializer, variable.global_constant = constant, True
        variable.linkage, variable.align = "linkonce_odr", 64 if building.target.uses_jit_link else 16
    return span(builder, variable, INT64(table.array.size))
