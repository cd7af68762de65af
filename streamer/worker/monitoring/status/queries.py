"""What the page asks the worker. Each answer is a small copy, quick to make."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from streamer.core.base.catalog import Terms
from streamer.core.base.controls import Controls
from streamer.core.events.types import Decision
from streamer.core.shop import Shop
from streamer.core.state.books import Account
from streamer.pricing.bandit import PriceDemand, PriceExplanation
from streamer.pricing.base.bandit_io import Floats, Menu
from streamer.pricing.regret.estimates import Estimate, Totals
from streamer.pricing.rules.product_rules import MAX_MENU, Rules
from streamer.worker.monitoring.demand_curve import demand_at
from streamer.worker.monitoring.status.listing import PAGE_SIZE, Page
from streamer.worker.monitoring.status.recent_decisions import Recent
from streamer.worker.monitoring.summary.lines import Line, lines_of
from streamer.worker.monitoring.summary.record import Summary
from streamer.worker.monitoring.summary.sweep import Sweep
from streamer.worker.state.in_force import furthest
from streamer.worker.state.partition import Partition

COSTS = 240  # at which the best price is worked out
COST_REACH = 0.25  # with no menu, demand is known only near today's prices: so far to each side of the cost


class Figures(NamedTuple):
    """Of the time since going live, or of the history that a warm start brought."""

    profit: float
    regret: Estimate
    uplift: Estimate


class Overview(NamedTuple):
    summaries: dict[int, Summary]  # of this worker's partitions
    controls: Controls


class Segment(NamedTuple):
    name: str  # empty for the decisions that had none
    decisions: int
    units: float
    profit: float
    price: float | None  # its last
    demand: PriceDemand | None  # at that price


class Choice(NamedTuple):
    """What the visitor asked to see of a product."""

    cost: float | None = None  # by default, the latest decision's
    segment: str = ""  # by default the first on the page, and the decisions that had none come first
    page: str = ""  # of the segments; by default, the one with `segment`


class Product(NamedTuple):
    line: Line
    latest: list[Decision]
    terms: Terms
    live: Figures
    history: Figures
    segments: list[Segment]  # one page of them
    page: Page
    segment: str  # that all the rest is about
    demand: list[PriceDemand]
    best_prices: list[tuple[float, float | None]]  # by cost
    cost: float | None  # that `next_decision` is for
    next_decision: list[PriceExplanation]


def overview(sweep: Sweep, partitions: Mapping[int, Partition], recent: Recent) -> Overview:
    """The totals are of this moment, and the lines as the sweep left them."""
    lines = {number: swept.lines for number, swept in sweep.partitions.items()}
    return Overview(
        {number: Summary.of_partition(each, lines.get(number, ())) for number, each in partitions.items()},
        furthest(each.in_force for each in partitions.values()).controls,
    )


def product(name: str, choice: Choice, partitions: Mapping[int, Partition], recent: Recent) -> Product | None:
    """None if there is no such product here, or it has no such segment."""
    if (shop := _shop_of(name, partitions)) is None:
        return None
    whole, bandit = shop.products[name], shop.bandit
    accounts = {each.segment or "": each for each in whole.accounts}
    names = sorted(accounts, key=str.casefold)
    if choice.segment and choice.segment not in accounts:
        return None
    own_page = names.index(choice.segment) // PAGE_SIZE + 1 if choice.segment else 1
    page = Page.asked_for(choice.page or str(own_page), len(names))
    segment = choice.segment or names[page.start]
    listed = [accounts[each] for each in names[page.start : page.stop]] if any(names) else []

    account = accounts[segment]
    latest = recent.in_segment(name, segment) or _remembered([account])
    rules, demand = account.terms.rules, bandit.demand(account.row)
    menu = _menu(rules, demand, latest)
    cost, tiers = choice.cost, None
    if cost is None and latest:
        cost, tiers = latest[0].cost, latest[0].costs if latest[0].prices else None
    explained = []
    if menu and cost is not None:
        offered = None if rules.has_range and not tiers else menu
        explained = sorted(bandit.explain(account.row, tiers or cost, offered, time.time()))
    costs = _costs(rules, menu, latest) if menu else np.empty(0)
    prices = bandit.price_map(account.row, costs).tolist() if menu else []
    rows, [line] = np.array(whole.rows), lines_of(shop, [whole])
    return Product(
        line=line,
        latest=latest or _remembered(whole.accounts),
        terms=account.terms,
        live=Figures(line.profit, *Totals.of([bandit.since_going_live(rows)])),
        history=Figures(whole.history_profit, *Totals.of([bandit.history(rows)])),
        segments=[_segment(shop, each) for each in listed],
        page=page,
        segment=segment,
        demand=demand,
        best_prices=[
            (at, None if math.isnan(p) else p) for at, p in zip(costs.tolist(), prices, strict=True)
        ],
        cost=cost,
        next_decision=explained,
    )


def _shop_of(name: str, partitions: Mapping[int, Partition]) -> Shop | None:
    return next((each.shop for each in partitions.values() if name in each.shop.products), None)


def _menu(rules: Rules, demand: Sequence[PriceDemand], latest: Sequence[Decision]) -> Menu:
    menu = (latest[0].prices if latest else None) or rules.prices
    return menu or tuple(dict.fromkeys(at.price for at in demand))[:MAX_MENU]


def _costs(rules: Rules, menu: Menu, latest: Sequence[Decision]) -> Floats:
    if not rules.has_range:
        return np.linspace(0, max(menu), COSTS + 1)
    fitting = math.sqrt(min(menu) * max(menu) / math.prod(rules.markups)) / (1 + rules.tax)
    middle = (latest[0].cost if latest else 0.0) or fitting
    return middle * np.linspace(1 - COST_REACH, 1 + COST_REACH, COSTS + 1)


def _remembered(accounts: Sequence[Account]) -> list[Decision]:
    """The last decision of these, as far as the state keeps it. Its probability is not known."""
    known = [(latest, account) for account in accounts if (latest := account.latest)]
    if not known:
        return []
    last, account = max(known, key=lambda pair: pair[0].time)
    price = None if last.reason == "unprofitable" else last.price
    made = last.id, account.name, last.cost, price, math.nan, account.terms.rules.policy, last.reason, None
    time = datetime.fromtimestamp(last.time, UTC)
    return [Decision(*made, time, last.prices, costs=last.costs, segment=account.segment)]


def _segment(shop: Shop, account: Account) -> Segment:
    last, curve = float(shop.bandit.last_prices(np.array([account.row]))[0]), shop.bandit.demand(account.row)
    price = None if math.isnan(last) else last
    demand = demand_at(curve, price) if price and curve else None
    profit = account.profit - account.history_profit
    return Segment(account.segment or "", account.decisions, account.units, profit, price, demand)
