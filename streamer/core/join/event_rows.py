"""A batch's events as the compiled join reads them, with each product and id turned into a row or a key."""

from collections.abc import Mapping
from itertools import compress, islice, repeat
from math import inf
from statistics import fmean

import numpy as np

from streamer import compiled
from streamer.compiled.records import Array, Byte, Component, Int32, Record
from streamer.core.events.columns import COST, SALE, Events
from streamer.core.events.texts import are_given, keys_of, names_of
from streamer.core.events.types import REFUND, Cost, Event, Sale, cost_of, key_of, sale_key
from streamer.core.state.account_index import AccountIndex
from streamer.core.state.books import Account, account_key
from streamer.core.state.decision_store import DecisionStore
from streamer.core.state.hashed_keys import NO_KEY, hashed, hashed_all, hashed_decision
from streamer.core.state.receipts import NO_ROW
from streamer.pricing.base.bandit_io import Floats


class EventRow(Record):
    index: Int32
    kind: Byte  # these six as in `Events`
    time: float
    cost: float  # the mean, if there is one for each price
    units: float
    price: float
    sold_out: bool
    now: float  # the wall time at which its decision is published
    row: Int32  # of its account, or `NO_ROW` if that was not known when the batch began
    key: int  # of its own id, or `NO_KEY`
    check: Int32
    has_version: bool
    # Of a cost event:
    id_start: int  # as in `Deadline`
    id_size: Int32
    published: float  # when its price went out, if that is a known fact
    highest_price: float  # in its own menu
    category: int  # the `hash` of its UTF-8, which is 0 for none
    has_own_menu: bool  # or a cost for each price
    has_customer: bool
    is_retried: bool
    # Of a sale:
    decision: int  # the key of the one that it names, or `NO_KEY`
    decision_check: Int32
    amends: bool  # it may be a void or a correction
    is_correction: bool
    # Only while it is being loaded:
    has_id: bool
    names_decision: bool


class EventRows(Component):
    """After the batch's rows comes a spare one, for a sale that has waited since an earlier event."""

    rows: Array[EventRow]
    count: int
    _index: AccountIndex

    def __init__(self, store: DecisionStore, accounts: dict[str, Account]) -> None:
        """`accounts` are in the order of their rows."""
        self.rows, self._store, self._accounts = Array(EventRow), store, accounts
        self.events, self._index = Events.of(()), AccountIndex()
        self._rewritten: dict[int, Sale] = {}

    def load(self, events: Events, now: float | Floats, published: Mapping[str, float]) -> None:
        self.events, self.count, self._rewritten = events, len(events), {}
        self.rows.reserve(self.count + 1)
        self._index_new_accounts()
        rows, figures, names = self.rows.numpy[: self.count], events.figures, events.names
        rows.view(np.uint8)[:] = 0
        for name in ("kind", "time", "cost", "units", "price", "sold_out"):
            rows[name] = figures[name]
        rows["now"], rows["published"] = now, -inf

        keys = keys_of(names.product, names.id)
        texts, rows["id_size"], rows["has_id"] = keys.tolist(), np.strings.str_len(keys), are_given(names.id)
        id_start = self._store.add_ids(b"".join(compress(texts, (figures["kind"] == COST).tolist())))
        if published:
            rows["published"] = list(map(published.get, names_of(keys), repeat(-inf)))
        for refund in (figures["units"] < 0).nonzero()[0].tolist():
            texts[refund] += REFUND.encode()
        rows["key"], rows["check"] = hashed_all(texts)
        rows["names_decision"] = named = are_given(names.decision)
        others = keys_of(names.product, np.where(named, names.decision, names.segment))
        rows["decision"], rows["decision_check"] = hashed_all(others.tolist())
        rows["category"] = np.fromiter(map(hash, names.category.tolist()), np.int64, self.count)
        self._complete(id_start)
        for index, event in self.whole():
            if type(event) is Cost:
                self._note_cost(index, event)
            elif type(event) is Sale:
                self._note_sale(index, event)

    def whole(self) -> list[tuple[int, Event]]:
        """The events that are held as objects too, with their indexes."""
        rows = self.events.whole_rows()
        return list(zip(rows.tolist(), self.events.whole.take(rows).tolist(), strict=True))

    def cost(self, index: int) -> Cost:
        """It may lack its origin."""
        return cost_of(self.events.peek(index))

    def sale(self, index: int) -> Sale:
        """As it was last rewritten."""
        sale = self._rewritten.get(index) or self.events[index]
        assert type(sale) is Sale
        return sale

    def put_sale(self, index: int, sale: Sale, now: float) -> EventRow:
        self._rewritten[index], key = sale, sale_key(sale)
        row = self._put(index, sale, now)
        row.units, row.sold_out = sale.units, sale.sold_out
        row.price = np.nan if sale.price is None else sale.price
        if key:
            row.key, row.check = hashed(key)
        if sale.decision is not None:
            row.decision, row.decision_check = hashed_decision(sale.product, sale.decision)
        self._note_sale(index, sale)
        return row

    def put_reprice(self, index: int, now: float) -> EventRow:
        cost = self.cost(index)
        row, text = self._put(index, cost, now), key_of(cost.product, cost.id)
        row.key, row.check = hashed(text)
        row.id_start, row.id_size = self._store.add_ids(text.encode()), len(text.encode())
        row.cost, row.price = np.nan if isinstance(cost.cost, tuple) else cost.cost, np.nan
        self._note_cost(index, cost)
        return row

    def _put(self, index: int, event: Cost | Sale, now: float) -> EventRow:
        row = self.rows.blank(index)
        row.index, row.kind, row.now = index, COST if type(event) is Cost else SALE, now
        row.time, row.published = event.time, -inf
        account = self._accounts.get(account_key(event.product, event.segment))
        row.row = account.row if account else NO_ROW
        return row

    def _index_new_accounts(self) -> None:
        if new := len(self._accounts) - len(self._index):
            keys = list(islice(reversed(self._accounts), new))
            self._index.extend(*hashed_all(map(str.encode, reversed(keys))))

    @compiled.method
    def _complete(self, id_start: int) -> None:
        """Until now, `decision` has the key of the event's account, unless the event names a decision."""
        for index in range(self.count):
            row = self.rows[index]
            row.index, row.amends = index, row.units < 0
            if not row.has_id:
                row.key, row.check = NO_KEY, 0
            if not row.names_decision:
                row.row = self._index.find(row.decision, row.decision_check)
                row.decision, row.decision_check = NO_KEY, 0
            if row.kind == COST:
                row.id_start = id_start
                id_start += row.id_size

    def _note_cost(self, index: int, event: Cost) -> None:
        is_tiered = isinstance(event.cost, tuple)
        if is_tiered or event.prices or event.version or event.retried or event.customer is not None:
            row = self.rows[index]
            row.cost = fmean(event.cost) if isinstance(event.cost, tuple) else event.cost
            row.has_own_menu, row.highest_price = bool(is_tiered or event.prices), max(event.prices or (0.0,))
            row.has_version, row.is_retried = bool(event.version), event.retried
            row.has_customer = event.customer is not None

    def _note_sale(self, index: int, sale: Sale) -> None:
        if sale.correction or sale.upsert or sale.version or sale.retried:
            row = self.rows[index]
            row.amends = sale.correction or sale.upsert or sale.units < 0
            row.is_correction, row.has_version, row.is_retried = (
                sale.correction,
                bool(sale.version),
                sale.retried,
            )
