"""Finds each sale's window and books it, or has it wait for its decision."""

from msgspec.structs import replace

from streamer.compiled.records import Component, interpreted
from streamer.core.base.watermark import Watermark
from streamer.core.events.types import BadEvent, Deletion, sale_key
from streamer.core.join.attribution import Attribution
from streamer.core.join.batch import Batch, rejecting
from streamer.core.join.corrections import Corrections
from streamer.core.join.event_rows import EventRow
from streamer.core.join.protections import Protections
from streamer.core.registry import Registry
from streamer.core.state.account_rows import SHELF, AccountRow
from streamer.core.state.books import account_key
from streamer.core.state.decision_store import DecisionStore
from streamer.core.state.early_sales import EarlySale, EarlySales, till_key
from streamer.core.state.hashed_keys import NO_KEY, is_stand_in
from streamer.core.state.keyed_ring import NO_SLOT
from streamer.core.state.receipts import NO_ROW, Receipt
from streamer.core.state.windows import Window


class Sales(Component):
    batch: Batch
    waiting: EarlySales
    attribution: Attribution
    protections: Protections
    _store: DecisionStore
    _clock: Watermark

    def __init__(self, registry: Registry, attribution: Attribution, protections: Protections) -> None:
        self.batch, self._store, self._clock = protections.batch, protections.batch.store, attribution.clock
        self.waiting, self.attribution, self.protections = EarlySales(), attribution, protections
        self._registry = registry
        self.corrections = Corrections(self.batch, attribution, registry.rows)

    def take(self, sale: EventRow) -> None:
        if sale.amends and self.batch.protected:
            self._take_as_original(sale.index)
        window = self._window_of(sale)
        if window is not None and self._store.forget_at.of(window) >= self._clock.retention_time:
            self._match(sale, window)
        else:
            self._hold(sale.index)

    def _window_of(self, sale: EventRow) -> Window | None:
        if sale.decision != NO_KEY:
            return self._store.match(sale.decision, sale.decision_check)
        if sale.row == NO_ROW and not self._find_account(sale.index):
            return None
        account = self.batch.accounts[sale.row]
        return self.attribution.shelves.standing_at(account, sale.time) if account.feedback == SHELF else None

    def _match(self, sale: EventRow, window: Window) -> None:
        batch, key, is_known = self.batch, self._store.key(window), self._is_known(sale)
        if is_known and not self._replaces_earlier(sale.index):
            return
        if not window.priced and sale.price != sale.price and sale.units != 0:
            self._reject_unpriced(sale.index)
            return
        if is_known and not self._replace(sale.index, window.row, key):
            return
        if batch.protected and not self.protections.screen_sale(sale, window.row, key):
            return
        batch.book(window, sale.time, sale.units, sale.price)
        if sale.key != NO_KEY:
            until = self._store.forget_at.of(window)
            if window.on_shelf:
                until = self._horizon(sale, batch.accounts[window.row])
            receipt = self._store.receipts.add(sale.key, sale.check, sale.time, until, sale.units, sale.price)
            receipt.window, receipt.is_only_id = key, not batch.protected
            if sale.has_version:
                self._note_version(sale.index, self._store.receipts.briefs.index_of(receipt))
        if sale.units >= 0:
            self.attribution.add_sale(window, sale)
        elif batch.protected:
            self._refund(sale.index, key)

    def _is_known(self, sale: EventRow) -> bool:
        receipts, time = self._store.receipts, self._clock.retention_time
        return sale.key != NO_KEY and receipts.slot_of(sale.key, sale.check, time) != NO_SLOT

    def _horizon(self, sale: EventRow, account: AccountRow) -> float:
        return self._time_of(sale) + account.window + account.remember

    def _time_of(self, sale: EventRow) -> float:
        return self._clock.start_for(sale.time, self.batch.now)

    # Python runs the rest.

    @rejecting
    def delete(self, index: int, deletion: Deletion) -> bool:
        terms, now = self._registry.terms(deletion.product), self.batch.now
        until = (self._clock.presumed(now) or now) + terms.window + terms.wait + terms.remember
        self.corrections.delete(deletion, until)
        return True

    @interpreted
    def release(self, key: int) -> None:
        """Match the sales that have waited for this new window."""
        batch, released, window = self.batch, self.waiting.release(key), self._store.at(key)
        account = self._registry.rows[window.row]
        if window.on_shelf:
            stay, till = self._store.stay(window), till_key(account.name, account.segment)
            released += self.waiting.release(till, lambda sale: stay.starts <= sale.time < stay.replaced)
        for waiting in released:
            sale = batch.events.put_sale(batch.events.count, waiting.sale, batch.now)
            if not waiting.booked:
                self._match(sale, window)
                continue
            if sale.units >= 0 and self.corrections.joins(waiting.sale, window):
                self.attribution.add_sale(window, sale)
            if assignment := batch.assignment_of(window):
                batch.booked_early.append((assignment, waiting.sale, account.terms.rules.tax))

    @interpreted
    def expire(self) -> None:
        """Give up on the sales that have waited too long."""
        for waiting in self.waiting.pop_before(self._clock.time):
            if not (waiting.booked or self.corrections.is_outdated(waiting.sale)):
                self.batch.reject(waiting.sale.origin, "unmatched", _why_unmatched(waiting.sale.decision))

    @interpreted
    def _take_as_original(self, index: int) -> None:
        sale = self.batch.events.sale(index)
        if (original := self.corrections.as_original(sale)) is not sale:
            self.batch.events.put_sale(index, original, self.batch.now)

    @interpreted
    def _find_account(self, index: int) -> bool:
        """It may have been opened earlier in the batch."""
        sale = self.batch.events.sale(index)
        if account := self._registry.accounts.get(account_key(sale.product, sale.segment)):
            self.batch.events.rows[index].row = account.row
        return account is not None

    @rejecting
    @interpreted
    def _replaces_earlier(self, index: int) -> bool:
        """For a sale whose id is known."""
        sale = self.batch.events.sale(index)
        is_repeat = self.corrections.is_repeat(sale, sale_key(sale) or "")
        self.batch.tally.repeats += is_repeat
        return not is_repeat

    @rejecting
    @interpreted
    def _replace(self, index: int, row: int, key: int) -> bool:
        """Take the earlier sale of this id out of the books, and make the new one its correction."""
        sale = self.batch.events.sale(index)
        # Nobody has vouched for an update's figures.
        if not (sale.correction or self.protections.check_amounts(index, row, key)):
            return False
        self.corrections.reverse(sale_key(sale) or "", sale.time)
        self.batch.events.put_sale(index, replace(sale, correction=True), self.batch.now)
        return True

    @interpreted
    def _reject_unpriced(self, index: int) -> None:
        error = BadEvent("unpriced", "its decision named no price, and the sale states none")
        self.batch.reject_event(index, error)

    @interpreted
    def _note_version(self, index: int, slot: int) -> None:
        self._store.receipts.add_details(slot, self.batch.events.sale(index).version)

    @interpreted
    def _refund(self, index: int, key: int) -> None:
        self.corrections.refund(self.batch.events.sale(index), self._store.at(key))

    @rejecting
    @interpreted
    def _hold(self, index: int) -> bool:
        """A sale with no known decision is booked if it states its own figures, and waits if it can."""
        batch, registry = self.batch, self._registry
        row, sale = batch.events.rows[index], batch.events.sale(index)
        is_known = self._is_known(row)
        if is_known and not self._replaces_earlier(index):
            return False
        terms = registry.terms(sale.product, None, sale.segment)
        may_match = sale.decision is not None or terms.feedback == "shelf"
        has_room = self.waiting.has_room(registry.catalog.limits.waiting_sales)
        if booked := sale.price is not None and sale.cost is not None:
            if not self._book_alone(row, is_known):
                return False
            sale = batch.events.sale(index)
        elif not may_match:
            raise BadEvent("missing-field", f"decision is missing, and feedback is {terms.feedback!r}")
        elif not has_room:
            raise BadEvent("over-limit", f"{len(self.waiting):,} sales wait already (limits.waiting_sales)")
        if may_match and has_room:
            if booked and sale.origin and sale.origin.lines:
                sale = replace(sale, origin=None)  # the journal would hold the order once for each line
            else:
                batch.keeps_origin.add(index)
            self.waiting.add(EarlySale(sale, self._time_of(row) + terms.wait, booked))
        return True

    def _book_alone(self, row: EventRow, is_known: bool) -> bool:
        batch, sale = self.batch, self.batch.events.sale(row.index)
        account = self._registry.account_of(sale.product, sale.segment)
        if is_known and not self._replace(row.index, account.row, NO_KEY):
            return False
        if batch.protected and not self.protections.screen_sale(row, account.row, NO_KEY):
            return False
        batch.book_alone(account.row, sale.time, sale.units, row.price, sale.cost or 0.0)
        if key := sale_key(sale):
            until = self._horizon(row, batch.accounts[account.row])
            receipt = Receipt(until, sale.time, sale.units, NO_KEY, sale.price, sale.cost, account.row)
            self._store.receipts.put(key, replace(receipt, version=sale.version), not batch.protected)
        return True


def _why_unmatched(decision: str | None) -> str:
    if decision is not None and is_stand_in(decision):
        return "the decision of the sale that it corrects is no longer remembered"
    what = "no price stood at its time" if decision is None else f"no decision {decision!r} came"
    return f"{what}, or it is no longer remembered"
