"""Past decisions, each with its chance and what it earned: what `compare` reasons from."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamer.core.base.catalog import Catalog
from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.rules.product_rules import Menu
from streamer.replay.evaluation.disk_arrays import ArrayWriter, blocks, mask
from streamer.replay.files.history import History

# Those of `Logged` that have a value for each decision.
ROW_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("product", "group", "menu", "first"), np.int64),
    **dict.fromkeys(("time", "cost", "price", "units", "exposure", "profit", "probability", "tax"), float),
    "sold_out": bool,
}


class Picks(NamedTuple):
    """What another policy would have charged at each decision."""

    price: Floats  # NaN where it would have named none
    cost: Floats
    chance: Floats  # that the logged policy gave this price; NaN where the log does not say

    def within(self, rows: slice) -> "Picks":
        return Picks(*(column[rows] for column in self))


@dataclass(frozen=True)
class Logged:
    """A row per decision, in order of time. The columns may be on disk: see `disk_arrays`."""

    names: list[str]
    product: Ints
    group: Ints  # rows of one group are alike but for their price; no group spans two products or segments
    time: Floats
    cost: Floats
    price: Floats
    units: Floats  # sold, before refunds
    exposure: Floats  # 1, or the periods on a shelf; 0 where no outcome came
    sold_out: Bools
    profit: Floats  # as booked, with coupons and refunds
    probability: Floats  # NaN where no policy chose the price, so that it stands under every policy
    menus: list[Menu]
    menu: Ints
    first: Ints  # where the row's menu begins in `chances` and `tiers`
    chances: Floats  # NaN where the log does not say
    tiers: Floats | None = None  # each price's own cost
    counted: bool = False  # the chances are shares counted in the log itself
    unattributed: float = 0.0  # the profit of sales that belong to no decision
    tax: Floats | float = 0.0  # the rate that prices include
    categories: dict[str, str] = field(default_factory=dict)  # by product, as its events named them
    segments: dict[int, str] = field(default_factory=dict)  # by group, where it has one

    def __len__(self) -> int:
        return len(self.product)

    @property
    def total_profit(self) -> float:
        return float(self.profit.sum()) + self.unattributed

    @cached_property
    def chosen(self) -> Bools:
        """The decisions that another policy could have made differently."""
        return mask(lambda probability: ~np.isnan(probability), self.probability)

    @property
    def trials(self) -> Floats:
        """An unanswered decision earned nothing, and that may depend on its price. It is a trial too."""
        return np.where(self.exposure > 0, self.exposure, 1.0)

    def blocks(self) -> Iterator[tuple[slice, "Logged"]]:
        """Stretches that are short enough to compute with."""
        columns = {name: column for name in ROW_COLUMNS if np.ndim(column := getattr(self, name))}
        for rows in blocks(len(self)):
            yield rows, replace(self, **{name: column[rows] for name, column in columns.items()})

    def picks(self, price: Floats) -> Picks:
        """Look up the cost and the chance of one price per decision. Off the menu it had no chance."""
        cost, chance = ArrayWriter(float), ArrayWriter(float)
        for rows, block in self.blocks():
            picks = block._picks(price[rows])
            cost.append(picks.cost)
            chance.append(picks.chance)
        return Picks(price, cost.finish(), chance.finish())

    def _picks(self, price: Floats) -> Picks:
        cost, chance = self.cost.copy(), np.zeros(len(self))
        for menu, rows in rows_by(self.menu):
            prices = np.array(self.menus[menu])
            if not prices.size:
                continue
            order = np.argsort(prices)
            position = order[np.searchsorted(prices[order], price[rows]).clip(max=len(prices) - 1)]
            listed = prices[position] == price[rows]
            rows, slots = rows[listed], (self.first[rows] + position)[listed]
            chance[rows] = self.chances[slots]
            if self.tiers is not None:
                cost[rows] = self.tiers[slots]
        chance[self.probability == 1] = 0
        return Picks(price, cost, np.where(price == self.price, self.probability, chance))


def rows_by(codes: Ints) -> Iterator[tuple[int, Ints]]:
    """Each code, with its rows in their order."""
    order = np.argsort(codes, kind="stable")
    values, starts = np.unique(codes[order], return_index=True)
    return zip(values.tolist(), np.split(order, starts[1:]), strict=False)


def logged_from_history(history: History, catalog: Catalog, randomised: bool) -> Logged:
    """Take each row as one decision. A group's menu is the prices that it shows.

    With `randomised`, and no probability column, a price's chance is its share of its group.
    """
    shelf = np.unique(history.product * len(history.segments) + history.segment, return_inverse=True)[1]
    keys = shelf * (history.group.max() + 1) + history.group
    _, firsts, group = np.unique(keys, return_index=True, return_inverse=True)
    offer = history.units >= 0
    counted = randomised and history.probability is None
    probability = np.full(len(history), np.nan)
    if history.probability is not None:
        probability[offer] = history.probability[offer]
    menus, chances = [], []
    for _, rows in rows_by(group):
        rows = rows[offer[rows]]
        prices, position, counts = np.unique(history.price[rows], return_inverse=True, return_counts=True)
        menus.append(tuple(prices.tolist()))
        chances.append(counts / len(rows) if counted else np.full(len(prices), np.nan))
        if counted:
            probability[rows] = chances[-1][position]
    return Logged(
        names=history.names,
        product=history.product,
        group=group,
        time=history.time,
        cost=history.cost,
        price=history.price,
        units=history.units.clip(min=0),
        exposure=offer.astype(float),
        sold_out=history.sold_out,
        profit=history.profit(catalog),
        probability=probability,
        menus=menus,
        menu=group,
        first=np.cumsum([0, *map(len, menus)])[group],
        chances=np.concatenate(chances),
        counted=counted,
        tax=history.tax(catalog),
        categories=dict(zip(history.names, history.categories, strict=True)),
        segments={at: history.segments[code] for at, code in enumerate(history.segment[firsts]) if code},
    )
