"""Where the page's threads leave queries for the worker's thread, which alone may read the shops."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from streamer.log.port import TopicPartition
from streamer.worker.monitoring.cpu_budget import CpuBudget
from streamer.worker.monitoring.status.recent_decisions import Recent
from streamer.worker.pipeline.observer import Observer
from streamer.worker.pipeline.transaction import Transaction
from streamer.worker.state.partition import Partition

PATIENCE = 3.0

Answer = TypeVar("Answer")
Query = Callable[[Mapping[int, Partition], Recent], Answer]


class RequestQueue(Observer):
    def __init__(self, cpu_budget: CpuBudget, patience: float = PATIENCE) -> None:
        self._cpu_budget = cpu_budget
        self._patience = patience
        self._recent = Recent()
        self._sequences: dict[int, int] = {}  # of each partition, when it was last here
        self._asked: deque[tuple[Query[Any], Future[Any]]] = deque()
        self.waits_for_kafka = self.in_service = False

    def ask(self, query: Query[Answer]) -> Answer:
        """From any other thread. The answer must share nothing that changes. Raises `TimeoutError`."""
        answer: Future[Answer] = Future()
        self._asked.append((query, answer))
        try:
            return answer.result(self._patience)
        except TimeoutError:
            with suppress(ValueError):
                self._asked.remove((query, answer))
            raise

    def connected(self, is_connected: bool) -> None:
        self.waits_for_kafka = not is_connected

    def assigned(self, partitions: Mapping[int, Partition] | None) -> None:
        self.in_service = partitions is not None
        if any(self._sequences.get(n, p.sequence) != p.sequence for n, p in (partitions or {}).items()):
            self._recent = Recent()  # another worker has made later ones

    def committed(self, transaction: Transaction, cost_timestamps: Sequence[int], now: float) -> None:
        for result in transaction.results.values():
            self._recent.add(result.products, result.decisions)

    def settled(self, partitions: Mapping[int, Partition], lag: Mapping[TopicPartition, int]) -> None:
        self._sequences |= {number: each.sequence for number, each in partitions.items()}
        try:
            query, answer = self._asked.popleft()  # one at a time: pricing comes first
        except IndexError:
            return
        with self._cpu_budget.spending():
            try:
                answer.set_result(query(partitions, self._recent))
            except Exception as error:  # a page that fails must not take pricing with it
                answer.set_exception(error)
