"""Streams history from topics through the core, with the prices really charged as overrides."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamer.core.events.types import Tick
from streamer.core.join.price_facts import PriceFacts
from streamer.core.join.result import Result
from streamer.core.shop import Shop
from streamer.errors import InputError
from streamer.log.port import Log, TopicPartition
from streamer.replay.topics.charged_prices import SOURCES, Priced, PriceFinder
from streamer.replay.topics.ranges import Range
from streamer.replay.topics.topic_history import TopicHistory, rejected_among
from streamer.settings.model import Settings

SKIPS_KEPT = 1000
UNKNOWN = "unknown"  # the reason of a decision for which no price is known to have been charged


class Skip(NamedTuple):
    topic: str
    partition: int
    offset: int
    reason: str


class Replay:
    """Only ever reads the log. All products live in one shop, so partition counts do not matter."""

    def __init__(self, log: Log, settings: Settings, within: Range) -> None:
        self._settings = settings
        topics, catalog = settings.topics, settings.catalog
        names = [topics.costs, topics.sales, *log.partitions([topics.decisions])]
        spans = within.spans(log, settings, names)
        # An offset in one topic says nothing about another, and a decision out of range does no harm.
        if names[2:] and not any(topic == topics.decisions for edge in within for topic, _ in edge.offsets):
            by_time = Range(*(edge._replace(offsets={}) for edge in within))
            spans |= by_time.spans(log, settings, names[2:])
        shares = sum(tp.topic == topics.costs for tp in spans)
        limits = {name: shares * getattr(catalog.limits, name) for name in catalog.limits.__struct_fields__}
        self.shop = Shop(replace(catalog, limits=replace(catalog.limits, **limits)))
        self._history = TopicHistory(log, settings, within, spans, limits["remembered"])
        self._finder = PriceFinder(catalog)
        self.price_sources = dict.fromkeys(SOURCES, 0)  # how many decisions got their price in each way
        self.events = self.decisions = self.sales = self._repeats = 0
        self.skipped: Counter[str] = Counter()  # by cause
        self.skips: list[Skip] = []  # the first few

    @property
    def share_done(self) -> float:
        return self._history.share_read * self.events / max(1, self._finder.read)

    @property
    def lag(self) -> dict[TopicPartition, int]:
        return self._history.lag

    @property
    def repeats(self) -> int:
        return self._repeats + self._history.changelog.repeats

    @property
    def tombstones(self) -> int:
        return self._history.tombstones

    @property
    def notes(self) -> list[str]:
        sources, notes = self.price_sources, []
        if count := sources["assumed"]:
            notes.append(
                f"{count:,} cost events sold nothing and have no decision, so no price is on record. "
                "Each was taken to have had the price last paid for its product."
            )
        if count := sources[UNKNOWN]:
            notes.append(
                f"No price is known for {count:,} cost events: {self._settings.topics.decisions} has no "
                "decision for them and no sale states a price (fields.sales.price). They teach nothing, "
                "except on a shelf, where the price before is taken to stand."
            )
        return notes

    def batches(self, reading: Callable[[], None] = lambda: None) -> Iterator[Priced]:
        """The history in event-time order, for `apply`. `reading` is called between polls."""
        yield from self._finder.priced(self._history.read(reading))
        if not self._finder.read:
            topics = self._settings.topics
            raise InputError(f"{topics.costs} and {topics.sales} hold no record in this range.")

    def apply(self, batch: Priced) -> Result:
        """Takes each of `batches` in turn, whole or in pieces."""
        events, sources = batch.events, batch.sources
        if rejected := rejected_among(events):
            rest = np.delete(np.arange(len(events)), list(rejected))
            events, sources = events.take(rest), sources[rest]
        result = self.shop.apply(events, time.time(), PriceFacts(published=batch.published))
        result.rejected[:0] = rejected.values()
        if unknown := np.flatnonzero(np.isnan(result.chosen) & ~np.isnan(result.suggested)).tolist():
            result.decisions = decisions = list(result.decisions)
            for index in unknown:
                result.tally.reasons.update({result.reasons[index]: -1, UNKNOWN: 1})
                decisions[index] = replace(decisions[index], reason=UNKNOWN, guard=None)
                result.reasons[index], result.guards[index] = UNKNOWN, None
        counts = np.bincount(sources[result.event_indexes], minlength=len(SOURCES))
        for source, count in zip(SOURCES, counts.tolist(), strict=True):
            self.price_sources[source] += count
        self.events += len(batch)
        return self._count(result)

    def finish(self) -> Result:
        """Let time pass until every window has closed and no sale waits."""
        catalog = self.shop.catalog
        every = (catalog.defaults, *catalog.categories.values(), *catalog.products.values())
        longest = max(terms.window + terms.period + terms.wait for terms in every)
        last_due = float(self.shop.store.deadlines()[0].max(initial=0.0))
        elapsed = max(0.0, last_due - self.shop.clock.time) + longest
        return self._count(self.shop.apply([Tick(elapsed)], time.time()))

    def results(self) -> Iterator[Result]:
        """The whole replay, flat out."""
        yield from map(self.apply, self.batches())
        yield self.finish()

    def _count(self, result: Result) -> Result:
        self.decisions += len(result.decisions)
        self.sales += result.tally.sales
        self._repeats += result.tally.repeats
        for rejected in result.rejected:
            self.skipped[rejected.cause] += 1
            if (origin := rejected.origin) and len(self.skips) < SKIPS_KEPT:
                self.skips.append(Skip(origin.topic, origin.partition, origin.offset, rejected.detail))
        return result
