"""Arrays with a value for each decision, which may be larger than memory.

A large one is mapped from a temporary file, so the system keeps in memory only what it has room for. Work on
it goes a block at a time, as NumPy would put a whole result in memory again.
"""

import mmap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from io import BytesIO
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from streamer.errors import StreamerError
from streamer.pricing.base.bandit_io import Bools, Ints

BLOCK = 50_000  # rows
MOST_IN_MEMORY = 1 << 20  # bytes of one array


def blocks(count: int) -> Iterator[slice]:
    return (slice(start, min(count, start + BLOCK)) for start in range(0, count, BLOCK))


@contextmanager
def temporary_files(*errors: type[Exception]) -> Iterator[None]:
    """Explains these errors, of which a full disk is the likely cause."""
    try:
        yield
    except errors as error:
        raise StreamerError(f"A temporary file failed: {error}. TMPDIR says where it goes.") from None


class ArrayWriter:
    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._file: IO[bytes] = BytesIO()

    def __len__(self) -> int:
        return self._file.tell() // self._dtype.itemsize

    def append(self, values: ArrayLike) -> None:
        data = np.asarray(values, self._dtype).tobytes()
        with temporary_files(OSError):
            if isinstance(self._file, BytesIO) and self._file.tell() + len(data) > MOST_IN_MEMORY:
                data, self._file = self._file.getvalue() + data, TemporaryFile()  # noqa: SIM115
            self._file.write(data)

    def finish(self) -> NDArray[Any]:
        """Its file goes when the array does."""
        with temporary_files(OSError), self._file as file:
            if isinstance(file, BytesIO):
                return np.frombuffer(bytearray(file.getvalue()), self._dtype)
            file.flush()
            return np.frombuffer(mmap.mmap(file.fileno(), 0), self._dtype)


def from_blocks(parts: Iterable[ArrayLike], dtype: DTypeLike = float) -> NDArray[Any]:
    writer = ArrayWriter(dtype)
    for part in parts:
        writer.append(part)
    return writer.finish()


def full(count: int, value: float, dtype: DTypeLike = float) -> NDArray[Any]:
    # Written out, because a sparse file that meets a full disk ends the process with a signal.
    return from_blocks((np.full(rows.stop - rows.start, value) for rows in blocks(count)), dtype)


def copy_of(array: NDArray[Any]) -> NDArray[Any]:
    return from_blocks((array[rows] for rows in blocks(len(array))), array.dtype)


def mask(condition: Callable[..., Bools], *arrays: NDArray[Any]) -> Bools:
    """Where the condition holds. It is given a block of each array at a time."""
    parts = (condition(*(array[rows] for array in arrays)) for rows in blocks(len(arrays[0])))
    return from_blocks(parts, bool)


def both(first: Bools, second: Bools) -> Bools:
    return mask(np.logical_and, first, second)


def without(rows: Bools, others: Bools) -> Bools:
    return mask(lambda kept, dropped: kept & ~dropped, rows, others)


def distinct(parts: Iterable[NDArray[Any]], dtype: DTypeLike) -> NDArray[Any]:
    found = np.empty(0, dtype)
    for part in parts:
        found = np.union1d(found, part)
    return found


def counting_sort(count: int, codes: Callable[[slice], Ints], kinds: int) -> tuple[Ints, Ints]:
    """Row numbers by code, and `starts`: those of code `c` are from `starts[c]` to `starts[c + 1]`, rising.

    `codes` gives a block's, each less than `kinds`. A row with a negative one is left out.
    """
    starts = np.zeros(kinds + 1, np.int64)
    for rows in blocks(count):
        block = codes(rows)
        np.add.at(starts, block[block >= 0] + 1, 1)
    starts = starts.cumsum()
    ordered, free = full(starts[-1], 0, np.int64), starts.copy()
    for rows in blocks(count):
        block = codes(rows)
        order = np.argsort(block, kind="stable")[np.count_nonzero(block < 0) :]
        block = block[order]
        ordered[free[block] + np.arange(len(block)) - np.searchsorted(block, block)] = rows.start + order
        np.add.at(free, block, 1)
    return ordered, starts
