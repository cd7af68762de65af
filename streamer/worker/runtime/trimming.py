"""Deletes what the state topics no longer need, and first copies any checkpoint among it to the journal."""

import logging
from collections.abc import Collection, Generator
from contextlib import closing
from dataclasses import dataclass
from math import inf

from streamer.log.port import Interrupted, Log, Member, Message, Refused, TopicPartition
from streamer.settings.model import Settings
from streamer.worker.pipeline.transaction import input_offsets
from streamer.worker.state.checkpoints import RECENT, checkpoint_entry, still_needed
from streamer.worker.state.framing import is_piece, read_part
from streamer.worker.state.partition import Partition
from streamer.worker.state.restore import StateReader
from streamer.worker.state.schema import SnapshotRef

RETRY_SECONDS = 300.0  # pricing waits for each try, and so for its timeout

_log = logging.getLogger(__name__)


@dataclass
class _Copying:
    partition: Partition
    ref: SnapshotRef
    parts: Generator[bytes | None, None, None]  # that are left; None for a step that only read


class Trimmer:
    """Goes by each partition's `snapshot_refs`. One that is gone from its topic has been copied."""

    def __init__(self, settings: Settings, log: Log, member: Member) -> None:
        self._topics = settings.topics
        self._keep_journal = settings.state.keep_journal
        self._log = log
        self._member = member
        self._trimmed_for: dict[int, SnapshotRef] = {}  # by partition, what was then its latest snapshot
        self._copied: dict[int, SnapshotRef] = {}  # by partition, the last checkpoint
        self._copying: _Copying | None = None
        self._failed_at = -inf

    @property
    def busy(self) -> bool:
        return self._copying is not None

    def abandon(self) -> None:
        if self._copying:
            self._copying.parts.close()
        self._copying = None

    def advance(self, partitions: Collection[Partition], now: float) -> bool:
        """Trim a partition, or copy a part of a checkpoint. Returns whether either was due."""
        due = self._copying.partition if self._copying else next(filter(self._is_due, partitions), None)
        if due is None or 0 <= now - self._failed_at < RETRY_SECONDS:
            return False
        try:
            if self._copying is None:
                self._trim(due)
            part = self._copying and self._next_part(self._copying)
        except (Interrupted, Refused) as error:  # no transaction is in doubt, so the memory stays good
            self._failed_at, self._copying = now, None
            _log.warning("The state topics cannot be trimmed, and will grow", extra={"error": str(error)})
            return True
        if part:
            self._copy(due, part, now)
        return True

    def _is_due(self, partition: Partition) -> bool:
        refs = partition.snapshot_refs
        return len(refs) >= RECENT and self._trimmed_for.get(partition.number) != refs[-1]

    def _trim(self, partition: Partition) -> None:
        """As far as the first checkpoint that is yet to be copied."""
        number, refs = partition.number, still_needed(partition.snapshot_refs, self._keep_journal)
        journal, snapshots = (TopicPartition(topic, number) for topic in self._topics.state)
        bounds = self._log.bounds([journal, snapshots])
        needed_from, copied = refs[-RECENT].start, self._copied.get(number)
        uncopied = [
            ref
            for ref in refs[:-RECENT]
            if ref.is_checkpoint
            and bounds[snapshots].start <= ref.start < needed_from
            and (copied is None or ref.snapshot_offset > copied.snapshot_offset)
        ]
        start = uncopied[0].start if uncopied else needed_from
        # Snapshots first: a crash between the two must not leave one whose journal is gone.
        if start > bounds[snapshots].start:
            self._log.trim(snapshots, start)
        is_old = refs[0].time <= refs[-1].time - self._keep_journal
        if is_old and refs[0].journal_offset > bounds[journal].start:
            self._log.trim(journal, refs[0].journal_offset)
        if not uncopied:
            self._trimmed_for[number] = refs[-1]
        elif bounds[snapshots].stable <= refs[-RECENT].snapshot_offset:
            raise Interrupted(f"An old transaction is open in {snapshots.topic} partition {number}.")
        else:
            first = uncopied[0]
            stop = refs[refs.index(first) + 1].snapshot_offset
            self._copying = _Copying(partition, first, self._read(snapshots, first, stop))

    def _read(
        self, snapshots: TopicPartition, ref: SnapshotRef, stop: int
    ) -> Generator[bytes | None, None, None]:
        """The parts of its increments and then its own, as they are fetched."""
        with closing(StateReader(self._log, self._topics)) as state_reader:
            has_begun = False
            for offset, value in state_reader.records(snapshots, range(ref.start, stop)):
                if is_piece(value):
                    yield value
                elif part := read_part(value):
                    has_begun = has_begun or (offset >= ref.snapshot_offset and part.number == 0)
                    yield value if has_begun else None  # earlier snapshots lie among its increments
                    if has_begun and part.number == part.of - 1:
                        return

    def _next_part(self, copying: _Copying) -> bytes | None:
        for part in copying.parts:
            return part
        self._copied[copying.partition.number], self._copying = copying.ref, None
        return None

    def _copy(self, partition: Partition, part: bytes, now: float) -> None:
        journal = TopicPartition(self._topics.journal, partition.number)
        entry = checkpoint_entry(partition, part, now)
        messages: list[Message] = [(None, each, int(now * 1000), ()) for each in entry]
        written = self._member.commit({journal: messages}, input_offsets(self._topics, [partition]))
        partition.journal_offset = written[journal] + 1
