"""What came of a batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamer.core.events.columns import Events
from streamer.core.events.texts import Texts
from streamer.core.events.types import Cost, Decision, Rejected, cost_of
from streamer.core.state.books import Account, Tally
from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.rules.product_rules import Rules


class Quote(NamedTuple):
    """A cost event that got a decision."""

    event: Cost
    account: Account
    rules: Rules  # the account's at that point: a later event of the batch may have named another category
    imposed: float | None  # by a pin, a pause or a protection


class Bookings(NamedTuple):
    """The entries made in the books, in order."""

    key: Ints  # of each one's window, or `NO_KEY`
    time: Floats
    profit: Floats


class Forgotten(NamedTuple):
    """The last outcome of a window that has left the store."""

    key: int
    units: float
    exposure: float
    sold_out: bool


class Result(Struct):
    decisions: Sequence[Decision]  # may be made anew each time that they are read
    rejected: list[Rejected]
    tally: Tally
    touched: Ints  # the row of each decision and each outcome
    bookings: Bookings
    forgotten: list[Forgotten]  # empty unless the shop was made to report them
    events: Events
    accounts: Sequence[Account]  # all of the shop's
    # The rest have an item for each decision.
    rules: list[Rules]
    reasons: list[str]
    guards: list[str | None]
    event_indexes: Ints
    rows: Ints
    costs: Floats
    chosen: Floats  # its price, NaN for none
    suggested: Floats  # the policy's or the baseline's pick, which an override or a fact may have replaced
    imposed: Floats

    @property
    def products(self) -> Texts:
        return self.events.names.product.take(self.event_indexes)

    @property
    def quotes(self) -> list[Quote]:
        """In the order of the decisions. This makes several objects for each, and so is slow."""
        columns = self.event_indexes.tolist(), self.rows.tolist(), self.rules, self.imposed.tolist()
        return [
            Quote(cost_of(self.events[index]), self.accounts[row], rules, price if price == price else None)
            for index, row, rules, price in zip(*columns, strict=True)
        ]


_LISTS = ("decisions", "rules", "reasons", "guards")
ARRAYS = ("event_indexes", "rows", "costs", "chosen", "suggested", "imposed")


def joined(parts: list[Result]) -> Result:
    """The parts of a batch share its events, its tally, and its lists of the rejected and the forgotten."""
    return replace(
        parts[-1],
        touched=np.concatenate([part.touched for part in parts]),
        bookings=Bookings(*map(np.concatenate, zip(*(part.bookings for part in parts), strict=True))),
        **{name: [item for part in parts for item in getattr(part, name)] for name in _LISTS},
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS},
    )
