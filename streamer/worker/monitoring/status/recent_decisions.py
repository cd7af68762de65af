"""The latest decisions, in bounded memory and at next to no cost to pricing."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from streamer.core.events.texts import Texts
from streamer.core.events.types import Decision

MOST_EACH = 12
MOST_KEPT = 50_000
BATCH_WEIGHT = 20  # a batch takes as much memory as this many of its decisions
MOST_PRODUCTS = 15_000


class _Batch(NamedTuple):
    first: int  # the serial number of its first decision
    products: Texts
    decisions: Sequence[Decision]


class Recent:
    """Whole batches, searched only when somebody asks.

    A quiet product's last decision outlives its batch, unless there are too many products to keep one each.
    """

    def __init__(self) -> None:
        self._batches: deque[_Batch] = deque()
        self._added = 0
        self._newest: dict[bytes, int] = {}  # each product's last serial number
        self._last: dict[bytes, Decision] = {}

    def add(self, products: Texts, decisions: Sequence[Decision]) -> None:
        if not decisions:
            return
        self._batches.append(_Batch(self._added, products, decisions))
        if has_room := len(self._newest) <= MOST_PRODUCTS:
            self._newest.update(zip(products.tolist(), count(self._added)))
        self._added += len(decisions)
        while len(self._batches) > 1 and self._weight() > MOST_KEPT:
            leaving = self._batches.popleft()
            if has_room:
                self._keep_the_quiet(leaving)
            else:
                self._last.clear()

    def in_segment(self, product: str, segment: str) -> list[Decision]:
        """Newest first. `segment` is empty for the decisions that had none."""
        name = product.encode()
        every = chain(self._newest_first(name), filter(None, [self._last.get(name)]))
        found = (each for each in every if ("" if each.segment is None else str(each.segment)) == segment)
        return list(islice(found, MOST_EACH))

    def _weight(self) -> int:
        return self._added - self._batches[0].first + BATCH_WEIGHT * len(self._batches)

    def _newest_first(self, name: bytes) -> Iterator[Decision]:
        for batch in reversed(self._batches):
            if len(rows := (batch.products == name).nonzero()[0]):
                made = batch.decisions[rows[0] : rows[-1] + 1]
                yield from map(made.__getitem__, (rows - rows[0])[::-1].tolist())

    def _keep_the_quiet(self, leaving: _Batch) -> None:
        names = leaving.products.tolist()
        newest = np.fromiter(map(self._newest.__getitem__, names), np.int64, len(names))
        if rows := (newest - leaving.first == np.arange(len(names))).nonzero()[0].tolist():
            made = leaving.decisions[rows[0] : rows[-1] + 1]
            self._last.update((names[row], made[row - rows[0]]) for row in rows)
