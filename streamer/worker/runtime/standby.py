"""Restores partitions and follows their journals, on a thread and with clients of its own.

It reads only what is committed, and writes nothing. So a replica can be late, but never wrong: whoever takes
one over reads the rest of the journal first, as its owner.
"""

import logging
import threading
from collections.abc import Callable, Collection, Mapping
from contextlib import closing, suppress
from itertools import count

from streamer.errors import StreamerError
from streamer.log.port import Gap, Interrupted, Log, Reader, TopicPartition
from streamer.settings.model import Topics
from streamer.worker.clocks import Clocks
from streamer.worker.retried import Retried
from streamer.worker.runtime.heap import release_free_memory
from streamer.worker.runtime.regret_refresh import RegretRefresher
from streamer.worker.state.partition import Partition
from streamer.worker.state.replica import Replica
from streamer.worker.state.restore import StateReader

ACCEPTABLE_LAG = 20  # offsets that the worker's thread may be left to read: about ten commits
POLL_TIMEOUT = 0.05
PAUSE = 0.1  # between polls that leave no lag, since larger batches cost less
RETRY_UNWRITTEN, RETRY_UNREADABLE = 1.0, 30.0  # seconds until such a state is looked at again

_log = logging.getLogger(__name__)


class _Superseded(Exception):
    """Ends a restore that is no longer wanted, or that keeps a more urgent one waiting."""


class Standby:
    """Unless `threaded`, the work is done in `advance`, which lets a test decide the order of all calls."""

    def __init__(self, topics: Topics, connect: Callable[[], Log], clocks: Clocks, threaded: bool) -> None:
        self.progress = 0  # rises while reading gets anywhere
        self._topics = topics
        self._connect = connect
        self._monotonic = clocks.monotonic
        self._retried = Retried("journal", "Cannot read state in the background; pricing goes on", clocks)
        self._regret = RegretRefresher(clocks.monotonic)
        # Both threads replace these whole, and under the lock, which is never held for long.
        self._lock = threading.Lock()
        self._of = 0
        self._wanted: frozenset[int] = frozenset()
        self._urgent: frozenset[int] = frozenset()
        self._replicas: Mapping[int, Replica] = {}
        self._retry_at: Mapping[int, float] = {}  # of the partitions that could not be restored
        # Only the standby's own thread uses these.
        self._cluster: Log | None = None
        self._reader: Reader | None = None
        self._following: Mapping[int, Replica] = {}
        self._turns = count()
        self._closed = self._ended = False
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._run, name="standby", daemon=True)
        if threaded:
            self._thread.start()

    def keep(
        self, of: int, urgent: Collection[int], others: Collection[int], given: Mapping[int, Partition]
    ) -> None:
        """Have exactly these partitions, the `urgent` ones first. Those `given` need no restore."""
        with self._lock:
            self._of, self._urgent, self._wanted = of, frozenset(urgent), frozenset((*urgent, *others))
            usable = {n: Replica(each) for n, each in given.items() if not each.is_of_another_release}
            replicas = {**self._replicas, **usable}
            # One from before the first snapshot notes none of the later ones, so it may not stay for long.
            self._replicas = {
                number: each
                for number, each in replicas.items()
                if number in self._urgent or (number in self._wanted and each.snapshots)
            }
            self._retry_at = {}
        self._woken.set()

    def is_ready(self, number: int) -> bool:
        """Whether to wait no longer. What has failed here is for the owner to try again, and explain."""
        replica = self._replicas.get(number)
        if replica and replica.lag <= ACCEPTABLE_LAG:
            return True
        return number in self._retry_at or self._retried.failing or self._ended

    def release(self, numbers: Collection[int]) -> dict[int, Partition]:
        """Give these up, and return those that it has."""
        with self._lock:
            replicas = self._replicas
            self._wanted, self._urgent = self._wanted.difference(numbers), self._urgent.difference(numbers)
            self._replicas = {number: each for number, each in replicas.items() if number in self._wanted}
        released = {number: replicas[number].release() for number in numbers if number in replicas}
        return {number: partition for number, partition in released.items() if partition}

    def lag(self) -> dict[int, int | None]:
        """By partition, in offsets of its journal. None for one that is not being followed."""
        replicas = {} if self._retried.failing or self._ended else self._replicas
        return {number: replicas[number].lag if number in replicas else None for number in self._wanted}

    def advance(self) -> None:
        if self._thread.ident is None:
            self.work(0)

    def close(self, patience: float = 0.0) -> None:
        """Waits `patience` seconds at most for the clients to be closed."""
        self._closed = True
        self._woken.set()
        if self._thread.ident is None:
            self._disconnect()
        else:
            self._thread.join(patience)

    def work(self, timeout: float) -> None:
        if self._retried.is_due:
            self._retried.attempt(lambda: self._work(timeout), self._disconnect)

    def _run(self) -> None:
        try:
            while not self._closed:
                self._woken.clear()
                self.work(POLL_TIMEOUT)
                if not (self._closed or any(lag and lag > ACCEPTABLE_LAG for lag in self.lag().values())):
                    self._woken.wait(PAUSE if self._wanted or self._cluster else None)
        finally:
            self._ended = True
            self._disconnect()

    def _work(self, timeout: float) -> bool:
        if not self._wanted:
            self._disconnect()
            return True
        log = self._cluster = self._cluster or self._retried.clients.enter_context(closing(self._connect()))
        with suppress(_Superseded):
            if missing := self._missing(self._urgent) or self._missing(self._wanted)[:1]:
                self._restore(log, missing)
        self._follow(log, timeout)
        return True

    def _missing(self, numbers: frozenset[int]) -> list[int]:
        now = self._monotonic()
        return sorted(
            each for each in numbers - self._replicas.keys() if self._retry_at.get(each, now) <= now
        )

    def _restore(self, log: Log, numbers: list[int]) -> None:
        def waiting(moved: bool) -> None:
            self.progress += moved
            is_in_the_way = number not in self._urgent and self._missing(self._urgent)
            if self._closed or number not in self._wanted or is_in_the_way:
                raise _Superseded

        with closing(StateReader(log, self._topics, waiting=waiting)) as state_reader:
            for number in numbers:
                try:
                    with state_reader.undisturbed(number):
                        partition = state_reader.restore(number, self._of)
                except Interrupted:
                    raise
                except StreamerError as error:
                    if number not in self._urgent:
                        _log.warning("Cannot stand by", extra={"partition": number, "error": str(error)})
                    self._put_off(number, RETRY_UNREADABLE)
                else:
                    self._add(number, partition)
                    release_free_memory()

    def _add(self, number: int, partition: Partition | None) -> None:
        # The owner's first snapshot is about to come. Without one, a takeover would have to write it.
        if partition is None or not (partition.snapshot_refs or number in self._urgent):
            self._put_off(number, RETRY_UNWRITTEN)
        elif partition.is_of_another_release:
            self._put_off(number, RETRY_UNREADABLE)
        else:
            with self._lock:
                if number in self._wanted:
                    self._replicas = {number: Replica(partition), **self._replicas}

    def _put_off(self, number: int, seconds: float) -> None:
        with self._lock:
            self._retry_at = {**self._retry_at, number: self._monotonic() + seconds}

    def _follow(self, log: Log, timeout: float) -> None:
        replicas = self._replicas
        if not (replicas or self._following) or self._closed:
            return
        reader = self._reader = self._reader or self._retried.clients.enter_context(closing(log.reader()))
        if replicas != self._following:
            reader.seek(
                {
                    TopicPartition(topic, number): tail.rewind()
                    for number, each in replicas.items()
                    for topic, tail in zip(self._topics.state, (each.journal, each.snapshots), strict=True)
                    if tail
                }
            )
            self._following = replicas
        try:
            fetched = reader.poll(timeout)
        except Gap as gap:
            self._discard(gap.tp.partition, replicas[gap.tp.partition], gap)
            return
        self.progress += len(fetched)
        self._regret.priced(len(fetched))
        for number, replica in replicas.items():
            journal, snapshots = (TopicPartition(topic, number) for topic in self._topics.state)
            try:
                if journal in fetched:
                    replica.follow(fetched[journal])
                if snapshots in fetched:
                    replica.note_snapshots(fetched[snapshots])
            except StreamerError as error:
                self._discard(number, replica, error)
            replica.lag = reader.lag(journal)
        if replicas:  # so that the regret gauges do not fall back at a takeover
            in_turn = list(replicas.values())[next(self._turns) % len(replicas)]
            in_turn.change(lambda partition: self._regret.refresh({partition.number: partition}))

    def _discard(self, number: int, replica: Replica, cause: StreamerError) -> None:
        _log.info("A standby starts again from a snapshot", extra={"partition": number, "cause": str(cause)})
        with self._lock:
            self._replicas = {other: each for other, each in self._replicas.items() if each is not replica}
        self._following = {}

    def _disconnect(self) -> None:
        self._cluster, self._reader, self._following = None, None, {}
        self._retried.clients.close()
