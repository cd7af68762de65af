"""All that Streamer needs from a log. Times are milliseconds since the epoch, timeouts are seconds."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

from streamer.errors import StreamerError

Headers = Sequence[tuple[str, bytes | None]]
# Key, value, timestamp and headers.
Message = tuple[bytes | None, bytes | None, int, Headers]


class Interrupted(StreamerError):
    """The log failed in a way that may pass, and a transaction's outcome is unknown. Start afresh."""


class Refused(StreamerError):
    """The log will keep saying no until an operator acts: credentials, rights, a record's size."""


class TopicPartition(NamedTuple):
    topic: str
    partition: int


class Gap(StreamerError):
    """A reader's position is not in the log: retention deleted it, or the topic was made anew."""

    def __init__(self, tp: TopicPartition, offset: int) -> None:
        super().__init__(f"Offset {offset} of {tp.topic} partition {tp.partition} is not in the log.")
        self.tp = tp
        self.offset = offset


class Truncated(Gap):
    """Records that were read have been cut off, as by an unclean election. Others may have their offsets."""

    def __init__(self, tp: TopicPartition, offset: int) -> None:
        super().__init__(tp, offset)
        self.args = (f"{tp.topic} partition {tp.partition} was read to offset {offset}, and then cut short.",)


class Bounds(NamedTuple):
    start: int
    stable: int  # no transaction is open before this offset
    end: int  # the high watermark


class Records(NamedTuple):
    """Committed records of one partition, in order, as columns."""

    offsets: Sequence[int]
    timestamps: Sequence[int]
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Sequence[Headers]

    @classmethod
    def of(cls, rows: Sequence[tuple[int, int, bytes | None, bytes | None, Headers]]) -> "Records":
        return cls._make(map(list, zip(*rows, strict=True))) if rows else cls([], [], [], [], [])

    def part(self, rows: slice) -> "Records":
        return Records._make(column[rows] for column in self)


class Topic(NamedTuple):
    name: str
    partitions: int
    replicas: int | None  # to create: None means the cluster's default
    config: Mapping[str, str]


class Reader(Protocol):
    """Reads committed records."""

    def seek(self, positions: Mapping[TopicPartition, int]) -> None:
        """Read exactly these partitions from now on, from these offsets, with none paused."""

    def pause(self, topic_partitions: Collection[TopicPartition]) -> None:
        """Hold back exactly these partitions, and resume the others."""

    def poll(self, timeout: float) -> dict[TopicPartition, Records]:
        """Return what has arrived, as soon as there is any."""

    def position(self, tp: TopicPartition) -> int:
        """The next offset to read. It passes transaction markers and aborted records."""

    def epoch(self, tp: TopicPartition, offset: int) -> int | None:
        """The leader epoch of a record that `poll` has returned since the last `seek`, if it has one."""

    def lag(self, tp: TopicPartition) -> int:
        """Offsets from the position to the last known stable end. Asks no broker; right from `seek` on."""

    def close(self) -> None: ...


class Writer(Protocol):
    def commit(self, messages: Mapping[TopicPartition, Sequence[Message]]) -> dict[TopicPartition, int]:
        """Write all or nothing, and return the last offset written to each partition.

        Returns or raises in bounded time. After an error the writer can only be closed.
        """

    def close(self) -> None: ...


class Assignment(NamedTuple):
    generation: int
    partitions: frozenset[int]  # the same in every topic
    # What this member would inherit if another left. None where the group has fallen back to ranges.
    standby: frozenset[int] | None = None


class Member(Reader, Protocol):
    """A worker's membership of the consumer group.

    Rebalances happen inside `poll`, which then returns no records, and none again until the next `seek`.
    """

    def assignment(self) -> Assignment | None:
        """What this member owns; None while it is joining. Earlier owners can begin nothing more."""

    def commit(
        self, messages: Mapping[TopicPartition, Sequence[Message]], offsets: Mapping[TopicPartition, int]
    ) -> dict[TopicPartition, int]:
        """As `Writer.commit`, with the group's offsets. Fails unless `assignment` still holds.

        There must be offsets, since only they make the broker check that.
        """

    def while_committing(self, work: Callable[[], bool]) -> None:
        """Offer work for the time that each `commit` waits for the broker. The client need not take it up.

        A call does a millisecond or so of it, uses no client, and returns whether there may be more.
        """


class Log(Protocol):
    """A cluster. Calls return or raise in bounded time, and may come from several threads."""

    def brokers(self) -> int:
        """How many are in service now."""

    def partitions(self, topics: Collection[str]) -> dict[str, int]:
        """Current partition counts. Topics that do not exist are left out."""

    def topic_ids(self, topics: Collection[str]) -> dict[str, str]:
        """A topic that is made anew has a new id. Absent topics are left out, and all before Kafka 2.8."""

    def describe(self, topic: str) -> Topic:
        """An existing topic, with its effective config."""

    def create(self, topics: Collection[Topic]) -> None:
        """Return once the topics can be used. One that exists already is left alone."""

    def validate(self, topic: Topic) -> None:
        """Raise Refused if `create` would. Nothing is made."""

    def truncated(self, tp: TopicPartition, offset: int, epoch: int) -> bool:
        """Whether the record read at this offset, with this leader epoch, has been cut off (KIP-320).

        That holds though the log has grown past it again. One that retention has deleted counts as not cut.
        """

    def bounds(self, topic_partitions: Collection[TopicPartition]) -> dict[TopicPartition, Bounds]: ...

    def offset_at(self, tp: TopicPartition, time: int) -> int:
        """The first offset stamped at or after `time`, or the end."""

    def trim(self, tp: TopicPartition, before: int) -> None:
        """Delete the records before this offset."""

    def members(self, group: str) -> int:
        """How many members the group has now."""

    def committed(
        self, group: str, topic_partitions: Collection[TopicPartition]
    ) -> dict[TopicPartition, int]:
        """The group's offsets, where it has any."""

    def reader(self) -> Reader:
        """A reader that belongs to no group."""

    def writer(self, name: str) -> Writer:
        """A transactional writer. It fences any earlier one of the same name."""

    def join(self, group: str, topics: Sequence[str]) -> Member: ...

    def close(self) -> None: ...
