"""The work of one batch, gathered so that the bandit can do all of it in a few array operations.

While events are matched, no price of this batch is known yet. An outcome or a booking therefore names the
quote that will give it, and `settlement` carries them out at the end, in the order in which they were noted.
"""

from bisect import bisect_left
from collections.abc import Callable
from copy import copy
from functools import wraps
from math import nan
from operator import attrgetter
from typing import Any, Concatenate, ParamSpec, TypeVar

from streamer.compiled.records import Array, Byte, Component, Int32, Record, interpreted
from streamer.core.events.columns import Events
from streamer.core.events.types import BadEvent, Cost, Rejected, Sale, SourceRecord
from streamer.core.join.event_rows import EventRows
from streamer.core.join.holdout import Enrolment
from streamer.core.join.price_facts import PriceFacts
from streamer.core.join.repeat_views import RepeatView
from streamer.core.join.result import Forgotten
from streamer.core.state.account_rows import AccountRow
from streamer.core.state.adjustments import Doubt
from streamer.core.state.books import Account, Tally
from streamer.core.state.context_columns import ContextRow
from streamer.core.state.decision_store import DecisionStore
from streamer.core.state.holdout import Assignment
from streamer.core.state.windows import NO_QUOTE, AssignedCell, Window
from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.hierarchy.pooled_batches import RuleChange, TraitChange
from streamer.pricing.rules.product_rules import Menu, Rules

NO_CELL = -1
MOST_KEPT = 1 << 16  # outcomes whose memory a batch leaves to the next

P = ParamSpec("P")
Owner = TypeVar("Owner")


class QuoteRow(Record):
    """A cost event that is to get a decision."""

    event: Int32  # its index
    row: Int32
    key: int  # of its window
    time: float  # the event's, unless that is too far ahead to be believed
    imposed: float  # by a pin, a pause or a protection, or NaN. The bandit takes it as an override
    priced: bool
    chosen: float  # the bandit's price, or NaN
    chosen_token: Int32
    # The quote whose price its window gets. That is another, or `NO_QUOTE`, where on a shelf this one has no
    # price and the old price stands. The rest is as the window is to have it.
    source: Int32
    price: float
    token: Int32
    quoted_cost: float
    cost: float
    cell: Int32
    weight: float
    # For the account's `LatestRow`:
    is_shown: bool  # to all, and not only to a held-out customer
    reason: Byte
    numeric: Byte
    first_price: float  # set only if the account has had no price


class OutcomeRow(Record):
    """A row of `Outcomes`, which explains the fields."""

    row: int
    after: int
    quote: int
    price: float
    cost: float
    token: int
    units: float
    exposure: float
    sold_out: bool
    old_units: float
    old_exposure: float
    old_sold_out: bool
    paid_units: float
    paid: float
    old_paid_units: float
    old_paid: float


class BookingRow(Record):
    """A sale that is to go into the books."""

    row: Int32
    key: int  # of its window, or `NO_KEY`
    time: float
    units: float
    tax: float  # the rate when the sale came: a later event of the batch may name another category
    price: float
    price_quote: Int32  # the quote that gives the price in its place, or `NO_QUOTE`
    cost: float
    quote: Int32  # its window's, which gives the cost if that is NaN, and the assignment
    cell: Int32  # these two of its decision's assignment, under a holdout
    weight: float
    net_price: float  # of tax. These two are worked out at the end
    profit: float


class Batch(Component):
    """A shop has one, and uses it for each batch in turn."""

    store: DecisionStore
    accounts: Array[AccountRow]
    events: EventRows
    now: float
    overrides_only: bool
    protected: bool
    reports_forgotten: bool  # whether results are to list the windows that leave the store
    # A batch has more than one part where an event needs a price from earlier in the batch.
    part: int
    quotes: Array[QuoteRow]
    quote_count: int
    outcomes: Array[OutcomeRow]
    outcome_count: int
    bookings: Array[BookingRow]
    booking_count: int
    # These go into the tally at the end.
    late_sales: int
    unanswered: int
    forgotten_early: int

    def __init__(self, store: DecisionStore, table: Array[AccountRow], accounts: dict[str, Account]) -> None:
        self.store, self.accounts, self.events = store, table, EventRows(store, accounts)
        self.quotes, self.outcomes, self.bookings = Array(QuoteRow), Array(OutcomeRow), Array(BookingRow)

    def next_quote(self, event: int, row: int, key: int, time: float) -> QuoteRow:
        """It counts once `add_quote` has been called."""
        if self.quote_count == self.quotes.capacity:
            self.quotes.reserve(self.quote_count + 1)
        quote = self.quotes[self.quote_count]
        quote.event, quote.row, quote.key, quote.time, quote.imposed = event, row, key, time, nan
        quote.cell = NO_CELL
        return quote

    def add_quote(self, window: Window) -> None:
        quote = self.quotes[self.quote_count]
        quote.priced, quote.source = window.priced, window.quote_index()
        quote.price, quote.token = self.store.price.of(window), window.token
        quote.quoted_cost = self.store.stay(window).quoted_cost if window.on_shelf else nan
        self.accounts[window.row].quoted_in = self.part
        self.quote_count += 1

    def own_quote(self, window: Window) -> int:
        """The one that gives it its cost and assignment. A repeat view has the assignment of its first."""
        return self.store.stay(window).quote if window.on_shelf else window.quote_index()

    def book(self, window: Window, time: float, units: float, price: float) -> BookingRow:
        """At the price paid, or if that is NaN at its decision's, and at its decision's cost."""
        booking = self.book_alone(window.row, time, units, price, self.store.cost.of(window))
        booking.key = self.store.key(window)
        booking.quote = self.own_quote(window)
        if price != price and window.priced:
            booking.price, booking.price_quote = self.store.price.of(window), window.quote_index()
        if window.has_assignment:
            assigned = self.store.assignment(window)
            booking.cell, booking.weight = assigned.cell, assigned.weight
        return booking

    def book_alone(self, row: int, time: float, units: float, price: float, cost: float) -> BookingRow:
        """A sale that stands on its own price and cost."""
        if self.booking_count == self.bookings.capacity:
            self.bookings.reserve(self.booking_count + 1)
        booking = self.bookings.blank(self.booking_count)
        booking.row, booking.time, booking.units, booking.tax = row, time, units, self.accounts[row].tax
        booking.price, booking.cost = price if price == price else 0.0, cost
        booking.price_quote, booking.quote, booking.cell = NO_QUOTE, NO_QUOTE, NO_CELL
        self.booking_count += 1
        return booking

    def emit_outcome(self, window: Window, units: float, exposure: float, sold_out: bool) -> None:
        """Make this the window's outcome, in place of any that was emitted before."""
        before = self.store.exposure(window)
        if (exposure != 0 or before != 0) and not window.is_set_aside:
            self.teach(window, units, exposure, sold_out, before)
        self.store.units.set(window, units)
        window.has_outcome, window.sold_out = exposure != 0, sold_out
        if window.on_shelf:
            self.store.stay(window).exposure = exposure

    def teach(
        self, window: Window, units: float, exposure: float, sold_out: bool, old_exposure: float
    ) -> None:
        if not window.priced:
            return
        if window.has_context:
            self._note_context(self.store.key(window))
        if self.outcome_count == self.outcomes.capacity:
            self.outcomes.reserve(self.outcome_count + 1)
        outcome = self.outcomes.blank(self.outcome_count)
        self.outcome_count += 1
        outcome.row, outcome.after, outcome.quote = window.row, self.quote_count, window.quote_index()
        outcome.price, outcome.cost = self.store.price.of(window), self.store.cost.of(window)
        outcome.token = 0 if window.awaits_price else window.token
        outcome.units, outcome.exposure, outcome.sold_out = units, exposure, sold_out
        if old_exposure > 0:
            outcome.old_units, outcome.old_sold_out = self.store.units.of(window), window.sold_out
        outcome.old_exposure = old_exposure
        if window.on_shelf:
            stay = self.store.stay(window)
            outcome.cost = stay.quoted_cost
            if stay.paid_units != 0 or stay.taught_paid_units != 0:
                outcome.paid_units, outcome.paid = stay.paid_units, stay.paid
                outcome.old_paid_units, outcome.old_paid = stay.taught_paid_units, stay.taught_paid
                stay.taught_paid_units, stay.taught_paid = stay.paid_units, stay.paid

    # Python runs the rest.

    def begin(self, events: Events, now: float | Floats, facts: PriceFacts | None) -> None:
        self.facts = facts
        self.overrides_only = facts is not None and facts.from_overrides
        self.protected = facts is None or facts.protected
        self.store.trim_ids()
        self.events.load(events, now, facts.published if facts else {})
        if self.outcomes.capacity > MOST_KEPT:
            self.outcomes.allocate(MOST_KEPT)
        self.tally = Tally()
        self.late_sales = self.unanswered = self.forgotten_early = 0
        self.rejected: list[Rejected] = []
        self.forgotten: list[Forgotten] = []
        self.keeps_origin: set[int] = set()  # the indexes of events that the journal needs with their records
        self.start_part()

    def start_part(self) -> None:
        self.part += 1
        self.quote_count = self.outcome_count = self.booking_count = 0
        self.quote_contexts: dict[int, ContextRow] = {}  # by index, for the quotes that have one
        self.outcome_contexts: dict[int, ContextRow] = {}
        # By index, the reason and the guard of the quotes that a command or new settings have shaped.
        self.controlled: dict[int, tuple[str, str | None]] = {}
        self.only_prices: dict[int, Menu] = {}  # by index, a menu that stands in for a product's range
        self.trait_changes: list[TraitChange] = []
        self.rule_changes: list[RuleChange] = []
        self.replaced_rules: list[Rules] = []  # one for each of those
        self.enrolments: list[Enrolment] = []
        self.booked_early: list[
            tuple[Assignment | AssignedCell, Sale, float]
        ] = []  # with the tax; now matched
        self.repeats: list[RepeatView] = []

    def end(self) -> None:
        """Count what compiled code has counted, and drop the records that no dead letter can need."""
        tally = self.tally
        tally.late_sales, tally.unanswered = self.late_sales, self.unanswered
        tally.forgotten_early = self.forgotten_early
        for index, event in self.events.whole():
            if index not in self.keeps_origin and getattr(event, "origin", None):
                event.origin = None  # type: ignore[union-attr]

    def reject(self, origin: SourceRecord | None, cause: str, detail: str) -> None:
        self.rejected.append(Rejected(origin, cause, detail))

    def reject_event(self, index: int, error: BadEvent) -> None:
        event: Any = self.events.sale(index) if index == self.events.count else self.events.events[index]
        self.reject(event.origin, error.cause, str(error))
        if not (event.origin and event.origin.lines):  # the journal need not hold it once for each line
            self.keeps_origin.add(index)

    def quoted_cost(self, window: Window) -> float | Menu | None:
        """The cost of a window that was opened in this part of the batch, unless another's price stands."""
        if (index := window.quote_index()) == NO_QUOTE or self.quotes[index].key != self.store.key(window):
            return None
        return self.quote_event(index).cost

    def quote_event(self, index: int) -> Cost:
        return self.events.cost(self.quotes[index].event)

    def rules_of(self, index: int, account: Account) -> Rules:
        """Those under which this quote was made."""
        changes = zip(self.rule_changes, self.replaced_rules, strict=True)
        later = (rules for change, rules in changes if change.row == account.row and change.quote > index)
        return next(later, account.terms.rules)

    def enrolment_of(self, quote: int) -> Enrolment | None:
        at = bisect_left(self.enrolments, quote, key=attrgetter("quote"))
        return (
            self.enrolments[at] if at < len(self.enrolments) and self.enrolments[at].quote == quote else None
        )

    def assignment_of(self, window: Window) -> Assignment | AssignedCell | None:
        """If it is from this part of the batch, its cell is settled only at the end."""
        if window.has_assignment:
            return copy(self.store.assignment(window))
        enrolment = self.enrolment_of(self.own_quote(window))
        return enrolment.assignment if enrolment else None

    def has_quote(self, row: int) -> bool:
        """Whether the account's latest price is still to be chosen."""
        return self.accounts[row].quoted_in == self.part

    def set_aside(self, window: Window, doubt: Doubt) -> None:
        """Withdraw the window's outcome, and keep any later one from the bandit, until it is reinstated."""
        if not window.is_set_aside:
            self.tally.set_aside += doubt is not Doubt.WRONG_COST
            if exposure := self.store.exposure(window):
                self.teach(window, 0.0, 0.0, False, exposure)
        self.store.adjustment(window).doubts |= doubt.value
        window.is_set_aside = True

    def reinstate(self, window: Window, doubt: Doubt) -> None:
        if window.is_set_aside:
            adjustment = self.store.adjustment(window)
            adjustment.doubts &= ~doubt.value
            window.is_set_aside = adjustment.doubts != 0
            if not adjustment.doubts and (exposure := self.store.exposure(window)):
                self.teach(window, self.store.units.of(window), exposure, window.sold_out, 0.0)

    @interpreted
    def note_forgotten(self, key: int) -> None:
        window = self.store.at(key)
        self.forgotten.append(
            Forgotten(key, self.store.units.of(window), self.store.exposure(window), bool(window.sold_out))
        )

    @interpreted
    def _note_context(self, key: int) -> None:
        self.outcome_contexts[self.outcome_count] = self.store.contexts[key]


def rejecting(
    step: Callable[Concatenate[Owner, int, P], bool],
) -> Callable[Concatenate[Owner, int, P], bool]:
    """For a step that takes an event's index and says whether to go on with it. `BadEvent` rejects it."""

    @wraps(step)
    def guarded(owner: Any, index: int, /, *arguments: P.args, **keywords: P.kwargs) -> bool:
        try:
            return step(owner, index, *arguments, **keywords)
        except BadEvent as error:
            owner.batch.reject_event(index, error)
            return False

    return guarded
