"""One transaction: events go to their products' shops, and all that comes of them is committed together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from typing import NamedTuple

import numpy as np

from streamer.core.events.changes import Change, Part, resolve
from streamer.core.events.columns import Events
from streamer.core.events.lines import by_record, together
from streamer.core.events.texts import Texts
from streamer.core.events.types import INCREDIBLE, Cost, Decision, Deletion, Event, Rejected, RowImage, Sale
from streamer.core.join.result import Result
from streamer.core.multi_shop import apply_together
from streamer.log.columns import Fields, Messages
from streamer.log.partitioner import partition_for, partitions_for
from streamer.log.port import Member, Message, TopicPartition
from streamer.pricing.base.bandit_io import Ints
from streamer.settings.model import Topics
from streamer.worker.pipeline.codec import json_decisions
from streamer.worker.pipeline.origin_headers import FORWARDED, MAX_DELETED, RETRIED, Envelope
from streamer.worker.pipeline.source import Retry, Taken
from streamer.worker.prices.record import price_messages
from streamer.worker.state.partition import Partition

MAX_CACHED_PRODUCTS = 1_000_000
# zstd does not hold Python's lock, so a large batch's journal is compressed while its decisions are encoded.
WORTH_A_THREAD = 2_000  # events

_compressor = ThreadPoolExecutor(1, "journal")


class Partitioner(dict[str, int]):
    """Each product's partition, remembered because hashing is slow in Python."""

    def __init__(self, partitions: int) -> None:
        self.partitions = partitions

    def __missing__(self, product: str) -> int:
        if len(self) >= MAX_CACHED_PRODUCTS:
            self.clear()
        self[product] = number = partition_for(product, self.partitions)
        return number

    def spread(self, topic: str, products: Texts, messages: Messages) -> dict[TopicPartition, Messages]:
        """Each message goes to its product's partition."""
        numbers = partitions_for(products, self.partitions)
        return {
            TopicPartition(topic, number): messages.take((numbers == number).nonzero()[0])
            for number in np.unique(numbers).tolist()
        }


class Layout(NamedTuple):
    topics: Topics
    partitioner: Partitioner
    decision_partitioner: Partitioner
    dead_letter_partitions: int
    price_partitioner: Partitioner | None = None  # None while the prices topic is not written
    encode_decisions: Callable[[Sequence[Decision]], Fields] = json_decisions

    @classmethod
    def of(cls, topics: Topics, counts: Mapping[str, int]) -> "Layout":
        partitioner = Partitioner(counts[topics.costs])
        same = counts[topics.decisions] == partitioner.partitions
        return cls(
            topics,
            partitioner,
            partitioner if same else Partitioner(counts[topics.decisions]),
            counts[topics.dead_letters],
        )


class Transaction:
    """Changes the partitions in memory as it goes. If `commit` fails, they must be thrown away."""

    def __init__(self, layout: Layout, partitions: Mapping[int, Partition], now: float) -> None:
        self._layout = layout
        self._partitions = partitions
        self.now = now
        self._stamp = int(now * 1000)
        self._messages: dict[TopicPartition, list[Message]] = defaultdict(list)
        self._columns: dict[TopicPartition, Sequence[Message]] = {}  # of decisions and current prices
        self.events: dict[int, Events] = {}  # each of these partitions gets an entry
        self._unpacked: list[tuple[int, Event]] = []  # from the record being routed, with their partitions
        self._images: dict[tuple[int, str], RowImage] = {}  # by partition and row; no shop has them yet
        self.results: dict[int, Result] = {}
        self.rejected: list[Rejected] = []
        self.tombstones = self.forwarded = self.repeats = 0

    def add(self, events: Mapping[int, Iterable[Event]]) -> None:
        """Give each of these partitions an entry, with these events after any that it has."""
        for number, more in events.items():
            earlier = [self.events[number]] if self.events.get(number) else []
            self.events[number] = Events.joined([*earlier, Events.of(more)])

    def route(self, taken: Taken) -> None:
        """Hand each event to its product's shop: directly if it is ours, or else through the log."""
        events = taken.events
        numbers = partitions_for(events.names.product, self._layout.partitioner.partitions)
        others, present = taken.others(), np.bincount(numbers).nonzero()[0].tolist()
        if others or not all(map(self._partitions.__contains__, present)):
            events, numbers = self._route_one_by_one(events, numbers, others)
        events, start = events.take(numbers.argsort(kind="stable")), 0
        for number, stop in enumerate(np.bincount(numbers).cumsum().tolist()):
            if start < stop:
                self.events[number], start = events[start:stop], stop
        for tp, offset in taken.offsets.items():
            self._partitions[tp.partition].offsets[tp.topic] = offset
        self.add({tp.partition: () for tp in taken.offsets if tp.partition not in self.events})

    def price(self) -> None:
        """Price and learn, and write out the decisions, current prices, the journal and dead letters."""
        topics = self._layout.topics
        work = [(self._partitions[number].shop, events) for number, events in self.events.items()]
        self.results = dict(zip(self.events, apply_together(work, self.now), strict=True))
        entries: Mapping[int, Iterable[bytes]] = {
            number: self._partitions[number].journal(self.events[number], result, self.now)
            for number, result in self.results.items()
        }
        is_large = sum(map(len, self.events.values())) >= WORTH_A_THREAD
        compressing = _compressor.submit(_drawn, entries) if is_large else None
        for number, result in self.results.items():
            self.rejected += result.rejected
            if len(result.rows):
                self._publish(number, result)
        for number, parts in (compressing.result() if compressing else entries).items():
            self._messages[TopicPartition(topics.journal, number)] = [
                (None, part, self._stamp, ()) for part in parts
            ]
        self.rejected = by_record(self.rejected)
        for rejected in self.rejected:
            if origin := rejected.origin:
                tp = TopicPartition(
                    topics.dead_letters, origin.partition % self._layout.dead_letter_partitions
                )
                self._messages[tp].append(
                    Envelope(origin, rejected.cause, rejected.detail).message(self._stamp)
                )

    def commit(self, member: Member) -> None:
        """All of it, with the input offsets, or none."""
        topics = self._layout.topics
        changed = [self._partitions[number] for number in self.events]
        written = member.commit(self._columns | self._messages, input_offsets(topics, changed))
        for partition in changed:
            partition.journal_offset = written[TopicPartition(topics.journal, partition.number)] + 1

    def _route_one_by_one(
        self, events: Events, numbers: Ints, others: Mapping[int, Retry | list[Part]]
    ) -> tuple[Events, Ints]:
        """Forward what is not ours, and put in place of each of `others` the events that come of it."""
        stays = np.isin(numbers, list(self._partitions))
        stays[list(others)] = False
        rows: list[int] = []  # that each of the unpacked came from
        for row in (~stays).nonzero()[0].tolist():
            item = others[row] if row in others else events[row]
            if isinstance(item, (Cost, Sale)):
                self._forward([item], int(numbers[row]))
            elif isinstance(item, Retry):
                self._route_retry(item)
            elif isinstance(item, list):
                self.tombstones += not item
                self._route_parts(item)
            rows += [row] * (len(self._unpacked) - len(rows))
        unpacked, self._unpacked = self._unpacked, []
        events = Events.joined([events, Events.of(event for _, event in unpacked)])
        numbers = np.array([*numbers.tolist(), *(number for number, _ in unpacked)], np.int64)
        kept = np.concatenate([stays.nonzero()[0], np.arange(len(stays), len(events))])
        order = kept[np.array([*stays.nonzero()[0].tolist(), *rows]).argsort(kind="stable")]
        return events.take(order), numbers[order]

    def _route_retry(self, retry: Retry) -> None:
        keeper = retry.partition % self._layout.partitioner.partitions
        if keeper not in self._partitions:  # sent before partitions grew
            self._send(Envelope(retry.origin, retry.cause, "", retry=(retry.partition, retry.offset)), keeper)
        elif self._is_first(retry):
            self.add({keeper: ()})  # its mark has moved, and must be journalled
            self._route_parts(retry.parts)

    def _route_parts(self, parts: list[Part]) -> None:
        """Those of one record, which is forwarded once to each partition that needs it."""
        away: dict[int, list[Cost | Sale | Deletion]] = defaultdict(list)
        for part in parts:
            for each in self._resolve(part) if isinstance(part, Change) else (part,):
                if isinstance(each, Rejected):
                    self.rejected.append(each)
                elif (number := self._layout.partitioner[each.product]) in self._partitions:
                    self._unpacked.append((number, each))
                else:
                    away[number].append(each)
        for number, events in away.items():
            self._forward(events, number)

    def _resolve(self, change: Change) -> Sequence[Sale | Deletion | Rejected]:
        """Hold a change against its row's last image, which the row's input partition has."""
        number = change.origin.partition % self._layout.partitioner.partitions
        if number not in self._partitions:  # a retry, where the dead-letter topic has other partitions
            origins = [part.origin for part in change.parts if part.origin] or [change.origin]
            is_vouched = any(type(part) is Sale and part.retried for part in change.parts)
            self._send(Envelope(together(origins), INCREDIBLE if is_vouched else FORWARDED, ""), number)
            return ()
        known = self._images.get((number, change.row)) or self._partitions[number].shop.row_images.get(
            change.row
        )
        resolved = resolve(change, known)
        if resolved.image:
            self._images[number, change.row] = resolved.image
            self._unpacked.append((number, resolved.image))
        self.repeats += resolved.repeats
        return resolved.parts

    def _forward(self, events: Sequence[Cost | Sale | Deletion], number: int) -> None:
        """Events of one record. They keep their order, in which a change's deletions come first."""
        for is_deletion, run in groupby(events, lambda event: type(event) is Deletion):
            alike = list(run)
            origin = together([each.origin for each in alike if each.origin])
            if is_deletion:
                keys = tuple(each.key for each in alike if type(each) is Deletion)
                for start in range(0, len(keys), MAX_DELETED):
                    self._send(
                        Envelope(origin, FORWARDED, "", deleted=keys[start : start + MAX_DELETED]), number
                    )
            elif type(alike[0]) is Cost and alike[0].retried:
                self._send(Envelope(origin, RETRIED, ""), number)
            else:
                is_vouched = type(alike[0]) is Sale and alike[0].retried
                self._send(Envelope(origin, INCREDIBLE if is_vouched else FORWARDED, ""), number)

    def _send(self, envelope: Envelope, number: int) -> None:
        self._messages[TopicPartition(self._layout.topics.forwarded, number)].append(
            envelope.message(self._stamp)
        )
        self.forwarded += 1

    def _publish(self, number: int, result: Result) -> None:
        layout, products = self._layout, result.products
        decisions = Messages(
            Fields.of_texts(products), layout.encode_decisions(result.decisions), self._stamp
        )
        shares = _placed(
            layout, layout.decision_partitioner, layout.topics.decisions, number, products, decisions
        )
        shares |= price_records(layout, self._partitions[number], np.unique(result.rows), self._stamp)
        for tp, messages in shares.items():
            self._columns[tp] = [*self._columns[tp], *messages] if tp in self._columns else messages

    def _is_first(self, retry: Retry) -> bool:
        """Dead letters are retried in order, so one mark per partition tells which have had their turn."""
        offsets = self._partitions[retry.partition % self._layout.partitioner.partitions].offsets
        mark = retry_mark(self._layout.topics, retry.partition)
        if retry.offset < offsets.get(mark, 0):
            self.repeats += 1
            return False
        offsets[mark] = retry.offset + 1
        return True


def _drawn(entries: Mapping[int, Iterable[bytes]]) -> dict[int, list[bytes]]:
    return {number: list(parts) for number, parts in entries.items()}


def price_records(
    layout: Layout, partition: Partition, rows: Ints, stamp: int
) -> dict[TopicPartition, Messages]:
    """For the prices topic, of those of these accounts that have a current price."""
    if layout.price_partitioner is None:
        return {}
    products, messages = price_messages(partition.shop.registry, rows, stamp)
    if not messages:
        return {}
    return _placed(
        layout, layout.price_partitioner, layout.topics.prices, partition.number, products, messages
    )


def _placed(
    layout: Layout, partitioner: Partitioner, topic: str, number: int, products: Texts, messages: Messages
) -> dict[TopicPartition, Messages]:
    """For products that live on partition `number`, which is theirs in any topic with as many partitions."""
    if partitioner is layout.partitioner:
        return {TopicPartition(topic, number): messages}
    return partitioner.spread(topic, products, messages)


def retry_mark(topics: Topics, dead_letter_partition: int) -> str:
    return f"{topics.dead_letters}:{dead_letter_partition}"


def input_offsets(topics: Topics, partitions: Iterable[Partition]) -> dict[TopicPartition, int]:
    """Committed with every write, moved or not: the broker's check of them is what fences a zombie."""
    return {
        TopicPartition(topic, each.number): each.offsets[topic]
        for each in partitions
        for topic in topics.inputs
    }
