"""Checkpoints: the snapshots that an audit can start from.

Kafka deletes only from the start of a topic, so an old snapshot would keep every later one on disk. The few
that an audit needs are therefore copied into the journal before they leave the snapshots topic.
"""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from streamer.core.base.msgpack_arrays import encode_in_pieces
from streamer.log.port import TopicPartition
from streamer.pricing.bandit import POLICY_VERSION
from streamer.worker.state.framing import Framed, cut, decoder, gather, join
from streamer.worker.state.partition import Partition
from streamer.worker.state.restore import StateReader
from streamer.worker.state.schema import SNAPSHOT, Entry, Increment, SnapshotRef

RECENT = 2  # snapshots that stay in their topic: the latest, and one to fall back on
EVENT_BYTES = 15  # in the journal, where batches are large. More in small ones


class _Copy(Struct):
    """An `Entry`, of which the rest need not be decoded."""

    checkpoint: bytes = b""


class _Increments(Struct):
    """Likewise of a `Snapshot`."""

    increments: list[Increment] = []


_COPY, _INCREMENTS = decoder(_Copy), decoder(_Increments)


def choose_checkpoints(partition: Partition, keep_journal: float) -> None:
    """Mark them among the partition's snapshots. Call it before taking the next, which stores the marks."""
    refs = partition.snapshot_refs
    size = next((ref.size for ref in reversed(refs) if ref.size), inf)
    last: SnapshotRef | None = None
    for index, ref in enumerate(refs):
        if not ref.policy_version:  # the latest, or from before there were checkpoints
            if index == len(refs) - 1:
                # An audit cannot work its way across an import or an upgrade, so it starts afresh there.
                is_new = not index or refs[index - 1].policy_version != POLICY_VERSION
                ref = replace(ref, policy_version=POLICY_VERSION, events=partition.shop.events)
                ref = replace(ref, is_checkpoint=ref.is_checkpoint or is_new)
            if last is None or _is_due(last, ref, keep_journal, size):
                ref = replace(ref, is_checkpoint=True)
            refs[index] = ref
        last = ref if ref.is_checkpoint else last


def _is_due(last: SnapshotRef, ref: SnapshotRef, keep_journal: float, size: float) -> bool:
    """The journal is trimmed at checkpoints, so rarer ones keep more of it than was asked for.

    The two together are smallest where that surplus takes as many bytes as the checkpoints do.
    """
    elapsed, events = ref.time - last.time, ref.events - last.events
    return elapsed >= keep_journal or EVENT_BYTES * events * elapsed > size * keep_journal


def still_needed(refs: Sequence[SnapshotRef], keep_journal: float) -> list[SnapshotRef]:
    """The recent snapshots, and the checkpoints from the last one that is `keep_journal` old."""
    horizon = refs[-1].time - keep_journal
    old = [index for index, ref in enumerate(refs[:-1]) if ref.is_checkpoint and ref.time <= horizon]
    kept = refs[max(old, default=0) :]
    return [*(ref for ref in kept[:-RECENT] if ref.is_checkpoint), *kept[-RECENT:]]


def checkpoint_entry(partition: Partition, part: bytes, now: float) -> Iterator[bytes]:
    """The partition's next journal entry, which holds this part of a snapshot and changes nothing."""
    partition.sequence += 1
    entry = Entry(
        partition.sequence, now, POLICY_VERSION, partition.offsets, group=partition.group, checkpoint=part
    )
    return cut(encode_in_pieces(entry), partition.of, partition.sequence)


class Checkpoint(NamedTuple):
    snapshot: Framed
    pieces: list[Framed]  # those that were copied since the snapshot before it

    def opened(self, number: int) -> Partition:
        snapshot = join(self.snapshot.parts, SNAPSHOT)
        partition = Partition.from_snapshot(number, self.snapshot.partitions, snapshot, self.pieces)
        partition.snapshot_refs.append(SnapshotRef(snapshot.time, 0, snapshot.journal_offset))
        return partition


def copied_checkpoints(state_reader: StateReader, journal: TopicPartition) -> Iterator[Checkpoint]:
    """Those that are whole in the journal, oldest first. Trimming may have taken the first one's pieces."""
    entries, pieces = gather(state_reader.records(journal)), list[Framed]()
    for framed in gather((entry.first_offset, join(entry.parts, _COPY).checkpoint) for entry in entries):
        if framed.is_piece:
            pieces.append(framed)
            continue
        needed = {digest for increment in _increments_of(framed) for digest in increment.digests}
        if needed <= {piece.sequence for piece in pieces}:
            yield Checkpoint(framed, pieces)
        pieces = []


def _increments_of(snapshot: Framed) -> list[Increment]:
    return join(snapshot.parts, _INCREMENTS).increments
