"""Finds the price that was really charged for each cost event, by reading ahead of it."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress, repeat
from math import nan
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from streamer.core.base.catalog import Catalog
from streamer.core.events.columns import COST, SALE, Events, Objects
from streamer.core.events.texts import Texts, are_given, keys_of, names_of
from streamer.core.events.validate import MIN_PRICE
from streamer.pricing.base.bandit_io import Bools, Floats
from streamer.replay.topics.lookups import Latest, Recent, are_known
from streamer.replay.topics.old_decisions import OLD_DECISION, PUBLISHED

CHUNK = 20_000
CHUNKS_AHEAD = 10  # a decision or a sale is found if it is within so many chunks of its cost event

SOURCES = ("decision", "override", "sale", "assumed", "unknown")
FROM_DECISION, FROM_OVERRIDE, FROM_SALE, ASSUMED, NOT_KNOWN = range(len(SOURCES))

_NO_DECISION = -1.0  # in place of a price


@dataclass(frozen=True)
class Priced:
    """Events in which each cost event has the price charged for its override."""

    events: Events
    sources: NDArray[np.int8]  # where a cost event's price is from, as an index of `SOURCES`
    published: dict[str, float]  # as in `PriceFacts`

    def __len__(self) -> int:
        return len(self.events)

    def __getitem__(self, rows: slice) -> "Priced":
        return Priced(self.events[rows], self.sources[rows], self.published)


class PriceFinder:
    """A cost event's price is from its old decision, its own override, or its first sale with a price.

    Sales state no price for the offers that sold nothing, and learning from the others alone would
    inflate demand. Such an offer is `assumed` to have had the price last paid for its product in its segment.
    """

    def __init__(self, catalog: Catalog) -> None:
        self.read = 0  # events taken in so far, the old decisions aside
        every = (catalog.defaults, *catalog.categories.values(), *catalog.products.values())
        self._has_shelves = any(terms.feedback == "shelf" for terms in every)
        self._terms = lru_cache(catalog.limits.products)(catalog.terms)
        # By the cost event's key: what its decision says, what its sales say, and its segment.
        self._charged, self._published = Recent(), Recent()
        self._paid, self._sold, self._segments = Recent(), Recent(), Recent()
        self._categories: dict[str, str] = {}  # by product, the last that an event named
        # By `account_key`: the id of the latest cost event read, and the price last paid.
        self._on_shelf, self._last_paid = Latest(), Latest()

    def priced(self, batches: Iterable[Events]) -> Iterator[Priced]:
        """The same events in the same order, without the old decisions."""
        held: deque[Events] = deque()
        for number, chunk in enumerate(_chunks(batches), 1):
            held.append(self._note(chunk))
            self.read += len(held[-1])
            if len(held) > CHUNKS_AHEAD:
                yield self._settle(held.popleft())
            if not number % (2 * CHUNKS_AHEAD + 1):
                for each in (self._charged, self._published, self._paid, self._sold, self._segments):
                    each.age()
        while held:
            yield self._settle(held.popleft())

    def _note(self, chunk: Events) -> Events:
        is_old = chunk.figures["kind"] == OLD_DECISION
        old, events = chunk.take(np.flatnonzero(is_old)), chunk.take(np.flatnonzero(~is_old))
        keys = keys_of(old.names.product, old.names.id)
        self._charged.add(keys, old.figures["price"].tolist())

        figures, (product, id, offer, segment, category) = events.figures, events.names
        is_cost, is_sale = figures["kind"] == COST, (figures["kind"] == SALE) & (figures["units"] >= 0)
        rows = is_cost & are_given(segment)
        self._segments.add(keys_of(product[rows], id[rows]), segment[rows].tolist())
        if self._has_shelves:
            self._published.add(keys, old.figures[PUBLISHED].tolist())
            rows = is_cost & are_given(category)
            self._categories.update(zip(names_of(product[rows]), names_of(category[rows]), strict=True))
            at_till = is_sale & ~are_given(offer)
            at_till[at_till] = self._shelf_terms(product[at_till]) != ""
            on_shelf = self._on_shelf.follow(keys_of(product, segment), is_cost, id.astype(object))
            offer = np.where(at_till & are_known(on_shelf), on_shelf, offer).astype(np.bytes_)
        says_something = (figures["units"] > 0) | (figures["price"] >= MIN_PRICE)
        rows = np.flatnonzero(is_sale & says_something & are_given(offer))
        self._note_sales(keys_of(product[rows], offer[rows]), figures[rows], product[rows], segment[rows])
        return events

    def _note_sales(self, keys: Texts, figures: NDArray[np.void], product: Texts, segment: Texts) -> None:
        """`keys` are those of their cost events."""
        is_needed = self._charged.get(keys, _NO_DECISION, float) == _NO_DECISION
        self._sold.add(keys[is_needed & (figures["units"] > 0)], repeat(True))
        rows = np.flatnonzero(is_needed & (figures["price"] >= MIN_PRICE))
        prices = figures["price"][rows].tolist()
        self._paid.add(keys[rows], prices)
        offered_in = self._segments.get(keys[rows], b"", object).astype(np.bytes_)
        accounts = keys_of(product[rows], np.where(are_given(offered_in), offered_in, segment[rows]))
        self._last_paid.start(accounts, prices)

    def _settle(self, events: Events) -> Priced:
        rows = np.flatnonzero(events.figures["kind"] == COST)
        product, id, _, segment, _ = events.names.take(rows)
        keys, own = keys_of(product, id), events.figures["price"][rows]
        charged = self._charged.get(keys, _NO_DECISION, float)
        decided = charged != _NO_DECISION
        price, source = np.where(decided, charged, own), np.where(decided, FROM_DECISION, FROM_OVERRIDE)
        if (lacking := ~decided & np.isnan(own)).any() or self._last_paid:
            price[lacking], source[lacking] = self._from_sales(
                keys, keys_of(product, segment), decided, lacking
            )

        events.figures["price"][rows] = price
        whole = events.whole[rows]
        for event, override in compress(zip(whole, price.tolist(), strict=True), whole):
            event.override = override if override == override else None
        sources = np.zeros(len(events), np.int8)
        sources[rows] = source
        published = {}
        if self._has_shelves:
            waiting = keys[decided][self._shelf_terms(product[decided]) == "published"]
            times = self._published.get(waiting, 0.0, float).tolist()
            published = dict(zip(names_of(waiting), times, strict=True))
        return Priced(events, sources, published)

    def _from_sales(
        self, keys: Texts, accounts: Texts, decided: Bools, lacking: Bools
    ) -> tuple[Floats, NDArray[np.int_]]:
        """Prices and sources for the cost events `lacking` one. A decision ends what was last paid."""
        paid = np.full(len(keys), None, object)
        paid[lacking] = self._paid.get(keys[lacking], None, object)
        is_paid = are_known(paid)
        price = self._last_paid.follow(accounts, decided | is_paid, paid)[lacking].astype(float)
        is_paid = is_paid[lacking]
        price[self._sold.get(keys[lacking], False, bool) & ~is_paid] = nan
        return price, np.select([is_paid, np.isnan(price)], [FROM_SALE, NOT_KNOWN], ASSUMED)

    def _shelf_terms(self, products: Texts) -> Objects:
        """For each product on a shelf its `takes_effect`, and for any other an empty text."""
        names = names_of(products)
        every = map(self._terms, names, map(self._categories.get, names, repeat("")))
        terms = np.array(list(map(attrgetter("feedback", "takes_effect"), every)), object).reshape(-1, 2)
        return np.where(terms[:, 0] == "shelf", terms[:, 1], "")


def _chunks(batches: Iterable[Events]) -> Iterator[Events]:
    """Of one size, so that how far ahead is read does not depend on what each poll brought."""
    parts: list[Events] = []
    room = CHUNK
    for events in batches:
        while len(events) >= room:
            yield Events.joined([*parts, events[:room]])
            parts, events, room = [], events[room:], CHUNK
        parts.append(events)
        room -= len(events)
    if room < CHUNK:
        yield Events.joined(parts)
