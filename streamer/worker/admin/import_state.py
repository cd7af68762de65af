"""Puts a state in the place of a stopped deployment's own, whole or not at all.

The snapshots go out in small transactions, each without its last, empty part. One more transaction then
makes them all whole and adds an entry to each journal. That entry's sequence follows on from the new
snapshot only, so no older one can be restored in its stead.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

from msgspec.structs import replace

from streamer.core.snapshot import regroup
from streamer.errors import StreamerError
from streamer.log.partitioner import partition_for
from streamer.log.port import Log, Message, TopicPartition, Writer
from streamer.settings.model import Settings, Topics
from streamer.worker.admin.import_offsets import (
    Positions,
    free_ids,
    positions_of,
    recognised,
    share_out,
)
from streamer.worker.admin.rewind import rewind_to
from streamer.worker.runtime.snapshot_schedule import PARTS_AT_A_TIME
from streamer.worker.state.framing import Damaged, join
from streamer.worker.state.in_force import furthest
from streamer.worker.state.partition import Partition
from streamer.worker.state.restore import StateReader
from streamer.worker.state.schema import ENTRY, Inputs, SnapshotRef
from streamer.worker.state.topics import partition_counts


class Imported(NamedTuple):
    partitions: list[Partition]
    offsets: str  # whose are used: "deployment", "file" or "none"
    notes: list[str]


class _CurrentState(NamedTuple):
    """What matters about the state that is to be replaced."""

    positions: Positions
    groups: set[str]
    products: int
    is_empty: bool
    journals: dict[TopicPartition, int]  # where each ends
    snapshot_refs: dict[int, list[SnapshotRef]]  # for the audit to go on reaching back
    inputs: dict[int, Inputs]


def import_state(
    log: Log,
    settings: Settings,
    exported: Sequence[Partition],
    *,
    force: bool = False,
    rewind: bool = False,
    now: float | None = None,
) -> Imported:
    """The exported partitions are used up. With `rewind`, input is read again from where they stood."""
    topics, now = settings.topics, now or time.time()
    _refuse_if_running(log, {settings.consumer.group})
    of = partition_counts(log, topics)[topics.costs]
    current = _read_current_state(log, settings, of)
    _refuse_if_running(log, current.groups)
    own = recognised(log, topics, exported)
    is_own = any(tp.topic == topics.costs for tp in own)
    if rewind and not is_own:
        raise StreamerError(f"--rewind needs an export that was read from this very {topics.costs}.")
    from_file = is_own and (rewind or not current.positions)
    positions = own if from_file else current.positions
    notes = _notes(settings, current, own if is_own else None, from_file)
    if not (force or current.is_empty):
        held = f"the state of {current.products:,} products" if current.products > 1 else "state"
        advice = "Keep a copy with `streamer state export`, then give --force to replace it."
        raise StreamerError(" ".join([f"{topics.journal} already holds {held}.", advice, *notes]))

    last: dict[TopicPartition, list[Message]] = {}
    inputs = current.inputs
    if from_file:  # its topics are known by their records, and a mirror of them has other ids and epochs
        inputs = {each.number: replace(each.inputs, topic_ids={}, last_records={}) for each in exported}
    if rewind:
        last, void = rewind_to(log, topics, exported, positions, of)
        earlier = inputs[0].void_letters.get(topics.dead_letters, [])
        inputs[0] = replace(inputs[0], void_letters={topics.dead_letters: earlier + void})
    partitions = _regrouped(exported, of)
    costs_read = {tp.partition: at for tp, at in positions.items() if tp.topic == topics.costs}
    with closing(log.writer(f"{settings.consumer.group}-import")) as writer:
        for partition, offsets in zip(partitions, share_out(positions, topics, of), strict=True):
            free_ids(partition.shop, topics.costs, costs_read)
            partition.offsets, partition.inputs = offsets, inputs.get(partition.number, Inputs())
            partition.snapshot_refs = current.snapshot_refs.get(partition.number, [])
            journal_end = current.journals[TopicPartition(topics.journal, partition.number)]
            last |= _stage(writer, topics, partition, journal_end, now)
        _refuse_if_running(log, current.groups)
        if _ends(log, list(current.journals)) != current.journals:
            raise StreamerError(f"A worker wrote to {topics.journal} meanwhile. Nothing was imported.")
        writer.commit(last)
    return Imported(partitions, "file" if from_file else "deployment" if positions else "none", notes)


def import_sequence(partition: Partition) -> int:
    """The sequence of an imported snapshot, by which an audit also knows one.

    Every entry takes an offset, so it is past any sequence so far, those of earlier imports included.
    """
    return 2 * partition.journal_offset + 1


def _refuse_if_running(log: Log, groups: set[str]) -> None:
    for group in groups:
        if members := log.members(group):
            raise StreamerError(
                f"The group {group} has {members} running worker{'s' * (members > 1)}. Stop them all first. "
                "One that was killed counts until kafka.session_timeout has passed. Nothing was imported."
            )


def _ends(log: Log, topic_partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
    return {tp: bounds.end for tp, bounds in log.bounds(topic_partitions).items()}


def _read_current_state(log: Log, settings: Settings, of: int) -> _CurrentState:
    topics, group = settings.topics, settings.consumer.group
    journals = [TopicPartition(topics.journal, number) for number in range(of)]
    positions = log.committed(
        group, [TopicPartition(topic, number) for topic in topics.inputs for number in range(of)]
    )
    groups, products, is_empty = {group}, 0, True
    refs: dict[int, list[SnapshotRef]] = {}
    inputs: dict[int, Inputs] = {}
    with closing(StateReader(log, topics, owner=True)) as state_reader:
        for journal in journals:
            try:
                partition = state_reader.restore(journal.partition, of)
            except Damaged:  # an import that broke off leaves pieces of snapshots, but nothing to lose
                is_empty &= not (state_reader.span(journal).start or any(state_reader.records(journal)))
                positions = _last_journalled(state_reader, journal) | positions
                continue
            if partition:
                positions |= positions_of(partition.number, partition.offsets)
                refs[partition.number] = _with_the_latest_as_checkpoint(partition.snapshot_refs)
                inputs[partition.number] = partition.inputs
                groups.add(partition.group or group)
                products += len(partition.shop.products)
                is_empty &= not (partition.shop.rows or partition.shop.waiting)
    live = {tp: at for tp, at in positions.items() if tp.topic in topics.all}
    return _CurrentState(live, groups, products, is_empty, _ends(log, journals), refs, inputs)


def _with_the_latest_as_checkpoint(refs: list[SnapshotRef]) -> list[SnapshotRef]:
    """It may be an earlier import's, which no worker has yet marked as one."""
    return [*refs[:-1], *(replace(ref, is_checkpoint=True) for ref in refs[-1:])]


def _last_journalled(state_reader: StateReader, journal: TopicPartition) -> Positions:
    """What a state that cannot be restored still tells of its offsets and its retries."""
    for framed in state_reader.backwards(journal):
        with suppress(Damaged):
            return positions_of(journal.partition, join(framed.parts, ENTRY).offsets)
    return {}


def _notes(settings: Settings, current: _CurrentState, own: Positions | None, from_file: bool) -> list[str]:
    inputs = (settings.topics.costs, settings.topics.sales)
    if own is None and not current.positions:
        return [f"The state has no offsets in these topics. Workers begin at the {settings.consumer.start}."]
    if own is None:
        return [
            "Workers read on from where they stopped. The books become the file's, and a sale for a "
            "decision that the file does not know goes to dead letters."
        ]
    if not any(at > own.get(tp, 0) for tp, at in current.positions.items() if tp.topic in inputs):
        return []
    if from_file:
        return ["Input read since the export is read again: its cost events get a second decision."]
    return [
        "The deployment has read on since this export, and that input is missing from the file's books. "
        "With --rewind it is read again, and its cost events get a second decision."
    ]


def _regrouped(exported: Sequence[Partition], of: int) -> list[Partition]:
    shops = [partition.shop for partition in exported]
    shops = shops if len(shops) == of else regroup(shops, of, partition_for)
    partitions = [Partition(number, of, shop) for number, shop in enumerate(shops)]
    in_force = furthest(partition.in_force for partition in exported)
    for partition in partitions:
        partition.shop.registry.control(in_force.controls)
        partition.control(in_force)
        partition.estimates.touch_all(len(partition.shop.rows))
    return partitions


def _stage(
    writer: Writer, topics: Topics, partition: Partition, journal_end: int, now: float
) -> Mapping[TopicPartition, list[Message]]:
    """Write all of a snapshot but its end. Returns that end, and the journal entry that goes with it."""

    def messages(parts: Iterable[bytes]) -> list[Message]:
        return [(None, part, int(now * 1000), ()) for part in parts]

    partition.journal_offset = journal_end
    partition.sequence = import_sequence(partition)
    snapshots = TopicPartition(topics.snapshots, partition.number)
    *body, end = messages(partition.snapshot(now, sealed=True))
    for start in range(0, len(body), PARTS_AT_A_TIME):
        writer.commit({snapshots: body[start : start + PARTS_AT_A_TIME]})
    entry = partition.journal([], partition.shop.apply([], now), now)
    return {snapshots: [end], TopicPartition(topics.journal, partition.number): messages(entry)}
