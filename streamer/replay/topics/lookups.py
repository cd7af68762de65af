"""Dictionaries that are read and written a column at a time, with no interpreted step for each row."""

from collections import deque
from collections.abc import Iterable
from itertools import compress, count, repeat
from operator import is_, is_not
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamer.core.events.columns import Objects
from streamer.core.events.texts import Texts
from streamer.pricing.base.bandit_io import Bools


def are_known(column: Objects) -> Bools:
    return np.fromiter(map(is_not, column.tolist(), repeat(None)), bool, len(column))


def _run(calls: Iterable[object]) -> None:
    deque(calls, maxlen=0)


class Recent:
    """Each key's first value. It has two generations, so that old entries go without being tracked."""

    def __init__(self) -> None:
        self._newer: dict[bytes, object] = {}
        self._older: dict[bytes, object] = {}

    def __len__(self) -> int:
        return len(self._newer) + len(self._older)

    def add(self, keys: Texts, values: Iterable[object]) -> None:
        _run(map(self._newer.setdefault, keys.tolist(), values))

    def get(self, keys: Texts, default: object, dtype: DTypeLike) -> NDArray[Any]:
        listed = keys.tolist()
        found = map(self._older.get, listed, map(self._newer.get, listed, repeat(default)))
        return np.fromiter(found, dtype, len(listed))

    def age(self) -> None:
        """Forget what was added before the last call."""
        self._newer, self._older = {}, self._newer


class Latest:
    """Each key's last value. None stands for having none."""

    def __init__(self) -> None:
        self._values: dict[bytes, object] = {}

    def __len__(self) -> int:
        return len(self._values)

    def start(self, keys: Texts, values: Iterable[object]) -> None:
        """For those keys that have no value."""
        _run(map(self._values.setdefault, keys.tolist(), values))

    def follow(self, keys: Texts, sets: Bools, values: Objects) -> Objects:
        """Each row's key's value as of that row, where the rows that `sets` marks give it theirs."""
        listed, size = keys.tolist(), len(keys)
        codes = np.fromiter(map(dict[bytes, int]().setdefault, listed, count()), np.int64, size)
        order = codes.argsort(kind="stable")
        setter = np.empty(size, np.int64)  # the last row at or before each, in `order`, that sets a value
        setter[order] = order[np.maximum.accumulate(np.where(sets[order], np.arange(size), 0))]
        before = np.fromiter(map(self._values.get, listed), object, size)
        changes = dict(zip(keys[sets].tolist(), values[sets].tolist(), strict=True))
        self._values |= changes
        _run(map(self._values.pop, compress(changes, map(is_, changes.values(), repeat(None)))))
        return np.where(sets[setter] & (codes[setter] == codes), values[setter], before)
