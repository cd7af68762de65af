"""A ring buffer of keys, oldest first, with a hash index. Its owner keeps their data by slot."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamer import compiled
from streamer.compiled.records import Array, Byte, Component, UInt32
from streamer.core.state.hashed_keys import NO_KEY
from streamer.pricing.base.bandit_io import Ints

NO_SLOT = -1
SMALL = 1 << 16  # slots. A larger ring grows in small steps, as in time it uses all that it has
SLACK = 4096  # slots beyond the limit, for what comes between two sweeps


class KeyedRing(Component):
    """Entries are numbered as they come. The slot of one is its serial number modulo the capacity.

    The index is a table with linear probing, at most three quarters full. A cell holds a slot plus 1, and
    in its spare bits some of the key's, so that a probe seldom has to read a key.
    """

    keys: Array[int]  # by slot; `NO_KEY` where an entry has been removed
    first: int  # the serial number of the oldest entry
    end: int  # and of the next to come
    count: int
    _cells: Array[UInt32]
    _slot_mask: int
    _changed: Array[Byte]  # a bit for each slot that may have been written to lately; see `changes`

    def __init__(self) -> None:
        self.keys, self._cells, self._changed = Array(int), Array(UInt32), Array(Byte)
        self.reindex()

    def peek(self, key: int) -> int:
        """The key's slot, or `NO_SLOT`, for a caller who will change nothing there."""
        return (self._cells[self._cell_of(key)] & self._slot_mask) - 1

    def find(self, key: int) -> int:
        slot = self.peek(key)
        if slot != NO_SLOT:
            self._note_change(slot)
        return slot

    def add(self, key: int) -> int:
        """There must be room, and the key must be new. Returns its slot."""
        slot = self.end % self.keys.capacity
        self.keys[slot] = key
        self._enter(slot)
        self._note_change(slot)
        self.end += 1
        return slot

    def remove(self, slot: int) -> None:
        """Later cells of the same run move back to close the gap (Knuth's Algorithm 6.4R)."""
        cells, keys = self._cells, self.keys
        gap = self._cell_of(keys[slot])
        cell = self._next(gap)
        while cells[cell]:
            home = self._home(keys[(cells[cell] & self._slot_mask) - 1])
            if not (gap < home <= cell if gap < cell else gap < home or home <= cell):
                cells[gap], gap = cells[cell], cell
            cell = self._next(cell)
        cells[gap], keys[slot] = 0, NO_KEY
        self._note_change(slot)
        self.count -= 1
        while self.first < self.end and keys[self.first % keys.capacity] == NO_KEY:
            self.first += 1

    def has_room(self, more: int) -> bool:
        return self.end - self.first + more <= self.keys.capacity

    def serial_of(self, slot: int) -> int:
        return self.first + (slot - self.first) % self.keys.capacity

    def serials_of(self, slots: Ints) -> Ints:
        return self.first + (slots - self.first) % self.keys.capacity

    def grow(self, more: int, limit: int, arrays: Iterable[Array[Any]]) -> None:
        """Make room, here and in the owner's arrays. All slots change. Call `reindex` next."""
        needed, capacity = self.end - self.first + more, self.keys.capacity
        larger = 4 * capacity if capacity < SMALL else capacity + capacity // 4
        capacity = max(needed, min(larger, limit + SLACK) if needed <= limit + SLACK else larger)
        changed = self.changes() % capacity
        for array in (self.keys, *arrays):
            resize_ring(array, range(self.first, self.end), capacity)
        self._changed.allocate(capacity // 8 + 1)
        np.bitwise_or.at(self._changed.numpy, changed >> 3, (1 << (changed & 7)).astype(np.uint8))

    def reindex(self) -> None:
        """After keys have been written to `keys` directly."""
        self._slot_mask = (1 << self.keys.capacity.bit_length()) - 1
        self._cells.allocate(self.keys.capacity * 4 // 3 + 1)
        self.count = 0
        if self.end > self.first:
            self._cells.numpy[:] = 0  # a fresh page that is read before it is written costs two faults
            compiled.note_work((self.end - self.first) // 16)
            self._enter_all()

    def changes(self, clear: bool = False) -> Ints:
        """The serial numbers of the entries that were added, found or removed since this was last cleared."""
        slots = np.flatnonzero(np.unpackbits(self._changed.numpy, bitorder="little").view(np.bool_))
        if clear:
            self._changed.numpy[:] = 0
        serials = np.sort(self.serials_of(slots), kind="stable")
        return serials[serials < self.end]

    @compiled.method
    def _enter_all(self) -> None:
        slot = self.first % self.keys.capacity
        for _ in range(self.end - self.first):
            if self.keys[slot] != NO_KEY:
                self._enter(slot)
            slot = slot + 1 if slot + 1 < self.keys.capacity else 0

    def _enter(self, slot: int) -> None:
        key = self.keys[slot]
        self._cells[self._cell_of(key)] = self._tag(key) | (slot + 1)
        self.count += 1

    def _cell_of(self, key: int) -> int:
        """The cell that holds the key, or else the empty one that would."""
        cell, tag, mask = self._home(key), self._tag(key), self._slot_mask
        while self._cells[cell]:
            held = self._cells[cell]
            if held & ~mask == tag and self.keys[(held & mask) - 1] == key:
                break
            cell = self._next(cell)
        return cell

    def _home(self, key: int) -> int:
        return (key & 0xFFFF_FFFF) * self._cells.capacity >> 32

    def _tag(self, key: int) -> int:
        return key >> 32 & 0xFFFF_FFFF & ~self._slot_mask

    def _next(self, cell: int) -> int:
        return cell + 1 if cell + 1 < self._cells.capacity else 0

    def _note_change(self, slot: int) -> None:
        self._changed[slot >> 3] |= 1 << (slot & 7)


def resize_ring(array: Array[Any], serials: range, capacity: int) -> None:
    """Move the items of these serial numbers to their slots in an array of a new capacity."""
    before, size, serial = array.numpy, array.numpy.itemsize, serials.start
    array.allocate(capacity)
    while serial < serials.stop:
        source, target = serial % len(before), serial % capacity
        count = min(serials.stop - serial, len(before) - source, capacity - target)
        run = before[source : source + count].view(np.uint8)
        if run[: 64 * size].any() or run.max():  # an array that is not in use is to take no memory
            array.numpy[target : target + count].view(np.uint8)[:] = run
        serial += count
