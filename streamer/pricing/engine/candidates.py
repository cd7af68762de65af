"""Each quote's candidate prices, as arrays in its menu's order, with the guards applied."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints, Menu, Quotes
from streamer.pricing.base.linalg import highest, some, some_in_row
from streamer.pricing.base.table import Array, MenuRows
from streamer.pricing.engine import arms_in_range
from streamer.pricing.engine.ladder import nearest_arms, plan_ladders
from streamer.pricing.engine.last_price import LastPrice
from streamer.pricing.model import coefficients
from streamer.pricing.policies.policy import Offer, Policy
from streamer.pricing.rules import guards
from streamer.pricing.rules.price_range import PriceRange, price_range
from streamer.pricing.rules.range_candidates import NONE, range_candidates, unlimited_candidates
from streamer.pricing.rules.rule_columns import candidate_prices
from streamer.pricing.store.arm_allocation import ArmAllocator, ArmChange
from streamer.pricing.store.products import PolicyTable, Products, padded

_FEW = 32  # quotes, among which looking for repeats costs more than it saves


class ArmAllocation:
    """Finds arms for the prices that a batch's quotes bring: their own menus, overrides and ranges."""

    def __init__(self, products: Products, quotes: Quotes) -> None:
        self.menus: dict[int, list[int]] = {}
        self.changes: dict[int, list[ArmChange]] = {}  # to be made just before that quote
        self.overridden = quotes.override == quotes.override
        self.override_arm = np.zeros(len(quotes.row), np.int64)
        self.in_range: Bools | None = None  # which quotes are priced within a range, unless none is
        # By quote, the coefficients that its product needs from then on, where that is more than before.
        self.coefficients = _more_coefficients(products, quotes, self.overridden)
        ladders = self._find_ranges(products, quotes)
        own_arm = self.overridden if self.in_range is None else self.overridden & ~self.in_range
        if not (quotes.menus or ladders or some(own_arm)):
            return
        needs_allocator = self._find_known_arms(products, quotes, own_arm)
        needs_allocator[[*quotes.menus, *ladders]] = True
        # The allocator may move a product's arms, so it takes all of that product's overrides.
        needs_allocator |= own_arm & np.isin(quotes.row, quotes.row[needs_allocator])
        special = needs_allocator.nonzero()[0].tolist()
        allocators: dict[int, ArmAllocator] = {}
        rows, overrides = quotes.row[special].tolist(), quotes.override[special].tolist()
        for index, row, override in zip(special, rows, overrides, strict=True):
            allocator = allocators.get(row) or allocators.setdefault(row, products.allocator(row))
            menu: Menu = ()
            if index in quotes.menus:
                menu = candidate_prices(products.rules[row], quotes.menus[index])
                self.menus[index] = allocator.for_menu(menu)
            if index in ladders:
                allocator.for_ladder(ladders[index])
            elif override == override:
                self.override_arm[index] = allocator.for_override(override, menu)
            if allocator.changes:
                self.changes[index], allocator.changes = allocator.changes, []

    def ranges(self, index: Ints) -> PriceRange:
        return self._ranges.take(self._position.take(index))

    def _find_known_arms(self, products: Products, quotes: Quotes, overrides: Bools) -> Bools:
        """Returns those of `overrides` whose price has no arm yet."""
        index, unknown = overrides.nonzero()[0], overrides.copy()
        for table, part in products.by_table(quotes.row.take(index)):
            at = index[part]
            table_row = products.arrays["table_row"].take(quotes.row.take(at))
            price = quotes.override.take(at)[:, None]
            matches = (table.arrays["price"].take(table_row, axis=0) == price) & (price > 0)
            self.override_arm[at], unknown[at] = matches.argmax(axis=1), ~some_in_row(matches)
        return unknown

    def _find_ranges(self, products: Products, quotes: Quotes) -> dict[int, Menu]:
        """Returns the moves of ladders, by quote."""
        in_range = products.records.field("rung_spacing", quotes.row) > 0
        if quotes.menus:
            in_range[list(quotes.menus)] = False
        if not some(in_range):
            return {}
        index = np.flatnonzero(in_range)
        rules = products.records.take(quotes.row.take(index))[:, None]
        self.in_range, self._position = in_range, in_range.cumsum() - 1
        self._ranges = price_range(rules, quotes.cost.take(index)[:, None] * rules["gross"])
        return plan_ladders(products, quotes, index, self._ranges)


def _more_coefficients(products: Products, quotes: Quotes, overridden: Bools) -> dict[int, int]:
    if quotes.context is None and not some(overridden):
        return {}
    features = np.zeros(len(quotes.row), np.int64)
    if quotes.context is not None:
        features = ((quotes.context != 0) * np.arange(1, quotes.context.shape[1] + 1)).max(axis=1, initial=0)
    needed = np.where(overridden | (features > 0), coefficients.FEATURES.start + features, 0)
    kept = np.array([table.coefficients for table in products.tables]).take(
        products.arrays["table"].take(quotes.row)
    )
    short = np.flatnonzero((kept > 0) & (needed > kept))
    more: dict[int, int] = {}
    by_row: dict[int, int] = {}
    for quote, row, count in zip(
        short.tolist(), quotes.row[short].tolist(), needed[short].tolist(), strict=True
    ):
        if count > by_row.get(row, 0):
            more[quote] = by_row[row] = count
    return more


class RangeBounds(NamedTuple):
    """What candidates from a range have beyond those from a menu. No price that a guard bars is listed."""

    within: PriceRange
    low_guard: Ints  # columns: the guard that allows nothing below the first candidate, and above the last
    high_guard: Ints
    arm_prices: Floats


class Candidates(NamedTuple):
    """The prices that quotes of one table may choose among: a row per quote."""

    policy: Policy  # which scores them
    state: MenuRows
    rules: Array  # a column of `RULE_RECORD`s
    arms: Ints
    listed: Array
    cost: Floats  # with the tax added
    net_cost: Floats  # as quoted
    price: Floats
    verdict: guards.Verdict
    bounds: RangeBounds | None = None


def build_candidates(
    products: Products,
    table: PolicyTable,
    quotes: Quotes,
    index: Ints,
    allocation: ArmAllocation,
    rules: Array,
    last: LastPrice | None,
) -> Candidates:
    """Either all of these quotes are priced within a range, or none is.

    `last` may be None if none of the `rules` limits change.
    """
    table_row = products.arrays["table_row"].take(quotes.row.take(index))
    if allocation.in_range is not None and allocation.in_range[index[0]]:
        cost, last = quotes.cost.take(index)[:, None], last or LastPrice.unknown(len(index))
        return _from_range(table, table_row, rules, cost, allocation.ranges(index), last)
    return _from_menu(table, table_row, rules, quotes, index, allocation.menus, last)


def _from_menu(
    table: PolicyTable,
    table_row: Ints,
    rules: Array,
    quotes: Quotes,
    index: Ints,
    menus: dict[int, list[int]],
    last: LastPrice | None,
) -> Candidates:
    arms = table.arrays["menu"].take(table_row, axis=0).astype(np.int64)
    cost = quotes.cost.take(index)[:, None]
    if menus and (own := _among(index, menus)):
        arms[list(own)] = padded([menus[quote] for quote in own.values()], table.width, -1)
    if quotes.costs and (own := _among(index, quotes.costs)):
        cost = cost.repeat(table.width, axis=1)
        for at, quote in own.items():
            if costs := quotes.costs[quote]:
                cost[at] = sum(costs) / len(costs)
                cost[at, : len(costs)] = costs
    listed = arms >= 0
    arms *= listed
    state = MenuRows(table, table_row, arms)
    price = np.where(listed, state["price"], 1.0)
    gross_cost = cost * rules["gross"]
    verdict = guards.judge(rules, price, gross_cost, listed)
    if last:
        verdict = guards.limit_change(verdict, rules, price, *last)
    return Candidates(table.policy, state, rules, arms, listed, gross_cost, cost, price, verdict)


def _from_range(
    table: PolicyTable, table_row: Ints, rules: Array, cost: Floats, within: PriceRange, last: LastPrice
) -> Candidates:
    policy, gross_cost = table.policy, cost * rules["gross"]
    markup_price = gross_cost * rules["argument"] if policy.name == "markup" else None
    price, low_guard, high_guard = range_candidates(
        within, rules, markup_price, last.price[:, None], last.since[:, None]
    )
    arm_prices = table.arrays["price"].take(table_row, axis=0)
    if arms_in_range.knows_only_arms(policy):
        limited = rules["limits_change"] > 0
        whole = unlimited_candidates(within, rules) if some(limited) else price
        targets = arms_in_range.one_for_each_arm(arm_prices, whole)
        price = np.where(limited, price, targets)
        if some(limited):
            policy = arms_in_range.heading_for(policy, table, table_row, targets)
    listed = price < NONE
    price = np.where(listed, price, 1.0)
    arms = nearest_arms(arm_prices, price) * listed
    verdict = guards.Verdict(listed, np.zeros(price.shape, np.int8), within.unprofitable[:, 0])
    bounds = RangeBounds(within, low_guard, high_guard, arm_prices)
    state = MenuRows(table, table_row, arms)
    return Candidates(policy, state, rules, arms, listed, gross_cost, cost, price, verdict, bounds)


def _among(index: Ints, wanted: dict[int, list[int]] | dict[int, Menu]) -> dict[int, int]:
    return {at: quote for at, quote in enumerate(index.tolist()) if quote in wanted}


def build_offer(candidates: Candidates, turn: Ints, priced_before: Ints) -> Offer:
    rules = candidates.rules[:, 0]
    top = highest(candidates.price * candidates.listed)[:, 0]
    revenue = np.where(rules["max_revenue"] > 0, rules["max_revenue"], rules["max_units"] * top)
    return Offer(
        candidates.price,
        candidates.cost,
        candidates.listed,
        candidates.verdict.allowed,
        turn,
        priced_before,
        np.maximum(revenue, 1e-100),
        rules["argument"],
        _differs(candidates) if len(turn) > _FEW else None,
    )


def _differs(candidates: Candidates) -> Bools:
    cells, price = candidates.state.cells, candidates.price
    return np.concatenate([[True], some_in_row((cells[1:] != cells[:-1]) | (price[1:] != price[:-1]))])
