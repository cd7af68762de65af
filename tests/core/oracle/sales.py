"""Finds each sale's window and books it, or has it wait for its decision."""

from msgspec.structs import replace

from streamer.core.events.types import BadEvent, Deletion, Sale, key_of, sale_key
from tests.core.oracle.adjustments import Receipt
from tests.core.oracle.attribution import Attribution
from tests.core.oracle.batch import Batch, Booking
from tests.core.oracle.books import Account
from tests.core.oracle.corrections import Corrections
from tests.core.oracle.decision_store import DecisionStore
from tests.core.oracle.early_sales import EarlySale, EarlySales, till_key
from tests.core.oracle.protections import Protections
from tests.core.oracle.registry import Registry, account_key
from tests.core.oracle.standing_prices import standing_at
from tests.core.oracle.windows import ShelfWindow, Window


class Sales:
    def __init__(
        self,
        registry: Registry,
        store: DecisionStore,
        waiting: EarlySales,
        attribution: Attribution,
        protections: Protections,
        corrections: Corrections,
    ) -> None:
        self._registry, self._store, self._waiting, self._clock = registry, store, waiting, attribution.clock
        self._attribution, self._protections, self._corrections = attribution, protections, corrections

    def take(self, event: Sale, batch: Batch) -> None:
        amends = (event.correction or event.units < 0 or event.upsert) and batch.protected
        sale = self._corrections.as_original(event) if amends else event
        if sale.decision is not None:
            window = self._store.get(key_of(sale.product, sale.decision))
        else:
            account = self._registry.accounts.get(account_key(sale.product, sale.segment))
            on_shelf = account is not None and account.terms.feedback == "shelf"
            window = standing_at(account.shelf, sale.time) if account and on_shelf else None
        if window is not None and window.forget_at >= self._clock.retention_time:
            self._match(sale, self._registry.rows[window.row], window, batch)
            event.origin = None
        elif sale.price is None or sale.cost is None or not (sale.origin and sale.origin.lines):
            self._hold(sale, batch)
        else:  # it needs no record to wait with, and the journal would hold the order once for each line
            self._hold(replace(sale, origin=None), batch)
            event.origin = None

    def delete(self, deletion: Deletion, batch: Batch) -> None:
        terms = self._registry.terms(deletion.product)
        until = (self._clock.presumed(batch.now) or batch.now) + terms.window + terms.wait + terms.remember
        self._corrections.delete(deletion, until, batch)
        deletion.origin = None

    def release(self, account: Account, window: Window, batch: Batch) -> None:
        """Match the sales that have waited for this new window."""
        released = self._waiting.release(window.key)
        if type(window) is ShelfWindow:
            starts, replaced = window.starts, window.replaced
            till = till_key(account.name, account.segment)
            released += self._waiting.release(till, lambda s: starts <= s.time < replaced)
        for waiting in released:
            try:
                if not waiting.booked:
                    self._match(waiting.sale, account, window, batch)
                    continue
                if waiting.sale.units >= 0 and self._corrections.joins(waiting.sale, window, batch):
                    self._attribution.add_sale(window, waiting.sale, batch)
                if assignment := self._store.assignments.get(window.key):
                    batch.booked_early.append((assignment, waiting.sale, account.terms.rules.tax))
            except BadEvent as error:
                batch.reject(waiting.sale.origin, error.cause, str(error))

    def expire(self, batch: Batch) -> None:
        """Give up on the sales that have waited too long."""
        for waiting in self._waiting.pop_before(self._clock.time):
            if not (waiting.booked or self._corrections.is_outdated(waiting.sale)):
                decision = waiting.sale.decision
                what = "no price stood at its time" if decision is None else f"no decision {decision!r} came"
                batch.reject(waiting.sale.origin, "unmatched", f"{what}, or it is no longer remembered")

    def _match(self, sale: Sale, account: Account, window: Window, batch: Batch) -> None:
        key = sale_key(sale)
        is_known = key and self._store.has_sale_id(key, self._clock.retention_time)
        if key and is_known and self._corrections.is_repeat(sale, key):
            batch.tally.repeats += 1
            return
        if not window.priced and sale.price is None and sale.units:
            raise BadEvent("unpriced", "its decision named no price, and the sale states none")
        if key and is_known:
            sale = self._replace(sale, key, account, window, batch)
        if batch.protected:
            self._protections.screen_sale(sale, account, window, batch)
        batch.bookings.append(Booking(sale, account, window, account.terms.rules.tax))
        if self._store.assignments:
            batch.bookings[-1].assignment = self._store.assignments.get(window.key)
        receipt = None
        if key:
            until = self._horizon(sale, account, batch) if type(window) is ShelfWindow else window.forget_at
            receipt = Receipt(until, sale.time, sale.units, window.key, sale.price)
            receipt.version = sale.version
            self._store.add_sale_id(key, receipt if batch.protected else until)
        if sale.units >= 0:
            self._attribution.add_sale(window, sale, batch)
        elif batch.protected:
            self._corrections.refund(sale, window, receipt, batch)

    def _hold(self, sale: Sale, batch: Batch) -> None:
        """A sale with no known decision is booked if it states its own figures, and waits if it can."""
        key = sale_key(sale)
        is_known = key and self._store.has_sale_id(key, self._clock.retention_time)
        if key and is_known and self._corrections.is_repeat(sale, key):
            batch.tally.repeats += 1
            return
        terms = self._registry.terms(sale.product, None, sale.segment)
        may_match = sale.decision is not None or terms.feedback == "shelf"
        has_room = self._waiting.has_room(self._registry.catalog.limits.waiting_sales)
        booked = sale.price is not None and sale.cost is not None
        if booked:
            account = self._registry.account_of(sale.product, sale.segment)
            if key and is_known:
                sale = self._replace(sale, key, account, None, batch)
            if batch.protected:
                self._protections.screen_sale(sale, account, None, batch)
            batch.bookings.append(Booking(sale, account, None, account.terms.rules.tax))
            if key:
                until = self._horizon(sale, account, batch)
                receipt = Receipt(until, sale.time, sale.units, None, sale.price, sale.cost)
                receipt.segment, receipt.version = sale.segment, sale.version
                self._store.add_sale_id(key, receipt if batch.protected else until)
        elif not may_match:
            raise BadEvent("missing-field", f"decision is missing, and feedback is {terms.feedback!r}")
        elif not has_room:
            raise BadEvent("over-limit", f"{len(self._waiting):,} sales wait already (limits.waiting_sales)")
        if may_match and has_room:
            self._waiting.add(EarlySale(sale, self._time_of(sale, batch) + terms.wait, booked))

    def _replace(self, sale: Sale, key: str, account: Account, window: Window | None, batch: Batch) -> Sale:
        """Take the earlier sale of this id out of the books, and return the new one as its correction."""
        if not sale.correction:  # nobody has vouched for an update's figures
            self._protections.check_amounts(sale, account, window, batch)
        self._corrections.reverse(key, sale.time, batch)
        return replace(sale, correction=True)

    def _horizon(self, sale: Sale, account: Account, batch: Batch) -> float:
        return self._time_of(sale, batch) + account.terms.window + account.terms.remember

    def _time_of(self, sale: Sale, batch: Batch) -> float:
        return self._clock.start_for(sale.time, batch.now)
