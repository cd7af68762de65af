"""Reads state back: the latest whole snapshot, then the journal after it."""

import logging
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from math import inf

from streamer.core.base.catalog import Catalog
from streamer.core.shop import Shop
from streamer.errors import StreamerError
from streamer.log.port import Bounds, Gap, Interrupted, Log, TopicPartition
from streamer.settings.model import Topics
from streamer.worker.state.framing import Damaged, Framed, gather, is_piece, join, read_part
from streamer.worker.state.partition import Partition
from streamer.worker.state.schema import ENTRY, SNAPSHOT, Entry, Increment, ref_to

PATIENCE = 90.0  # longer than Kafka's default transaction timeout and abort sweep together
CLAIM = b"claim"  # the key of a record in the snapshots topic that names a group, and is no state
ATTEMPTS = 5  # to read a partition beside a worker that is trimming it

_log = logging.getLogger(__name__)


class StateChanged(Interrupted):
    """A worker moved on while its state was being read."""


class StateReader:
    """The state topics, read with a reader of their own.

    An `owner` waits for open transactions to end, since it must see all that its predecessor did. Anyone
    else reads what is settled. `waiting` is called between polls, with whether the last one got anywhere.
    """

    def __init__(
        self,
        log: Log,
        topics: Topics,
        *,
        owner: bool = False,
        waiting: Callable[[bool], None] = lambda moved: None,
    ) -> None:
        self._log = log
        self._topics = topics
        self._owner = owner
        self._waiting = waiting
        self._reader = log.reader()

    def close(self) -> None:
        self._reader.close()

    def restore(self, number: int, of: int) -> Partition | None:
        """None if the partition has no state. `of` serves only where no snapshot says otherwise."""
        partition = next(self.snapshots(number), None)
        if partition is None:
            journal, snapshots = (self.span(TopicPartition(topic, number)) for topic in self._topics.state)
            partition = Partition(number, of, Shop(Catalog()))
            partition.journal_offset = journal.start
            self.catch_up(partition)
            if partition.sequence == 0:
                if (
                    journal.start
                    or snapshots.start
                    or any(self.records(TopicPartition(self._topics.snapshots, number)))
                ):
                    raise self._broken(number, "has no whole snapshot, and no journal from its beginning")
                return None
            return partition
        self.catch_up(partition)
        return partition

    @contextmanager
    def undisturbed(self, number: int) -> Iterator[None]:
        """What looks like lost state may be another worker's progress, made while this reader stood still."""
        topic_partitions = [TopicPartition(topic, number) for topic in self._topics.state]
        before = self._log.bounds(topic_partitions)
        try:
            yield
        except Interrupted:
            raise
        except StreamerError as error:
            after = self._log.bounds(topic_partitions)
            if any(self._could_mislead(tp, before[tp], after[tp]) for tp in topic_partitions):
                raise StateChanged(
                    f"The state of partition {number} changed while it was being read: try again."
                ) from error
            raise

    def _could_mislead(self, tp: TopicPartition, before: Bounds, after: Bounds) -> bool:
        """An onlooker expects the journal to grow, but not trimming, a new snapshot or the first entry."""
        if self._owner:
            return before != after
        is_unexpected = tp.topic == self._topics.snapshots or before.stable == 0
        return before.start != after.start or (is_unexpected and before.stable < after.end)

    def catch_up(self, partition: Partition) -> None:
        partition.follow(self.entries(partition))

    def entries(self, partition: Partition) -> Iterator[Entry]:
        """The journal after this partition's state. Its `journal_offset` moves along."""
        tp = TopicPartition(self._topics.journal, partition.number)
        bounds = self._log.bounds([tp])[tp]
        # An open transaction can hold the stable offset back behind a snapshot that is already visible.
        stop = bounds.end if self._owner else bounds.stable
        if not bounds.start <= partition.journal_offset <= bounds.end:
            raise self._broken(
                tp.partition, f"needs the journal from offset {partition.journal_offset}, which is gone"
            )
        expected = partition.sequence + 1
        for framed in gather(self.records(tp, range(partition.journal_offset, stop), True)):
            if framed.sequence != expected:
                raise self._broken(
                    tp.partition, f"has journal entry {framed.sequence} where {expected} belongs"
                )
            yield join(framed.parts, ENTRY)
            partition.journal_offset, expected = framed.last_offset + 1, expected + 1

    def snapshots(self, number: int, oldest_first: bool = False, up_to: float = inf) -> Iterator[Partition]:
        """The partition as of each whole snapshot, latest first, but none past the entry `up_to`."""
        tp = TopicPartition(self._topics.snapshots, number)
        found = gather(self.records(tp)) if oldest_first else self.backwards(tp)
        for framed in found:
            if framed.is_piece or framed.sequence > up_to:
                continue
            try:
                snapshot = join(framed.parts, SNAPSHOT)
                ref = ref_to(snapshot.time, framed.first_offset, snapshot.journal_offset, snapshot.increments)
                if snapshot.increments and ref.start < self.span(tp).start:
                    continue  # it is there only because it lies among a later one's increments
                with closing(self._pieces(tp, snapshot.increments)) as pieces:
                    partition = Partition.from_snapshot(number, framed.partitions, snapshot, pieces)
            except Damaged as error:
                _log.warning(
                    "Passing over a damaged snapshot", extra={"partition": number, "error": str(error)}
                )
                continue
            partition.snapshot_refs.append(ref)
            yield partition

    def _pieces(self, tp: TopicPartition, increments: list[Increment]) -> Generator[Framed, None, None]:
        """With a reader of their own, as this one may be in the middle of the topic."""
        with closing(StateReader(self._log, self._topics, owner=self._owner, waiting=self._waiting)) as other:
            for increment in increments:
                yield from gather(other.records(tp, range(increment.start, increment.stop)))

    def written_for(self) -> int | None:
        """How many partitions the deployment had when partition 0 was last saved."""
        latest = next(self.backwards(TopicPartition(self._topics.snapshots, 0)), None)
        return latest.partitions if latest else None

    def span(self, tp: TopicPartition) -> range:
        bounds = self._log.bounds([tp])[tp]
        return range(bounds.start, bounds.end if self._owner else bounds.stable)

    def records(
        self, tp: TopicPartition, span: range | None = None, intact: bool = False
    ) -> Iterator[tuple[int, bytes | None]]:
        """Offsets and values. Draw from one such iterator at a time, as they share the reader."""
        span = self.span(tp) if span is None else span
        if not span:
            return
        self._reader.seek({tp: span.start})
        position, moved_at = span.start, time.monotonic()
        # The end is known by the position, as the last offsets may be markers or aborted records.
        while position < span.stop:
            try:
                records = self._reader.poll(0.1).get(tp)
            except Gap as gap:
                raise StateChanged(f"{gap} It was trimmed while it was being read: try again.") from None
            for offset, _, key, value, _ in zip(*records, strict=True) if records else ():
                if offset < span.stop and key != CLAIM:
                    if intact and read_part(value) is None:
                        raise self._broken(tp.partition, f"has a damaged journal record at offset {offset}")
                    yield offset, value
            before, position = position, self._reader.position(tp)
            self._waiting(position > before)
            if position > before:
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > PATIENCE:
                raise Interrupted(f"Reading {tp.topic} partition {tp.partition} is stuck at {position}.")

    def backwards(self, tp: TopicPartition) -> Iterator[Framed]:
        """Reads from the end in growing steps, so that the age of a deployment does not matter.

        It passes over the pieces of increments.
        """
        span = self.span(tp)
        start, step = span.stop, 4
        later: list[tuple[int, bytes | None]] = []
        while start > span.start:
            start, stop, step = max(span.start, start - step), start, min(2 * step, 32)
            later[:0] = (record for record in self.records(tp, range(start, stop)) if not is_piece(record[1]))
            for framed in reversed(list(gather(later))):
                if later[-1][0] > framed.last_offset:
                    _log.warning(
                        "Passing over a broken or unfinished snapshot", extra={"partition": tp.partition}
                    )
                later = [record for record in later if record[0] < framed.first_offset]
                yield framed
        if later:
            _log.warning("Passing over a broken or unfinished snapshot", extra={"partition": tp.partition})

    def _broken(self, number: int, problem: str) -> StreamerError:
        return Damaged(
            f"The state of partition {number} in {self._topics.journal} and {self._topics.snapshots} "
            f"{problem}. Going on would lose sales or repeat decisions. Check those topics with "
            "`streamer check`, then bring back an export with `streamer state import --force`."
        )


def read_state(log: Log, topics: Topics) -> list[Partition]:
    """Every partition that has state, as last committed. Safe beside running workers."""
    count = log.partitions([topics.journal, topics.snapshots])
    for topic in topics.state:
        if topic not in count:
            raise StreamerError(f"The topic {topic} does not exist. `streamer topics create` makes it.")
    of = min(count.values())
    with closing(StateReader(log, topics)) as state_reader:
        partitions = [_read_partition(state_reader, number, of) for number in range(of)]
    return [partition for partition in partitions if partition]


def _read_partition(state_reader: StateReader, number: int, of: int) -> Partition | None:
    for _ in range(ATTEMPTS - 1):
        with suppress(StateChanged), state_reader.undisturbed(number):
            return state_reader.restore(number, of)
    with state_reader.undisturbed(number):
        return state_reader.restore(number, of)
