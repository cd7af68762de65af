"""When snapshots are taken, and how they are written."""

import logging
import time
from collections.abc import Collection, Generator, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from msgspec.structs import replace

from streamer.log.port import Log, Member, Message, TopicPartition
from streamer.settings.model import Settings
from streamer.worker.pipeline.transaction import input_offsets
from streamer.worker.runtime.heap import release_free_memory
from streamer.worker.runtime.trimming import Trimmer
from streamer.worker.state.checkpoints import choose_checkpoints, still_needed
from streamer.worker.state.increments import Increments
from streamer.worker.state.partition import Partition
from streamer.worker.state.schema import ref_to

PARTS_AT_A_TIME = 4  # few enough for one transaction under a tight produce quota
LEAST_WORK = 100_000  # events in the journal that call for a snapshot before its time
# A snapshot holds every product, so more of those call for more journal between two. Within these bounds, in
# events for each row, it waits until the journal is large enough. The upper one keeps a restore short.
LEAST_WORK_PER_ROW, MOST_WORK_PER_ROW = 8, 24
BYTES_PER_JOURNAL_BYTE = 1.9

_log = logging.getLogger(__name__)


@dataclass
class _Saving:
    """A snapshot, from its first increment to the end of the trimming that it allows."""

    partition: Partition
    steps: Iterator[None]
    journal_bytes: int  # the partition's, when it began
    size: int = 0  # in bytes, with its increment, once it is written


class SnapshotSchedule:
    """Writes one snapshot at a time, a few parts to a transaction, with pricing going on in between."""

    def __init__(self, settings: Settings, log: Log, member: Member) -> None:
        self._topics = settings.topics
        self._storage = settings.state
        self._trimmer = Trimmer(settings, log, member)
        self._member = member
        self._saving: _Saving | None = None
        self._last: dict[int, _Saving] = {}  # by partition, like the next
        self._increments: dict[int, Increments] = {}
        self._longest_pause = 0.0  # seconds for which a step has held up pricing, since the last was logged
        self._now = 0.0
        self.holds_a_copy = False  # of a partition's products

    @property
    def busy(self) -> bool:
        return self._saving is not None or self._trimmer.busy

    def abandon(self) -> None:
        if self._saving and not self._saving.size:
            self._saving.partition.unsaved += LEAST_WORK
        elif self._saving:
            self._report(self._saving)
        self._saving, self.holds_a_copy = None, False
        self._last.clear()
        self._increments.clear()  # another worker may own a partition meanwhile, and trim them away
        self._trimmer.abandon()

    def advance(self, partitions: Collection[Partition], now: float) -> None:
        """Do the next step, if any is due: take a snapshot, write more of it, or trim behind it."""
        started, saving, self._now = time.monotonic(), self._saving, now
        if saving and not saving.size:
            self._write(saving)
        elif not self._trimmer.advance(partitions, now):
            if saving:
                self._report(saving)
                self._saving = None
            if not (due := self._due(partitions, now)):
                return
            self._saving = self._begin(due)
        self._longest_pause = max(self._longest_pause, time.monotonic() - started)

    def save(self, partitions: Iterable[Partition], now: float) -> None:
        """Finish the snapshot under way, then take one of each of these."""
        self._now = now
        for saving in chain(filter(None, [self._saving]), map(self._begin, partitions)):
            while not saving.size:
                self._write(saving)

    def _begin(self, partition: Partition) -> _Saving:
        saving = self._last[partition.number] = _Saving(
            partition, self._steps(partition), partition.journal_bytes
        )
        self._write(saving)
        return saving

    def _report(self, saving: _Saving) -> None:
        facts = {"partition": saving.partition.number, "bytes": saving.size}
        _log.info("Saved a snapshot", extra=facts | {"longest_pause": round(self._longest_pause, 3)})
        self._longest_pause = 0.0

    def _due(self, partitions: Collection[Partition], now: float) -> Partition | None:
        loads = {partition: self._load(partition) for partition in partitions}
        # The bar on the sum makes equal partitions take turns, so that all never have a full journal at once.
        if loads and (max(loads.values()) >= 1 or sum(loads.values()) >= (len(loads) + 1) / 2):
            return max(loads, key=loads.__getitem__)
        interval = self._storage.snapshot_interval
        return next((each for each in partitions if each.unsaved and now - each.saved_at >= interval), None)

    def _load(self, partition: Partition) -> float:
        """A snapshot is due at 1. It is expected to be as large as the last."""
        rows, last = len(partition.shop.rows), self._last.get(partition.number)
        highest, lowest = (
            partition.unsaved / max(LEAST_WORK, work * rows)
            for work in (LEAST_WORK_PER_ROW, MOST_WORK_PER_ROW)
        )
        if last is None:
            return highest
        allowed = BYTES_PER_JOURNAL_BYTE * (partition.journal_bytes - last.journal_bytes)
        return min(max(lowest, allowed / last.size), highest)

    def _write(self, saving: _Saving) -> None:
        try:
            next(saving.steps)
        except StopIteration as done:
            saving.size = done.value

    def _steps(self, partition: Partition) -> Generator[None, None, int]:
        """Yields wherever pricing may go on. Returns the bytes written."""
        store, keep_journal = partition.shop.store, self._storage.keep_journal
        needed, increments, added = [], None, 0
        if Increments.suit(store):
            increments = self._increments.setdefault(partition.number, Increments(store))
            offsets, added = yield from self._send(partition, increments.next_parts())
            needed = increments.written(offsets, added)
            yield
        else:
            self._increments.pop(partition.number, None)

        if increments:
            release_free_memory()  # as the copy is about to bring memory to its peak
        arena, self.holds_a_copy = partition.shop.bandit.arena_for_snapshot(), True
        yield from arena.touch()
        choose_checkpoints(partition, keep_journal)
        taken, journal_offset = self._now, partition.journal_offset
        parts = partition.snapshot(taken, increments=needed, arena=arena)
        yield
        offsets, size = yield from self._send(partition, parts)
        self.holds_a_copy = False
        if increments:
            increments.note_snapshot(size)
        ref = ref_to(taken, offsets.start, journal_offset, needed)
        ref = replace(ref, size=size + (increments.store_size if increments else 0))
        partition.snapshot_refs = still_needed([*partition.snapshot_refs, ref], keep_journal)
        return added + size

    def _send(self, partition: Partition, parts: Iterator[bytes]) -> Generator[None, None, tuple[range, int]]:
        """Returns the offsets among which they stand, and their size."""
        tp, offsets, size = TopicPartition(self._topics.snapshots, partition.number), range(0), 0
        while some := list(islice(parts, PARTS_AT_A_TIME)):
            messages: list[Message] = [(None, part, int(self._now * 1000), ()) for part in some]
            last = self._member.commit({tp: messages}, input_offsets(self._topics, [partition]))[tp]
            # A fenced predecessor's abort marker may lie among ours, so the start errs on the early side.
            offsets = range(offsets.start if offsets else max(0, last - len(some)), last + 1)
            size += sum(map(len, some))
            if len(some) == PARTS_AT_A_TIME:
                yield
        return offsets, size
