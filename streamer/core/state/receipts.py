"""The store of booked sales that have an id, which tells a repeat and lets a sale be put right."""

from math import inf, nan
from typing import Any

from msgspec import Struct

from streamer.compiled.records import (
    Array,
    Component,
    Flag,
    Int32,
    Record,
    UInt16,
    UInt32,
    interpreted,
)
from streamer.core.events.types import Version
from streamer.core.state.compact_floats import DECIMALS, CompactFloats
from streamer.core.state.hashed_keys import NO_KEY, hashed
from streamer.core.state.keyed_ring import NO_SLOT, KeyedRing

NO_ROW = -1
_TIME_SPAN = 4_000_000.0  # seconds, which 32 bits can count in milliseconds


class Receipt(Struct, gc=False):
    """A copy of what the store holds. `Receipts.put` writes it back."""

    forget_at: float
    time: float
    units: float
    window: int = NO_KEY  # the key of the one that it was matched to
    price: float | None = None  # if it stated one
    cost: float | None = None  # if it was booked at its own,
    row: int = NO_ROW  # and then its account's
    voided: float = 0.0  # the units that a void has taken out of its window's outcome, or this void took
    version: Version | None = None

    @property
    def is_deleted(self) -> bool:
        """Such a receipt is kept so that an older version of the sale, still on its way, is not booked."""
        return self.window == NO_KEY and self.cost is None


class Brief(Record):
    """All that most receipts need. Stored by the names of its fields, like the next two."""

    check: UInt16
    window: int
    forget_at: UInt32
    has_amounts: Flag
    has_details: Flag
    has_version: Flag
    is_only_id: Flag  # format 1 kept no figures


class Amounts(Record):
    """For a receipt that states a price, or whose `forget_at` does not fit its `Brief` exactly."""

    forget_at: float
    price: float


class Details(Record):
    cost: float
    voided: float
    row: Int32
    timestamp: int  # these three are its version
    partition: Int32
    offset: int


class Receipts(Component):
    ring: KeyedRing
    briefs: Array[Brief]  # by slot, like the next four
    units: CompactFloats
    times: CompactFloats  # counted from `_TIME_SPAN` before the brief's `forget_at`
    amounts: Array[Amounts]
    details: Array[Details]
    limit: int

    def __init__(self) -> None:
        self.ring, self.units, self.times = KeyedRing(), CompactFloats(*DECIMALS), CompactFloats(1000)
        self.briefs, self.amounts, self.details = Array(Brief), Array(Amounts), Array(Details)

    def __len__(self) -> int:
        return self.ring.count

    def slot_of(self, key: int, check: int, time: float) -> int:
        """`NO_SLOT` unless it is still remembered at `time`."""
        slot = self.ring.peek(key)
        is_there = slot != NO_SLOT and self.briefs[slot].check == check and self._forget_at(slot) >= time
        return slot if is_there else NO_SLOT

    def add(self, key: int, check: int, time: float, forget_at: float, units: float, price: float) -> Brief:
        """It takes the place of any other of this key. `price` is NaN for none."""
        slot = self.ring.find(key)
        if slot == NO_SLOT:
            if not self.ring.has_room(1):
                self._grow()
            slot = self.ring.add(key)
        brief = self.briefs.blank(slot)
        brief.check = check
        self.units.write(slot, 0.0, units)
        brief.forget_at = int(forget_at) if 0 <= forget_at < 2**32 else 0
        self.times.write(slot, brief.forget_at - _TIME_SPAN, time)
        if price == price or brief.forget_at != forget_at:
            amounts, brief.has_amounts = self.amounts[slot], True
            amounts.forget_at, amounts.price = forget_at, price
        return brief

    def sweep(self, time: float, most: int) -> None:
        """Drop the oldest: all that are over the limit, and up to `most` that expired before `time`."""
        ring = self.ring
        for _ in range(min(ring.count, max(ring.count - self.limit, most))):
            slot = ring.first % ring.keys.capacity
            if self._forget_at(slot) >= time and ring.count <= self.limit:
                break
            ring.remove(slot)

    def _forget_at(self, slot: int) -> float:
        brief = self.briefs[slot]
        return self.amounts[slot].forget_at if brief.has_amounts else float(brief.forget_at)

    # Python runs the rest.

    def figures(self) -> dict[str, CompactFloats]:
        """By the names under which they are stored."""
        return {"units": self.units, "time": self.times}

    def arrays(self) -> list[Array[Any]]:
        """All that go by the slots of `ring`."""
        return [self.briefs, *self.units.arrays(), *self.times.arrays(), self.amounts, self.details]

    def has(self, sale_key: str, time: float) -> bool:
        return self.slot_of(*hashed(sale_key), time) != NO_SLOT

    def get(self, sale_key: str, time: float = -inf) -> Receipt | None:
        """None also where only its id was kept."""
        slot = self.slot_of(*hashed(sale_key), time)
        if slot == NO_SLOT or (brief := self.briefs[slot]).is_only_id:
            return None
        time = self.times.read(slot, brief.forget_at - _TIME_SPAN)
        receipt = Receipt(self._forget_at(slot), time, self.units.read(slot, 0.0), brief.window)
        if brief.has_amounts:
            receipt.price = _or_none(self.amounts[slot].price)
        if brief.has_details:
            details = self.details[slot]
            receipt.cost, receipt.row, receipt.voided = _or_none(details.cost), details.row, details.voided
            if brief.has_version:
                receipt.version = details.timestamp, details.partition, details.offset
        return receipt

    def put(self, sale_key: str, receipt: Receipt, is_only_id: bool = False) -> None:
        price = nan if receipt.price is None else receipt.price
        brief = self.add(*hashed(sale_key), receipt.time, receipt.forget_at, receipt.units, price)
        brief.window, brief.is_only_id = receipt.window, is_only_id
        if receipt.row != NO_ROW or receipt.voided or receipt.version:
            details = self.add_details(self.briefs.index_of(brief), receipt.version)
            details.cost = nan if receipt.cost is None else receipt.cost
            details.row, details.voided = receipt.row, receipt.voided

    def add_details(self, slot: int, version: Version | None) -> Details:
        brief, details = self.briefs[slot], self.details.blank(slot)
        brief.has_details, brief.has_version, details.cost, details.row = True, bool(version), nan, NO_ROW
        details.timestamp, details.partition, details.offset = version or (0, 0, 0)
        return details

    @interpreted
    def _grow(self) -> None:
        self.ring.grow(1, self.limit, self.arrays())
        self.ring.reindex()


def _or_none(figure: float) -> float | None:
    return figure if figure == figure else None
