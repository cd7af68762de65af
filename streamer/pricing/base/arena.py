"""Memory that is made ready in advance, for copies that must be quick."""

import mmap
from collections.abc import Iterator

import numpy as np

from streamer.pricing.base.bandit_io import Ints
from streamer.pricing.base.table import Array

TOUCHED_AT_A_TIME = 8 << 20  # bytes
_ALIGNMENT = 64


class Arena:
    """Getting fresh pages from the system takes longer than filling them, and far longer at times.

    They go back to it with the last copy, which the heap's would not.
    """

    def __init__(self, size: int = 0) -> None:
        self.used = 0  # bytes, with those of copies that did not fit
        memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY) if size else bytearray()
        self._bytes = np.frombuffer(memory, np.uint8)

    def touch(self) -> Iterator[None]:
        """Gets its pages, and yields after each few. A small arena needs no such care."""
        for stop in range(len(self._bytes), TOUCHED_AT_A_TIME // 2, -TOUCHED_AT_A_TIME):
            self._bytes[max(0, stop - TOUCHED_AT_A_TIME) : stop : mmap.PAGESIZE] = 0
            yield

    def take(self, array: Array, rows: Ints) -> Array:
        """A copy of these rows."""
        start, size = self.used, len(rows) * array[:1].nbytes
        self.used += size + -size % _ALIGNMENT
        if not size or self.used > len(self._bytes):
            return array.take(rows, axis=0)
        copy = self._bytes[start : start + size].view(array.dtype).reshape(len(rows), *array.shape[1:])
        return array.take(rows, axis=0, out=copy, mode="clip")  # the default mode would copy twice

    def give_back(self, copy: Array) -> None:
        """The last that was taken."""
        self.used -= copy.nbytes + -copy.nbytes % _ALIGNMENT
