"""One partition as a reader sees it: what is fetched, what of it was committed, and how far it is read."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable

from streamer.log.epochs import Epochs
from streamer.log.kafka_python.record_batches import (
    CONTROL,
    EXPANDED_BYTES,
    TRANSACTIONAL,
    Batch,
    records_of,
    split,
    unpack,
)
from streamer.log.port import Records

# Handed over per partition and poll, give or take a batch. The rest wait, still compressed.
POLL_RECORDS = 4096
POLL_BYTES = 2 << 20


class Cursor:
    def __init__(self, offset: int, stable: int, batch_limit: int = EXPANDED_BYTES) -> None:
        self.position = offset
        self.fetched = offset
        self.stable = stable
        self.out_of_range = False
        self.truncated = False
        self.epochs = Epochs()
        self.verified_with: int | None = None  # the epoch of a leader that has all that is fetched
        self.failing_since: float | None = None
        self._batch_limit = batch_limit
        self._batches: deque[Batch] = deque()
        self._held = self._held_bytes = 0

    @property
    def needs_fetch(self) -> bool:
        has_room = self._held < 2 * POLL_RECORDS and self._held_bytes < POLL_BYTES
        return has_room and not (self.out_of_range or self.truncated)

    def receive(self, data: bytes, aborted: Iterable[tuple[int, int]]) -> None:
        """Keep a fetch's committed batches. `aborted` has transactions' first offsets and producers."""
        upcoming = sorted(aborted, reverse=True)
        aborting: set[int] = set()
        for batch in split(data):
            self.epochs.note(batch.base, batch.leader_epoch)
            while upcoming and upcoming[-1][0] < batch.next_offset:
                aborting.add(upcoming.pop()[1])
            if batch.flags & CONTROL:
                if batch.producer in aborting and _aborts(batch):
                    aborting.remove(batch.producer)
            elif not (batch.flags & TRANSACTIONAL and batch.producer in aborting):
                self._batches.append(batch)
                self._held += batch.size
                self._held_bytes += len(batch.body)
            self.fetched = max(self.fetched, batch.next_offset)

    def take(self) -> Records:
        parts, count, size = [], 0, 0
        while self._batches and count < POLL_RECORDS and size < POLL_BYTES:
            parts.append(unpack(self._batches[0], self._batch_limit))
            batch = self._batches.popleft()
            count, size = count + batch.size, size + len(parts[-1].data)
            self._held_bytes -= len(batch.body)
        self._held -= count
        records = records_of(parts)
        # A fetch starts at the start of a batch, which after a seek can be before the position.
        if early := bisect_left(records.offsets, self.position):
            records = records.part(slice(early, None))
        self.position = self._batches[0].base if self._batches else self.fetched
        return records


def _aborts(control: Batch) -> bool:
    """Compaction can leave a control batch with no marker in it."""
    return any(key and key[2:4] == b"\0\0" for key in records_of([unpack(control)]).keys)
