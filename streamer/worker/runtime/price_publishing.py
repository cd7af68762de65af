"""Whether a worker writes to the prices topic, and filling that topic with the prices it may lack."""

import logging
from collections import deque
from collections.abc import Iterable

import numpy as np

from streamer.log.port import Log, Member, Refused
from streamer.worker.pipeline.transaction import Layout, Partitioner, input_offsets, price_records
from streamer.worker.state.partition import Partition

AT_A_TIME = 5_000

_log = logging.getLogger(__name__)


class PricePublisher:
    """Outlives a group session, so that a worker which may not write there tries only once."""

    def __init__(self) -> None:
        self._refused = False
        self._backfill: deque[tuple[Partition, int]] = deque()  # each with the first row of a stretch

    @property
    def busy(self) -> bool:
        return bool(self._backfill)

    def find_topic(self, log: Log, layout: Layout) -> Layout:
        """`layout` itself, unless the topic has come, gone or changed."""
        topic, own = layout.topics.prices, layout.partitioner
        try:
            count = None if self._refused else log.partitions([topic]).get(topic)
        except Refused:
            count = None
        if count == (layout.price_partitioner.partitions if layout.price_partitioner is not None else None):
            return layout
        partitioner = None if not count else own if count == own.partitions else Partitioner(count)
        return layout._replace(price_partitioner=partitioner)

    def give_up(self, error: Refused) -> None:
        self._refused = True
        _log.warning("Not writing current prices until this worker is restarted", extra={"error": str(error)})

    def republish(self, partitions: Iterable[Partition]) -> None:
        """An earlier owner may have priced without the topic, or the state may have been imported."""
        self._backfill = deque(
            (each, row) for each in partitions for row in range(0, len(each.shop.rows), AT_A_TIME)
        )

    def advance(self, layout: Layout, member: Member, now: float) -> None:
        """Write the next stretch of prices, between batches."""
        if layout.price_partitioner is None:
            self._backfill.clear()
        if self._backfill:
            partition, row = self._backfill.popleft()
            rows = np.arange(row, min(row + AT_A_TIME, len(partition.shop.rows)))
            if messages := price_records(layout, partition, rows, int(now * 1000)):
                member.commit(messages, input_offsets(layout.topics, [partition]))
