"""Gives each of a worker's partitions the total of all the others' evidence, between batches."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from streamer.pricing.hierarchy.shared_evidence import SharedEvidence
from streamer.worker.clocks import Clocks
from streamer.worker.sharing.record import pack, strongest, unpack
from streamer.worker.sharing.token_bucket import TokenBucket
from streamer.worker.sharing.topic import EvidenceTopic, Record
from streamer.worker.state.partition import Partition

# Shares of the worker's time: for partitions to take evidence in, and for packing and unpacking records.
RECEIVING_SHARE, PACKING_SHARE = 0.02, 0.01
TIME_BURST = 0.1  # seconds
# Evidence may add this much to the journal, and as much to its topic. Events earn bytes as the clock does,
# so that sharing keeps up when a day's trade is read in a second.
BYTES_PER_EVENT = 16
BYTES_PER_SECOND, BYTES_BURST = 256, 1_000_000  # for each partition


class SharingStatus(NamedTuple):
    heard: int = 0  # other workers' partitions whose evidence this one has
    unheard: int = 0
    age: float = 0.0  # in seconds, of the oldest that it has
    failing: bool = False  # the topic cannot be read, or cannot be written


class EvidenceExchange:
    """For one assignment. `topic` is None if the worker has every partition, or none."""

    def __init__(
        self, partitions: Mapping[int, Partition], of: int, topic: EvidenceTopic | None, clocks: Clocks
    ) -> None:
        self._partitions = partitions
        self._of = of
        self._topic = topic
        self._clocks = clocks
        self._receiving_time, self._packing_time = TokenBucket(TIME_BURST), TokenBucket(TIME_BURST)
        self._journal_bytes = TokenBucket(BYTES_BURST * len(partitions))
        self._topic_bytes = TokenBucket(BYTES_BURST * len(partitions))
        self._earned_at = clocks.monotonic()
        # The worker's own partitions: their evidence, and the count of poolings that it was taken at.
        self._own: dict[int, SharedEvidence] = {}
        self._poolings: dict[int, int] = {}
        # Other workers' partitions: the latest record of each, and the latest that could be used.
        self._seen: dict[int, Record] = {}
        self._heard: dict[int, tuple[float, SharedEvidence]] = {}
        self._heard_total: SharedEvidence | None = None
        # Partitions that wait for a turn, longest first.
        self._to_receive = dict.fromkeys(partitions)
        self._to_offer: dict[int, None] = {}
        self._collect()

    @property
    def status(self) -> SharingStatus:
        if self._topic is None:
            return SharingStatus()
        now, heard = self._clocks.wall(), len(self._heard)
        age = max([0.0, *(now - time for time, _ in self._heard.values())])
        return SharingStatus(heard, self._of - len(self._partitions) - heard, age, self._topic.failing)

    def deliver(self, busy: Collection[int]) -> None:
        """Call this before a batch, with the partitions that it has events for. Their entries record it.

        An idle partition waits, so sharing never makes a transaction of its own.
        """
        if self._topic:
            if (records := self._topic.records) is None:
                return  # what the partitions last received is better than a total that lacks other workers
            self._hear(records)
        ready = [number for number in self._to_receive if number in busy]
        for number in self._within(self._receiving_time, ready):
            if not self._journal_bytes.available:
                return
            del self._to_receive[number]
            others = [evidence for other, evidence in sorted(self._own.items()) if other != number]
            if self._heard:
                others.append(self._total_heard())
            if others:
                total = strongest(SharedEvidence.total(others))
                self._journal_bytes.spend(self._partitions[number].receive(total))

    def publish(self, events: int) -> None:
        """Call this between transactions, so that only committed work is shared. `events` were just taken."""
        self._earn(events)
        self._collect()
        if self._topic:
            self._offer(self._topic)
            self._topic.advance()

    def close(self, patience: float = 0.0) -> None:
        if self._topic:
            self._topic.close(patience)

    def _collect(self) -> None:
        """Evidence that has changed only by receiving is not passed on, or it would echo for ever."""
        for number, partition in self._partitions.items():
            if (poolings := partition.shop.hierarchy.poolings) != self._poolings.get(number):
                self._poolings[number], self._own[number] = poolings, partition.shop.hierarchy.own_evidence
                self._to_receive |= dict.fromkeys(other for other in self._partitions if other != number)
                self._to_offer[number] = None

    def _offer(self, topic: EvidenceTopic) -> None:
        for number in self._within(self._packing_time, list(self._to_offer)):
            if not self._topic_bytes.available:
                return
            del self._to_offer[number]
            value = pack(self._own[number], self._of, self._partitions[number].sequence)
            topic.offers = {**topic.offers, number: value}
            self._topic_bytes.spend(len(value))

    def _hear(self, records: Mapping[int, Record]) -> None:
        news = [
            number
            for number, record in records.items()
            if number not in self._partitions and record is not self._seen.get(number)
        ]
        # Oldest first, so that none is starved when time runs out.
        news.sort(key=lambda number: self._seen[number].time if number in self._seen else 0.0)
        for number in self._within(self._packing_time, news):
            record = self._seen[number] = records[number]
            if (evidence := unpack(record.value, self._of)) is not None:
                if number not in self._heard or evidence != self._heard[number][1]:
                    self._heard_total = None
                    self._to_receive |= dict.fromkeys(self._partitions)
                self._heard[number] = record.time, evidence

    def _total_heard(self) -> SharedEvidence:
        if self._heard_total is None:
            self._heard_total = SharedEvidence.total(self._heard[number][1] for number in sorted(self._heard))
        return self._heard_total

    def _within(self, seconds: TokenBucket, numbers: list[int]) -> Iterator[int]:
        """Yields each while there are `seconds` left, and charges them for what the caller does with it."""
        for number in numbers:
            if not seconds.available:
                return
            started = self._clocks.monotonic()
            yield number
            seconds.spend(self._clocks.monotonic() - started)

    def _earn(self, events: int) -> None:
        moment = self._clocks.monotonic()
        seconds, self._earned_at = moment - self._earned_at, moment
        self._receiving_time.earn(RECEIVING_SHARE * seconds)
        self._packing_time.earn(PACKING_SHARE * seconds)
        for budget in (self._journal_bytes, self._topic_bytes):
            budget.earn(BYTES_PER_EVENT * events + BYTES_PER_SECOND * seconds * len(self._partitions))
