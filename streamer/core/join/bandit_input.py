"""Turns what a batch has gathered into the bandit's columns."""

from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from streamer.core.join.batch import Batch
from streamer.core.state.context_columns import as_matrix
from streamer.pricing.base.bandit_io import NO_OUTCOMES, Ints, Outcomes, Quotes
from streamer.pricing.rules.product_rules import Menu, Rules

_PAID = ["paid_units", "paid", "old_paid_units", "old_paid"]


class QuotedEvents:
    """The cost events of a batch's quotes, as columns in their order."""

    def __init__(self, batch: Batch, all_rules: list[Rules]) -> None:
        self.quotes = batch.quotes.numpy[: batch.quote_count]
        self.indexes: Ints = self.quotes["event"].astype(np.int64)
        self.rows: Ints = self.quotes["row"].astype(np.int64)
        self.events = batch.events.rows.numpy.take(self.indexes)
        given = batch.events.events
        self.names = given.names.take(self.indexes)
        self.numeric: NDArray[np.uint8] = given.figures["numeric"].take(self.indexes)
        self.menus: dict[int, Menu] = {}  # by index, like the next, of those that have their own
        self.tiers: dict[int, Menu] = {}
        for at in np.flatnonzero(self.events["has_own_menu"]).tolist():
            event = batch.quote_event(at)
            if event.prices:
                self.menus[at] = event.prices
            if isinstance(event.cost, tuple):
                self.tiers[at] = event.cost
        self.rules = list(map(all_rules.__getitem__, self.rows.tolist()))
        for change, rules in reversed(list(zip(batch.rule_changes, batch.replaced_rules, strict=True))):
            for at in np.flatnonzero(self.rows[: change.quote] == change.row).tolist():
                self.rules[at] = rules


def quotes_of(batch: Batch, quoted: QuotedEvents) -> Quotes:
    count, imposed = len(quoted.rows), quoted.quotes["imposed"]
    salts = batch.accounts.numpy["salt"][quoted.rows].view(np.uint64)
    priced_by = None
    if batch.enrolments:
        priced_by = np.zeros(count, np.int64)
        priced_by[[each.quote for each in batch.enrolments]] = [each.priced_by for each in batch.enrolments]
    return Quotes(
        row=quoted.rows,
        cost=quoted.events["cost"].copy(),
        time=quoted.quotes["time"].copy(),
        seed=_mix(salts + np.fromiter(map(crc32, quoted.names.id.tolist()), np.uint64, count)),
        override=np.where(imposed == imposed, imposed, quoted.events["price"]),
        menus=quoted.menus | batch.only_prices,
        costs=quoted.tiers,
        context=as_matrix(batch.quote_contexts, count),
        priced_by=priced_by,
    )


def outcomes_of(batch: Batch) -> Outcomes:
    if not batch.outcome_count:
        return NO_OUTCOMES
    rows = batch.outcomes.numpy[: batch.outcome_count]
    columns: list[Any] = [rows[name].copy() for name in Outcomes._fields if name not in ("context", "paid")]
    has_paid = rows["paid_units"].any() or rows["old_paid_units"].any()
    paid = np.column_stack([rows[name] for name in _PAID]) if has_paid else None
    return Outcomes._make([*columns, as_matrix(batch.outcome_contexts, len(rows)), paid])


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's finaliser: ids that differ in one digit get unrelated luck."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
