"""LLVM IR for the operations of `vector.py` and `machine.py`, and for the operators of vectors.

Every operation has a portable form, and an x86 or NEON form only where LLVM does not find the instruction by itself.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype

from halfpel.stages.jit import vector
from halfpel.stages.jit.compiler import model
from halfpel.stages.jit.compiler.model import INT32, INT64, POINTER, ArrayType, VectorType, lane_type
from halfpel.stages.jit.structs import Scalar

_JUNK = 0x5A


@dataclass
class Value:
    """An LLVM value with its numba type."""

    type: Any
    ir: Any

    @property
    def lane(self) -> Any:
        return self.type.lane if isinstance(self.type, VectorType) else self.type

    @property
    def constant(self) -> int:
        return int(self.type.literal_value)


_ARITHMETIC = {  # float, signed, unsigned
    operator.add: ("fadd", "add", "add"),
    operator.sub: ("fsub", "sub", "sub"),
    operator.mul: ("fmul", "mul", "mul"),
    operator.truediv: ("fdiv", "", ""),
    operator.and_: ("", "and_", "and_"),
    operator.or_: ("", "or_", "or_"),
    operator.xor: ("", "xor", "xor"),
    operator.lshift: ("", "shl", "shl"),
    operator.rshift: ("", "ashr", "lshr"),
}
_COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
    operator.ne: "!=",
}
BINARY_OPERATORS = (*_ARITHMETIC, *_COMPARISONS)


def _by_kind(lane: Any, for_float: Any, for_signed: Any, for_unsigned: Any) -> Any:
    return for_float if isinstance(lane, types.Float) else for_signed if getattr(lane, "signed", 0) else for_unsigned


class Emitter:
    """One public method per operation, under its name."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder

    def _scalar(self, value: Value, to: Any = types.int64) -> Any:
        return self._context.cast(self._builder, value.ir, value.type, to)

    def _intrinsic(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, kind, name), arguments)

    def _generic(self, name: str, like: Value, *arguments: Any, result: Any = None) -> Any:
        """Call one of LLVM's intrinsics that exist for every type."""
        lanes = f"v{like.type.count}" if isinstance(like.type, VectorType) else ""
        suffix = f"{lanes}{_by_kind(like.lane, 'f', 'i', 'i')}{like.lane.bitwidth}"
        return self._intrinsic(f"llvm.{name}.{suffix}", result or like.ir.type, *arguments)

    def _x86(self, sse: str, avx2: str, lane: Any, *arguments: Value) -> Value | None:
        """The result of an x86 instruction, if the architecture has one for vectors of this size."""
        bits = arguments[0].type.count * arguments[0].lane.bitwidth
        if not model.building.target.triple.startswith("x86_64") or bits not in (128, 256):
            return None
        count = bits // lane.bitwidth
        name = f"llvm.x86.{sse if bits == 128 else avx2}"
        result = self._intrinsic(name, ir.VectorType(lane_type(lane), count), *(value.ir for value in arguments))
        return Value(VectorType(lane, count), result)

    @property
    def _has_neon(self) -> bool:
        return model.building.target.triple.startswith(("aarch64", "arm64"))

    def _by_registers(self, each: Callable[[Value, int], Value], value: Value) -> Value:
        """NEON's have 16 bytes. `each` gets the lanes that fill one, and its number."""
        lanes = 128 // value.lane.bitwidth
        starts = range(0, value.type.count, lanes)
        results = [each(self._shuffle(value, value, range(at, at + lanes)), at // lanes) for at in starts]
        while len(results) > 1:
            results = [self.join(*results[at : at + 2]) for at in range(0, len(results), 2)]
        return results[0]

    def _long_pair_sums(self, value: Value, lane: Any) -> Value:
        """Of unsigned lanes, in lanes of twice their width."""
        if not self._has_neon or value.type.count * value.lane.bitwidth % 128:
            return self._pair_sums(self._convert(value, lane))
        count = 128 // lane.bitwidth
        name = f"llvm.aarch64.neon.uaddlp.v{count}i{lane.bitwidth}.v{2 * count}i{value.lane.bitwidth}"
        result = ir.VectorType(lane_type(lane), count)
        return self._by_registers(
            lambda part, _: Value(VectorType(lane, count), self._intrinsic(name, result, part.ir)), value
        )

    def _either(self, native: Value | None, portable: Value) -> Value:
        """LLVM drops the form that the target does not use. So numba's work, which takes longer, serves both."""
        if native is None:
            return portable
        has_avx2 = self._builder.load(model.avx2_switch(self._builder.module))
        return Value(portable.type, self._builder.select(has_avx2, native.ir, portable.ir))

    def _shuffle(self, a: Value, b: Value, lanes: Iterable[int]) -> Value:
        order = [int(lane) for lane in lanes]
        mask = ir.Constant(ir.VectorType(INT32, len(order)), order)
        return Value(VectorType(a.lane, len(order)), self._builder.shuffle_vector(a.ir, self._like(b, a).ir, mask))

    def _rearranged(self, definition: Callable[..., Any], a: Value, b: Value, *constants: Value) -> Value:
        """A shuffle in the order that the operation's numpy definition gives to numbered lanes."""
        first, second = np.arange(2 * a.type.count, dtype=f"u{a.lane.bitwidth // 8}").reshape(2, -1)
        return self._shuffle(a, b, definition(first, second, *(value.constant for value in constants)))

    def _splat(self, value: Value, lane: Any, count: int) -> Value:
        empty = ir.VectorType(lane_type(lane), count)(ir.Undefined)
        one = Value(VectorType(lane, count), self._builder.insert_element(empty, self._scalar(value, lane), INT32(0)))
        return self._shuffle(one, one, [0] * count)

    def _like(self, value: Value | int, other: Value) -> Value:
        """`value` as a vector of the other's type."""
        if isinstance(value, int):
            return Value(other.type, other.ir.type([value] * other.type.count))
        if not isinstance(value.type, VectorType):
            return self._splat(value, other.lane, other.type.count)
        if value.type != other.type:
            raise TypeError(f"{value.type} does not go with {other.type}")
        return value

    def _convert(self, value: Value, lane: Any) -> Value:
        if isinstance(value.lane, types.Float) and isinstance(lane, types.Float):
            name = "fpext" if lane.bitwidth > value.lane.bitwidth else "fptrunc"
        elif isinstance(value.lane, types.Float) or isinstance(lane, types.Float):
            name = _by_kind(value.lane, "fptosi", "sitofp", "uitofp")
        else:
            wider = lane.bitwidth > lane_type(value.lane).width
            name = _by_kind(value.lane, "", "sext", "zext") if wider else "trunc"
        result = getattr(self._builder, name)(value.ir, ir.VectorType(lane_type(lane), value.type.count))
        return Value(VectorType(lane, value.type.count), result)

    def _reinterpret(self, value: Value, lane: Any) -> Value:
        count = value.type.count * value.lane.bitwidth // lane.bitwidth
        return Value(VectorType(lane, count), self._builder.bitcast(value.ir, ir.VectorType(lane_type(lane), count)))

    def _pair_sums(self, value: Value) -> Value:
        even, odd = (self._shuffle(value, value, range(first, value.type.count, 2)) for first in (0, 1))
        return self.binary(operator.add, even, odd)

    def _address(self, array: Value, index: Value, count: int | None) -> Any:
        return model.element_address(self._context, self._builder, array.type, array.ir, self._scalar(index), count)

    def _extreme(self, name: str, a: Value, b: Value | int) -> Value:
        if isinstance(a.type, VectorType):
            b = self._like(b, a)
        else:
            assert isinstance(b, Value)
            common = (
                types.float64 if isinstance(a.type, types.Float) or isinstance(b.type, types.Float) else types.int64
            )
            a, b = Value(common, self._scalar(a, common)), Value(common, self._scalar(b, common))
        if isinstance(a.lane, types.Float):
            first = self._builder.fcmp_ordered("<" if name == "min" else ">", a.ir, b.ir)
            return Value(a.type, self._builder.select(first, a.ir, b.ir))
        return Value(a.type, self._generic(_by_kind(a.lane, "", "s", "u") + name, a, a.ir, b.ir))

    def _reduce(self, name: str, value: Value) -> Value:
        result = self._generic(f"vector.reduce.{name}", value, value.ir, result=lane_type(value.lane))
        return Value(types.int64, self._scalar(Value(value.lane, result)))

    def _stack(self, size: int) -> Any:
        """numba's helper would store an array of zeros, and LLVM then keep a struct's fields byte by byte."""
        with self._builder.goto_entry_block():
            memory = self._builder.alloca(ir.ArrayType(model.BYTE, size))
        memory.align = 32
        return self._builder.bitcast(memory, POINTER)

    # Operators and builtins

    def binary(self, python_operator: Any, a: Value, b: Value | int) -> Value:
        if not isinstance(a.type, VectorType):
            assert isinstance(b, Value)
            a = self._like(a, b)
        b, builder = self._like(b, a), self._builder
        if python_operator in _COMPARISONS:
            compare = _by_kind(a.lane, builder.fcmp_ordered, builder.icmp_signed, builder.icmp_unsigned)
            return Value(VectorType(types.boolean, a.type.count), compare(_COMPARISONS[python_operator], a.ir, b.ir))
        return Value(a.type, getattr(builder, _by_kind(a.lane, *_ARITHMETIC[python_operator]))(a.ir, b.ir))

    def negate(self, a: Value) -> Value:
        return self.binary(operator.sub, self._like(0, a), a)

    def abs(self, a: Value) -> Value:
        a = (
            a
            if isinstance(a.type, VectorType)
            else Value(model.widened(a.type), self._scalar(a, model.widened(a.type)))
        )
        if isinstance(a.lane, types.Float):
            return Value(a.type, self._generic("fabs", a, a.ir))
        return Value(a.type, self._generic("abs", a, a.ir, cgutils.false_bit))

    def min(self, a: Value, b: Value) -> Value:
        return self._extreme("min", a, b)

    def max(self, a: Value, b: Value) -> Value:
        return self._extreme("max", a, b)

    def to_int(self, a: Value) -> Value:
        return Value(types.int64, self._scalar(a))

    def to_float(self, a: Value) -> Value:
        return Value(types.float64, self._scalar(a, types.float64))

    # vector.py

    minimum, maximum = min, max

    def load(self, array: Value, index: Value, lanes: Value) -> Value:
        kind = ir.VectorType(lane_type(array.type.item), lanes.constant)
        loaded = model.read(self._builder, self._address(array, index, lanes.constant), kind)
        return Value(VectorType(array.type.item, lanes.constant), loaded)

    def store(self, array: Value, index: Value, value: Value) -> None:
        if value.lane != array.type.item:
            raise TypeError(f"{value.type} cannot be stored in {array.type}")
        model.write(self._builder, self._address(array, index, value.type.count), value.ir)

    def splat(self, value: Value, dtype: Value, lanes: Value) -> Value:
        return self._splat(value, dtype.type.dtype, lanes.constant)

    def convert(self, value: Value, dtype: Value) -> Value:
        return self._convert(value, dtype.type.dtype)

    def saturate(self, value: Value, dtype: Value) -> Value:
        lane = dtype.type.dtype
        return self._convert(self._extreme("min", self._extreme("max", value, lane.minval), lane.maxval), lane)

    def rounded(self, value: Value) -> Value:
        def native(lanes: Value) -> Any:
            return self._x86("sse2.cvtps2dq", "avx.cvt.ps2dq.256", types.int32, lanes)

        if (whole := native(value)) is None:
            return self._convert(Value(value.type, self._generic("rint", value, value.ir)), types.int32)
        # Any x86-64 can do four lanes. Without SSE4.1, `rint` would call the maths library for each.
        fours = [native(self._shuffle(value, value, range(at, at + 4))) for at in range(0, value.type.count, 4)]
        return self._either(whole, self.join(*fours) if fours[1:] else fours[0])

    def reinterpret(self, value: Value, dtype: Value) -> Value:
        return self._reinterpret(value, dtype.type.dtype)

    def join(self, a: Value, b: Value) -> Value:
        return self._shuffle(a, b, range(2 * a.type.count))

    def low_half(self, value: Value) -> Value:
        return self._shuffle(value, value, range(value.type.count // 2))

    def high_half(self, value: Value) -> Value:
        return self._shuffle(value, value, range(value.type.count // 2, value.type.count))

    def every(self, value: Value, first: Value, step: Value) -> Value:
        return self._shuffle(value, value, range(first.constant, value.type.count, step.constant))

    def slide(self, a: Value, b: Value, count: Value) -> Value:
        return self._rearranged(vector.slide, a, b, count)

    def lookup(self, table: Value, indices: Value) -> Value:
        repeated = self._shuffle(table, table, [lane % table.type.count for lane in range(indices.type.count)])
        if self._has_neon and indices.type.count % 16 == 0:

            def looked_up(part: Value, number: int) -> Value:
                own = self._shuffle(repeated, repeated, range(16 * number, 16 * number + 16))
                places = self.binary(operator.and_, part, 0x8F).ir  # any place past the table gives 0
                return Value(part.type, self._intrinsic("llvm.aarch64.neon.tbl1.v16i8", part.ir.type, own.ir, places))

            return self._by_registers(looked_up, indices)
        native = self._x86("ssse3.pshuf.b.128", "avx2.pshuf.b", types.uint8, repeated, indices)
        builder, places, result = self._builder, self.binary(operator.and_, indices, 15).ir, indices.ir
        for lane in range(indices.type.count):
            place = builder.add(
                builder.extract_element(places, INT32(lane)), model.BYTE(lane // 16 * 16 % table.type.count)
            )
            result = builder.insert_element(result, builder.extract_element(table.ir, place), INT32(lane))
        wanted = self.binary(operator.le, indices, 127)
        return self._either(native, self.where(wanted, Value(indices.type, result), self._like(0, indices)))

    def interleave(self, a: Value, b: Value) -> Value:
        return self._rearranged(vector.interleave, a, b)

    def zip_low(self, a: Value, b: Value, group: Value) -> Value:
        return self._rearranged(vector.zip_low, a, b, group)

    def zip_high(self, a: Value, b: Value, group: Value) -> Value:
        return self._rearranged(vector.zip_high, a, b, group)

    def where(self, mask: Value, a: Value, b: Value) -> Value:
        return Value(a.type, self._builder.select(mask.ir, a.ir, self._like(b, a).ir))

    def average(self, a: Value, b: Value) -> Value:
        b, size = self._like(b, a), "b" if a.lane.bitwidth == 8 else "w"
        native = self._x86(f"sse2.pavg.{size}", f"avx2.pavg.{size}", a.lane, a, b)
        half_difference = self.binary(operator.rshift, self.binary(operator.xor, a, b), 1)
        return self._either(native, self.binary(operator.sub, self.binary(operator.or_, a, b), half_difference))

    def scale(self, a: Value, fraction: Value) -> Value:
        fraction = self._like(fraction, a)
        native = self._x86("ssse3.pmul.hr.sw.128", "avx2.pmul.hr.sw", types.int16, a, fraction)
        product = self.binary(operator.mul, self._convert(a, types.int32), self._convert(fraction, types.int32))
        rounded = self.binary(operator.rshift, self.binary(operator.add, product, 0x4000), 15)
        return self._either(native, self._convert(rounded, types.int16))

    def dot_pairs(self, a: Value, b: Value) -> Value:
        b = self._like(b, a)
        native = self._x86("sse2.pmadd.wd", "avx2.pmadd.wd", types.int32, a, b)
        products = self.binary(operator.mul, self._convert(a, types.int32), self._convert(b, types.int32))
        return self._either(native, self._pair_sums(products))

    def dot_bytes(self, samples: Value, weights: Value) -> Value:
        native = self._x86("ssse3.pmadd.ub.sw.128", "avx2.pmadd.ub.sw", types.int16, samples, weights)
        count = samples.type.count
        halves = [
            [self._shuffle(each, each, range(first, count, 2)) for each in (samples, weights)] for first in (0, 1)
        ]
        even, odd = (self.binary(operator.mul, *(self._convert(each, types.int16) for each in half)) for half in halves)
        return self._either(native, self.binary(operator.add, even, odd))

    def add_pairs(self, value: Value) -> Value:
        native = self._x86("ssse3.pmadd.ub.sw.128", "avx2.pmadd.ub.sw", types.int16, value, self._like(1, value))
        return self._either(native, self._long_pair_sums(value, types.int16))

    def distances(self, a: Value, b: Value) -> Value:
        native = self._x86("sse2.psad.bw", "avx2.psad.bw", types.int64, a, self._like(b, a))
        difference = self.binary(operator.sub, self.max(a, b), self.min(a, b))
        sums = self._long_pair_sums(self._long_pair_sums(difference, types.uint16), types.int32)
        return self._either(native and self._reinterpret(native, types.int32), sums)

    def total(self, value: Value) -> Value:
        if not isinstance(value.lane, types.Integer):
            raise TypeError("the sum of float lanes would depend on their order")
        return self._reduce("add", value)

    def largest(self, value: Value) -> Value:
        return self._reduce("smax" if value.lane.signed else "umax", value)

    def bitmask(self, mask: Value) -> Value:
        return Value(
            types.int64, self._builder.zext(self._builder.bitcast(mask.ir, ir.IntType(mask.type.count)), INT64)
        )

    # machine.py

    def scratch(self, dtype: Value, length: Value) -> Value:
        element = Scalar(as_dtype(dtype.type.dtype))
        memory = self._stack(size := length.constant * element.dtype.itemsize)
        if model.building.target.checked:  # so that a kernel which reads what it has not written gives other results
            cgutils.memset(self._builder, memory, INT64(size), _JUNK)
        return Value(ArrayType(element), model.span(self._builder, memory, INT64(length.constant)))

    def recast(self, array: Value, dtype: Value) -> Value:
        builder, element = self._builder, Scalar(as_dtype(dtype.type.dtype))
        size = builder.mul(builder.extract_value(array.ir, 1), INT64(array.type.element.dtype.itemsize))
        length = builder.sdiv(size, INT64(element.dtype.itemsize))
        return Value(ArrayType(element), model.span(builder, builder.extract_value(array.ir, 0), length))

    def new(self, struct: Value) -> Value:
        size = struct.type.subject.dtype.itemsize
        memory = self._stack(size)
        cgutils.memset(self._builder, memory, INT64(size), 0)
        return Value(model.StructType(struct.type.subject), memory)

    def new_records(self, struct: Value, length: Value) -> Value:
        size = length.constant * struct.type.subject.dtype.itemsize
        memory = self._stack(size)
        cgutils.memset(self._builder, memory, INT64(size), 0)
        return Value(ArrayType(struct.type.subject), model.span(self._builder, memory, INT64(length.constant)))

    def assign(self, target: Value, source: Value) -> None:
        if target.type != source.type:
            raise TypeError(f"{source.type} cannot be assigned to {target.type}")
        model.copy_struct(self._builder, target.type.struct, target.ir, source.ir)

    def read_word(self, data: Value, index: Value) -> Value:
        return Value(types.int64, self._builder.bswap(model.read(self._builder, self._address(data, index, 8), INT64)))

    def write_word(self, data: Value, index: Value, word: Value) -> None:
        model.write(self._builder, self._address(data, index, 8), self._builder.bswap(self._scalar(word)))

    def top_bits(self, word: Value, count: Value) -> Value:
        return Value(
            types.int64, self._builder.lshr(self._scalar(word), self._builder.sub(INT64(64), self._scalar(count)))
        )

    def bit_length(self, value: Value) -> Value:
        return Value(
            types.int64, self._builder.sub(INT64(64), self._builder.ctlz(self._scalar(value), cgutils.false_bit))
        )

    def trailing_zeros(self, value: Value) -> Value:
        return Value(types.int64, self._builder.cttz(self._scalar(value), cgutils.false_bit))

    def choose(self, condition: Value, a: Value, b: Value) -> Value:
        chosen = self._builder.select(self._scalar(condition, types.boolean), self._scalar(a), self._scalar(b))
        chosen.set_metadata("unpredictable", self._builder.module.add_metadata([]))
        return Value(types.int64, chosen)

    def prefetch(self, array: Value, index: Value) -> None:
        reading, keep, data = INT32(0), INT32(3), INT32(1)
        self._intrinsic("llvm.prefetch.p0", ir.VoidType(), self._address(array, index, None), reading, keep, data)

    def call_entry(self, entry: Value, argument: Value) -> Value:
        builder = self._builder
        function = builder.inttoptr(self._scalar(entry), ir.FunctionType(INT32, [POINTER, INT64]).as_pointer())
        return Value(types.int64, builder.zext(builder.call(function, [POINTER(None), self._scalar(argument)]), INT64))

    def claim(self, counter: Value) -> Value:
        address = self._builder.bitcast(self._address(counter, Value(types.int64, INT64(0)), 1), INT64.as_pointer())
        return Value(types.int64, self._builder.atomic_rmw("add", address, INT64(1), "acq_rel"))

    def publish(self, progress: Value, index: Value, value: Value) -> None:
        address = self._builder.bitcast(self._address(progress, index, 1), INT64.as_pointer())
        self._builder.store_atomic(self._scalar(value), address, "release", 8)

    def wait_for(self, progress: Value, index: Value, value: Value) -> None:
        builder = self._builder
        address = builder.bitcast(self._address(progress, index, 1), INT64.as_pointer())
        wanted = self._scalar(value)
        look, give_way, done = (builder.append_basic_block() for _ in range(3))
        builder.branch(look)
        builder.position_at_end(look)
        builder.cbranch(builder.icmp_signed("<", builder.load_atomic(address, "acquire", 8), wanted), give_way, done)
        builder.position_at_end(give_way)
        self._intrinsic("SwitchToThread" if "windows" in model.building.target.triple else "sched_yield", INT32)
        builder.branch(look)
        builder.position_at_end(done)
