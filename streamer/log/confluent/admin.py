"""Questions for the cluster, each repeated until it is answered or its time is up."""

# mypy: disable-error-code="attr-defined, no-untyped-call"

import time
import traceback
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from itertools import count
from typing import Any, TypeVar

from confluent_kafka import (
    OFFSET_INVALID,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
)
from confluent_kafka import TopicPartition as ConfluentPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from streamer.log.confluent.clients import Clients
from streamer.log.failures import REQUEST_SECONDS, SETUP_SECONDS
from streamer.log.port import Refused, TopicPartition

T = TypeVar("T")
TURN_SECONDS = 0.25  # how long the controller may be silent before another is first asked
LEADER_SECONDS, COORDINATOR_SECONDS = 1.0, 1.5  # likewise for a partition's leader, and a group's coordinator


def only(futures: Mapping[Any, Future[T]]) -> T:
    (future,) = futures.values()
    return future.result()


class Admin:
    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self.client = clients.make(AdminClient, {})

    def close(self) -> None:
        """The client has no `close`. Its threads end with the last reference, so that is dropped now."""
        vars(self).pop("client", None)

    def call(self, doing: str, attempt: Callable[[float], T], seconds: float = REQUEST_SECONDS) -> T:
        """`attempt` is given its timeout, which it must pass to the client."""
        deadline = time.monotonic() + seconds
        with self._clients.trying_to(doing):
            while True:
                self.client.poll(0)  # runs the callbacks that report trouble and renew tokens
                try:
                    return attempt(max(0.1, min(seconds / 4, deadline - time.monotonic())))
                except KafkaException as error:
                    traceback.clear_frames(error.__traceback__)  # they hold the client, and so its sockets
                    self.client.poll(0)
                    failure = self._clients.translate(doing, error.args[0])
                    if isinstance(failure, Refused) or time.monotonic() + 0.1 > deadline:
                        raise failure from None
                time.sleep(0.05)

    def call_coordinator(self, doing: str, attempt: Callable[[float], T]) -> T:
        """As `call`. librdkafka goes on asking a coordinator that has died, so silence takes a new client."""
        turns = (COORDINATOR_SECONDS * 2**number for number in count())

        def attempt_or_renew(timeout: float) -> T:
            try:
                return attempt(min(timeout, next(turns)))
            except KafkaException as error:
                if error.args[0].code() == KafkaError._TIMED_OUT:
                    self.client = self._clients.make(AdminClient, {})
                raise

        return self.call(doing, attempt_or_renew, SETUP_SECONDS)

    def layouts(self, topics: Collection[str], timeout: float) -> dict[str, Any]:
        """The descriptions of the topics that exist."""
        found = {}
        for name, future in self._describe(list(set(topics)), timeout).items():
            try:
                found[name] = future.result()
            except KafkaException as error:
                if (code := error.args[0].code()) != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise (KafkaException(KafkaError(code, name)) if code > 0 else error) from None
        return found

    def offsets(
        self, topic_partitions: Collection[TopicPartition], spec: OffsetSpec, *, committed: bool = False
    ) -> dict[TopicPartition, int]:
        turns = (LEADER_SECONDS * 2**number for number in count())

        def attempt(timeout: float) -> dict[TopicPartition, int]:
            timeout = min(timeout, next(turns))
            futures = self.client.list_offsets(
                {ConfluentPartition(*tp): spec for tp in topic_partitions},
                isolation_level=IsolationLevel.READ_COMMITTED
                if committed
                else IsolationLevel.READ_UNCOMMITTED,
                request_timeout=timeout,
            )
            try:
                found = {
                    TopicPartition(at.topic, at.partition): each.result().offset
                    for at, each in futures.items()
                }
                if OFFSET_INVALID in found.values():  # with no error, when a leader did not answer
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a leader did not answer"))
                return found
            except KafkaException as error:
                if error.args[0].code() == KafkaError._TIMED_OUT:
                    self._describe(topics, timeout)  # which leaves a client that is being answered
                self._refresh(topics, timeout)
                raise

        topics = sorted({tp.topic for tp in topic_partitions})
        return self.call(f"list offsets of {', '.join(topics)} on", attempt) if topic_partitions else {}

    def stable(self, topic_partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        return self.offsets(topic_partitions, OffsetSpec.latest(), committed=True)

    def _describe(self, topics: list[str], timeout: float) -> Mapping[str, Future[Any]]:
        """librdkafka asks only the controller. While that is silent, another is drawn and asked too.

        Under KRaft, each metadata reply names a broker at random as controller, even one that has just died.
        The draw is asked of the broker that was used last. If that is silent too, a second client joins in,
        and the one that is answered first is kept.
        """
        deadline, first = time.monotonic() + timeout, self.client
        asked: list[tuple[AdminClient, Mapping[str, Future[Any]]]] = []
        while (left := deadline - time.monotonic()) > 0 or not asked:
            answers = self.client.describe_topics(TopicCollection(topics), request_timeout=max(left, 0.1))
            asked.append((self.client, answers))
            turn = TURN_SECONDS * 2 ** (len(asked) - 1)  # or a distant broker would be swamped
            wait([futures[topics[0]] for _, futures in asked], turn, FIRST_COMPLETED)
            if answered := [(client, futures) for client, futures in asked if futures[topics[0]].done()]:
                self.client, futures = answered[0]
                return futures
            seconds = max(0.1, min(2 * TURN_SECONDS, deadline - time.monotonic()))
            if not self._refresh(topics[:1], seconds) and self.client is first:
                self.client = self._clients.make(AdminClient, {})
        self.client, futures = asked[0]
        return futures

    def _refresh(self, topics: Collection[str], timeout: float) -> bool:
        """After a change of leader, librdkafka would go on asking with the epoch that it has cached.

        Returns whether a broker answered.
        """
        with suppress(KafkaException):
            for topic in topics:
                self.client.list_topics(topic, timeout / len(topics))
            return True
        return False
