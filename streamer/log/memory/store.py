"""What a broker would hold: partitions, transactions and groups. Callers hold `Store.changed`."""

import threading
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from streamer.log.assignor import assign_ranges, assign_sticky
from streamer.log.port import Assignment, Bounds, Interrupted, Message, Records, Topic, TopicPartition

Fault = Callable[[str, object], None]


@dataclass(eq=False)
class Transaction:
    first: dict[TopicPartition, int] = field(default_factory=dict)
    group: str = ""
    offsets: dict[TopicPartition, int] = field(default_factory=dict)
    committed: bool = False


class Partition:
    def __init__(self) -> None:
        self.start = 0
        self.entries: list[tuple[Message, Transaction] | None] = []  # None is a transaction's marker
        self.open: dict[Transaction, int] = {}
        self.epoch_starts = [0]  # each leader epoch's first offset

    def epoch_at(self, offset: int) -> int:
        return bisect_right(self.epoch_starts, offset) - 1

    def has(self, offset: int, epoch: int) -> bool:
        """Whether the entry that was written at this offset in this epoch has escaped truncation."""
        return offset < self.start or (offset < self.bounds().end and self.epoch_at(offset) == epoch)

    def truncate(self, end: int) -> None:
        del self.entries[end - self.start :]
        self.epoch_starts = [*(min(start, end) for start in self.epoch_starts), end]

    def bounds(self) -> Bounds:
        end = self.start + len(self.entries)
        return Bounds(self.start, max(self.start, min(self.open.values())) if self.open else end, end)

    def read(self, offset: int, limit: int) -> tuple[Records, int]:
        """The committed records among the next `limit` offsets, and the offset after those."""
        found = []
        stop = max(offset, min(self.bounds().stable, offset + limit))
        for at, entry in enumerate(self.entries[offset - self.start : stop - self.start], offset):
            if entry and entry[1].committed:
                key, value, timestamp, headers = entry[0]
                found.append((at, timestamp, key, value, headers or ()))
        return Records.of(found), stop


class Group:
    """Kafka's eager protocol: a generation ends only once every member has come back for the next."""

    def __init__(self) -> None:
        self.generation = 0
        self.members: list[object] = []
        self.rejoined: dict[object, Assignment | None] | None = None  # None unless a rebalance is under way
        self.shares: dict[object, Assignment] = {}
        self.offsets: dict[TopicPartition, int] = {}

    def rebalance(self) -> None:
        if self.rejoined is None:
            self.rejoined = {}

    def leave(self, member: object) -> None:
        if member in self.members:
            self.members.remove(member)
            self.shares.pop(member, None)
            self.rebalance()

    def rejoin(self, member: object, partitions: int, last: Assignment | None) -> Assignment | None:
        """None while others are still to come. A member that gives no `last` offers only ranges."""
        if member not in self.members:
            self.members.append(member)
            self.rebalance()
        if self.rejoined is not None:
            self.rejoined[member] = last
            if any(each not in self.rejoined for each in self.members):
                return None
            self.generation += 1
            sticky = {each: claim for each in self.members if (claim := self.rejoined[each])}
            if len(sticky) == len(self.members):
                shares = [
                    Assignment(self.generation, *each) for each in assign_sticky(partitions, sticky).values()
                ]
            else:
                shares = [
                    Assignment(self.generation, each) for each in assign_ranges(partitions, len(self.members))
                ]
            self.shares, self.rejoined = dict(zip(self.members, shares, strict=True)), None
        return self.shares[member]


class Store:
    def __init__(self, fault: Fault | None, poll_records: int) -> None:
        self.fault = fault
        self.poll_records = poll_records
        self.changed = threading.Condition()
        self.topics: dict[str, Topic] = {}
        self.topic_ids: dict[str, str] = {}
        self.topics_made = 0
        self.partitions: dict[TopicPartition, Partition] = {}
        self.groups: defaultdict[str, Group] = defaultdict(Group)
        self.epochs: Counter[str] = Counter()
        self.open: dict[str, Transaction] = {}

    def step(self, name: str, client: object) -> None:
        if self.fault:
            self.fault(name, client)

    def partition(self, tp: TopicPartition) -> Partition:
        if tp not in self.partitions:
            raise Interrupted(f"{tp.topic} partition {tp.partition} does not exist.")
        return self.partitions[tp]

    def append(self, transaction: Transaction, tp: TopicPartition, messages: Sequence[Message]) -> int:
        partition = self.partition(tp)
        partition.open[transaction] = transaction.first.setdefault(tp, partition.bounds().end)
        partition.entries.extend((message, transaction) for message in messages)
        return partition.bounds().end - 1

    def end(self, name: str, *, commit: bool) -> None:
        if transaction := self.open.pop(name, None):
            transaction.committed = commit
            for tp in transaction.first:
                self.partitions[tp].entries.append(None)
                del self.partitions[tp].open[transaction]
            if commit and transaction.offsets:
                self.groups[transaction.group].offsets.update(transaction.offsets)
            self.changed.notify_all()

    def fence(self, name: str) -> int:
        self.end(name, commit=False)
        self.epochs[name] += 1
        return self.epochs[name]
