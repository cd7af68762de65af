"""Refreshes stale regret estimates, within a small share of the time that pricing could use."""

from collections.abc import Callable, Mapping
from itertools import count

from streamer.worker.state.partition import Partition

ESTIMATING_SHARE = 0.015  # of the time, while events are coming
SLICE, QUIET_SLICE = 0.002, 0.01  # seconds at a time, for which an event may have to wait
FEWEST_ROWS = 8
QUIET = 0.2  # seconds without events, after which estimating may take all the time it needs


class RegretRefresher:
    def __init__(self, monotonic: Callable[[], float]) -> None:
        self._monotonic = monotonic
        self._last_event = self._next_estimate = monotonic()
        self._rows_a_second = FEWEST_ROWS / SLICE
        self._turns = count()

    def priced(self, events: int) -> None:
        if events:
            self._last_event = self._monotonic()

    def has_work(self, partitions: Mapping[int, Partition]) -> bool:
        quiet = self._monotonic() - self._last_event >= QUIET
        return quiet and any(partition.estimates.stale for partition in partitions.values())

    def refresh(self, partitions: Mapping[int, Partition]) -> None:
        started = self._monotonic()
        is_quiet = started - self._last_event >= QUIET
        if started < self._next_estimate and not is_quiet:
            return
        if not (stale := [partition for partition in partitions.values() if partition.estimates.stale]):
            return
        partition = stale[next(self._turns) % len(stale)]
        wanted = max(FEWEST_ROWS, round(self._rows_a_second * (QUIET_SLICE if is_quiet else SLICE)))
        rows = min(wanted, partition.estimates.stale)
        partition.estimates.refresh(partition.shop.bandit, rows)
        took = self._monotonic() - started
        self._next_estimate = started + took / ESTIMATING_SHARE
        if rows == wanted:  # fewer would mostly time the overhead
            self._rows_a_second = rows / max(took, rows / self._rows_a_second / 2)
