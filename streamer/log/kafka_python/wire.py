"""Requests to brokers, each with a deadline, and the routes to leaders and coordinators."""

import random
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any, TypeVar

from kafka import errors
from kafka.protocol.metadata import CoordinatorType, FindCoordinatorRequest, MetadataRequest

from streamer.errors import StreamerError
from streamer.log.connection import Address, Connection
from streamer.log.failures import REQUEST_SECONDS, failure
from streamer.log.kafka_python.config import Config
from streamer.log.kafka_python.links import Links
from streamer.log.port import Interrupted, Refused, TopicPartition

T = TypeVar("T")
V = TypeVar("V")
GROUP, TRANSACTION = int(CoordinatorType.GROUP), int(CoordinatorType.TRANSACTION)
# How long a broker may be silent before another is asked, in its place or about it.
TURN_SECONDS = 0.5
PROBE_LANE = "probe"
NO_EPOCH = -1


def check(code: int, subject: object) -> None:
    """Raise the error that a broker's code stands for."""
    if code:
        raise errors.for_code(code)(subject)


def named(tp: TopicPartition) -> str:
    return f"{tp.topic} partition {tp.partition}"


def by_topic(topic_partitions: Mapping[TopicPartition, V]) -> dict[str, dict[int, V]]:
    topics: dict[str, dict[int, V]] = {}
    for (topic, partition), value in topic_partitions.items():
        topics.setdefault(topic, {})[partition] = value
    return topics


def translate(connection: Connection, doing: str, error: Exception) -> Interrupted | Refused:
    if isinstance(error, errors.BrokerResponseError):
        cause = f"{error.message or error.errno}" + "".join(f" ({subject})" for subject in error.args)
        return failure(connection, doing, error.errno, cause)
    return failure(connection, doing, None, " ".join(map(str, error.args)) or type(error).__name__)


class Wire:
    def __init__(self, connection: Connection, config: Config, known: Sequence[Address] = ()) -> None:
        """`known` is another wire's, which spares this one from asking a broker that is gone."""
        self.connection = connection
        self.config = config
        self.links = Links(config)
        self._lock = threading.RLock()
        self._deadline = 0.0
        self.known = list(known or connection.addresses())  # the one that answered last comes first
        self.brokers: set[Address] = set()  # those in service, as last heard
        self._leaders: dict[TopicPartition, Address] = {}
        self._epochs: dict[TopicPartition, int] = {}
        self._topic_ids: dict[str, object] = {}
        self._coordinators: dict[tuple[int, str], Address] = {}

    @contextmanager
    def trying_to(self, doing: str, seconds: float = REQUEST_SECONDS) -> Iterator[None]:
        """Give the requests inside one deadline, and turn their failures into the port's."""
        with self._lock:
            self._deadline = time.monotonic() + seconds
            try:
                yield
            except StreamerError:
                raise
            except (errors.KafkaError, OSError, RuntimeError) as error:
                raise translate(self.connection, doing, error) from None

    def retry(self, attempt: Callable[[], T]) -> T:
        """Repeat an attempt that is safe to repeat, while its failure is of a kind that passes."""
        pause, earlier = 0.0005, None
        while True:
            try:
                return attempt()
            except errors.RetriableError as error:
                if time.monotonic() + 2 * pause >= self._deadline:
                    # The deadline cuts the last attempt short, so the one before says more.
                    raise (earlier or error) from None
                earlier = error
                # That one only says that the last transaction's markers are still being written.
                if not isinstance(error, errors.ConcurrentTransactionsError):
                    self.forget_routes()
            time.sleep(pause)
            pause = min(1.5 * pause, 0.2)

    def forget_routes(self) -> None:
        """They are then asked of any broker in service, since one that is cut off would repeat old ones."""
        self._leaders.clear()
        self._coordinators.clear()
        if self.brokers:
            self._prefer(random.choice(list(self.brokers)))

    def sit_out_throttles(self, addresses: Collection[Address], lane: str = "") -> None:
        """Wait as long as a quota demands. That time does not count towards the deadline."""
        if seconds := max((self.links.throttle(address, lane) for address in addresses), default=0.0):
            self._deadline += seconds
            self.links.wait([], seconds)

    def ask_each(
        self, requests: Mapping[Address, Any], seconds: float | None = None, lane: str = ""
    ) -> list[Any]:
        """Ask several brokers at once. `seconds` replaces the usual limit for one attempt."""
        self.sit_out_throttles(requests, lane)
        limit = seconds or self.config["request_timeout_ms"] / 1000
        until = min(time.monotonic() + limit, self._deadline)
        self.links.flush()  # notices connections that the broker closed while we were away
        futures = {address: self.links.send(address, request, lane) for address, request in requests.items()}
        try:
            for address, future in futures.items():
                while not future.is_done:
                    self.links.wait([future], min(TURN_SECONDS, until - time.monotonic()))
                    if self.links.is_signing_in(address, lane):  # which has a time limit of its own
                        until = time.monotonic() + limit
                    if not future.is_done and (time.monotonic() >= until or self._is_held_up(address)):
                        raise no_answer(address)
        finally:
            self._abandon(futures, lane)
        for address, future in futures.items():
            if future.exception:
                raise _failure(address, future.exception)
        return [future.value for future in futures.values()]

    def ask(self, address: Address, request: Any, seconds: float | None = None) -> Any:
        return self.ask_each({address: request}, seconds)[0]

    def ask_any(self, request: Any) -> Any:
        """Ask the broker that answered last time. While none answers, ask one more at every turn."""
        self.sit_out_throttles(self.known)
        limit = self.config["request_timeout_ms"] / 1000
        until = min(time.monotonic() + limit, self._deadline)
        self.links.flush()
        unasked, error = self.known[::-1], no_answer(self.known[0])
        futures: dict[Address, Any] = {}
        try:
            while futures or unasked:
                if unasked:
                    address = unasked.pop()
                    futures[address] = self.links.send(address, copy(request))
                self.links.wait(futures.values(), min(TURN_SECONDS, until - time.monotonic()))
                for address in [address for address, future in futures.items() if future.is_done]:
                    future = futures.pop(address)
                    if future.succeeded():
                        self._prefer(address)
                        return future.value
                    error = _failure(address, future.exception)
                    if not isinstance(error, errors.RetriableError):
                        raise error
                    if isinstance(refusal := translate(self.connection, "reach", error), Refused):
                        raise refusal
                if any(map(self.links.is_signing_in, futures)):
                    until = time.monotonic() + limit
                elif time.monotonic() >= until:
                    break
        finally:
            self._abandon(futures)
        self.known = [*self.known[1:], self.known[0]]
        raise error

    def has_left(self, address: Address) -> bool:
        """Whether another broker says that this one is out of service. A dead machine never hangs up."""
        in_service = self._in_service(without_asking=address)
        return in_service is not None and address not in in_service

    def metadata(self, topics: Collection[str]) -> Any:
        reply = self.ask_any(_metadata_request(topics))
        brokers = _brokers(reply)
        self.brokers = set(brokers.values())
        self.known = list(dict.fromkeys([self.known[0], *brokers.values(), *self.connection.addresses()]))
        for topic in reply.topics:
            if topic.error_code != errors.UnknownTopicOrPartitionError.errno:
                check(topic.error_code, topic.name)
            same_topic = topic.topic_id and self._topic_ids.get(topic.name) == topic.topic_id
            self._topic_ids[topic.name] = topic.topic_id
            for partition in topic.partitions:
                tp = TopicPartition(topic.name, partition.partition_index)
                self._leaders.pop(tp, None)
                # A deposed leader lacks its successor's records, and would pass for a truncated log.
                outdated = same_topic and partition.leader_epoch < self.leader_epoch(tp)
                if partition.leader_id in brokers and not outdated:
                    self._leaders[tp], self._epochs[tp] = brokers[partition.leader_id], partition.leader_epoch
                elif not same_topic:
                    self._epochs.pop(tp, None)
        return reply

    def leader_epoch(self, tp: TopicPartition) -> int:
        """That of the leader which `by_leader` gave. Only that leader accepts a request that names it."""
        return self._epochs.get(tp, NO_EPOCH)

    def by_leader(
        self, topic_partitions: Mapping[TopicPartition, V]
    ) -> dict[Address, dict[TopicPartition, V]]:
        if unknown := {tp.topic for tp in topic_partitions if tp not in self._leaders}:
            self.metadata(unknown)
        shares: dict[Address, dict[TopicPartition, V]] = {}
        for tp, value in topic_partitions.items():
            if tp not in self._leaders:
                raise errors.RetriableError(f"{named(tp)} does not exist or has no leader")
            shares.setdefault(self._leaders[tp], {})[tp] = value
        return shares

    def coordinator(self, kind: int, key: str) -> Address:
        if (kind, key) not in self._coordinators:
            reply = self.ask_any(FindCoordinatorRequest(key=key, key_type=kind, max_version=3))
            check(reply.error_code, f"{'group' if kind == GROUP else 'transactional id'} {key}")
            self._coordinators[kind, key] = (reply.host, reply.port)
        return self._coordinators[kind, key]

    def close(self) -> None:
        with self._lock:
            self.links.close()

    def _is_held_up(self, address: Address) -> bool:
        """Whether any broker has gone out of service. The one asked may be waiting for it in turn.

        A leader checks a write with the transaction's coordinator (KIP-890), and waits long for a dead one.
        """
        if (in_service := self._in_service(without_asking=address)) is None:
            return False
        before, self.brokers = self.brokers, in_service
        return not before | {address} <= in_service

    def _in_service(self, without_asking: Address) -> set[Address] | None:
        """The brokers, according to one of them. None if it does not answer."""
        if not (others := list(self.brokers - {without_asking})):
            return None
        future = self.links.send(random.choice(others), _metadata_request([]), PROBE_LANE)
        self.links.wait([future], TURN_SECONDS)
        return set(_brokers(future.value).values()) if future.succeeded() else None

    def _prefer(self, address: Address) -> None:
        self.known = list(dict.fromkeys([address, *self.known]))

    def _abandon(self, futures: Mapping[Address, Any], lane: str = "") -> None:
        for address, future in futures.items():
            if not future.is_done:
                self.links.hang_up(address, lane)


def no_answer(address: Address) -> Exception:
    error: Exception = errors.KafkaTimeoutError("no answer in time from {}:{}".format(*address))
    return error


def _failure(address: Address, error: Exception) -> Exception:
    if isinstance(error, errors.KafkaConnectionError):
        why = " ".join(map(str, error.args)) or "connection closed"
        error = errors.KafkaConnectionError("{} ({}:{})".format(why, *address))
    elif not isinstance(error, errors.KafkaError):
        error = errors.KafkaError(error)
    return error


def _metadata_request(topics: Collection[str]) -> object:
    wanted = [MetadataRequest.MetadataRequestTopic(name=topic) for topic in topics]
    return MetadataRequest(topics=wanted, allow_auto_topic_creation=False, max_version=12)


def _brokers(metadata: Any) -> dict[int, Address]:
    return {broker.node_id: (broker.host, broker.port) for broker in metadata.brokers}
