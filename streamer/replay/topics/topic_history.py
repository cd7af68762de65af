"""Reads a range of the cost, sales and decisions topics as one sequence of events, in columns."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamer import compiled
from streamer.core.events.changes import Changelog
from streamer.core.events.columns import COST, SALE, UNTIMED, Events
from streamer.core.events.types import Rejected
from streamer.log.port import Log, TopicPartition
from streamer.replay.topics import charged_prices
from streamer.replay.topics.old_decisions import OldDecision, OldDecisionDecoder, as_rows
from streamer.replay.topics.ranges import Range
from streamer.settings.model import Settings
from streamer.worker.pipeline.codec import Codec
from streamer.worker.pipeline.source import EventSource, Taken
from streamer.worker.state.range_scan import Patience


class TopicHistory:
    """A row of the kind UNTIMED is a deletion, or holds a `Rejected`. `remembered` is as for `Changelog`."""

    def __init__(
        self,
        log: Log,
        settings: Settings,
        within: Range,
        spans: Mapping[TopicPartition, range],
        remembered: int,
    ) -> None:
        self._log, self._settings, self._within = log, settings, within
        self._spans = {tp: span for tp, span in spans.items() if span}
        self.changelog = Changelog(remembered)
        self.lag: dict[TopicPartition, int] = {}
        self.tombstones = 0

    @property
    def share_read(self) -> float:
        return 1 - sum(self.lag.values()) / max(1, sum(map(len, self._spans.values())))

    def read(self, reading: Callable[[], None]) -> Iterator[Events]:
        """In event-time order. `reading` is called between polls."""
        if not self._spans:
            return
        compiled.note_work(sum(map(len, self._spans.values())))  # much is read before any is priced
        starts = {tp: span.start for tp, span in self._spans.items()}
        ends = {tp: span.stop for tp, span in self._spans.items()}
        codec, patience, hurry = Codec(self._settings), Patience(), False
        with closing(self._log.reader()) as reader:
            source = EventSource(
                reader, codec, starts, ends, {codec.topics.decisions: OldDecisionDecoder(codec)}
            )
            while not source.caught_up:
                source.add(reader.poll(0 if hurry else 0.1))
                source.decode()
                taken = source.take(charged_prices.CHUNK)
                self.lag = {tp: source.lag(tp) for tp in self._spans}
                patience.check(self.lag)
                reading()
                hurry = bool(taken and taken.events)
                if taken and hurry:
                    events = self._unpacked(taken)
                    _drop_contents(events)
                    yield self._in_time(events) if self._within.is_timed else events

    def _unpacked(self, taken: Taken) -> Events:
        """With what comes of each record that is not just one event, in its place."""
        events, rows, items = taken.events, list[int](), list[Any]()
        others: Mapping[int, Any] = taken.others()
        if not others:
            return events
        for row, item in others.items():
            if isinstance(item, OldDecision):
                items += filter(None, (item, item.repricing))
            else:
                self.tombstones += not item
                items += self.changelog.resolve(item)
            rows += [row] * (len(items) - len(rows))
        plain = np.flatnonzero(events.figures["kind"] != UNTIMED)
        order = np.concatenate([plain, np.array(rows, np.int64)]).argsort(kind="stable")
        return Events.joined([events.take(plain), as_rows(items)]).take(order)

    def _in_time(self, events: Events) -> Events:
        """Old decisions and deletions stay whatever their time, as they only speak of other events."""
        (start, end), kind, time = self._within.times, events.figures["kind"], events.figures["time"]
        is_outside = ((kind == COST) | (kind == SALE)) & ((time < start) | (time >= end))
        for row, rejected in rejected_among(events).items():
            if rejected.origin:
                is_outside[row] = not start <= rejected.origin.timestamp / 1000 < end
        return events.take(np.flatnonzero(~is_outside))


def rejected_among(events: Events) -> dict[int, Rejected]:
    """By row."""
    rows = np.flatnonzero(events.figures["kind"] == UNTIMED).tolist()
    return {row: item for row in rows if isinstance(item := events.whole[row], Rejected)}


def _drop_contents(events: Events) -> None:
    """Only a record's position is needed from here on, and many that may be large are read ahead."""
    origins, positions = events.origins.tolist(), {}
    for records in filter(None, set(origins)):
        nothing = [None] * len(records)
        positions[records] = replace(records, keys=nothing, values=nothing, headers=[[]] * len(records))
    events.origins[:] = np.fromiter(map(positions.get, origins), object, len(origins))
    for event in events.whole[events.whole_rows()]:
        if origin := event.origin:
            origin.key, origin.value, origin.headers = None, None, []
