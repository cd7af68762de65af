"""Draws the prices of a wave's quotes. Nothing is recorded here, so a quote can be drawn more than once."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import BY_POLICY, HELD_OUT_CUSTOMER, Bools, Floats, Ints, Quotes
from streamer.pricing.base.linalg import some, some_in_row
from streamer.pricing.base.table import Array
from streamer.pricing.engine import propensity
from streamer.pricing.engine.baseline import BaselinePrices, guarded_baseline
from streamer.pricing.engine.batch_plan import BatchPlan, Runs
from streamer.pricing.engine.candidates import ArmAllocation, Candidates, build_candidates, build_offer
from streamer.pricing.engine.last_price import Chains, LastPrice
from streamer.pricing.policies.policy import Offer
from streamer.pricing.store.products import PolicyTable, Products


class Draw(NamedTuple):
    candidates: Candidates
    quotable: Bools  # the guards allow some price
    offer: Offer
    propensities: propensity.Propensities
    sample: propensity.Sample
    pick: Floats  # the policy's; NaN for none
    baseline: BaselinePrices | None  # None if the baseline prices none of these quotes
    price: Floats  # that goes out


class Drawing(NamedTuple):
    """For one batch. `chosen` is as in `Bandit.run`."""

    products: Products
    quotes: Quotes
    allocation: ArmAllocation
    plan: BatchPlan
    chosen: Floats | None

    def draw(self, table: PolicyTable, index: Ints) -> Draw:
        """For quotes that are grouped by product, as if one by one."""
        row = self.quotes.row.take(index)
        rules = self.products.records.take(row)[:, None]
        if not some(rules["limits_change"]):
            return self._draw(table, index, rules, None)
        chains = Chains(self.products, row, self.quotes.time.take(index), rules)
        first = self._draw(table, index, rules, chains.last())

        def again(part: Ints, last: LastPrice) -> Floats:
            drawn = self._draw(table, index[part], rules[part], last, first.offer.priced_before[part])
            return self._shown(index[part], drawn)

        if not chains.settle(self._shown(index, first), again):
            return first
        return self._draw(table, index, rules, chains.last(), first.offer.priced_before)

    def _draw(
        self,
        table: PolicyTable,
        index: Ints,
        rules: Array,
        last: LastPrice | None,
        priced_before: Ints | None = None,
    ) -> Draw:
        quotes, overridden = self.quotes, self.allocation.overridden.take(index)
        candidates = build_candidates(self.products, table, quotes, index, self.allocation, rules, last)
        quotable = some_in_row(candidates.verdict.allowed)
        if priced_before is None:
            row = quotes.row.take(index)
            priced_before = self.products.arrays["asked"].take(row) + Runs(row).before(quotable | overridden)
        offer = build_offer(candidates, self.plan.turn.take(index), priced_before)
        propensities = propensity.compute(candidates.policy, candidates.state, offer, rules["explore"])
        sample = propensity.sample(propensities, quotes.seed.take(index))
        price = pick = np.where(quotable, candidates.price.take(sample.cell), np.nan)
        baseline = None
        if quotes.priced_by is not None and some((priced_by := quotes.priced_by.take(index)) != BY_POLICY):
            last_price, since = last or LastPrice.unknown(len(index))
            last_price = np.where(priced_by == HELD_OUT_CUSTOMER, np.nan, last_price)
            cost = quotes.cost.take(index) * rules["gross"][:, 0]
            baseline = guarded_baseline(candidates, cost, last_price, since)
            price = np.where(priced_by == BY_POLICY, pick, baseline.price)
        if self.chosen is not None:
            price = self.chosen.take(index)
        if some(overridden):
            price = np.where(overridden, quotes.override.take(index), price)
        return Draw(candidates, quotable, offer, propensities, sample, pick, baseline, price)

    def _shown(self, index: Ints, draw: Draw) -> Floats:
        """The prices that become their product's last."""
        if self.quotes.priced_by is None:
            return draw.price
        return np.where(self.quotes.priced_by.take(index) == HELD_OUT_CUSTOMER, np.nan, draw.price)
