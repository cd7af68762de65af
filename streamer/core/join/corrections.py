"""Puts right what was booked and learned: voids, deletions, and events that replace an earlier one.

The books are mended as an accountant would, by an entry that reverses the wrong one.
"""

from math import isclose, nan
from statistics import fmean

from msgspec.structs import replace

from streamer.core.events.types import CONFLICT, REFUND, BadEvent, Cost, Deletion, Sale, is_older, sale_key
from streamer.core.join.attribution import Attribution
from streamer.core.join.batch import Batch
from streamer.core.join.repeat_views import cost_at
from streamer.core.state.adjustments import Doubt
from streamer.core.state.books import Account
from streamer.core.state.hashed_keys import hashed_decision, stand_in_id
from streamer.core.state.receipts import Receipt
from streamer.core.state.windows import Window
from streamer.pricing.rules.product_rules import Menu

VOID_WITHIN = 3600.0  # a refund under its order's id is a void for this long, and a return after that


class Corrections:
    def __init__(
        self,
        batch: Batch,
        attribution: Attribution,
        accounts: list[Account],
    ) -> None:
        self._batch, self._store, self._receipts = batch, batch.store, batch.store.receipts
        self._attribution, self._clock, self._accounts = attribution, attribution.clock, accounts

    def as_original(self, sale: Sale) -> Sale:
        """A void or a correction belongs where its original does, though the price may have changed since."""
        key, time = sale_key(sale), self._clock.retention_time
        original = self._receipts.get(key, time) if key and (sale.correction or sale.upsert) else None
        if original and not original.is_deleted:
            if self._has_moved(sale, original):
                return replace(sale, time=original.time)
            price = sale.price
        elif original := self._voided(sale):
            price = original.price if sale.price is None else sale.price
        else:
            return sale
        decision = sale.decision or (stand_in_id(original.window) if original.window else None)
        return replace(sale, time=original.time, decision=decision, price=price)

    def is_repeat(self, sale: Sale, key: str) -> bool:
        """For a sale whose id is known. False if it is to replace the one that is booked.

        Raises `BadEvent` if it differs from that one and does not say that it replaces it.
        """
        receipt = self._receipts.get(key, self._clock.retention_time)
        if receipt is None:  # only its id was kept
            return not (sale.correction or sale.upsert)
        if is_older(sale.version, receipt.version):
            return True
        if sale.correction or (sale.upsert and receipt.is_deleted):
            return False
        if difference := self._difference(sale, receipt):
            if not (sale.upsert or sale.retried):
                raise _conflict(sale.id, difference)
            return not sale.upsert
        if sale.version:
            self._receipts.put(key, replace(receipt, version=sale.version))
        return True

    def is_outdated(self, sale: Sale) -> bool:
        """Whether a newer version has been booked or has deleted it."""
        receipt = self._receipts.get(sale_key(sale) or "", self._clock.retention_time)
        return receipt is not None and is_older(sale.version, receipt.version)

    def delete(self, deletion: Deletion, until: float) -> None:
        """`until` is how long to remember that the sale is gone."""
        key, time = deletion.key, self._clock.retention_time
        receipt = self._receipts.get(key, time)
        if receipt and is_older(deletion.version, receipt.version):
            self._batch.tally.repeats += 1
            return
        if self._receipts.has(key, time):
            self.reverse(key, deletion.time)
        self._receipts.put(key, Receipt(until, deletion.time, 0.0, version=deletion.version))

    def refund(self, sale: Sale, window: Window) -> None:
        """For a refund that has been booked to this window."""
        self._store.adjustment(window).extra_units += sale.units
        order, key = self._voided(sale), sale_key(sale) or ""
        if order and (receipt := self._receipts.get(key)) and (sold_in := self._store.find(order.window)):
            order.voided = receipt.voided = min(-sale.units, order.units)
            self._receipts.put(key, receipt)
            self._receipts.put(key.removesuffix(REFUND), order)
            self._attribution.take_back(sold_in, order.voided, order.price)

    def joins(self, sale: Sale, window: Window) -> bool:
        """Note the window of a sale that was booked on its own figures. False if it was since corrected."""
        key = sale_key(sale)
        if key and (receipt := self._receipts.get(key, self._clock.retention_time)):
            if receipt.window or (receipt.units, receipt.price) != (sale.units, sale.price):
                return False
            self._receipts.put(key, replace(receipt, window=self._store.key(window)))
        if self._batch.protected:
            self._store.adjustment(window).extra_units -= sale.units
        return True

    def reverse(self, key: str, time: float) -> None:
        """Undo a booked sale. If it raises `BadEvent`, nothing is undone."""
        receipt = self._receipts.get(key, self._clock.retention_time)
        if receipt and receipt.is_deleted:
            return
        window = self._store.find(receipt.window) if receipt else None
        if receipt is None or (window is None and receipt.cost is None):
            raise BadEvent("unmatched", "the figures of the sale that it corrects are no longer remembered")
        self._batch.tally.corrections += 1
        price = nan if receipt.price is None else receipt.price
        if receipt.cost is not None:
            self._batch.book_alone(receipt.row, time, -receipt.units, price, receipt.cost)
        if window is None:
            return
        if receipt.cost is None:
            self._batch.book(window, time, -receipt.units, price)
            self._store.adjustment(window).extra_units -= receipt.units
        if receipt.units > 0:
            self._attribution.take_back(window, receipt.units - receipt.voided, receipt.price)
        elif receipt.voided:
            self._attribution.take_back(window, -receipt.voided, receipt.price)

    def is_repeated_cost(self, event: Cost, window: Window, known: float | Menu) -> bool:
        """As `is_repeat`. `known` is the window's cost, or that of its event while it awaits a price."""
        adjustment = self._store.adjustments.get(self._store.key(window)) if event.version else None
        if adjustment and is_older(event.version, adjustment.cost_version):
            return True
        if event.version:
            self._store.adjustment(window).cost_version = event.version
        if event.correction:
            return False
        costs = (*event.cost, fmean(event.cost)) if isinstance(event.cost, tuple) else (event.cost,)
        if event.cost == known or (not isinstance(known, tuple) and any(isclose(known, c) for c in costs)):
            return True
        if event.version is None:
            raise _conflict(event.id, f"came with the cost {known}, and now has {event.cost}")
        return False

    def correct_cost(self, event: Cost, account: Account, window: Window) -> None:
        """Give a decision its right cost. The batch must hold no quote or booking that is still to finish."""
        old_cost = self._store.cost.of(window)
        cost = cost_at(event, account.terms.rules, self._store.price.of(window))
        if (latest := account.latest) and latest.id == event.id:
            tiers = event.cost if isinstance(event.cost, tuple) else None
            account.set_latest(replace(latest, cost=cost, costs=tiers))
            account.usual.confirm_cost(fmean(tiers) if tiers else cost)
        if cost == old_cost:
            return
        self._batch.tally.corrections += 1
        if units := self._store.units.of(window) + self._store.adjustment(window).extra_units:
            for signed, at in ((-units, old_cost), (units, cost)):
                booking = self._batch.book(window, event.time, signed, 0.0)
                booking.cost = at
        self._batch.set_aside(window, Doubt.WRONG_COST)
        if window.on_shelf and (stay := self._store.stay(window)).quoted_cost == old_cost:
            stay.quoted_cost = cost
        self._store.cost.set(window, cost)
        self._batch.reinstate(window, Doubt.WRONG_COST)

    def _difference(self, sale: Sale, receipt: Receipt) -> str | None:
        if receipt.is_deleted:
            return "has been deleted"
        stated: list[tuple[str, float | None, float | None]] = [("units", receipt.units, sale.units)]
        if sale.units >= 0 or sale.price is not None:  # a void was given its order's price
            stated.append(("the price", receipt.price, sale.price))
        if receipt.cost is not None and sale.cost is not None:
            stated.append(("the cost", receipt.cost, sale.cost))
        for name, booked, now in stated:
            if booked != now:
                return f"was booked with {name} {booked}, and now has {now}"
        if (
            sale.decision
            and receipt.window
            and receipt.window != hashed_decision(sale.product, sale.decision)[0]
        ):
            return f"was booked to another decision than {sale.decision!r}"
        return (
            f"was booked in another segment than {sale.segment!r}" if self._has_moved(sale, receipt) else None
        )

    def _has_moved(self, sale: Sale, receipt: Receipt) -> bool:
        """Whether a sale that names no decision names another segment than the one that it was booked in."""
        if sale.decision is not None or sale.segment is None:
            return False
        if receipt.cost is not None:
            return self._accounts[receipt.row].segment != sale.segment
        window = self._store.find(receipt.window)
        return window is not None and self._accounts[window.row].segment != sale.segment

    def _voided(self, sale: Sale) -> Receipt | None:
        if sale.units >= 0 or sale.id is None:
            return None
        order = self._receipts.get(f"{sale.product}\0{sale.id}", self._clock.retention_time)
        if order is None or abs(sale.time - order.time) > VOID_WITHIN:
            return None
        window = self._store.find(order.window)
        return order if window and "voids" not in self._accounts[window.row].terms.protections_off else None


def _conflict(id: str | None, difference: str) -> BadEvent:
    return BadEvent(
        CONFLICT,
        f"the id {id!r} {difference}. A new event needs a new id, and a change must be marked as a "
        "correction (fields.correction) or come in an envelope (formats.envelope)",
    )
