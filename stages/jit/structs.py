"""The types of kernel parameters, and the structs that group them.

A kernel's annotations are its one signature. They may be:

- `int`, `float` and `bool`. Inside a kernel all integers are int64 and all floats float64.
- `U8`, `I8`, `I16`, `I32`, `I64`, `F32`: an array, seen as flat memory. `array[i]` reads and writes, and `array[i:]` is
  the rest of it. There is no `len`, and no stop, step or negative index. A two-dimensional array may have gaps between
  its rows.
- A `Struct`, passed by reference, or `Records[SomeStruct]`, an array of them.
- Between kernels only: vectors, and tuples of any of these.
"""

import ctypes
from dataclasses import dataclass, field
from struct import Struct as Packing
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Self, TypeVar, cast, get_args, get_origin, overload

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Scalar:
    dtype: np.dtype[Any]


@dataclass(frozen=True)
class Array:
    """A pointer and a length; or, with `inline`, so many elements inside a struct."""

    element: "Scalar | type[Struct]"
    inline: int = 0
    dtype: np.dtype[Any] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dtype", self.element.dtype)


@dataclass(frozen=True)
class Lanes:
    dtype: np.dtype[Any]
    count: int


U8 = Annotated[NDArray[np.uint8], Array(Scalar(np.dtype(np.uint8)))]
I8 = Annotated[NDArray[np.int8], Array(Scalar(np.dtype(np.int8)))]
I16 = Annotated[NDArray[np.int16], Array(Scalar(np.dtype(np.int16)))]
I32 = Annotated[NDArray[np.int32], Array(Scalar(np.dtype(np.int32)))]
I64 = Annotated[NDArray[np.int64], Array(Scalar(np.dtype(np.int64)))]
F32 = Annotated[NDArray[np.float32], Array(Scalar(np.dtype(np.float32)))]

# Narrow fields, for structs that are kept in arrays.
UInt8 = Annotated[int, Scalar(np.dtype(np.uint8))]
Int8 = Annotated[int, Scalar(np.dtype(np.int8))]
Int16 = Annotated[int, Scalar(np.dtype(np.int16))]
Int32 = Annotated[int, Scalar(np.dtype(np.int32))]
Float32 = Annotated[float, Scalar(np.dtype(np.float32))]

_PLAIN = {int: Scalar(np.dtype(np.int64)), float: Scalar(np.dtype(np.float64)), bool: Scalar(np.dtype(np.bool_))}

_pointer_at = ctypes.c_int64.from_address
_pack_extent = Packing("qq").pack_into
"""ctypes would make an array of the two numbers first, which takes several times as long."""
_OBJECT_HEAD = object.__basicsize__

S = TypeVar("S", bound="Struct")


class Records(Generic[S]):
    """How an array of structs looks to the type checker. It really is a structured numpy array."""

    @overload
    def __getitem__(self, key: int) -> S: ...
    @overload
    def __getitem__(self, key: slice) -> Self: ...
    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    def __getitem__(self, key: int | slice | str) -> Any:
        raise TypeError("Records is only an annotation")

    def __setitem__(self, key: int, value: S) -> None:
        raise TypeError("Records is only an annotation")


if TYPE_CHECKING:
    from _ctypes import _PyCStructType as _StructureType
else:
    _StructureType = type(ctypes.Structure)


class _Layout(_StructureType):
    """Turns a class's annotations into the fields of a C structure."""

    def __init__(cls: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        if cls.__bases__ == (ctypes.Structure,):
            return
        kinds = {name: kind_of(annotation) for name, annotation in cls.__annotations__.items()}
        stored = {name: name if isinstance(kind, Scalar) else f"_{name}" for name, kind in kinds.items()}
        cls._fields_ = [(stored[name], _ctype_of(kind)) for name, kind in kinds.items()]
        cls.layout = {name: (kind, getattr(cls, stored[name]).offset) for name, kind in kinds.items()}
        cls.dtype = np.dtype(cls)
        cls.dtype.names = tuple(kinds)
        for name, kind in kinds.items():
            if isinstance(kind, Array) and kind.inline:
                setattr(cls, name, _Inline(name, kind))
            elif not isinstance(kind, Scalar):
                setattr(cls, name, _reference(name, kind, getattr(cls, stored[name])))
        cls.pointer_fields = tuple(name for name in kinds if isinstance(vars(cls)[name], property))


class Struct(ctypes.Structure, metaclass=_Layout):
    """Named fields that Python and kernels both read and write. Fields start as zero.

    Declare fields as annotations, with the types of kernel parameters. An array or struct field is a reference, which
    only Python or only kernels may set; `Annotated[I16, 8]` is eight elements inside the struct.

    `copy.copy` shares what the references lead to. `copy.deepcopy` and `pickle` copy it, and leave a reference unset
    unless Python set it.
    """

    dtype: ClassVar[np.dtype[Any]]
    layout: ClassVar[dict[str, tuple["Kind", int]]]
    """The kind and byte offset of each field."""
    pointer_fields: ClassVar[tuple[str, ...]]
    """The fields that hold an address."""

    @classmethod
    def zeros(cls, count: int) -> Records[Self]:
        return cast(Records[Self], np.zeros(count, cls.dtype))

    def __copy__(self) -> Self:
        copy = type(self).from_buffer_copy(self)
        vars(copy).update(vars(self))
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        content, state = bytearray(self), dict(vars(self))
        for name in self.pointer_fields:
            kind, offset = self.layout[name]
            size = ctypes.sizeof(_ctype_of(kind))
            content[offset : offset + size] = bytes(size)
            if (value := state.pop(held_as(name), None)) is None:
                continue
            if isinstance(kind, Array) and isinstance(kind.element, type) and kind.element.pointer_fields:
                raise TypeError(f"{type(self).__name__}.{name} cannot be copied: its records hold addresses")
            state[name] = _WithGaps(value) if isinstance(kind, Array) and not value.flags.c_contiguous else value
        return type(self).from_buffer_copy, (bytes(content),), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)


class _WithGaps:
    """Pickles as an array whose rows are as far apart as before. numpy would pack them, unknown to a `stride` field."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array

    def __reduce__(self) -> tuple[Any, ...]:
        return _spread, (self._array, self._array.strides)


def _spread(rows: NDArray[Any], strides: tuple[int, int]) -> NDArray[Any]:
    memory = np.zeros((len(rows) - 1) * strides[0] + rows[0].nbytes, np.uint8)
    array: NDArray[Any] = np.ndarray(rows.shape, rows.dtype, memory, strides=strides)
    array[:] = rows
    return array


class _Inline:
    def __init__(self, name: str, kind: Array) -> None:
        self._stored, self._dtype = f"_{name}", kind.dtype

    def __get__(self, struct: Struct, _: type) -> NDArray[Any]:
        return np.frombuffer(getattr(struct, self._stored), self._dtype)

    def __set__(self, struct: Struct, values: Any) -> None:
        getattr(struct, self._stored)[:] = values


def held_as(name: str) -> str:
    """The plain attribute in which a struct keeps what a reference leads to. Reading it runs no Python code."""
    return f"_held_{name}"


def _reference(name: str, kind: "Kind", stored: Any) -> property:
    """Stores the address for kernels, and the object itself, which keeps it alive and lets Python read it back.

    A picture takes dozens of these assignments, so each setter is a closure with the usual case first.
    """
    key, offset, store, address_of = held_as(name), stored.offset, stored.__set__, ctypes.addressof

    def get(struct: Struct) -> Any:
        try:
            return struct.__dict__[key]
        except KeyError:
            raise AttributeError(f"{type(struct).__name__}.{name} is not set") from None

    def set_struct(struct: Struct, value: Any) -> None:
        if type(value) is not kind:
            raise TypeError(f"expected {kind}, not {type(value)}")
        store(struct, address_of(value))
        struct.__dict__[key] = value

    if not isinstance(kind, Array):
        return property(get, set_struct)
    dtype = kind.dtype

    def set_array(struct: Struct, value: Any) -> None:
        if value.dtype is dtype and value.flags.c_contiguous:
            _pack_extent(struct, offset, _pointer_at(id(value) + _OBJECT_HEAD).value, value.size)
        else:
            _pack_extent(struct, offset, *extent(value, kind))
        struct.__dict__[key] = value

    return property(get, set_array)


Kind = Scalar | Array | Lanes | type[Struct]


def kind_of(annotation: Any) -> Kind:
    """What an annotation means to the compiler."""
    if annotation in _PLAIN:
        return _PLAIN[annotation]
    if get_origin(annotation) is Annotated:
        kind, *length = annotation.__metadata__
        return Array(kind.element, length[0]) if length else cast(Kind, kind)
    if get_origin(annotation) is Records:
        return Array(get_args(annotation)[0])
    if isinstance(annotation, type) and issubclass(annotation, Struct):
        return annotation
    raise TypeError(f"a kernel cannot take {annotation}")


def extent(array: NDArray[Any], kind: Array) -> tuple[int, int]:
    """The address of an array's first element, and how many elements lie between there and its end."""
    if array.dtype is not kind.dtype and array.dtype != kind.dtype:
        raise TypeError(f"expected an array of {kind.dtype}, not of {array.dtype}")
    # numpy's C interface has the address right after the object's head. `array.ctypes.data` takes six times as long.
    start = _pointer_at(id(array) + _OBJECT_HEAD).value
    if array.flags.c_contiguous:
        return start, array.size
    if array.ndim != 2 or array.strides[0] < 0 or array.strides[1] != array.itemsize:
        raise TypeError("expected an array with contiguous rows")
    return start, (len(array) - 1) * array.strides[0] // array.itemsize + array.shape[1]


def _ctype_of(kind: Kind) -> Any:
    if isinstance(kind, Scalar):
        return np.ctypeslib.as_ctypes_type(kind.dtype)
    if isinstance(kind, Array):
        return _ctype_of(kind.element) * kind.inline if kind.inline else ctypes.c_int64 * 2
    return ctypes.c_int64
