"""Read-only views of what has been learned: demand, regret, and why a price would be chosen."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import NO_OUTCOMES, Floats, Ints, Menu, Quotes
from streamer.pricing.base.table import Array, ScratchRows
from streamer.pricing.engine import propensity
from streamer.pricing.engine.batch_plan import BatchPlan
from streamer.pricing.engine.candidates import ArmAllocation, build_candidates, build_offer
from streamer.pricing.engine.last_price import Chains
from streamer.pricing.model import sufficient_stats
from streamer.pricing.model.coefficients import SLOPE
from streamer.pricing.regret import estimates, interpolation, posterior_regret
from streamer.pricing.rules import guards
from streamer.pricing.rules.price_range import price_range
from streamer.pricing.rules.range_candidates import NONE, unlimited_candidates
from streamer.pricing.store.products import Products


class PriceDemand(NamedTuple):
    """Units per unit of exposure at a price, or at nearby ones merged, with a 90% interval."""

    price: float
    outcomes: int
    demand: float
    lower: float
    upper: float


class PriceExplanation(NamedTuple):
    price: float
    outcomes: int
    demand: float
    lower: float
    upper: float
    expected_profit: float
    chance: float  # the propensity
    guard: str | None  # the setting that rules this price out


def demand(products: Products, row: int) -> list[PriceDemand]:
    table, table_row = products.locate(row)
    state = ScratchRows(table, np.array([table_row]))
    used = state["price"][0] > 0
    prices = np.where(
        state["offset"][0] == 0, state["price"][0], _rounded(np.exp(sufficient_stats.log_prices(state)[0]))
    )
    outcomes, *figures = np.array(_demand(products, row)).T
    # Merged prices are shown at their mean, where demand is not quite that at their arm's own price.
    at_mean = interpolation.matrix(state["price"], np.where(used, prices, 1)[None])[0] @ np.transpose(figures)
    return sorted(
        PriceDemand(float(prices[arm]), int(outcomes[arm]), *at_mean[arm].tolist())
        for arm in used.nonzero()[0]
    )


def since_going_live(products: Products, rows: Ints) -> Floats:
    amounts = np.empty((len(rows), *estimates.SHAPE))
    for table, part in products.by_table(rows):
        settled = posterior_regret.settled(products.state(table, rows[part]))
        amounts[part] = settled + products.unsettled(table, rows[part])
    return _without_tax(products, rows, amounts)


def history(products: Products, rows: Ints) -> Floats:
    amounts = np.empty((len(rows), *estimates.SHAPE))
    for table, part in products.by_table(rows):
        amounts[part] = products.state(table, rows[part])["history"]
    return _without_tax(products, rows, amounts)


def _without_tax(products: Products, rows: Ints, amounts: Floats) -> Floats:
    return estimates.scaled(amounts, 1 / products.records.field("gross", rows))


def explain(alone: Products, cost: float | Menu, menu: Menu | None, time: float) -> list[PriceExplanation]:
    """`alone` holds a copy of one product, which this brings to the point of its next decision."""
    counters, index = alone.arrays, np.zeros(1, np.int64)
    costs = {0: cost} if isinstance(cost, tuple) else {}
    quotes = _quotes(np.array([np.mean(cost)]), time)._replace(menus={0: menu} if menu else {}, costs=costs)
    allocation = ArmAllocation(alone, quotes)
    alone.apply(0, allocation.changes.get(0, ()))
    table, _ = alone.locate(0)
    by_arm = _demand(alone, 0)
    if time == np.inf:  # on the day of its last decision
        quotes = quotes._replace(time=counters["day"][:1] * 86_400.0)
    plan = BatchPlan(alone, quotes, NO_OUTCOMES, [], None)
    quotes = quotes._replace(time=np.array([time]))
    if plan.due[0]:
        alone.refit(table, index)
    rules = alone.records.take(index)[:, None]
    last = Chains(alone, index, quotes.time, rules).last()
    candidates = build_candidates(alone, table, quotes, index, allocation, rules, last)
    offer = build_offer(candidates, plan.turn, counters["asked"][:1])
    propensities = propensity.compute(
        candidates.policy, candidates.state, offer, candidates.rules["explore"]
    ).mixed[0]
    margin = (candidates.price / candidates.rules["gross"] - candidates.net_cost)[0]
    arms: list[int] = candidates.arms[0, candidates.listed[0]].tolist()
    barred_by = (candidates.verdict.barred_by * ~candidates.verdict.allowed)[0]
    # A price within a range sells otherwise than its arm's, by the policy's slope.
    state, price = candidates.state, np.where(candidates.listed, candidates.price, candidates.state["price"])
    expected = table.policy.expected_demand(state, price, 0 * price, None)
    factors = np.divide(expected, state["demand"], np.ones_like(price), where=expected != state["demand"])[0]
    explained = []
    for at, arm in enumerate(arms):
        outcomes, *figures = by_arm[arm]
        mean, lower, upper = (float(figure * factors[at]) for figure in figures)
        profit, chance, guard = mean * float(margin[at]), float(propensities[at]), guards.NAMES[barred_by[at]]
        explained.append(
            PriceExplanation(float(price[0, at]), outcomes, mean, lower, upper, profit, chance, guard)
        )
    return explained


def price_map(products: Products, row: int, costs: Floats) -> Floats:
    table, table_row = products.locate(row)
    rules = products.records.take(np.full((len(costs), 1), row))
    costs = costs * rules["gross"][:, 0]
    if products.rules[row].has_range and len(costs):
        return _best_in_range(products, row, rules, costs[:, None])
    menu = table.arrays["menu"][table_row]
    arms = menu[menu >= 0] if menu[0] >= 0 else table.arrays["price"][table_row].nonzero()[0]
    if not len(arms):
        return np.full(len(costs), np.nan)
    price = np.tile(table.arrays["price"][table_row, arms], (len(costs), 1))
    allowed = guards.judge(rules, price, costs[:, None], price > 0).allowed
    expected = np.array([by_arm[1] for by_arm in _demand(products, row)])[arms]
    best = np.where(allowed, expected * (price - costs[:, None]), -np.inf).argmax(axis=1)
    return np.where(allowed.any(axis=1), price[0, best], np.nan)


def _best_in_range(products: Products, row: int, rules: Array, costs: Floats) -> Floats:
    price = unlimited_candidates(price_range(rules, costs), rules)
    by_arm = np.array([(at.price, at.demand) for at in demand(products, row)])
    if not len(by_arm):
        return np.full(len(costs), np.nan)
    price[price == NONE] = np.nan
    at, known = np.log(by_arm).T
    # Past the highest arm demand must go on falling, or the highest price of all would look best.
    slope = min((known[-1] - known[-2]) / (at[-1] - at[-2]), 0) if len(at) > 1 else SLOPE.mean
    expected = np.exp(np.interp(np.log(price), at, known) + slope * np.maximum(np.log(price) - at[-1], 0))
    best = np.nan_to_num(expected * (price - costs), nan=-np.inf).argmax(axis=1)
    return np.asarray(price[np.arange(len(price)), best])


def _demand(products: Products, row: int) -> list[tuple[int, float, float, float]]:
    """By arm: outcomes, and demand at the product's average traffic with its interval."""
    table, _ = products.locate(row)
    state = products.state(table, np.array([row]), ScratchRows)
    posterior = table.policy.fit_posterior(state)
    mean, half_width = (
        posterior.mean[0],
        posterior_regret.Z90 * np.sqrt(np.abs(posterior.covariance[0].diagonal())),
    )
    figures = np.exp(np.clip([mean, mean - half_width, mean + half_width], -60, 60))
    outcomes = np.maximum(state["outcomes"][0], 0).astype(np.int64)
    return list(zip(outcomes.tolist(), *figures.tolist(), strict=True))


def _quotes(cost: Floats, time: float) -> Quotes:
    return Quotes(
        np.zeros(1, np.int64), cost, np.array([time]), np.zeros(1, np.uint64), cost * np.nan, {}, {}
    )


def _rounded(prices: Floats) -> list[float]:
    return [float(f"{price:.4g}") for price in prices]
