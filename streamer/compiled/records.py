"""Objects with a fixed layout in memory, whose fields and methods both Python and compiled code can use.

A class lists its fields as annotations, as a dataclass does. Its methods are ordinary Python, and those that
compiled code calls are compiled with it.
"""

import ctypes
import inspect
import mmap
from collections.abc import Callable
from functools import cache, lru_cache
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    NoReturn,
    TypeVar,
    get_args,
    get_origin,
)

import numpy as np
from numpy.typing import NDArray

Int32 = Annotated[int, ctypes.c_int32]
UInt32 = Annotated[int, ctypes.c_uint32]
UInt16 = Annotated[int, ctypes.c_uint16]
Byte = Annotated[int, ctypes.c_uint8]
Float32 = Annotated[float, ctypes.c_float]
Flag = Annotated[bool, ctypes.c_uint8, "bit"]  # a record has 16 at most, after its other fields

_NUMBERS: dict[object, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}
_LARGE = 1 << 18  # bytes, from which an array has pages of its own

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


class Field(NamedTuple):
    offset: int
    type: Any  # a ctypes number, a `Record` class, or `Array[...]`
    bit: int | None = None  # of a flag, within its byte


def ctype_of(annotation: Any) -> Any:
    """Of an array's items or a record's field. None if compiled code cannot hold such a value."""
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if isinstance(get_origin(annotation) or annotation, _Layout):
        return annotation
    return _NUMBERS.get(annotation)


class _Reference:
    """A field that holds another object's address. With no `__get__`, Python reads the object itself."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, owner: Any, target: Any) -> None:
        owner.__dict__[self._name] = target
        setattr(owner, f"{self._name}@", ctypes.addressof(target))


class _Layout(type(ctypes.Structure)):  # type: ignore[misc]
    def __init__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> None:
        super().__init__(name, bases, body)
        cls._pack_, cls._layout_ = 1, "ms"  # no padding
        annotations = inspect.get_annotations(cls)
        types = {field: kind for field, each in annotations.items() if (kind := ctype_of(each))}
        flags = [field for field in types if annotations[field] is Flag]
        stored = {field: f"{field}@" if is_reference(kind) else field for field, kind in types.items()}
        cls._fields_ = [
            (field, kind, 1) if field in flags else (stored[field], stored_type(kind))
            for field, kind in types.items()
        ]
        cls.methods: dict[str, Any] = getattr(cls, "methods", {}) | {
            k: v for k, v in body.items() if inspect.isfunction(v)
        }
        cls.layout: dict[str, Field] = dict(getattr(cls, "layout", {}))
        for field, kind in types.items():
            bit = flags.index(field) % 8 if field in flags else None
            cls.layout[field] = Field(getattr(cls, stored[field]).offset, kind, bit)
            if is_reference(kind):
                setattr(cls, field, _Reference(field))


def stored_type(kind: Any) -> Any:
    return ctypes.c_int64 if is_reference(kind) else kind


def is_reference(kind: Any) -> bool:
    return isinstance(cls := get_origin(kind) or kind, _Layout) and "python_object" in cls.layout


if TYPE_CHECKING:
    # A `Structure` is declared to have any attribute at all, which would hide a field that is gone.
    from _ctypes import _CData as _Structure
else:
    _Structure = _Layout("_Structure", (ctypes.Structure,), {"__slots__": ()})


class Record(_Structure):
    """Numbers that lie together, as a row of an `Array`. It is a view: keep none while the array grows."""

    layout: ClassVar[dict[str, Field]]
    methods: ClassVar[dict[str, Callable[..., Any]]]  # as written, so that no patch gets into cached code


class Component(Record):
    """A record that is also a Python object. Its fields may be arrays and other components.

    It may have any other attributes besides, for the methods that only Python runs.
    """

    python_object: int  # its `id`, through which compiled code calls those methods

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        made = super().__new__(cls)
        made.python_object = id(made)
        return made

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"A {type(self).__name__} holds addresses, and cannot be copied or pickled.")


def interpreted(method: F) -> F:
    """Marks a component's method that Python runs even when compiled code calls it.

    It takes numbers, and returns a bool or None.
    """
    method.is_interpreted = True  # type: ignore[attr-defined]
    return method


@cache
def dtype_of(kind: Any) -> np.dtype[Any]:
    """A record's flags make up one field, `flags`."""
    if not isinstance(kind, _Layout):
        return np.dtype(kind)  # type: ignore[no-any-return]
    fields = [(name, dtype_of(field.type)) for name, field in kind.layout.items() if field.bit is None]
    flags = len(kind.layout) - len(fields)
    return np.dtype([*fields, ("flags", np.dtype("<u2" if flags > 8 else "u1"))] if flags else fields)


@cache
def mask_of(kind: type[Record], *names: str) -> int:
    """The bits of these flags in a NumPy row's `flags`."""
    flags = [name for name, field in kind.layout.items() if field.bit is not None]
    return sum(1 << flags.index(name) for name in names)


@lru_cache(256)  # ctypes forgets such a type with its last array, and is slow to make it again
def _array_type(item: Any, capacity: int) -> Any:
    return item * capacity


class Array(Component, Generic[T]):
    """Records or numbers, all zero at first. Python and compiled code both check an index.

    A large array takes memory only where it has been written to.
    """

    address: int
    capacity: int

    def __init__(self, item: Any, capacity: int = 16) -> None:
        self._item = ctype_of(item)
        self.numpy: NDArray[Any]  # the same memory
        self.allocate(capacity)

    def __getitem__(self, index: int) -> T:
        return self._items[index]  # type: ignore[no-any-return]

    def __setitem__(self, index: int, value: T) -> None:
        self._items[index] = value

    def allocate(self, capacity: int) -> None:
        """Replace the items with so many zeros."""
        size = max(capacity, 1) * ctypes.sizeof(self._item)
        memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY) if size >= _LARGE else bytearray(size)
        self._items = _array_type(self._item, capacity).from_buffer(memory)
        self.numpy = np.frombuffer(memory, dtype_of(self._item), capacity)
        self.address, self.capacity = ctypes.addressof(self._items), capacity

    @interpreted
    def reserve(self, count: int) -> None:
        """Make room for so many items, keeping those that there are."""
        if count > self.capacity:
            before = self.numpy.view(np.uint8)
            self.allocate(1 << (count - 1).bit_length())
            self.numpy.view(np.uint8)[: len(before)] = before

    def index_of(self, record: Record) -> int:
        return (ctypes.addressof(record) - self.address) // ctypes.sizeof(record)

    def blank(self, index: int) -> T:
        """The record there, set to zeros."""
        record: Any = self[index]
        ctypes.memset(ctypes.addressof(record), 0, ctypes.sizeof(record))
        return record  # type: ignore[no-any-return]


class References(Array[T]):
    """An array of components. Compiled code sees an `Array` of their addresses."""

    def __init__(self) -> None:
        super().__init__(int)
        self.objects: list[T] = []

    def __getitem__(self, index: int) -> T:
        return self.objects[index]

    def append(self, component: Any) -> None:
        self.reserve(len(self.objects) + 1)
        self.numpy[len(self.objects)] = ctypes.addressof(component)
        self.objects.append(component)
