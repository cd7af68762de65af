"""A reader and a writer, tied to a membership of the consumer group.

The consumer that joins the group fetches nothing, so that a rebalance cannot reach into a batch of records.
"""

import struct
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException
from confluent_kafka import TopicPartition as ConfluentPartition

from streamer.log.confluent.admin import Admin
from streamer.log.confluent.clients import SILENCE_MS, Clients, close_consumer
from streamer.log.confluent.reader import ConfluentReader
from streamer.log.confluent.writer import ConfluentWriter
from streamer.log.fencing import check_commit, transactional_ids
from streamer.log.port import Assignment, Message, Records, Refused, TopicPartition

PROBE_SECONDS = 2.0
JOIN_POLL_SECONDS = 0.02


def generation_of(group_metadata: bytes) -> int:
    """The client gives the generation only inside its packed group metadata."""
    magic, generation = struct.unpack_from("=7si", group_metadata)
    if magic != b"CGMDv2:":
        raise Refused("Streamer cannot work with this version of confluent-kafka. Install 2.16.")
    return int(generation)


class ConfluentMember(ConfluentReader):
    def __init__(self, clients: Clients, admin: Admin, group: str, topics: Sequence[str]) -> None:
        super().__init__(clients, admin, group)
        self._group = group
        self._topics = topics
        self._assignment: Assignment | None = None
        self._granted: Assignment | None = None
        self._group_metadata: Any = None
        self._writer: ConfluentWriter | None = None
        self._probe_at = 0.0
        connection = clients.connection
        self._group_consumer = clients.make(
            Consumer,
            {
                "group.id": group,
                "group.protocol": "classic",
                "partition.assignment.strategy": "range",
                "enable.auto.commit": False,
                "session.timeout.ms": round(connection.session_timeout * 1000),
                "heartbeat.interval.ms": round(connection.heartbeat_interval * 1000),
                # Or heartbeats would go to a silent coordinator until the session ran out.
                "coordinator.query.interval.ms": 1000,
                "socket.timeout.ms": SILENCE_MS,
                "max.poll.interval.ms": round(max(300, connection.session_timeout) * 1000),
            },
        )
        self._group_consumer.subscribe(list(topics), on_assign=self._on_assign, on_revoke=self._on_revoke)

    def assignment(self) -> Assignment | None:
        return self._assignment

    def poll(self, timeout: float) -> dict[TopicPartition, Records]:
        with self._clients.trying_to(f"join group {self._group} on"):
            notice = self._group_consumer.poll(0 if self._assignment else min(timeout, JOIN_POLL_SECONDS))
            error = None if notice is None else notice.error()
            if error is not None and error.code() != KafkaError._MAX_POLL_EXCEEDED:
                raise KafkaException(error)
        if self._assignment is None or self._granted is not self._assignment:
            self._renew_membership()
            return {}
        return super().poll(min(timeout, self._clients.connection.heartbeat_interval))

    def commit(
        self, messages: Mapping[TopicPartition, Sequence[Message]], offsets: Mapping[TopicPartition, int]
    ) -> dict[TopicPartition, int]:
        check_commit(self._assignment, offsets)
        assert self._writer
        return self._writer.commit(messages, offsets, self._group_metadata)

    def while_committing(self, work: Callable[[], bool]) -> None:
        """The library's calls block, so there is no moment for it."""

    def close(self) -> None:
        self._give_up()
        close_consumer(self._group_consumer)
        super().close()

    def _on_assign(self, consumer: Consumer, assigned: list[ConfluentPartition]) -> None:
        # Kept as granted, so that a commit can never borrow a later generation.
        self._group_metadata = consumer.consumer_group_metadata()
        generation = generation_of(self._group_metadata)
        # By one topic alone, so that members' shares cannot overlap even while partition counts differ.
        owned = frozenset(each.partition for each in assigned if each.topic == self._topics[0])
        self._granted = Assignment(generation, owned) if generation >= 0 else None
        consumer.assign([])

    def _on_revoke(self, _consumer: Consumer, _revoked: list[ConfluentPartition]) -> None:
        self._granted = None

    def _give_up(self) -> None:
        if self._writer:
            self._writer.close()
        self._assignment = self._writer = None

    def _renew_membership(self) -> None:
        self._give_up()
        self.seek({})
        if self._granted:
            names = transactional_ids(self._group, self._granted.partitions)
            with ThreadPoolExecutor(16) as pool:
                writers = list(pool.map(partial(ConfluentWriter, self._clients), names))
                list(pool.map(ConfluentWriter.close, writers[1:]))
            self._assignment, self._writer = self._granted, next(iter(writers), None)
        elif time.monotonic() > self._probe_at:
            # The client would wait in silence for a cluster that is gone.
            self._admin.call(f"join group {self._group} on", partial(self._admin.layouts, self._topics))
            self._probe_at = time.monotonic() + PROBE_SECONDS
