"""The core: one partition's products. Events and time go in, decisions come out."""

from collections.abc import Iterable
from math import isnan

import numpy as np

from streamer.core.base.catalog import Catalog
from streamer.core.events.changes import remember
from streamer.core.events.types import (
    CONFLICT,
    BadEvent,
    Cost,
    Deletion,
    Event,
    Reprice,
    RowImage,
    Sale,
    Tick,
    key_of,
)
from streamer.core.join.holdout import Enrolment, Holdout, assign
from streamer.core.join.price_facts import PriceFacts
from streamer.core.state.attention import DOUBTFUL_COST
from streamer.core.state.current_price import RULES_CHANGED
from streamer.pricing.bandit import Bandit
from streamer.pricing.base.bandit_io import BY_POLICY, SHADOW, Choices
from streamer.pricing.hierarchy.pooled_batches import Job, run_pooled
from streamer.pricing.rules.product_rules import Menu, Rules
from tests.core.oracle.attribution import Attribution
from tests.core.oracle.batch import Batch, Quote, Result
from tests.core.oracle.books import Account
from tests.core.oracle.corrections import Corrections
from tests.core.oracle.customers import STICKY, Visit
from tests.core.oracle.decision_store import DecisionStore
from tests.core.oracle.early_sales import EarlySales
from tests.core.oracle.held import keep_price
from tests.core.oracle.protections import Protections
from tests.core.oracle.registry import Registry, account_key
from tests.core.oracle.repeat_views import RepeatView, is_sticky, may_keep, may_keep_any, repeat_window
from tests.core.oracle.sales import Sales
from tests.core.oracle.watermark import Watermark
from tests.core.oracle.windows import Window

# Memory is swept every so many events, not every batch, since decisions must not depend on batch size.
SWEEP_EVERY = 512

TimedEvents = tuple[Iterable[Event], float]  # the `events` and `now` of one call to `Shop.apply`


class Shop:
    def __init__(self, catalog: Catalog) -> None:
        self.registry = Registry(catalog)
        self.hierarchy = self.registry.hierarchy
        self.products = self.registry.products
        self.accounts = self.registry.accounts  # a product with no segment is under its name alone
        self.rows = self.registry.rows
        self.clock = Watermark()
        self.store = DecisionStore()
        self.protections = Protections(self.clock, self.store, self.rows)
        self.attention = self.protections.attention
        self.attribution = Attribution(self.clock, self.store, self.protections)
        self._corrections = Corrections(self.store, self.attribution, self.rows, self.registry.account_of)
        self.row_images: dict[str, RowImage] = {}  # of this input partition's rows
        self.waiting = EarlySales()
        self._sales = Sales(
            self.registry, self.store, self.waiting, self.attribution, self.protections, self._corrections
        )
        self.holdout = Holdout()
        self.events = 0
        self.nano_profit = self.nano_history_profit = 0

    @property
    def catalog(self) -> Catalog:
        return self.registry.catalog

    @property
    def bandit(self) -> Bandit:
        return self.registry.bandit

    @property
    def next_due(self) -> float:
        """No window closes and no wait ends until the clock has passed this."""
        return min(self.store.deadlines.next, self.waiting.next)

    def configure(self, catalog: Catalog) -> None:
        """Use these settings from now on. Open windows keep the terms they opened with."""
        self.registry.configure(catalog)

    def close_history(self) -> None:
        """Set the profit, regret and uplift so far apart from what follows, as a warm start's history."""
        self.bandit.close_history(np.arange(len(self.rows)))
        self.nano_history_profit = self.nano_profit
        for account in self.rows:
            account.nano_history_profit = account.nano_profit

    def apply(self, events: Iterable[Event], now: float, facts: PriceFacts | None = None) -> Result:
        """Take events in order. `now` is the wall time at which their decisions are published."""
        return self.apply_all([(events, now)], facts)

    def apply_all(
        self, batches: Iterable[TimedEvents], facts: PriceFacts | None = None, *, decisions: bool = True
    ) -> Result:
        """As `apply` on each batch in turn, but quicker when they are small.

        A restore needs only the state, and saves time by asking for no `decisions` in the result.
        """
        batch = self.match(batches, facts)
        job = self.job(batch, facts)
        return self.settle(batch, run_pooled([job])[0] if job else None, decisions=decisions)

    def match(self, batches: Iterable[TimedEvents], facts: PriceFacts | None = None) -> Batch:
        """The first half of `apply_all`: all that can be done before any price is known."""
        batch = Batch(self.store, self.holdout, facts)
        for events, batch.now in batches:
            self._take(events, batch)
        batch.close()
        return batch

    def job(self, batch: Batch, facts: PriceFacts | None = None) -> Job | None:
        """What a matched batch leaves for `run_pooled` to do, if anything."""
        if not batch.bandit_input:
            return None
        quotes, outcomes = batch.bandit_input
        chosen = facts.prices(quotes) if facts else None
        if facts and facts.journalled is not None:
            chosen = batch.own_prices(facts.journalled)
        return Job(
            self.bandit, self.hierarchy, quotes, outcomes, batch.trait_changes, chosen, batch.rule_changes
        )

    def settle(self, batch: Batch, choices: Choices | None, *, decisions: bool = True) -> Result:
        """The second half, with what the bandit made of the batch's `job`."""
        result = batch.finish(choices, decisions)
        self.nano_profit += result.tally.nano_profit
        return result

    def _take(self, events: Iterable[Event], batch: Batch) -> None:
        clock, store, waiting, now = self.clock, self.store, self.waiting, batch.now
        for event in events:
            if type(event) is not Sale and type(event) is not Cost:
                self._take_untimed(event, batch)
                continue
            if type(event) is Cost or not clock.repeats_future_jump(event.time, now):
                clock.advance(event.time, now)
            if clock.time > store.deadlines.next or clock.time > waiting.next:
                self._close_due(batch)
            try:
                if type(event) is Sale:
                    self._sales.take(event, batch)
                else:
                    self._quote(event, batch)
            except BadEvent as error:
                batch.reject(event.origin, error.cause, str(error))
                if event.origin and event.origin.lines:  # the journal need not hold it once for each line
                    event.origin = None
            self.events += 1
            if not self.events % SWEEP_EVERY:
                self._sweep(batch)

    def _take_untimed(self, event: Event, batch: Batch) -> None:
        """Their times, if any, are the wall's, which must not close a backlog's windows."""
        if type(event) is Tick:
            self.clock.idle(event.elapsed, batch.now)
            self._close_due(batch)
        elif type(event) is Reprice:
            self._reprice(event, batch)
        elif type(event) is RowImage:
            remember(self.row_images, event, self.catalog.limits.remembered)
        elif type(event) is Deletion:
            try:
                self._sales.delete(event, batch)
            except BadEvent as error:
                batch.reject(event.origin, error.cause, str(error))

    def _quote(self, event: Cost, batch: Batch) -> None:
        segment = event.segment
        account = self.accounts.get(event.product if segment is None else account_key(event.product, segment))
        key = key_of(event.product, event.id)
        if (known := self.store.get(key)) is not None:
            if known.forget_at >= self.clock.retention_time:
                if (first := self.rows[known.row]) is not account:
                    raise _reused_id(event, first.segment)
                if self._corrections.is_repeated_cost(event, known, self._cost_of(known, event, batch)):
                    batch.tally.repeats += 1
                else:
                    self._correct_cost(event, first, known, batch)
                event.origin = None
                return
            self.attribution.forget(known, self.rows[known.row], batch)

        if account is None or event.category:
            terms = self.registry.terms(event.product, event.category, segment)
        else:
            terms = account.terms
        rules = terms.rules
        menu, cost = event.prices or rules.prices, event.cost
        if not menu and event.override is None and not rules.has_range:
            raise BadEvent("no-menu", f"{event.product!r} has no prices, in the settings or in the event")
        if type(cost) is tuple and len(cost) != len(menu):
            raise BadEvent(
                "invalid-field", f"cost has {len(cost)} entries and the menu has {len(menu)} prices"
            )
        if event.retried and account and terms.feedback == "shelf":
            self._refuse_if_overtaken(event, account, batch)
        if event.customer is not None and account and self._repeat(key, event, account, rules, batch):
            return
        cause = None
        if account is None or event.category or rules.context or account.context:
            # A change of category must stay in one part of the batch with its quote.
            if account and batch.protected and self.protections.may_hold(event, account):
                self._settle_price(account, batch)
            account = self.registry.admit(event, account, terms, batch)
        if batch.protected and (cause := self.protections.screen_cost(event, account, batch)):
            self._settle_price(account, batch)
        if event.customer is None:
            self._open(key, event, account, batch, cause)
        else:
            self._open_visit(key, event, event.customer, account, batch, cause)

    def _refuse_if_overtaken(self, event: Cost, account: Account, batch: Batch) -> None:
        """On a shelf, a price at the old cost would replace the current one."""
        if batch.has_quote(account):
            self._price_so_far(batch)
        if (latest := account.latest) and latest.time > event.time:
            raise BadEvent(CONFLICT, f"the shelf price has been decided since, by {latest.id!r}")

    def _settle_price(self, account: Account, batch: Batch) -> None:
        """Make sure that the account's last price is known, so that it can be held."""
        if account.usual.held is None and batch.has_quote(account):
            self._price_so_far(batch)

    def _cost_of(self, window: Window, again: Cost, batch: Batch) -> float | Menu:
        """A window gets its cost with its price, which is not worth choosing early for a plain repeat."""
        if isnan(window.cost):
            if batch.quoted_cost(window) == again.cost:
                return again.cost
            self._price_so_far(batch)
        return window.cost

    def _correct_cost(self, event: Cost, account: Account, window: Window, batch: Batch) -> None:
        self._price_so_far(batch)
        self._corrections.correct_cost(event, account, window, batch)
        self.attention.clear(DOUBTFUL_COST, account.row)

    def _repeat(self, key: str, event: Cost, account: Account, rules: Rules, batch: Batch) -> bool:
        """Give a customer the price of their first view, unless that is over or a guard now forbids it."""
        found = self.store.customers.first_view(account.row, event.customer or 0)
        if found is None or not is_sticky(event, account) or batch.overrides_only:
            return False
        (first, visit), terms = found, account.terms
        if not visit.until - 2 * terms.sticky < event.time < visit.until:
            return False
        if first.awaits_price():
            quote = batch.quotes[first.quote_index]
            if quote.rules != rules or not may_keep_any(rules, event, quote.event):
                self._price_so_far(batch)
        if not (first.awaits_price() or may_keep(rules, event, first.price)):
            return False
        window = repeat_window(key, first, max(first.forget_at, event.time + terms.window + terms.remember))
        self.store.add_repeat(window, first)
        position = len(batch.quotes) + len(batch.repeats)
        batch.repeats.append(RepeatView(position, event, account, rules, window, first, visit.reason))
        account.decisions += 1
        event.origin = None
        if self.waiting.by_key:
            self._sales.release(account, window, batch)
        return True

    def _price_so_far(self, batch: Batch) -> None:
        """For the rare event that cannot be matched without a price from its own batch."""
        batch.close()
        job = self.job(batch, batch.facts)
        batch.finish_part(run_pooled([job])[0] if job else None)

    def _open_visit(
        self, key: str, event: Cost, customer: int, account: Account, batch: Batch, cause: str | None
    ) -> None:
        enrolled, sticks = len(batch.enrolments), is_sticky(event, account)
        self._open(key, event, account, batch, cause)
        quote, terms = batch.quotes[-1], account.terms
        if sticks and quote.window.priced:
            priced_by = batch.enrolments[-1].priced_by if len(batch.enrolments) > enrolled else BY_POLICY
            reason = STICKY if priced_by == BY_POLICY else "shadow" if priced_by == SHADOW else "holdout"
            visit = Visit(customer, quote.time + terms.sticky, reason)
            quote.window.forget_at = max(quote.window.forget_at, visit.until + terms.window)
            self.store.customers.add(quote.window, visit)

    def _reprice(self, reprice: Reprice, batch: Batch) -> None:
        event = reprice.cost
        account = self.accounts[account_key(event.product, event.segment)]
        if cause := self.protections.standing_cause(account):
            self._settle_price(account, batch)
        index = len(batch.quotes)
        self._open(key_of(event.product, event.id), event, account, batch, cause)
        if reprice.guard:
            batch.controlled[index] = RULES_CHANGED, reprice.guard

    def _open(self, key: str, event: Cost, account: Account, batch: Batch, cause: str | None) -> None:
        """Make a valid cost event the batch's next quote. With a `cause`, a protection holds its price."""
        rules, imposed, held = account.terms.rules, None, None
        menu, cost = event.prices or rules.prices, event.cost
        if account.context:
            batch.quote_contexts[len(batch.quotes)] = account.context
        time = event.time
        if time > self.clock.time and self.clock.is_far(time, batch.now):
            time = self.clock.time
        priced = event.override is not None
        if not (priced or batch.overrides_only):
            if account.hold is not None:
                imposed, reason, guard = account.hold.impose(rules, menu, cost)
                if reason:
                    batch.controlled[len(batch.quotes)] = reason, guard
            if cause and imposed is None:
                held, priced = keep_price(event, account, cause, batch)
                imposed = held
            else:
                priced = imposed is not None or rules.can_quote(menu, cost)
            if (account.terms.holdout or rules.mode == "shadow") and imposed is None:
                by_policy = self._enrol(key, event, account, time, batch)
                priced = priced and (by_policy or rules.has_baseline_price)
        window = self.attribution.open(key, account, event, priced, batch)
        if event.version:
            self.store.adjustment(window).cost_version = event.version
        batch.quotes.append(Quote(event, account, window, time, rules, imposed))
        account.usual.held = held
        if cause:
            self.protections.opened(window, account, time, batch)
        account.decisions += 1
        event.origin = None
        if self.waiting.by_key:
            self._sales.release(account, window, batch)

    def _enrol(self, key: str, event: Cost, account: Account, time: float, batch: Batch) -> bool:
        """Put the batch's next quote in its arm of the experiment. Returns whether the policy prices it."""
        priced_by, assignment = assign(self.catalog.seed, account.terms, event, time)
        if assignment is not None:
            self.store.assignments[key] = assignment
        place = len(batch.quotes), len(batch.bookings)
        batch.enrolments.append(
            Enrolment(*place, account, account.terms, account.decisions, time, priced_by, assignment)
        )
        return priced_by == BY_POLICY

    def _close_due(self, batch: Batch) -> None:
        self.attribution.close(self.store.deadlines.pop_before(self.clock.time), batch)
        self._sales.expire(batch)

    def _sweep(self, batch: Batch) -> None:
        limit = self.catalog.limits.remembered
        self.attribution.sweep(limit, self.rows, 2 * SWEEP_EVERY, batch)
        self.store.sweep_sale_ids(self.clock.retention_time, limit, 2 * SWEEP_EVERY)


def _reused_id(event: Cost, segment: str | None) -> BadEvent:
    """Such an event is no repeat, and passing over it would leave its segment without a price."""
    where = "with no segment" if segment is None else f"in the segment {segment!r}"
    return BadEvent(
        "invalid-field", f"id {event.id!r} was used {where}. Ids must be unique within the product"
    )
