"""One transaction on librdkafka's producer."""

import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from math import ceil, inf
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka import TopicPartition as ConfluentPartition

from streamer.log.confluent.clients import SILENCE_MS, WATCH_BROKERS, Clients, TopicLookup
from streamer.log.failures import (
    REQUEST_SECONDS,
    SETUP_SECONDS,
    THROTTLED_TRANSACTION_SECONDS,
    TOO_THROTTLED,
    WRITER_FAILED,
)
from streamer.log.port import Interrupted, Message, TopicPartition

ABORT_SECONDS = 1.0
SOON = 0.01  # the timeout of a call that is made when the time is up
FLUSH_SECONDS = 0.2  # between looks at the throttle
OFFSETS_SECONDS = 1.0  # the least wait for the group's coordinator before a new producer looks for it
SPARE_SECONDS = 2.0  # of a transaction's time, for the steps after its last wait
BATCH_BYTES, LEAST_BATCH_BYTES = 1_000_000, 1000
TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)

CONFIG = {
    **WATCH_BROKERS,
    "compression.type": "lz4",
    # A commit flushes, so lingering only keeps batches whole.
    "linger.ms": 100,
    "batch.num.messages": 100_000,
    "queue.buffering.max.messages": 0,
    "message.max.bytes": 1_048_000,
}


class _Throttled(Exception):
    """A quota would hold the transaction up until the broker aborts it."""


class Throttle:
    """What brokers have said of the produce quota. The producer holds it, so it must not hold the writer."""

    def __init__(self) -> None:
        self.until = 0.0

    @property
    def left(self) -> float:
        return max(0.0, self.until - time.monotonic())

    def note(self, event: Any) -> None:
        if event.throttle_time:
            self.until = max(self.until, time.monotonic() + event.throttle_time)


class EndAttempts:
    """Counts requests to end a transaction. librdkafka tells of a retry only in its debug log."""

    def __init__(self) -> None:
        self.count = 0

    def log(self, _level: int, _template: str, facility: str, *_details: str) -> None:
        self.count += facility == "ENDTXN"


class ConfluentWriter:
    """Making one fences every earlier writer of its name, and aborts what that one left open.

    librdkafka cannot split a batch, lengthen its timeout or forget a group's coordinator that has died.
    Each of these takes a new producer, which starts the transaction over.
    """

    def __init__(self, clients: Clients, name: str) -> None:
        self._clients = clients
        self._name = name
        self._failed = False
        self._timeout = clients.connection.transaction_timeout  # as the broker knows it
        self._batch_bytes = BATCH_BYTES
        self._throttle = Throttle()
        self._end_attempts = EndAttempts()
        self._began = 0.0
        self._quickest_start = inf  # in seconds: a measure of how far away the brokers are
        self._start()

    def commit(
        self,
        messages: Mapping[TopicPartition, Sequence[Message]],
        offsets: Mapping[TopicPartition, int] | None = None,
        group_metadata: Any = None,
    ) -> dict[TopicPartition, int]:
        if self._failed:
            raise Interrupted(WRITER_FAILED)
        messages = {tp: batch for tp, batch in messages.items() if batch}
        if not messages and not offsets:
            return {}
        self._failed = True
        last_try = time.monotonic() + self._clients.connection.transaction_timeout
        with self._clients.trying_to("commit to"):
            # Records first: whoever takes over after the check of the generation must find them in the log.
            while (written := self._try_writing(messages)) is None or (
                offsets and not self._try_adding_offsets(offsets, group_metadata, time.monotonic() > last_try)
            ):
                del self._producer
                self._start()
            if self._end() != 1:
                # A first copy that arrived late would end the next transaction half way. This makes it stale.
                del self._producer
                self._start()
        self._failed = False
        return written

    def close(self) -> None:
        if not hasattr(self, "_producer"):
            return
        if self._failed:
            with suppress(KafkaException, SystemError):
                self._producer.abort_transaction(ABORT_SECONDS)
            self._producer.purge(blocking=False)
        self._failed = True
        # Dropped and not closed, since its `close` waits for the broker with no timeout.
        del self._producer

    def _end(self) -> int:
        """Commit, and return how many copies of the request were sent."""
        self._producer.poll(0)  # delivers the log
        self._end_attempts.count = 0
        self._producer.commit_transaction(self._left())
        self._producer.poll(0)
        return self._end_attempts.count

    def _start(self) -> None:
        self._topic_lookup, started = TopicLookup(), time.monotonic()
        is_throttled = self._timeout > self._clients.connection.transaction_timeout  # then silence is usual
        timeout_ms = round(self._timeout * 1000)
        config = {
            **CONFIG,
            "transactional.id": self._name,
            "transaction.timeout.ms": timeout_ms,
            "socket.timeout.ms": timeout_ms if is_throttled else min(SILENCE_MS, timeout_ms),
            "throttle_cb": self._throttle.note,
        }
        smaller = {"batch.size": self._batch_bytes} if self._batch_bytes < BATCH_BYTES else {}
        logged = {"debug": "eos", "log_level": 7, "logger": self._end_attempts}
        self._producer = self._clients.make(Producer, config, {**smaller, **logged})
        try:
            with self._clients.trying_to(f"start transactions as {self._name} on"):
                self._init_transactions()
        except BaseException:
            del self._producer
            raise
        self._quickest_start = min(self._quickest_start, time.monotonic() - started)

    def _init_transactions(self) -> None:
        # Connected first, or the search for the coordinator waits for a timer of half a second.
        self._producer.cluster_id(timeout=REQUEST_SECONDS)
        try:
            self._producer.init_transactions(SETUP_SECONDS)
        except KafkaException as error:
            lengthened = self._timeout > self._clients.connection.transaction_timeout
            if lengthened and error.args[0].code() == KafkaError.INVALID_TRANSACTION_TIMEOUT:
                raise RuntimeError(TOO_THROTTLED) from None
            raise

    def _left(self) -> float:
        """The time that a quota takes does not count."""
        began = max(self._began, self._throttle.until)
        limit = min(began + self._clients.connection.transaction_timeout, self._began + self._timeout)
        return max(SOON, limit - time.monotonic())

    def _try_writing(
        self, messages: Mapping[TopicPartition, Sequence[Message]]
    ) -> dict[TopicPartition, int] | None:
        """Begin a transaction and write to it. None if that calls for a producer with other settings."""
        self._producer.poll(0)
        if messages and self._throttle.left:
            time.sleep(self._throttle.left)  # before the broker starts this transaction's clock
        self._began = time.monotonic()
        self._topic_lookup.ensure(self._producer, messages, self._left)
        self._producer.begin_transaction()
        try:
            return self._write(messages)
        except _Throttled:
            self._timeout = THROTTLED_TRANSACTION_SECONDS
            self._producer.purge(blocking=False)
        except KafkaException as error:
            if error.args[0].code() not in TOO_LARGE or self._batch_bytes <= LEAST_BATCH_BYTES:
                raise
            self._batch_bytes //= 4
            # This fails if a successor has the id, whom the next producer would fence.
            self._producer.abort_transaction(self._left())
        return None

    def _flush(self) -> None:
        while self._producer.flush(min(FLUSH_SECONDS, self._left())):
            self._raise_first_failure()  # behind a refused batch, the next can wait for ever
            if self._throttle.left and self._throttle.until > self._began + self._timeout - SPARE_SECONDS:
                if self._timeout < THROTTLED_TRANSACTION_SECONDS:
                    raise _Throttled
                raise RuntimeError(TOO_THROTTLED)
            if self._left() <= SOON:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "records not acknowledged in time"))

    def _raise_first_failure(self) -> None:
        """Within a transaction this call is bound to fail. It gives the transaction's own error, if any."""
        try:
            self._producer.begin_transaction()
        except KafkaException as error:
            if error.args[0].code() != KafkaError._STATE:
                raise

    def _try_adding_offsets(
        self, offsets: Mapping[TopicPartition, int], group_metadata: Any, is_last_try: bool
    ) -> bool:
        """False if that calls for a new producer.

        When the group's coordinator goes, librdkafka can wait here for ever, whatever its timeout
        (github.com/confluentinc/librdkafka/issues/5511). So the call can be left behind.
        """
        positions = [ConfluentPartition(*tp, offset) for tp, offset in offsets.items()]
        producer, seconds, outcome = self._producer, self._left(), Future[None]()

        def send() -> None:
            try:
                producer.send_offsets_to_transaction(positions, group_metadata, seconds)
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=send, daemon=True).start()
        patience = max(OFFSETS_SECONDS, 2 * self._quickest_start) + self._throttle.left
        if not is_last_try and patience < seconds:
            # Turns are counted, and not seconds. A worker that was frozen here must hear that it is fenced,
            # or its next producer would fence its successor.
            turns = range(ceil(patience / FLUSH_SECONDS))
            if not any(wait([outcome], FLUSH_SECONDS).done for _ in turns):
                return False
        try:
            outcome.result(self._left() + ABORT_SECONDS)
        except TimeoutError:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "offsets not accepted in time")) from None
        return True

    def _write(self, messages: Mapping[TopicPartition, Sequence[Message]]) -> dict[TopicPartition, int]:
        """Only each partition's last message reports back: any failure makes librdkafka refuse the commit."""
        written: dict[TopicPartition, int] = {}
        failures: list[KafkaError] = []

        def report(error: KafkaError | None, message: Any) -> None:
            if error is None:
                written[TopicPartition(message.topic(), message.partition())] = message.offset()
            else:
                failures.append(error)

        produce: Any = self._producer.produce
        for (topic, partition), batch in messages.items():
            for key, value, timestamp, headers in batch[:-1]:
                if headers:
                    produce(topic, value, key, partition, timestamp=timestamp, headers=list(headers))
                else:
                    produce(topic, value, key, partition, None, None, timestamp)
            key, value, timestamp, headers = batch[-1]
            produce(topic, value, key, partition, report, timestamp=timestamp, headers=list(headers))
        self._flush()
        if failures:
            self._raise_first_failure()  # the reports may say only "purged"
            raise KafkaException(failures[0])
        return written
