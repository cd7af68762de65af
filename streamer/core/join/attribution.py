"""Feedback windows: which decisions are remembered, and when each gives the bandit its outcome."""

from math import inf, nan

from streamer.compiled.records import Array, Component, interpreted
from streamer.core.base.watermark import Watermark
from streamer.core.join.batch import Batch
from streamer.core.join.event_rows import EventRow
from streamer.core.join.protections import Protections
from streamer.core.state.account_rows import SALES_ONLY, SHELF, AccountRow
from streamer.core.state.decision_store import DecisionStore
from streamer.core.state.hashed_keys import NO_KEY
from streamer.core.state.standing_prices import Shelves
from streamer.core.state.windows import CLOSE, CLOSED, FORGET, OPEN, REPORT, Stay, Window

# A stay on the shelf counts as over once this little of it is left. A price is published a moment after
# its cost event, and yesterday's outcome should not miss today's decision by that moment.
NEARLY = 0.01
# Where the tills are late, a price with no sales yet says nothing. It waits for them at most so many periods.
LATE_TILLS = 14
ROUNDING = 1e-12  # of a sum of fractional units


class Attribution(Component):
    clock: Watermark
    shelves: Shelves
    _store: DecisionStore
    _batch: Batch
    _protections: Protections
    _standing: Array[int]  # the keys that a sweep has passed over

    def __init__(self, clock: Watermark, batch: Batch, protections: Protections) -> None:
        self.clock, self.shelves = clock, Shelves(batch.store)
        self._store, self._batch, self._protections = batch.store, batch, protections
        self._standing = Array(int)

    def open(self, event: EventRow, account: AccountRow, priced: bool) -> Window:
        """Open the window of the batch's next quote."""
        clock, batch, store = self.clock, self._batch, self._store
        starts = max(event.time, event.published)
        closes = clock.start_for(starts, batch.now) + account.window
        window = store.add(event.key, event.check, event.row)
        window.awaits_price, window.token, window.priced = True, batch.quote_count, priced
        store.note_id(window, event.id_start, event.id_size)
        if account.has_context:
            self._take_context(event.key)
        if account.feedback == SHELF:
            if account.starts_when_published and event.price != event.price and not batch.overrides_only:
                starts = batch.now if clock.is_far(starts, batch.now) else max(starts, batch.now)
            self._shelve(window, account, starts, closes)
        else:
            window.silence_is_zero = account.feedback == SALES_ONLY or self._protections.lacks_zeros(
                event.row
            )
            store.forget_at.set(window, (closes + account.remember) // 1 + 1)  # whole seconds take least room
            store.schedule(window, closes)
        return window

    def add_sale(self, window: Window, sale: EventRow) -> None:
        """Add a sale to its window. If it is the outcome, or corrects one, that is emitted at once."""
        batch = self._batch
        if window.is_repeat_view:
            self._add_to_first_view(self._store.key(window), sale.index)
            return
        units, sold_out = self._store.units.of(window) + sale.units, window.sold_out or sale.sold_out
        if window.on_shelf:
            stay = self._store.stay(window)
            if sale.price == sale.price and batch.protected:
                self._note_paid(window, sale.units, sale.price)
            if not self.clock.is_far(sale.time, batch.now):
                self.shelves.lengthen(stay, sale.time)
            if self._store.units.of(window) == 0:
                stay.sold_late = stay.replaced <= self.clock.time and units > 0
            if window.state() != OPEN:
                batch.late_sales += 1
                self._settle(window, units, sold_out)
                return
        elif window.state() == CLOSED or not window.silence_is_zero:
            if window.state() == CLOSED:
                batch.late_sales += 1
            else:
                window.move(REPORT)
            batch.emit_outcome(window, units, 1.0, sold_out)
            return
        window.sold_out = sold_out
        self._store.units.set(window, units)

    def close_due(self) -> None:
        store = self._store
        for index in range(store.pop_due(self.clock.time)):
            if store.due[index].key != NO_KEY:
                self.close(store.at(store.due[index].key))

    def close(self, window: Window) -> None:
        batch, key, deadline = self._batch, self._store.key(window), self._store.closes(window)
        units = self._store.units.of(window)
        window.move(CLOSE)
        if window.on_shelf:
            self._settle(window, units, window.sold_out)
        elif window.silence_is_zero:
            if batch.protected and window.priced:
                self._protections.closed(key, window.row, deadline, units > 0)
            batch.emit_outcome(window, units, 1.0, window.sold_out)
        elif window.priced:
            batch.unanswered += 1
            if batch.protected:
                self._protections.unanswered(key, window.row)

    def forget(self, window: Window) -> None:
        if window.state() != CLOSED:
            self.close(window)
        window.move(FORGET)
        if self._batch.reports_forgotten:
            self._batch.note_forgotten(self._store.key(window))
        if window.on_shelf:
            self.shelves.take_down(self._batch.accounts[window.row], window)
        self._store.remove(window)

    def sweep(self, most: int) -> None:
        """Let go of the oldest windows, as far as they are past remembering or over the limit."""
        store, ring, present = self._store, self._store.ring, max(self.clock.time, self._batch.now)
        serial, standing, leaving = ring.first, 0, 0
        while serial < ring.end and standing + leaving < most:
            slot = serial % ring.keys.capacity
            window = store.windows[slot]
            if ring.keys[slot] == NO_KEY:
                pass
            elif window.on_shelf and self._stands(store.stay(window), present):  # it stays, however old
                if standing == self._standing.capacity:
                    self._standing.reserve(standing + 1)
                self._standing[standing] = ring.keys[slot]
                standing += 1
            elif store.forget_at.of(window) < self.clock.retention_time:
                leaving += 1
            elif ring.count - leaving > store.limit:
                self._batch.forgotten_early += 1
                leaving += 1
            else:
                break
            serial += 1
        store.make_room(standing)
        for index in range(standing):
            store.move_to_end(self._standing[index])
        for _ in range(leaving):
            self.forget(store.windows[ring.first % ring.keys.capacity])
        store.tidy(most)

    def _stands(self, stay: Stay, time: float) -> bool:
        return stay.replaced == inf or stay.starts <= time < stay.replaced

    def _shelve(self, window: Window, account: AccountRow, starts: float, closes: float) -> None:
        store = self._store
        window.on_shelf = window.silence_is_zero = True
        stay = store.new_stay(window)
        stay.starts, stay.ends, stay.period = starts, starts + account.window, account.period
        stay.replaced, stay.quoted_cost, stay.quote = inf, nan, window.token
        closes = max(closes, stay.ends)
        previous = self.shelves.put_up(account, window)
        store.forget_at.set(window, max(stay.replaced, closes) + account.remember)
        if previous is not None:
            store.forget_at.set(previous, max(starts, self.clock.time) + account.remember)
            if previous.priced and not window.priced:
                self._let_stand(previous, window)
            if stay.replaced == inf and self.shelves.tills_are_late(account):
                closes += min(LATE_TILLS * account.period, account.remember)
                if previous.state() != OPEN:
                    self.close(previous)
                self._close_reported(account)
            elif previous.state() != OPEN or self._is_over(store.stay(previous)):
                self.close(previous)
            elif starts < store.closes(previous):  # its last sales are still unread
                store.schedule(previous, starts)
        store.schedule(window, closes)

    def _let_stand(self, previous: Window, window: Window) -> None:
        """The old price stands, at the new cost."""
        store = self._store
        window.priced, window.awaits_price = True, previous.awaits_price
        window.token = previous.token
        store.price.set(window, store.price.of(previous))
        store.stay(window).quoted_cost = store.stay(previous).quoted_cost
        if window.has_context or previous.has_context:
            self._copy_context(store.key(previous), store.key(window))

    def _close_reported(self, account: AccountRow) -> None:
        key, count = self.shelves.reported(account)
        for _ in range(count):
            window = self._store.at(key)
            stay = self._store.stay(window)
            if window.state() == OPEN and self._is_over(stay):
                self.close(window)
            key = stay.later

    def _note_paid(self, window: Window, units: float, price: float) -> None:
        if units != 0 and self._batch.accounts[window.row].notes_discounts:
            stay = self._store.stay(window)
            stay.paid_units += units
            stay.paid += units * price

    def _is_over(self, stay: Stay) -> bool:
        until = min(stay.ends, stay.replaced)
        return until - self.clock.time <= NEARLY * (until - stay.starts)

    def _settle(self, window: Window, units: float, sold_out: bool) -> None:
        """Emit the outcome of the stay so far, and come back when it is over if a sale has lengthened it."""
        stay = self._store.stay(window)
        until = min(stay.ends, stay.replaced)
        exposure = (until - stay.starts) / stay.period
        if not self._is_over(stay):
            so_far = (self.clock.time - stay.starts) / stay.period
            exposure = min(exposure, max(so_far, stay.exposure))
            if self._store.closes(window) != until:
                self._store.schedule(window, until)
        if units != self._store.units.of(window) or exposure != stay.exposure or sold_out != window.sold_out:
            self._batch.emit_outcome(window, units, exposure, sold_out)

    # Python runs the rest.

    def take_back(self, sold_in: Window, units: float, price: float | None) -> None:
        """Take the units of a sale that never was out of the outcome. The books are the caller's to mend."""
        if (window := self._store.trial(sold_in)) is None:
            return
        self._store.adjustment(window).extra_units += units
        if window.on_shelf and price is not None:
            self._note_paid(window, -units, price)
        sold = self._store.units.of(window)
        left = sold - units if sold - units > ROUNDING * sold else 0.0
        self._batch.emit_outcome(window, left, self._store.exposure(window), window.sold_out and left > 0)

    @interpreted
    def _add_to_first_view(self, key: int, index: int) -> None:
        window, sale = self._store.at(key), self._batch.events.rows[index]
        first = self._store.trial(window)
        if sale.units:
            self._store.adjustment(window).extra_units += sale.units
            if first:
                self._store.adjustment(first).extra_units -= sale.units
        if first and (sale.units or sale.sold_out or not first.has_outcome):
            self.add_sale(first, sale)

    @interpreted
    def _take_context(self, key: int) -> None:
        context = self._batch.quote_contexts.get(self._batch.quote_count, b"")
        self._store.set_context(self._store.at(key), context)

    @interpreted
    def _copy_context(self, source: int, target: int) -> None:
        self._store.set_context(self._store.at(target), self._store.contexts.get(source, b""))
