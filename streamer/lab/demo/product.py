"""One simulated product: its wandering cost, and customers whose demand the worker does not know."""

from functools import partial

import numpy as np

from streamer.core.base.catalog import Catalog, Terms
from streamer.core.state.books import salt_of
from streamer.lab.shops.shop import WEEKDAYS
from streamer.pricing import policies
from streamer.pricing.base.bandit_io import Floats

USUAL_BASELINE = "markup:1.5"  # where the settings name none
USUAL_MARKUP = 1.5
BUYING = 0.25  # the share of visitors who buy at the usual price
ELASTICITIES = (1.1, 5.0)  # of categories. A markup of 1.5 is right only at 3
SHELF_VISITORS = 100  # a day, of the median product
RANGE_GRID = 60  # without a menu, the best price is sought among this many
COST_CYCLES = np.array([9.0, 23.0, 61.0, 150.0])  # days


class SimulatedProduct:
    """All but the luck of its sales follows from its name and the settings, so every run meets the same one.

    Days are counted from the first simulated one, when the cost is the usual one.
    """

    def __init__(self, name: str, terms: Terms, seed: int, category_elasticity: float) -> None:
        self.name, self.terms = name, terms
        rules, rng = terms.rules, np.random.default_rng(salt_of(seed, name) % 2**64)  # a seed has no sign
        self._rng = rng
        self._gross = 1 + rules.tax
        self._menu: Floats = np.array(sorted(rules.prices))
        rule, self._baseline_argument = policies.parse(rules.baseline or USUAL_BASELINE)
        self._has_fixed_baseline = rule.name == "fixed"
        if rules.prices:
            low, high = self._menu[0], self._menu[-1]
            self._usual_price = low + max(high - low, 0.2 * low) * rng.uniform(0.3, 0.5)
            # A menu is there for costs that swing widely.
            self._usual_cost, cost_swing = 0.7 * low / self._gross, 0.2
        else:
            self._usual_price = rules.current_price or rng.lognormal(2.5, 0.6)
            markup = USUAL_MARKUP if self._has_fixed_baseline else self._baseline_argument
            self._usual_cost, cost_swing = self._usual_price / self._gross / markup, 0.04
        self._cost_swings = rng.normal(0, cost_swing, len(COST_CYCLES))
        self._elasticity = category_elasticity * rng.lognormal(0, 0.15)
        self._visitors = min(max(rules.max_units, 1), 1000)
        if terms.feedback == "shelf" and self._visitors == 1:
            self._visitors = SHELF_VISITORS * rng.lognormal(0, 0.5)

        self.price: float | None = None
        self.old_price = self.best_price = 0.0  # at the latest cost
        # As expected, without the luck of the sales.
        self.profit = self.baseline_profit = self.regret = 0.0

    def cost_on(self, day: float) -> float:
        swing = self._cost_swings @ np.sin(2 * np.pi * day / COST_CYCLES)
        cost = self._usual_cost * np.exp(swing)
        return float(round(cost, 2) if cost >= 0.5 else f"{cost:.2g}")

    def baseline_price(self, cost: float) -> float:
        """What the old rule would charge, guards aside."""
        if self._has_fixed_baseline:
            return self._baseline_argument
        wanted, endings = self._baseline_argument * cost * self._gross, self.terms.rules.endings
        if not len(self._menu) and not endings:
            return round(wanted, 2)
        near = (
            self._menu if len(self._menu) else np.add.outer(wanted // 1 + np.arange(-1, 2), endings).ravel()
        )
        return round(float(near[np.abs(near - wanted).argmin()]), 9)

    def sell(self, price: float | None, cost: float, weekday: int) -> int:
        """The units that one decision sells: in a day on the shelf, and otherwise to those who asked."""
        on_shelf = self.terms.feedback == "shelf"
        self.price = price or (self.price if on_shelf else None)
        if self.price is None:
            return 0
        visitors = self._visitors * WEEKDAYS[weekday] if on_shelf else self._visitors // 1
        self.old_price = self.baseline_price(cost)
        prices = np.r_[self.price, self.old_price, self._offered(cost)]
        against = np.exp(np.minimum(self._elasticity / (1 - BUYING) * (prices / self._usual_price - 1), 100))
        buying = BUYING / (
            BUYING + (1 - BUYING) * against
        )  # logistic, with that elasticity at the usual price
        profit = visitors * buying * (prices / self._gross - cost)
        self.best_price = float(prices[profit.argmax()])
        self.profit += float(profit[0])
        self.baseline_profit += float(profit[1])
        self.regret += float(profit.max() - profit[0])
        came = self._rng.poisson(visitors) if on_shelf else int(visitors)
        return int(self._rng.binomial(came, buying[0]))

    def reseed(self, day: int) -> None:
        """So that a run which goes on from an earlier one does not repeat its luck."""
        self._rng = np.random.default_rng([int(self._rng.integers(2**63)), day])

    def _offered(self, cost: float) -> Floats:
        if len(self._menu):
            return self._menu
        return np.asarray(np.linspace(*self.terms.rules.markups, RANGE_GRID) * cost * self._gross)


def simulated_products(catalog: Catalog) -> dict[str, SimulatedProduct]:
    """Those that can be priced with no menu in their events."""
    terms = {name: catalog.terms(name) for name in catalog.products}
    # A category's customers are alike, which is what lets its products learn from each other.
    categories = sorted({each.category for each in terms.values()}, key=partial(salt_of, catalog.seed))
    evenly_spread = np.geomspace(*ELASTICITIES, 2 * len(categories) + 1)[1::2].tolist()
    elasticities = dict(zip(categories, evenly_spread, strict=True))
    return {
        name: SimulatedProduct(name, each, catalog.seed, elasticities[each.category])
        for name, each in terms.items()
        if each.rules.prices or each.rules.has_range
    }
