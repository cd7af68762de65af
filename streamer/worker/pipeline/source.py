"""From records to events in event-time order: reading ahead, decoding and merging."""

import time
from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, final

import numpy as np
from msgspec import Struct

from streamer.core.events.changes import Change, Part
from streamer.core.events.columns import UNTIMED, Events
from streamer.core.events.lines import ID_SUFFIX, rejected
from streamer.core.events.source_records import SourceRecords
from streamer.core.events.types import INCREDIBLE, BadEvent, Cost, Deletion, Sale, SourceRecord, version_of
from streamer.core.events.validate import MAX_EPOCH_SECONDS
from streamer.log.columns import total_size
from streamer.log.port import Reader, Records, TopicPartition
from streamer.worker.pipeline.codec import Codec
from streamer.worker.pipeline.event_time_merge import Merge
from streamer.worker.pipeline.origin_headers import FORWARDED, read_envelope

CHUNK = 200  # records that take the long way together if one of them must
SPARE_TIME_CHUNK = 1000  # records, which take about a millisecond to decode
READ_AHEAD = 20_000  # records held before the partitions that are furthest ahead are paused
READ_AHEAD_BYTES = 64 * 1024 * 1024


@final
class Retry(Struct):
    """A dead letter that was sent round again."""

    partition: int
    offset: int
    origin: SourceRecord
    cause: str
    parts: list[Part]


Item = Cost | Sale | Retry | list[Part]  # what one record holds. An empty list is a tombstone


class Taken(NamedTuple):
    events: Events  # a row for each record. One of the kind UNTIMED stands in for one of `others`
    offsets: dict[TopicPartition, int]  # where the partitions that moved now stand
    cost_timestamps: Sequence[int]
    last_records: dict[TopicPartition, int]  # the offset of the last one taken from each

    def others(self) -> dict[int, Retry | list[Part]]:
        """By row, the records that are not just one cost or one sale."""
        rows = (self.events.figures["kind"] == UNTIMED).nonzero()[0]
        return dict(zip(rows.tolist(), self.events.whole[rows].tolist(), strict=True))


class TopicDecoder(Protocol):
    """As `Decoder` has them."""

    def read(self, origin: SourceRecord) -> list[Part]: ...

    def read_plain(self, records: SourceRecords) -> Events | None: ...


class _Held:
    """One partition's records that have been read and not yet taken."""

    def __init__(self) -> None:
        self.offsets, self.timestamps = array("q"), array("q")
        self.decoded: deque[Events] = deque()
        self.record_size = 1.0
        self.last_taken = 0  # how many the last batch had

    def take(self, count: int) -> Iterator[Events]:
        del self.offsets[:count], self.timestamps[:count]
        while count:
            first = self.decoded.popleft()
            if len(first) > count:
                self.decoded.appendleft(first[count:])
                first = first[:count]
            count -= len(first)
            yield first


class EventSource:
    """Reads `positions` onward, up to `ends` where they are given. `also` decodes further topics."""

    def __init__(
        self,
        reader: Reader,
        codec: Codec,
        positions: Mapping[TopicPartition, int],
        ends: Mapping[TopicPartition, int] | None = None,
        also: Mapping[str, TopicDecoder] | None = None,
        context_names: set[str] | None = None,
        id_suffixes: Mapping[TopicPartition, str] | None = None,
    ) -> None:
        self._reader = reader
        self._topics = topics = codec.topics
        self._decoders: dict[str, TopicDecoder] = {**codec.decoders(context_names or ()), **(also or {})}
        order = (*(also or {}), *topics.inputs)
        topic_partitions = sorted(positions, key=lambda tp: (order.index(tp.topic), tp.partition))
        self._merge = Merge(topic_partitions)
        self._ends = ends
        self._id_suffixes = id_suffixes or {}
        self._held = {tp: _Held() for tp in topic_partitions}
        self._paused: set[TopicPartition] = set()
        self.undecoded: dict[TopicPartition, deque[SourceRecords]] = {}
        self.positions = dict(positions)  # of the first record not yet taken
        reader.seek(positions)

    def lag(self, tp: TopicPartition) -> int:
        """Offsets not yet taken, as far as is known without asking the broker."""
        return len(self._held[tp].offsets) + self._unread(tp)

    @property
    def caught_up(self) -> bool:
        return not any(map(self.lag, self.positions))

    def add(self, fetched: Mapping[TopicPartition, Records]) -> None:
        """Hold these records until `decode`."""
        for tp, records in fetched.items():
            if self._ends is not None:
                records = records.part(slice(bisect_left(records.offsets, self._ends[tp])))
            if not records.offsets:
                continue
            offsets, timestamps, keys, values, _ = records
            headers: Sequence[Any] = records.headers
            if np.asarray(timestamps).min() < 0:  # from a producer too old to stamp its records
                timestamps = [stamp if stamp >= 0 else int(time.time() * 1000) for stamp in timestamps]
            if suffix := self._id_suffixes.get(tp):
                headers = [[*each, (ID_SUFFIX, suffix.encode())] for each in headers]
            arrived = SourceRecords(*tp, offsets, timestamps, keys, values, headers)
            self.undecoded.setdefault(tp, deque()).append(arrived)
            held = self._held[tp]
            held.offsets.extend(offsets)
            held.timestamps.extend(timestamps)
            held.record_size = max(1.0, total_size(values) / len(offsets))

    def decode(self, sparingly: bool = False) -> None:
        """If it raises `RegistryUnavailable`, the records that are left wait for the next call.

        `sparingly` leaves to `decode_ahead` the partitions that seem to have enough for the next batch.
        """
        for tp, waiting in list(self.undecoded.items()):
            if sparingly and self._merge.waiting(tp) > 2 * self._held[tp].last_taken + CHUNK:
                continue
            while waiting:
                if self._decode_plain(tp, waiting):
                    continue
                if len(waiting[0]) > CHUNK:
                    _split_first(waiting, CHUNK)
                else:
                    self._decode_one_by_one(tp, waiting)
            del self.undecoded[tp]

    def decode_ahead(self) -> bool:
        """Decode a few plain records of the partition that has the fewest ready. Returns whether it did."""
        if not self.undecoded:
            return False
        tp = min(self.undecoded, key=self._merge.waiting)
        _split_first(waiting := self.undecoded[tp], SPARE_TIME_CHUNK)
        is_plain = self._decode_plain(tp, waiting)
        if not waiting:
            del self.undecoded[tp]
        return is_plain

    def take(self, most: int, at_least: int = 0) -> Taken | None:
        """The next events. None if reading on would bring them up to `at_least`."""
        behind = {tp for tp in self.positions if self._unread(tp)} | self.undecoded.keys()
        ready = self._merge.ready(most, behind, time.time())
        if sum(map(len, ready.values())) < at_least and behind - self._paused:
            self._pause_the_full()
            return None
        counts, order = self._merge.take(ready, most)
        parts: list[Events] = []
        cost_timestamps, last_records = array("q"), {}
        for tp, count in counts.items():
            held = self._held[tp]
            if tp.topic == self._topics.costs:
                cost_timestamps += held.timestamps[:count]
            last_records[tp] = held.offsets[count - 1]
            parts += held.take(count)
        taken = Taken(Events.joined(parts).take(order), {}, cost_timestamps, last_records)
        for tp, held in self._held.items():
            held.last_taken = counts.get(tp, 0)
            # The reader's position also passes trailing markers, which retention may delete later.
            position = held.offsets[0] if held.offsets else self._reader.position(tp)
            if position > self.positions[tp]:
                taken.offsets[tp] = self.positions[tp] = position
        self._pause_the_full()
        return taken

    def _unread(self, tp: TopicPartition) -> int:
        if self._ends is None:
            return self._reader.lag(tp)
        return max(0, self._ends[tp] - self._reader.position(tp))

    def _pause_the_full(self) -> None:
        lanes = max(1, len(self.positions) // 3)
        full = {
            tp
            for tp, held in self._held.items()
            if len(held.offsets) > max(3, min(READ_AHEAD, READ_AHEAD_BYTES / held.record_size) / lanes)
            or (self._ends is not None and not self._unread(tp))
        } | self.undecoded.keys()
        if full != self._paused:
            self._reader.pause(full)
            self._paused = full

    def _decode_plain(self, tp: TopicPartition, waiting: deque[SourceRecords]) -> bool:
        """The first of `waiting`, if all its records are plain."""
        decoder = self._decoders.get(tp.topic)
        if not (decoder and (events := decoder.read_plain(waiting[0]))):
            return False
        _version_corrections(events.whole[events.whole_rows()])
        self._merge.add(tp, events.figures["time"])
        self._held[tp].decoded.append(events)
        waiting.popleft()
        return True

    def _decode_one_by_one(self, tp: TopicPartition, waiting: deque[SourceRecords]) -> None:
        """The first of `waiting`, as far as it can be."""
        records = waiting.popleft()
        items: list[Any] = []
        try:
            items.extend(map(self._decode_one, records))
        finally:
            if len(items) < len(records):
                waiting.appendleft(records.part(slice(len(items), None)))
            times = [self._merge.latest(tp)]
            for own in map(time_of, items):  # one that has none goes right after its predecessor
                times.append(times[-1] if own is None else own)
            self._merge.add(tp, np.array(times[1:]))
            self._held[tp].decoded.append(Events.of(items))

    def _decode_one(self, origin: SourceRecord) -> Item:
        if decoder := self._decoders.get(origin.topic):
            parts = decoder.read(origin)
            _version_corrections(parts)
            return parts[0] if len(parts) == 1 and isinstance(parts[0], _EVENTS) else parts
        try:
            return [] if origin.value is None else self._unwrap(origin)
        except BadEvent as error:
            return [rejected(origin, error)]

    def _unwrap(self, record: SourceRecord) -> Item:
        envelope = read_envelope(record)
        stray = BadEvent("invalid-field", "its headers name neither the cost topic nor the sales topic")
        if envelope is None:
            raise stray
        origin = envelope.origin
        if envelope.deleted:
            time = min(origin.timestamp / 1000, MAX_EPOCH_SECONDS)
            return [Deletion(key, time, version_of(origin), origin) for key in envelope.deleted]
        decoder = self._decoders.get(origin.topic)
        parts: list[Part] = decoder.read(origin) if decoder else [rejected(origin, stray)]
        _version_corrections(parts)
        for part in _opened(parts):
            if type(part) is Sale:
                part.retried = envelope.cause == INCREDIBLE
            elif type(part) is Cost:
                part.retried = bool(envelope.retry) or envelope.cause != FORWARDED
        for part in parts:
            if type(part) is Change:
                part.is_retry = True
        if envelope.retry:
            return Retry(*envelope.retry, origin, envelope.cause, parts)
        # Only its input partition remembers a row. Any other is sent the sales that have come of the change.
        return parts if record.partition == origin.partition else _opened(parts)


_EVENTS = (Cost, Sale)


def _version_corrections(parts: Iterable[Part]) -> None:
    """After a rebalance, one that was forwarded may be read after a later one, which it must not undo."""
    for part in parts:
        if isinstance(part, _EVENTS) and part.correction and part.origin:
            part.version = version_of(part.origin)


def _split_first(waiting: deque[SourceRecords], size: int) -> None:
    if len(waiting[0]) > size:
        records = waiting.popleft()
        starts = reversed(range(0, len(records), size))
        waiting.extendleft(records.part(slice(start, start + size)) for start in starts)


def _opened(parts: list[Part]) -> list[Part]:
    return [inner for part in parts for inner in (part.parts if type(part) is Change else (part,))]


def time_of(item: Item) -> float | None:
    """A record's costs go before any sale of theirs, and its sales after every cost."""
    if not isinstance(item, list):
        return None if type(item) is Retry else item.time
    events = [part for part in _opened(item) if isinstance(part, _EVENTS)]
    if not events:
        return None
    return (max if type(events[0]) is Sale else min)(event.time for event in events)
