"""Enters a batch's sales in the books, and in a holdout's sums, once its prices are known."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import islice
from typing import Any

from numpy.typing import NDArray

from streamer import compiled
from streamer.compiled.records import Component
from streamer.core.join.batch import NO_CELL, Batch
from streamer.core.join.holdout import Holdout
from streamer.core.join.result import Bookings
from streamer.core.state.books import Account
from streamer.core.state.windows import NO_QUOTE
from streamer.pricing.rules import guards

_LIMITS_ON_CHANGE = {guards.NAMES[guard] for guard in (guards.INTERVAL, guards.STEP, guards.STEP_SHARE)}


class Bookkeeper(Component):
    batch: Batch

    def __init__(self, batch: Batch, accounts: list[Account], holdout: Holdout) -> None:
        self.batch, self._accounts, self._holdout = batch, accounts, holdout

    def book(self, bound_by: Sequence[str | None]) -> Bookings:
        """Takes each quote's guard. An enrolment is counted with the books as they stood at its quote."""
        batch = self.batch
        bookings = batch.bookings.numpy[: batch.booking_count]
        batch.tally.sales += len(bookings)
        self._work_out_profits()

        sold = bookings["units"].nonzero()[0]
        rows, *figures = (bookings[name][sold].tolist() for name in ("row", "units", "net_price", "cost"))
        entries = zip(map(self._accounts.__getitem__, rows), *figures, strict=True)
        book, booked, positions = batch.tally.book, 0, sold.tolist()
        for enrolment in batch.enrolments:
            before = bisect_left(positions, enrolment.bookings)
            for entry in islice(entries, before - booked):
                book(*entry)
            booked = before
            self._holdout.count(enrolment, bound_by[enrolment.quote] in _LIMITS_ON_CHANGE)
        for account, units, price, cost in entries:
            book(account, units, price, cost)
        self._book_experiment(bookings)
        return Bookings(bookings["key"].copy(), bookings["time"].copy(), bookings["profit"].copy())

    @compiled.method
    def _work_out_profits(self) -> None:
        batch = self.batch
        for index in range(batch.booking_count):
            booking = batch.bookings[index]
            if booking.price_quote != NO_QUOTE and booking.price != booking.price:
                booking.price = batch.quotes[booking.price_quote].price
            if booking.quote != NO_QUOTE and booking.cost != booking.cost:
                booking.cost = batch.quotes[booking.quote].cost
            booking.net_price = booking.price / (1 + booking.tax)
            booking.profit = booking.units * (booking.net_price - booking.cost)

    def _book_experiment(self, bookings: NDArray[Any]) -> None:
        batch, quotes, sums = self.batch, self.batch.quotes.numpy, self._holdout.sums
        if assigned := {each.quote: each.assignment for each in batch.enrolments if each.assignment}:
            quotes["cell"][list(assigned)] = [each.cell for each in assigned.values()]
            quotes["weight"][list(assigned)] = [each.weight for each in assigned.values()]
            recent = bookings["quote"] != NO_QUOTE
            for name in ("cell", "weight"):
                bookings[name][recent] = quotes[name][bookings["quote"][recent]]
        if len(counted := (bookings["cell"] != NO_CELL).nonzero()[0]):
            columns = (bookings[name][counted].tolist() for name in ("cell", "weight", "profit"))
            for cell, weight, amount in zip(*columns, strict=True):
                sums.book(cell, weight, amount)
        for assignment, sale, tax in batch.booked_early:
            margin = (sale.price or 0.0) / (1 + tax) - (sale.cost or 0.0)
            sums.book(assignment.cell, assignment.weight, sale.units * margin)
