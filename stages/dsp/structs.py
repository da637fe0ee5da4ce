"""The types of kernel parameters, and the structs that group them.

A kernel's annotations are its one signature. They may be:

- `int`, `float` and `bool`. Inside a kernel all integers are int64 and all floats float64.
- `U8`, `I16`, `I32`, `I64`, `F32`: an array, seen as flat memory. `array[i]` reads and writes, and `array[i:]` is the
  rest of it. There is no `len` and no negative index. A two-dimensional array may have gaps between its rows.
- A `Struct`, passed by reference, or `Records[SomeStruct]`, an array of them.
- Between kernels only: vectors, and tuples of any of these.
"""

import ctypes
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar, cast, get_args, get_origin, overload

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

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.element.dtype


@dataclass(frozen=True)
class Lanes:
    dtype: np.dtype[Any]
    count: int


U8 = Annotated[NDArray[np.uint8], Array(Scalar(np.dtype(np.uint8)))]
I16 = Annotated[NDArray[np.int16], Array(Scalar(np.dtype(np.int16)))]
I32 = Annotated[NDArray[np.int32], Array(Scalar(np.dtype(np.int32)))]
I64 = Annotated[NDArray[np.int64], Array(Scalar(np.dtype(np.int64)))]
F32 = Annotated[NDArray[np.float32], Array(Scalar(np.dtype(np.float32)))]

# Narrow fields, for structs that are kept in arrays.
UInt8 = Annotated[int, Scalar(np.dtype(np.uint8))]
Int16 = Annotated[int, Scalar(np.dtype(np.int16))]
Int32 = Annotated[int, Scalar(np.dtype(np.int32))]
Float32 = Annotated[float, Scalar(np.dtype(np.float32))]

_PLAIN = {int: Scalar(np.dtype(np.int64)), float: Scalar(np.dtype(np.float64)), bool: Scalar(np.dtype(np.bool_))}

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


class Struct:
    """Named fields that Python and kernels both read and write. Fields start as zero.

    Declare fields as annotations, with the types of kernel parameters. An array or struct field is a reference, which
    only Python or only kernels may set; `Annotated[I16, 8]` is eight elements inside the struct.
    """

    dtype: ClassVar[np.dtype[Any]]
    layout: ClassVar[dict[str, tuple["Kind", int]]]
    """The kind and byte offset of each field."""
    _ctype: ClassVar[type[ctypes.Structure]]

    def __init_subclass__(cls) -> None:
        kinds = {name: kind_of(annotation) for name, annotation in cls.__annotations__.items()}
        fields = [(name, _ctype_of(kind)) for name, kind in kinds.items()]
        cls._ctype = type(cls.__name__, (ctypes.Structure,), {"_fields_": fields})
        cls.dtype = np.dtype(cls._ctype)
        cls.layout = {name: (kind, getattr(cls._ctype, name).offset) for name, kind in kinds.items()}

    def __init__(self, **fields: Any) -> None:
        memory = self._ctype()
        self.__dict__.update(_memory=memory, _address=ctypes.addressof(memory))
        for name, value in fields.items():
            setattr(self, name, value)

    @classmethod
    def zeros(cls, count: int) -> Records[Self]:
        return cast(Records[Self], np.zeros(count, cls.dtype))

    def __getattr__(self, name: str) -> Any:
        kind = self.layout[name][0] if name in self.layout else None
        if isinstance(kind, Scalar):
            return getattr(self._memory, name)
        if isinstance(kind, Array) and kind.inline:
            return np.frombuffer(getattr(self._memory, name), kind.dtype)
        raise AttributeError(f"{type(self).__name__}.{name} is not set")

    def __setattr__(self, name: str, value: Any) -> None:
        kind = self.layout[name][0]
        if isinstance(kind, Scalar):
            setattr(self._memory, name, value)
        elif isinstance(kind, Array) and kind.inline:
            getattr(self, name)[:] = value
        else:
            setattr(self._memory, name, extent(value, kind) if isinstance(kind, Array) else address(value, kind))
            self.__dict__[name] = value  # keeps it alive, and reads back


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
    if array.dtype != kind.dtype:
        raise TypeError(f"expected an array of {kind.dtype}, not of {array.dtype}")
    if array.flags.c_contiguous:
        return array.ctypes.data, array.size
    if array.ndim != 2 or array.strides[0] < 0 or array.strides[1] != array.itemsize:
        raise TypeError("expected an array with contiguous rows")
    return array.ctypes.data, (len(array) - 1) * array.strides[0] // array.itemsize + array.shape[1]


def address(struct: Struct, kind: Kind) -> int:
    if type(struct) is not kind:
        raise TypeError(f"expected {kind}, not {type(struct)}")
    return cast(int, struct._address)


def _ctype_of(kind: Kind) -> Any:
    if isinstance(kind, Scalar):
        return np.ctypeslib.as_ctypes_type(kind.dtype)
    if isinstance(kind, Array):
        return _ctype_of(kind.element) * kind.inline if kind.inline else ctypes.c_int64 * 2
    return ctypes.c_int64
