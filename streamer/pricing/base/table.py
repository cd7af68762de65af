"""Struct-of-arrays storage: named arrays with a row per product."""

import math
import mmap
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamer.pricing.base.bandit_io import Bools, Ints

Array = NDArray[Any]
State = dict[str, Array]

MAPPED = 1 << 16  # bytes, from which a column gets pages of its own
# Room in such a column takes no memory, and saves copying. So a table that grows leaves room for this many
# times its rows. A large one only doubles.
_ROOM, _MOST_ROOM = 7, 250_000
# In a shape: the table's number of arms, of regression coefficients, and of those that products share.
WIDTH, COEFFICIENTS, SHARED = -1, -2, -3

_Arrays = TypeVar("_Arrays", bound=tuple[Array, ...])


class Column(NamedTuple):
    """What a product keeps under one name. It starts as `fill`."""

    shape: tuple[int, ...] = (WIDTH,)
    dtype: DTypeLike = np.float64
    fill: float = 0
    summed: bool = True  # when two arms are merged, their entries add up

    @property
    def per_price(self) -> bool:
        return self.shape[:1] == (WIDTH,)

    def blank(self, rows: int, width: int, coefficients: int = 0) -> Array:
        shape = (rows, *_row_shape(self.shape, width, coefficients))
        array = self.zeros(shape)
        if self.fill:
            array[:] = self.fill
        return array

    def zeros(self, shape: tuple[int, ...]) -> Array:
        if (size := math.prod(shape) * np.dtype(self.dtype).itemsize) < MAPPED:
            return np.zeros(shape, self.dtype)
        # Mapped pages take no memory until they are written, and many columns never are. They also go back
        # to the system when a table grows, which the heap's would not.
        return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), self.dtype).reshape(shape)


@cache
def _row_shape(shape: tuple[int, ...], width: int, coefficients: int) -> tuple[int, ...]:
    sizes = {WIDTH: width, COEFFICIENTS: coefficients, SHARED: max(coefficients - 2, min(coefficients, 3))}
    return tuple(sizes.get(size, size) for size in shape)


class Record(Generic[_Arrays]):
    """A named tuple of arrays, kept as one column for each field, under the name PREFIX_FIELD."""

    def __init__(self, kind: type[_Arrays], prefix: str, *columns: Column) -> None:
        self._kind: Any = kind
        fields = getattr(kind, "_fields")  # noqa: B009
        self.columns = dict(zip((f"{prefix}_{field}" for field in fields), columns, strict=True))

    def read(self, state: State) -> _Arrays:
        """Columns of doubles are not copied."""
        return self._make([state[name].astype(np.float64, copy=False) for name in self.columns])

    def write(self, state: State, arrays: _Arrays) -> None:
        for name, array in zip(self.columns, arrays, strict=True):
            state[name] = array

    def clear(self, state: State, rows: Bools) -> None:
        for name in self.columns:
            if np.count_nonzero(array := state[name]):
                state[name] = np.where(rows.reshape(-1, *[1] * (array.ndim - 1)), 0.0, array)

    def blank(self, rows: int, width: int, coefficients: int) -> _Arrays:
        return self._make(column.blank(rows, width, coefficients) for column in self.columns.values())

    def _make(self, arrays: Iterable[Array]) -> _Arrays:
        record: _Arrays = self._kind(*arrays)
        return record


def in_parts(rows: Ints, most: int) -> list[Ints]:
    """As few parts of about equal size as hold at most `most` each."""
    if len(rows) <= most:
        return [rows] if len(rows) else []
    return np.array_split(rows, math.ceil(len(rows) / most))


def take(arrays: _Arrays, rows: Ints) -> _Arrays:
    """These rows of each array of a named tuple."""
    return type(arrays)(*[array.take(rows, axis=0) for array in arrays])


def choose(rows: Bools, chosen: _Arrays, others: _Arrays) -> _Arrays:
    """Two named tuples of arrays as one: the first in these rows, and the second in the rest."""
    if (count := np.count_nonzero(rows)) in (0, len(rows)):
        return chosen if count else others
    pairs = zip(chosen, others, strict=True)
    return type(chosen)(
        *(np.where(rows.reshape(-1, *[1] * (one.ndim - 1)), one, other) for one, other in pairs)
    )


class Table:
    """Products that keep the same columns, in the same shapes."""

    def __init__(self, columns: Mapping[str, Column], width: int = 0, coefficients: int = 0) -> None:
        self.columns = columns
        self.width, self.coefficients = width, coefficients
        self.arrays: State = {name: column.blank(0, width, coefficients) for name, column in columns.items()}
        self._with_room = self.arrays.copy()  # each of `arrays` is the first rows of one of these
        self._size = self._capacity = 0
        self._vacant: list[int] = []

    def allocate(self, count: int) -> Ints:
        """Blank rows for `count` products."""
        if count == 1 and self._vacant:
            return np.array([self._vacant.pop()])
        start, self._size = self._size, self._size + count
        grows = self._size > self._capacity
        if grows:
            self._capacity = self._size + min(_ROOM * self._size, max(self._size, _MOST_ROOM))
        for name, column in self.columns.items():
            if grows:
                old = self.arrays[name]
                self._with_room[name] = column.zeros((self._capacity, *old.shape[1:]))
                if holds_anything(old):
                    self._with_room[name][:start] = old
            self.arrays[name] = self._with_room[name][: self._size]
            if column.fill:
                self.arrays[name][start:] = column.fill
        return np.arange(start, self._size)

    def release(self, table_row: int) -> None:
        for name, column in self.columns.items():
            self.arrays[name][table_row] = column.fill
        self._vacant.append(table_row)

    def merge_arms(self, table_row: int, arm: int, into: int) -> None:
        """Add one arm's sums to another's, and leave it blank."""
        for name, column in self.columns.items():
            if column.per_price and column.summed:
                row = self.arrays[name][table_row]
                row[into] += row[arm]
                row[arm] = 0
                if column.shape == (WIDTH, WIDTH):
                    row[:, into] += row[:, arm]
                    row[:, arm] = 0


class Rows(State):
    """Copies of some rows of a table, fetched as they are asked for. Assignment writes through."""

    def __init__(self, table: Table, table_rows: Ints) -> None:
        self.table, self.table_rows = table, table_rows

    def __missing__(self, name: str) -> Array:
        column, rows = self.source(name)
        return self.setdefault(name, column.take(rows, axis=0))

    def __setitem__(self, name: str, value: Array) -> None:
        column, rows = self.target(name)
        column[rows] = value

    def source(self, name: str) -> tuple[Array, Ints]:
        """An array to read from, and where these rows are in it."""
        if name in self:
            return self[name], np.arange(len(self.table_rows))
        return self.table.arrays[name], self.table_rows

    def target(self, name: str) -> tuple[Array, Ints]:
        """The same to write to."""
        self.pop(name, None)
        return self.table.arrays[name], self.table_rows


class ScratchRows(Rows):
    """Rows whose changes never reach the table."""

    def target(self, name: str) -> tuple[Array, Ints]:
        self.update({name: self[name].copy()})
        return self.source(name)


class SubRows(Rows):
    """Some of other rows. Assignment writes through to those."""

    def __init__(self, whole: Rows, rows: Ints) -> None:
        super().__init__(whole.table, whole.table_rows.take(rows))
        self._whole, self._rows = whole, rows

    def source(self, name: str) -> tuple[Array, Ints]:
        column, rows = self._whole.source(name)
        return column, rows.take(self._rows)

    def target(self, name: str) -> tuple[Array, Ints]:
        self.pop(name, None)
        column, rows = self._whole.target(name)
        return column, rows.take(self._rows)


class MenuRows(Rows):
    """Rows to read, with whatever is kept per price put in the menu's order."""

    def __init__(self, table: Table, table_rows: Ints, arms: Ints) -> None:
        super().__init__(table, table_rows)
        self.cells = arms + (table_rows * table.width)[:, None]

    def __missing__(self, name: str) -> Array:
        if not self.table.columns[name].per_price:
            return super().__missing__(name)
        array = self.table.arrays[name]
        return self.setdefault(name, array.reshape(-1, *array.shape[2:]).take(self.cells, axis=0))


def holds_anything(array: Array) -> bool:
    if np.count_nonzero(array[:64].view(np.uint8)):
        return True
    return len(array) > 64 and bool(array.view(np.uint8).max())


def accumulate(array: Array, cells: Ints, amounts: Array | float) -> None:
    """Add to cells (row * width + arm) one by one, so that sums do not depend on where a batch was cut."""
    np.add.at(array.reshape(-1, *array.shape[2:]), cells, amounts)


def add_to_rows(array: Array, rows: Ints, amounts: Array) -> None:
    """`accumulate` for whole rows, which NumPy adds far faster as single cells."""
    size = math.prod(array.shape[1:])
    np.add.at(array.reshape(-1), (rows[:, None] * size + np.arange(size)).ravel(), amounts.ravel())
