"""Money, kept in whole billionths so that no sum ever drifts."""

from collections import Counter
from hashlib import blake2b

from msgspec import Struct, field

from streamer.compiled.records import Array
from streamer.core.base.catalog import Terms
from streamer.core.detectors.amounts import UsualAmounts
from streamer.core.events.types import key_of
from streamer.core.state.account_rows import AccountRow
from streamer.core.state.context_columns import ContextColumns, ContextRow
from streamer.core.state.current_price import Hold, Latest, Move
from streamer.core.state.latest_decisions import LatestTexts

NANO = 10**9


class Account(Struct, eq=False, gc=False):
    """One product in one segment, or in none: its terms, its row in the bandit, and its lifetime totals."""

    name: str
    row: int
    terms: Terms
    table: Array[AccountRow]  # of all the partition's accounts, like the next
    latest_texts: LatestTexts
    nano_units: int = 0  # net of refunds
    nano_profit: int = 0
    segment: str | None = None
    context: ContextRow = b""  # of its latest decision
    hold: Hold | None = None  # None unless a pause or a pin may concern it
    nano_history_profit: int = 0  # the part of `nano_profit` that a warm start brought

    @property
    def decisions(self) -> int:
        return self.table[self.row].decisions

    @property
    def latest(self) -> Latest | None:
        return self.latest_texts.get(self.row, self.table[self.row].latest)

    def set_latest(self, latest: Latest) -> None:
        self.latest_texts.put(self.row, self.table[self.row].latest, latest)

    @property
    def move(self) -> Move | None:
        return self.table[self.row].latest.move()

    @property
    def regular_price(self) -> float | None:
        return self.table[self.row].latest.regular_price or None

    @regular_price.setter
    def regular_price(self, price: float | None) -> None:
        self.table[self.row].latest.regular_price = price or 0.0

    @property
    def usual(self) -> UsualAmounts:
        return self.table[self.row].usual

    @property
    def units(self) -> float:
        return self.nano_units / NANO

    @property
    def profit(self) -> float:
        return self.nano_profit / NANO

    @property
    def history_profit(self) -> float:
        return self.nano_history_profit / NANO


class Product(Struct, eq=False, gc=False):
    """What a product's segments have in common, and their totals."""

    name: str
    number: int  # in the hierarchy
    terms: Terms
    category: str = ""  # the last that an event named. The one that counts is in `terms`
    columns: ContextColumns | None = None
    accounts: tuple[Account, ...] = ()  # oldest first

    @property
    def rows(self) -> list[int]:
        return [account.row for account in self.accounts]

    @property
    def decisions(self) -> int:
        return sum(account.decisions for account in self.accounts)

    @property
    def units(self) -> float:
        return sum(account.nano_units for account in self.accounts) / NANO

    @property
    def profit(self) -> float:
        return sum(account.nano_profit for account in self.accounts) / NANO

    @property
    def history_profit(self) -> float:
        return sum(account.nano_history_profit for account in self.accounts) / NANO


def account_key(product: str, segment: str | None) -> str:
    return product if segment is None else key_of(product, segment)


def salt_of(seed: int, product: str) -> int:
    return int.from_bytes(blake2b(f"{seed}\0{product}".encode(), digest_size=8).digest(), signed=True)


class Tally(Struct):
    """What one batch added."""

    nano_revenue: int = 0
    nano_cost: int = 0
    nano_refunds: int = 0
    nano_refunded_cost: int = 0
    sales: int = 0
    late_sales: int = 0
    repeats: int = 0
    unanswered: int = 0
    forgotten_early: int = 0
    doubtful_costs: int = 0
    corrections: int = 0
    set_aside: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    guards: Counter[str | None] = field(default_factory=Counter)

    @property
    def nano_profit(self) -> int:
        return self.nano_revenue - self.nano_cost - self.nano_refunds + self.nano_refunded_cost

    def book(self, account: Account, units: float, price: float, cost: float) -> None:
        units *= NANO
        revenue, cost_of_goods = round(units * price), round(units * cost)
        account.nano_units += round(units)
        account.nano_profit += revenue - cost_of_goods
        if units >= 0:
            self.nano_revenue += revenue
            self.nano_cost += cost_of_goods
        else:
            self.nano_refunds -= revenue
            self.nano_refunded_cost -= cost_of_goods
