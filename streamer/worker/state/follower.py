"""Follows an optional topic with a thread and clients of its own, so that no failure here reaches pricing."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import closing

from streamer.errors import StreamerError
from streamer.log.port import Log, Reader, Records, Refused, TopicPartition
from streamer.worker.clocks import Clocks
from streamer.worker.retried import SHORTEST_PAUSE, Retried
from streamer.worker.state.topics import missing_topic

POLL_TIMEOUT = 0.1
LONGEST_PAUSE = 1.0  # so that a topic is in use as soon as it is made
REFUSAL_SECONDS = 1.0  # an empty poll may precede a refusal, but not by this long


class Follower(ABC):
    """Unless started, the work is done in `advance`, which lets a test decide the order of all calls."""

    rest = 0.0  # seconds for which the thread pauses each time that it has read all there is

    def __init__(self, topic: str, retried: Retried, connect: Callable[[], Log], clocks: Clocks) -> None:
        self.topic = topic
        self.caught_up = False  # since the topic was last opened
        self._retried = retried
        self._connect = connect
        self._monotonic = clocks.monotonic
        self._cluster: Log | None = None
        self._reader: Reader | None = None
        self._starts: Mapping[TopicPartition, int] = {}
        self._opened_at = 0.0
        self._settled = threading.Event()  # it has caught up once, or failed
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=topic, daemon=True)

    @property
    def failing(self) -> bool:
        return self._retried.failing

    def start(self) -> None:
        self._thread.start()

    def advance(self) -> None:
        if self._thread.ident is None:
            self._step(0)

    def settle(self, patience: float) -> bool:
        """Wait until the topic is read to its end or found unreadable. False if neither came in time."""
        while self._thread.ident is None and not self._settled.is_set():
            position = self._position()
            self._step(0)
            if self._position() == position:
                break
        return self._settled.wait(0 if self._thread.ident is None else patience)

    def close(self, patience: float = 0.0) -> None:
        """Waits `patience` seconds at most for the clients to be closed."""
        self._stopping.set()
        if self._thread.ident is None:
            self._disconnect()
        else:
            self._thread.join(patience)

    @abstractmethod
    def _begin(self, log: Log, reader: Reader, partitions: int) -> Mapping[TopicPartition, int]:
        """Where to read from. Called each time that the topic is opened."""

    @abstractmethod
    def _take(self, records: Records) -> None: ...

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                # A takeover waits for the first step, which must not linger on a topic with nothing new.
                self._step(POLL_TIMEOUT if self._reader else 0)
                if self._reader is None:
                    self._stopping.wait(SHORTEST_PAUSE)
                elif self.rest and not any(map(self._reader.lag, self._starts)):
                    self._stopping.wait(self.rest)
        finally:
            self._retried.failing = True
            self._disconnect()

    def _step(self, timeout: float) -> None:
        if self._retried.is_due:
            self._retried.attempt(lambda: self._read(timeout), self._drop_reader)
        if self.caught_up or self.failing:
            self._settled.set()

    def _read(self, timeout: float) -> bool:
        try:
            reader = self._reader or self._open()
            for records in reader.poll(timeout).values():
                self._take(records)
        except StreamerError as error:
            if not isinstance(error, Refused):
                self._disconnect()
            raise
        self.caught_up = self.caught_up or not any(map(reader.lag, self._starts))
        moved = self._position() != sum(self._starts.values())
        return moved or self._monotonic() - self._opened_at >= REFUSAL_SECONDS

    def _open(self) -> Reader:
        log = self._cluster = self._cluster or self._connect()
        if not (partitions := log.partitions([self.topic]).get(self.topic)):
            raise Refused(missing_topic(self.topic))
        reader = self._retried.clients.enter_context(closing(log.reader()))
        self._starts, self._opened_at = self._begin(log, reader, partitions), self._monotonic()
        reader.seek(self._starts)
        self._reader = reader
        return reader

    def _position(self) -> int | None:
        return sum(map(self._reader.position, self._starts)) if self._reader else None

    def _drop_reader(self) -> None:
        self._reader, self.caught_up = None, False
        self._retried.clients.close()

    def _disconnect(self) -> None:
        self._drop_reader()
        cluster, self._cluster = self._cluster, None
        if cluster:
            cluster.close()
