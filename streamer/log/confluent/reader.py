"""Reads committed records through librdkafka's one queue.

librdkafka's `pause` throws away what it has fetched. So a paused partition is still read, into a buffer here,
and its fetching stops only when that is full.
"""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message
from confluent_kafka import TopicPartition as ConfluentPartition

from streamer.log.confluent.admin import Admin
from streamer.log.confluent.clients import SILENCE_MS, WATCH_BROKERS, Clients, TopicLookup, close_consumer
from streamer.log.epochs import Epochs
from streamer.log.failures import REQUEST_SECONDS
from streamer.log.port import Gap, Headers, Records, Refused, TopicPartition, Truncated

POLL_RECORDS = 10_000
# For all paused partitions together.
HELD_RECORDS = 400_000
HELD_BYTES = 64 << 20
# A reader that hears nothing for this long asks, since a lost broker sounds just like a quiet one.
QUIET_SECONDS = 3.0

CONFIG = {
    **WATCH_BROKERS,
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "error",
    "isolation.level": "read_committed",
    "check.crcs": True,
    # A partition that starts or resumes waits for the fetch under way.
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 5,
    "max.partition.fetch.bytes": 262_144,  # of compressed records, which grow many times over in memory
    "fetch.error.backoff.ms": 50,
    "socket.timeout.ms": 2 * SILENCE_MS,  # a large fetch takes time
    "queued.min.messages": 50_000,
    "queued.max.messages.kbytes": 16_384,
}


def no_records() -> Any:
    """`Records` whose columns are lists, to be extended."""
    return Records.of(())


@dataclass
class Cursor:
    position: int
    fetched: int
    stable: int
    held: Any = field(default_factory=no_records)
    held_bytes: int = 0
    fetching: bool = True
    # Until it has delivered something, librdkafka's position may still be the one from before a seek.
    delivered: bool = False
    out_of_range: bool = False
    truncated: bool = False
    epochs: Epochs = field(default_factory=Epochs)


class ConfluentReader:
    def __init__(self, clients: Clients, admin: Admin, group: str) -> None:
        """librdkafka insists on a group's name, though a reader never joins it."""
        self._clients = clients
        self._admin = admin
        self._consumer = clients.make(Consumer, {**CONFIG, "group.id": group})
        self._cursors: dict[TopicPartition, Cursor] = {}
        self._paused: frozenset[TopicPartition] = frozenset()
        self._topic_lookup = TopicLookup()
        self._heard = time.monotonic()

    def seek(self, positions: Mapping[TopicPartition, int]) -> None:
        with self._clients.trying_to("read from"):
            self._stop([tp for tp, cursor in self._cursors.items() if cursor.fetching])
            self._cursors, self._paused = {}, frozenset()
            stable = self._admin.stable(positions)
            self._topic_lookup.ensure(self._consumer, positions, lambda: REQUEST_SECONDS)
            self._cursors = {tp: Cursor(at, at, stable[tp]) for tp, at in positions.items()}
            self._start(positions)

    def pause(self, topic_partitions: Collection[TopicPartition]) -> None:
        self._paused = frozenset(topic_partitions)

    def position(self, tp: TopicPartition) -> int:
        return self._cursors[tp].position

    def epoch(self, tp: TopicPartition, offset: int) -> int | None:
        return self._cursors[tp].epochs.at(offset)

    def diverges(self, tp: TopicPartition, position: int, epoch: int) -> bool:
        """Whether this epoch ended before this position. For a reader that is used for nothing else."""
        at = ConfluentPartition(*tp, position, leader_epoch=epoch)

        def is_cut() -> bool:
            message = self._consumer.poll(REQUEST_SECONDS)
            error = KafkaError(KafkaError._TIMED_OUT) if message is None else message.error()
            if error is None or error.code() == KafkaError._PARTITION_EOF:
                return False
            if _is_truncation(error):
                return True
            if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                return is_cut()
            raise KafkaException(error)

        with self._clients.trying_to("read from"):
            self._topic_lookup.ensure(self._consumer, [tp], lambda: REQUEST_SECONDS)
            # librdkafka asks the leader only on a seek, and seeks only in a partition that it is fetching.
            self._consumer.assign([at])
            is_cut()
            self._consumer.seek(at)
            return is_cut()

    def lag(self, tp: TopicPartition) -> int:
        cursor = self._cursors[tp]
        return max(cursor.stable, cursor.fetched) - cursor.position

    def poll(self, timeout: float) -> dict[TopicPartition, Records]:
        until = time.monotonic() + timeout
        wait = 0.0
        with self._clients.trying_to("read from"):
            while True:
                self._receive(wait)
                wait = min(until - time.monotonic(), 1.0)
                if (ready := self._ready()) or wait <= 0:
                    break
            found = {}
            for tp, cursor in ready.items():
                if cursor.held.offsets:
                    found[tp], cursor.held, cursor.held_bytes = cursor.held, no_records(), 0
                cursor.position = cursor.fetched
            self._start([tp for tp, cursor in ready.items() if not cursor.fetching])
        return found

    def close(self) -> None:
        close_consumer(self._consumer)

    def _start(self, topic_partitions: Collection[TopicPartition]) -> None:
        for tp in topic_partitions:
            self._cursors[tp].fetching, self._cursors[tp].delivered = True, False
        if topic_partitions:
            self._consumer.incremental_assign(
                [ConfluentPartition(*p, self._cursors[p].fetched) for p in topic_partitions]
            )

    def _stop(self, topic_partitions: Collection[TopicPartition]) -> None:
        for tp in topic_partitions:
            self._cursors[tp].fetching = self._cursors[tp].delivered = False
        if topic_partitions:
            self._consumer.incremental_unassign([ConfluentPartition(*tp) for tp in topic_partitions])

    def _ready(self) -> dict[TopicPartition, Cursor]:
        wanted = {tp: cursor for tp, cursor in self._cursors.items() if tp not in self._paused}
        for tp, cursor in wanted.items():
            if cursor.truncated:
                raise Truncated(tp, cursor.position)
            if cursor.out_of_range and cursor.position == cursor.fetched:
                raise Gap(tp, cursor.position)
        return {tp: cursor for tp, cursor in wanted.items() if cursor.position < cursor.fetched}

    def _receive(self, wait: float) -> None:
        # `consume` would wait for its full count, so the first message is awaited alone.
        first = self._consumer.poll(wait)
        messages = [] if first is None else [first, *self._consumer.consume(POLL_RECORDS, 0)]
        records = messages
        if KafkaError in set(map(type, map(Message.error, messages))):
            records = [message for message in messages if message.error() is None]
        start = 0
        for tp, run in groupby(
            zip(map(Message.topic, records), map(Message.partition, records), strict=True)
        ):
            stop = start + len(list(run))
            self._hold(TopicPartition._make(tp), records[start:stop])
            start = stop
        if records is not messages:
            for message in messages:
                if (error := message.error()) is not None:
                    self._notice(message, error)
        self._pass_markers()
        self._stop([tp for tp in self._paused if self._full(tp)])
        now = time.monotonic()
        is_quiet = not messages and now - self._heard > QUIET_SECONDS
        if is_quiet or (len(messages) > POLL_RECORDS and self._ends_moved()):
            for tp, stable in self._admin.stable(self._cursors).items():
                self._cursors[tp].stable = stable
            self._heard = now
        elif messages:
            self._heard = now

    def _hold(self, tp: TopicPartition, run: Sequence[Any]) -> None:
        cursor = self._cursors[tp]
        offsets, timestamps, keys, values, headers = cursor.held
        offsets.extend(map(Message.offset, run))
        timestamps.extend(map(itemgetter(1), map(Message.timestamp, run)))
        keys.extend(map(Message.key, run))
        values.extend(map(Message.value, run))
        headers.extend(_headers(run))
        if run[-1].leader_epoch() != cursor.epochs.latest:
            for message in run:
                cursor.epochs.note(message.offset(), message.leader_epoch())
        cursor.fetched, cursor.delivered = offsets[-1] + 1, True
        if tp in self._paused:
            cursor.held_bytes += sum(map(len, run))

    def _notice(self, message: Any, error: KafkaError) -> None:
        cursor = self._cursors.get(TopicPartition(message.topic(), message.partition()))
        if error.code() == KafkaError._PARTITION_EOF:
            if cursor:
                cursor.fetched = max(cursor.fetched, message.offset())
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            if cursor:
                cursor.out_of_range, cursor.truncated = True, _is_truncation(error)
        elif error.code() == KafkaError._BAD_COMPRESSION:
            raise Refused(
                f"Cannot read {message.topic()} partition {message.partition()}: the batch at offset "
                f"{message.offset()} is damaged, or decompresses to too much. If it is large, raise "
                "receive.message.max.bytes in [kafka.options], and have its producer send smaller batches."
            )
        elif error.code() == KafkaError._BAD_MSG:
            raise Refused(f"Cannot read {message.topic()} partition {message.partition()}: {error.str()}.")
        elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise KafkaException(error)

    def _pass_markers(self) -> None:
        behind = [ConfluentPartition(*tp) for tp, cursor in self._cursors.items() if cursor.delivered]
        for at in self._consumer.position(behind) if behind else ():
            cursor = self._cursors[TopicPartition(at.topic, at.partition)]
            cursor.fetched = max(cursor.fetched, at.offset)

    def _full(self, tp: TopicPartition) -> bool:
        cursor = self._cursors.get(tp)
        if not cursor or not cursor.fetching:
            return False
        shares = len(self._cursors)
        return len(cursor.held.offsets) * shares > HELD_RECORDS or cursor.held_bytes * shares > HELD_BYTES

    def _ends_moved(self) -> bool:
        """Whether a partition has records that wait behind others in the queue, unknown to `lag`."""
        return any(
            self._consumer.get_watermark_offsets(ConfluentPartition(*tp), cached=True)[1]
            > max(cursor.stable, cursor.fetched)
            for tp, cursor in self._cursors.items()
        )


def _is_truncation(error: KafkaError) -> bool:
    """It has the code of any other position that is out of range, and its own only in the text."""
    return error.code() == KafkaError._AUTO_OFFSET_RESET and "truncation detected" in error.str()


def _headers(run: Sequence[Any]) -> list[Headers]:
    try:
        return [found or () for found in map(Message.headers, run)]  # type: ignore[misc]
    except (SystemError, UnicodeDecodeError):
        # A header's name is not UTF-8, and the client then gives none of that record's headers.
        return [()] if len(run) == 1 else [_headers([message])[0] for message in run]
