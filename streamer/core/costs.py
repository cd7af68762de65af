"""Makes each valid cost event a quote, unless it repeats or corrects an earlier one."""

from math import isnan

from streamer.compiled.records import Component, interpreted
from streamer.core.base.watermark import Watermark
from streamer.core.events.lines import FreedIds
from streamer.core.events.types import CONFLICT, BadEvent, Cost
from streamer.core.join.attribution import Attribution
from streamer.core.join.batch import Batch, rejecting
from streamer.core.join.corrections import Corrections
from streamer.core.join.event_rows import EventRow
from streamer.core.join.held import keep_price
from streamer.core.join.holdout import Enrolment, assign
from streamer.core.join.protections import CAUSE_NAMES, NO_CAUSE, Protections
from streamer.core.join.repeat_views import RepeatView, cost_at, is_sticky, may_keep, may_keep_any
from streamer.core.registry import Registry
from streamer.core.sales import Sales
from streamer.core.settlement import Settlement
from streamer.core.state.account_rows import ANY_CATEGORY, AccountRow
from streamer.core.state.books import Account, account_key
from streamer.core.state.current_price import RULES_CHANGED
from streamer.core.state.customers import STICKY, Visit
from streamer.core.state.decision_store import DecisionStore
from streamer.core.state.receipts import NO_ROW
from streamer.core.state.windows import Window
from streamer.pricing.base.bandit_io import BY_POLICY, SHADOW
from streamer.pricing.rules.product_rules import Menu, Rules


class Costs(Component):
    batch: Batch
    _store: DecisionStore
    _clock: Watermark
    _attribution: Attribution
    _protections: Protections
    _sales: Sales

    def __init__(self, registry: Registry, sales: Sales, settlement: Settlement) -> None:
        self.batch, self._store, self._clock = sales.batch, sales.batch.store, sales.attribution.clock
        self._attribution, self._protections, self._sales = sales.attribution, sales.protections, sales
        self._registry, self._settlement = registry, settlement
        self._corrections: Corrections = sales.corrections
        self._sticks = False  # whether the customer of the event last admitted is to keep its price
        self.freed_ids: FreedIds | None = None

    def take(self, event: EventRow) -> None:
        self._store.make_room(1)
        known = self._store.find(event.key)
        if known is not None:
            is_remembered = (
                known.check == event.check and self._store.forget_at.of(known) >= self._clock.retention_time
            )
            if is_remembered and not self._is_new_after_all(event.index):
                return
            self._attribution.forget(known)
        if self._brings_news(event) and not self._admit(event.index):
            return
        account = self.batch.accounts[event.row]
        cause = self._protections.screen_cost(event, account) if self.batch.protected else NO_CAUSE
        self.open(event, account, cause)

    def _brings_news(self, event: EventRow) -> bool:
        """Whether it has more to say than what a known account now costs."""
        if event.row == NO_ROW or event.has_own_menu or event.has_customer or event.is_retried:
            return True
        account = self.batch.accounts[event.row]
        has_moved = (
            event.category != 0 and account.category != ANY_CATEGORY and event.category != account.category
        )
        return has_moved or account.has_context or not (account.has_menu or event.price == event.price)

    def open(self, event: EventRow, account: AccountRow, cause: int) -> None:
        """Make a valid cost event the batch's next quote. With a `cause`, a protection holds its price."""
        batch, time = self.batch, event.time
        if cause != NO_CAUSE:
            self._settle_price(event.row)
        if time > self._clock.time and self._clock.is_far(time, batch.now):
            time = self._clock.time
        quote = batch.next_quote(event.index, event.row, event.key, time)
        if account.has_context:
            self._note_context(event.row)
        priced = event.price == event.price
        if priced or batch.overrides_only:
            account.usual.held = 0.0
        elif cause == NO_CAUSE and 0 < event.cost <= account.free_up_to and not event.has_own_menu:
            priced, account.usual.held = True, 0.0
        else:
            priced = self._constrain(event.index, cause, quote.time)
        window = self._attribution.open(event, account, priced)
        batch.add_quote(window)
        if event.has_version:
            self._note_version(event.index)
        if cause != NO_CAUSE:
            self._protections.opened(event.key, time)
        account.decisions += 1
        if self._sales.waiting.count:
            self._sales.release(event.key)
        if event.has_customer:
            self._note_visit(event.index)

    # Python runs the rest.

    def reprice(self, index: int, guard: str | None) -> None:
        batch = self.batch
        self._store.make_room(1)
        event = batch.events.put_reprice(index, batch.now)
        if known := self._store.find(event.key):
            self._attribution.forget(known)
        self.open(event, batch.accounts[event.row], self._protections.standing_cause(event.row))
        if guard:
            batch.controlled[batch.quote_count - 1] = RULES_CHANGED, guard

    @rejecting
    @interpreted
    def _is_new_after_all(self, index: int) -> bool:
        """For an event whose id is remembered, which mostly makes it a repeat or a correction."""
        event, known = self.batch.events.cost(index), self._store.at(self.batch.events.rows[index].key)
        if known.is_imported and self.freed_ids and self.freed_ids.holds(event.id):
            return True
        account = self._registry.rows[known.row]
        if account.segment != event.segment:
            raise _reused_id(event, account.segment)
        if self._corrections.is_repeated_cost(event, known, self._cost_of(known, event)):
            self.batch.tally.repeats += 1
        else:
            self._settlement.price_so_far()
            self._corrections.correct_cost(event, account, known)
            self._protections.trust_cost(account.row)
        return False

    def _cost_of(self, window: Window, again: Cost) -> float | Menu:
        """A window gets its cost with its price, which is not worth choosing early for a plain repeat."""
        if isnan(self._store.cost.of(window)):
            if self.batch.quoted_cost(window) == again.cost:
                return again.cost
            self._settlement.price_so_far()
        return self._store.cost.of(window)

    @rejecting
    @interpreted
    def _admit(self, index: int) -> bool:
        """Check the event, and take in what is new. Returns whether it is still to become a quote."""
        batch, registry = self.batch, self._registry
        event, row = batch.events.cost(index), batch.events.rows[index]
        account = registry.accounts.get(account_key(event.product, event.segment))
        if account is None or event.category:
            terms = registry.terms(event.product, event.category, event.segment)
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
            self._refuse_if_overtaken(event, account)
        if event.customer is not None and account and self._repeat(row, event, account, rules):
            return False
        if account is None or event.category or rules.context or account.context:
            # A change of category must stay in one part of the batch with its quote.
            if account and batch.protected and self._protections.may_hold(row, batch.accounts[account.row]):
                self._settle_price(account.row)
            account = registry.admit(event, account, terms, batch)
        row.row, self._sticks = account.row, event.customer is not None and is_sticky(event, account)
        return True

    def _refuse_if_overtaken(self, event: Cost, account: Account) -> None:
        """On a shelf, a price at the old cost would replace the current one."""
        if self.batch.has_quote(account.row):
            self._settlement.price_so_far()
        if (latest := account.latest) and latest.time > event.time:
            raise BadEvent(CONFLICT, f"the shelf price has been decided since, by {latest.id!r}")

    @interpreted
    def _settle_price(self, row: int) -> None:
        """Make sure that the account's last price is known, so that it can be held."""
        if not self.batch.accounts[row].usual.held and self.batch.has_quote(row):
            self._settlement.price_so_far()

    @interpreted
    def _constrain(self, index: int, cause: int, time: float) -> bool:
        """Apply any pin, pause, protection and holdout to the next quote. Returns whether it gets a price."""
        batch = self.batch
        event, account = batch.events.cost(index), self._registry.rows[batch.events.rows[index].row]
        rules, imposed, held = account.terms.rules, None, None
        menu, cost = event.prices or rules.prices, event.cost
        if account.hold is not None:
            imposed, reason, guard = account.hold.impose(rules, menu, cost)
            if reason:
                batch.controlled[batch.quote_count] = reason, guard
        if cause != NO_CAUSE and imposed is None:
            held, priced = keep_price(event, account, CAUSE_NAMES[cause], batch)
            imposed = held
        else:
            priced = imposed is not None or rules.can_quote(menu, cost)
        account.usual.held = held or 0.0
        if imposed is not None:
            batch.quotes[batch.quote_count].imposed = imposed
        elif account.terms.holdout or rules.mode == "shadow":
            priced_by, assignment = assign(self._registry.catalog.seed, account.terms, event, time)
            place = batch.quote_count, batch.booking_count
            batch.enrolments.append(
                Enrolment(*place, account, account.terms, account.decisions, time, priced_by, assignment)
            )
            priced = priced and (priced_by == BY_POLICY or rules.has_baseline_price)
        return priced

    @interpreted
    def _note_context(self, row: int) -> None:
        if context := self._registry.rows[row].context:
            self.batch.quote_contexts[self.batch.quote_count] = context

    @interpreted
    def _note_version(self, index: int) -> None:
        window = self._store.at(self.batch.events.rows[index].key)
        self._store.adjustment(window).cost_version = self.batch.events.cost(index).version

    @interpreted
    def _note_visit(self, index: int) -> None:
        batch = self.batch
        event, quote = batch.events.cost(index), batch.quotes[batch.quote_count - 1]
        account = self._registry.rows[quote.row]
        if quote.priced and self._sticks:
            enrolment = batch.enrolment_of(batch.quote_count - 1)
            priced_by = enrolment.priced_by if enrolment else BY_POLICY
            reason = STICKY if priced_by == BY_POLICY else "shadow" if priced_by == SHADOW else "holdout"
            visit = Visit(event.customer or 0, quote.time + account.terms.sticky, reason, event.id)
            window, forget_at = self._store.at(quote.key), self._store.forget_at
            forget_at.set(window, max(forget_at.of(window), visit.until + account.terms.window))
            self._store.add_view(window, visit)

    def _repeat(self, row: EventRow, event: Cost, account: Account, rules: Rules) -> bool:
        """Give a customer the price of their first view, unless that is over or a guard now forbids it."""
        batch, store, terms = self.batch, self._store, account.terms
        found = store.customers.first_view(account.row, event.customer or 0)
        if found is None or not is_sticky(event, account) or batch.overrides_only:
            return False
        first, visit = store.at(found[0]), found[1]
        if not visit.until - 2 * terms.sticky < event.time < visit.until:
            return False
        if first.awaits_price and (
            isinstance(event.cost, tuple)
            or batch.rules_of(first.token, account) != rules
            or not may_keep_any(rules, event, batch.quote_event(first.token))
        ):
            self._settlement.price_so_far()
        price = store.price.of(first)
        if not (first.awaits_price or may_keep(rules, event, price)):
            return False

        # It is closed from the start, having no outcome of its own to wait for.
        window = store.add(row.key, row.check, account.row)
        window.is_repeat_view = window.has_closed = window.priced = True
        window.awaits_price, window.token = first.awaits_price, first.token if first.awaits_price else 0
        cost = cost_at(event, rules, price)
        store.price.set(window, price)
        store.cost.set(window, cost)
        store.forget_at.set(
            window, max(store.forget_at.of(first), event.time + terms.window + terms.remember)
        )
        if first.has_assignment:
            window.has_assignment, store.assigned[store.windows.index_of(window)] = (
                True,
                store.assignment(first),
            )
        store.add_view(window, found[0])
        place = batch.quote_count + len(batch.repeats), row.index, event, account.row, rules, row.key
        batch.repeats.append(RepeatView(*place, first.quote_index(), price, cost, visit.id, visit.reason))
        batch.accounts[account.row].decisions += 1
        if self._sales.waiting.count:
            self._sales.release(row.key)
        return True


def _reused_id(event: Cost, segment: str | None) -> BadEvent:
    """Such an event is no repeat, and passing over it would leave its segment without a price."""
    where = "with no segment" if segment is None else f"in the segment {segment!r}"
    return BadEvent(
        "invalid-field", f"id {event.id!r} was used {where}. Ids must be unique within the product"
    )
