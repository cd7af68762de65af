"""Brings a worker's partitions into one bandit, in which they are priced faster than apart."""

from collections import deque
from collections.abc import Callable, Collection

from streamer.core.multi_shop import have_one_bandit, move_to_bandit
from streamer.core.shop import Shop
from streamer.pricing.bandit import Bandit
from streamer.worker.runtime.heap import release_free_memory

ROWS_AT_A_TIME = 5_000  # under a tenth of a second's work
INTERVAL = 2.0  # seconds


class BanditMerge:
    """A large state takes over a second to copy. So pricing resumes first, and partitions move in turns."""

    def __init__(self, shops: Collection[Shop], monotonic: Callable[[], float]) -> None:
        self._monotonic = monotonic
        self._common = Bandit()
        self._left = deque(() if have_one_bandit(shops) else shops)
        self._next_turn = monotonic() + INTERVAL
        if sum(len(shop.rows) for shop in self._left) <= ROWS_AT_A_TIME:
            self._move()

    def advance(self) -> None:
        """Call this between batches."""
        if self._left and self._monotonic() >= self._next_turn:
            self._move()
            release_free_memory()
            self._next_turn = self._monotonic() + INTERVAL

    def _move(self) -> None:
        rows = 0
        while self._left and rows <= ROWS_AT_A_TIME:
            shop = self._left.popleft()
            move_to_bandit(shop, self._common)
            rows += len(shop.rows)
