"""Feedback windows: which decisions are remembered, and when each gives the bandit its outcome."""

from collections.abc import Iterable
from itertools import islice
from math import inf

from streamer.core.events.types import Cost, Sale
from tests.core.oracle.batch import Batch
from tests.core.oracle.books import Account
from tests.core.oracle.decision_store import DecisionStore
from tests.core.oracle.protections import Protections
from tests.core.oracle.standing_prices import lengthen, put_up, reported, tills_are_late
from tests.core.oracle.watermark import Watermark
from tests.core.oracle.windows import CLOSE, CLOSED, FORGET, OPEN, REPORT, RESCHEDULE, ShelfWindow, Window

# A stay on the shelf counts as over once this little of it is left. A price is published a moment after
# its cost event, and yesterday's outcome should not miss today's decision by that moment.
NEARLY = 0.01
# Where the tills are late, a price with no sales yet says nothing. It waits for them at most so many periods.
LATE_TILLS = 14
ROUNDING = 1e-12  # of a sum of fractional units


class Attribution:
    def __init__(self, clock: Watermark, store: DecisionStore, protections: Protections) -> None:
        self.clock = clock
        self._store = store
        self._protections = protections

    def open(self, key: str, account: Account, event: Cost, priced: bool, batch: Batch) -> Window:
        """Open the window of the batch's next quote."""
        terms, clock = account.terms, self.clock
        starts = max(event.time, batch.published.get(key, -inf)) if batch.published else event.time
        closes = clock.start_for(starts, batch.now) + terms.window
        if account.context:
            self._store.contexts[key] = account.context
        if terms.feedback == "shelf":
            if terms.takes_effect == "published" and event.override is None and not batch.overrides_only:
                starts = batch.now if clock.is_far(starts, batch.now) else max(starts, batch.now)
            window: Window = self._shelve(key, account, priced, starts, closes, batch)
        else:
            silence_is_zero = terms.feedback == "sales-only"
            if self._protections.detectors.answers and not silence_is_zero and batch.protected:
                silence_is_zero = self._protections.lacks_zeros(account)
            forget_at = (closes + terms.remember) // 1 + 1  # whole seconds, which many can share
            window = Window(key, account.row, len(batch.quotes), priced, silence_is_zero, closes, forget_at)
        self._store.add(window)
        return window

    def add_sale(self, window: Window, sale: Sale, batch: Batch) -> None:
        """Add a sale to its window. If it is the outcome, or corrects one, that is emitted at once."""
        if self._store.customers.views and (first := self._store.trial(window)) is not window:
            if sale.units:
                self._store.adjustment(window).extra_units += sale.units
                if first:
                    self._store.adjustment(first).extra_units -= sale.units
            if first is None or (first.exposure and not (sale.units or sale.sold_out)):
                return
            window = first
        units, sold_out = window.units + sale.units, window.sold_out or sale.sold_out
        if type(window) is ShelfWindow:
            if sale.price is not None and batch.protected:
                self._note_paid(window, sale.units, sale.price)
            if not self.clock.is_far(sale.time, batch.now):
                lengthen(window, sale.time)
            if not window.units:
                window.sold_late = window.replaced <= self.clock.time and units > 0
            if window.state() is not OPEN:
                batch.tally.late_sales += 1
                self._settle(window, units, sold_out, batch)
                return
        elif window.state() is CLOSED:
            batch.tally.late_sales += 1
            batch.emit_outcome(window, units, 1.0, sold_out)
            return
        elif not window.silence_is_zero:
            window.move(REPORT)
            batch.emit_outcome(window, units, 1.0, sold_out)
            return
        window.units, window.sold_out = units, sold_out

    def take_back(self, sold_in: Window, units: float, price: float | None, batch: Batch) -> None:
        """Take the units of a sale that never was out of the outcome. The books are the caller's to mend."""
        if (window := self._store.trial(sold_in)) is None:
            return
        self._store.adjustment(window).extra_units += units
        if type(window) is ShelfWindow and price is not None:
            self._note_paid(window, -units, price)
        left = window.units - units
        left = left if left > ROUNDING * window.units else 0.0
        batch.emit_outcome(window, left, window.exposure, window.sold_out and left > 0)

    def close(self, windows: Iterable[Window], batch: Batch) -> None:
        for window in windows:
            deadline = window.closes
            window.move(CLOSE)
            if type(window) is ShelfWindow:
                self._settle(window, window.units, window.sold_out, batch)
            elif window.silence_is_zero:
                if batch.protected and window.priced:
                    self._protections.closed(window, deadline, batch)
                batch.emit_outcome(window, window.units, 1.0, window.sold_out)
            elif window.priced:
                batch.tally.unanswered += 1
                if batch.protected:
                    self._protections.unanswered(window, batch)

    def forget(self, window: Window, account: Account, batch: Batch) -> None:
        if window.state() is not CLOSED:
            self.close([window], batch)
        window.move(FORGET)
        self._store.remove(window)
        if type(window) is ShelfWindow:
            account.shelf.remove(window)

    def sweep(self, limit: int, accounts: list[Account], most: int, batch: Batch) -> None:
        """Let go of the oldest windows, as far as they are past remembering or over the limit."""
        present, standing, leaving = max(self.clock.time, batch.now), [], list[Window]()
        for window in islice(self._store, most):
            if type(window) is ShelfWindow and (
                window.replaced == inf or window.starts <= present < window.replaced
            ):
                standing.append(window)  # a price that is on the shelf stays, however old
                continue
            if window.forget_at >= self.clock.retention_time:
                if len(self._store) - len(leaving) <= limit:
                    break
                batch.tally.forgotten_early += 1
            leaving.append(window)
        for window in standing:
            self._store.move_to_end(window)
        for window in leaving:
            self.forget(window, accounts[window.row], batch)
        self._store.compact(slack=most)

    def _shelve(
        self, key: str, account: Account, priced: bool, starts: float, closes: float, batch: Batch
    ) -> ShelfWindow:
        terms = account.terms
        ends = starts + terms.window
        window = ShelfWindow(key, account.row, len(batch.quotes), priced, True, max(closes, ends), inf)
        window.starts, window.ends, window.period = starts, ends, terms.period
        previous = put_up(account.shelf, window)
        window.forget_at = max(window.replaced, window.closes) + terms.remember
        if previous is None:
            return window
        previous.forget_at = max(starts, self.clock.time) + terms.remember
        if not priced and previous.priced:  # the old price stands, at the new cost
            window.priced, window.quote_index, window.token = True, previous.quote_index, previous.token
            window.price, window.quoted_cost = previous.price, previous.quoted_cost
            self._store.contexts.pop(key, None)
            if context := self._store.contexts.get(previous.key):
                self._store.contexts[key] = context
        if window.replaced == inf and tills_are_late(account.shelf):
            window.move(RESCHEDULE, window.closes + min(LATE_TILLS * terms.period, terms.remember))
            if previous.state() is not OPEN:
                self.close([previous], batch)
            self.close([stay for stay in reported(account.shelf) if self._is_over(stay)], batch)
        elif previous.state() is not OPEN or self._is_over(previous):
            self.close([previous], batch)
        elif starts < previous.closes:  # its last sales are still unread
            self._store.reschedule(previous, starts)
        return window

    def _note_paid(self, window: ShelfWindow, units: float, price: float) -> None:
        if units and self._protections.is_on("discounts", window):
            adjustment = self._store.adjustment(window)
            adjustment.paid_units += units
            adjustment.paid += units * price

    def _is_over(self, window: ShelfWindow) -> bool:
        until = min(window.ends, window.replaced)
        return until - self.clock.time <= NEARLY * (until - window.starts)

    def _settle(self, window: ShelfWindow, units: float, sold_out: bool, batch: Batch) -> None:
        """Emit the outcome of the stay so far, and come back when it is over if a sale has lengthened it."""
        until = min(window.ends, window.replaced)
        exposure = (until - window.starts) / window.period
        if not self._is_over(window):
            so_far = (self.clock.time - window.starts) / window.period
            exposure = min(exposure, max(so_far, window.exposure))
            if window.closes != until:
                self._store.reschedule(window, until)
        if (units, exposure, sold_out) != (window.units, window.exposure, window.sold_out):
            batch.emit_outcome(window, units, exposure, sold_out)
