"""Finds an account's row by the hash of its key, with no Python object to fetch from memory."""

import numpy as np
from numpy.typing import NDArray

from streamer import compiled
from streamer.compiled.records import Array, Component, UInt16
from streamer.core.state.keyed_ring import NO_SLOT, KeyedRing
from streamer.core.state.receipts import NO_ROW
from streamer.pricing.base.bandit_io import Ints


class AccountIndex(Component):
    """Nothing ever leaves the ring, so a slot is a row."""

    _ring: KeyedRing
    _checks: Array[UInt16]

    def __init__(self) -> None:
        self._ring, self._checks = KeyedRing(), Array(UInt16)

    def find(self, key: int, check: int) -> int:
        """`NO_ROW` proves nothing: of two accounts with one key, only the later is found."""
        slot = self._ring.peek(key)
        return slot if slot != NO_SLOT and self._checks[slot] == check else NO_ROW

    # Python runs the rest.

    def extend(self, keys: Ints, checks: NDArray[np.uint16]) -> None:
        """With the next rows' accounts."""
        ring, start, stop = self._ring, len(self), len(self) + len(keys)
        if not ring.has_room(len(keys)):
            ring.grow(len(keys), 2 * stop, [self._checks])
            ring.reindex()
        ring.keys.numpy[start:stop], self._checks.numpy[start:stop] = keys, checks
        self._enter(stop)

    def __len__(self) -> int:
        return self._ring.end

    @compiled.method
    def _enter(self, stop: int) -> None:
        for row in range(self._ring.end, stop):
            self._ring.add(self._ring.keys[row])
