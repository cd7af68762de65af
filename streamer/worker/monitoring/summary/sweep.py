"""Keeps a line for each of this worker's products, made a few at a time so that pricing never waits long."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.core.shop import Shop
from streamer.log.port import TopicPartition
from streamer.worker.monitoring.cpu_budget import CpuBudget
from streamer.worker.monitoring.summary.lines import CAUSES, PackedLines, lines_of
from streamer.worker.pipeline.observer import Observer
from streamer.worker.state.partition import Partition

SHARE, BURST = 0.01, 0.2  # of a core; in seconds
LONGEST_TURN = 0.01  # seconds of processor time between two transactions
TURN_SHARE = 0.04  # of the time since the last call, so that quick transactions are held up the least
ROWS_AT_A_TIME = 100


class Swept(NamedTuple):
    lines: PackedLines
    causes: Mapping[str, int]  # how many of the lines have each


class Sweep(Observer, Collector):
    """Goes round the partitions that have changed. It is also the metric of what needs attention."""

    def __init__(self, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._cpu_budget = CpuBudget(SHARE, BURST, monotonic)
        self._monotonic, self._last_call = monotonic, monotonic()
        self._versions: dict[int, tuple[int, int]] = {}  # as each one's last pass began, oldest first
        self._pass: Iterator[None] | None = None
        self.partitions: Mapping[int, Swept] = {}  # replaced whole, so any thread may read it

    def assigned(self, partitions: Mapping[int, Partition] | None) -> None:
        self._versions, self._pass, self.partitions = {}, None, {}

    def settled(self, partitions: Mapping[int, Partition], lag: Mapping[TopicPartition, int]) -> None:
        before, self._last_call = self._last_call, self._monotonic()
        if len(self.partitions) < len(partitions):  # the first pass, which a visitor may be waiting for
            self._take_turn(partitions, LONGEST_TURN)
        elif self._cpu_budget.available:
            with self._cpu_budget.spending():
                self._take_turn(partitions, min(LONGEST_TURN, TURN_SHARE * (self._last_call - before)))

    def collect(self) -> Iterator[Metric]:
        swept = self.partitions.values()
        text = "Products that the status page lists as needing attention."
        family = GaugeMetricFamily("streamer_products_needing_attention", text, labels=["cause"])
        for cause in CAUSES:
            family.add_metric([cause], sum(each.causes.get(cause, 0) for each in swept))
        yield family

    def _take_turn(self, partitions: Mapping[int, Partition], seconds: float) -> None:
        end = time.thread_time() + seconds
        while under_way := self._pass or self._begin(partitions):
            self._pass = under_way
            next(under_way, None)
            if time.thread_time() >= end:
                return

    def _begin(self, partitions: Mapping[int, Partition]) -> Iterator[None] | None:
        for number in (*(partitions.keys() - self._versions.keys()), *self._versions):
            partition = partitions[number]
            version = partition.sequence, partition.shop.events  # a replay has no journal
            if self._versions.get(number) != version:
                self._versions.pop(number, None)
                self._versions[number] = version
                return self._go_through(number, partition.shop)
        return None

    def _go_through(self, number: int, shop: Shop) -> Iterator[None]:
        products = list(shop.products.values())
        step = max(1, ROWS_AT_A_TIME * len(products) // max(1, len(shop.rows)))
        lines = PackedLines()
        causes: Counter[str] = Counter()
        for start in range(0, len(products), step):
            lines.extend(more := lines_of(shop, products[start : start + step]))
            causes.update(cause for line in more for cause in line.causes)
            yield
        self.partitions, self._pass = {**self.partitions, number: Swept(lines, causes)}, None
