"""A bounded summary of past decisions, from which regret and uplift can be scored against any demand.

What the decisions earned is linear in demand, so a sum per price is exact. What the best price would
have earned depends on the cost alone, so a histogram of costs serves every price.
"""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.linalg import some
from streamer.pricing.base.table import Column, State, accumulate
from streamer.pricing.regret import estimates, interpolation

BINS = 16

# Of the decisions that are not yet settled. One's weight is its exposure, times traffic and context.
_OPEN = {
    "margin": Column(),  # of weight * (price - cost), at the price that went out
    "edge": Column(),  # the same, less the baseline's margin at the price that it would have chosen
    "scored": Column(()),  # decisions that count toward regret
    "ranged": Column(()),  # those that were priced within a range
    "offered": Column(),  # those in which this price was on the menu, within floor and ceiling
    "surcharge": Column(),  # over those, of this price's own cost less the mean cost
    "cost_weight": Column((BINS,)),
    "cost_sum": Column((BINS,)),
    "cost_squares": Column((BINS,)),
}
# Of the scored decisions since demand last changed, settled or not.
_REGIME = {
    "cost_moments": Column((3,)),  # of exposure * traffic, times 1, the cost and its square
    "extra_weight": Column(()),  # what traffic has added to their exposure
    "context_weight": Column(()),  # what context has added to that
}
COLUMNS = {
    **_OPEN,
    **_REGIME,
    "cost_span": Column(()),  # the bins divide the costs from 0 to this evenly
    "traffic": Column((), fill=1),
    "settled": Column((2, 2)),  # regret and uplift that are scored for good: mean and variance
    "settled_shared": Column((2, 2)),  # their errors that other products share; see `estimates`
    "history": Column(estimates.SHAPE),  # regret and uplift from before the product went live
}


class Entries(NamedTuple):
    """A decision enters with an exposure of 1. An outcome that shows another exposure adds the difference."""

    order: Ints  # its position in the batch
    table_row: Ints
    arm: Ints
    price: Floats
    cost: Floats
    mean_cost: Floats
    exposure: Floats
    scored: Bools
    baseline_arm: Ints  # -1 if there is no baseline
    baseline_price: Floats
    baseline_margin: Floats
    context_effect: Floats  # a factor on demand


def enter(state: State, parts: list[Entries]) -> None:
    entries = parts[0]
    if len(parts) > 1:
        order = np.concatenate([part.order for part in parts]).argsort(kind="stable")
        entries = Entries(*(np.concatenate(column)[order] for column in zip(*parts, strict=True)))
    table_row, cost = entries.table_row, entries.mean_cost
    traffic = entries.exposure * state["traffic"].take(table_row)
    weight, margin = traffic * entries.context_effect, entries.price - entries.cost
    if some(compared := entries.baseline_arm >= 0):
        arm = np.stack([entries.arm, entries.baseline_arm], axis=1)[compared].ravel()
        price = np.stack([entries.price, entries.baseline_price], axis=1)[compared].ravel()
        amount = np.stack([weight * margin, -weight * entries.baseline_margin], axis=1)[compared].ravel()
        _add_at_prices(state, "edge", table_row[compared].repeat(2), arm, price, amount)
    traffic, weight = traffic * entries.scored, weight * entries.scored
    if some(extra := traffic - entries.exposure * entries.scored):
        np.add.at(state["extra_weight"], table_row, extra)
    if some(extra := weight - traffic):
        np.add.at(state["context_weight"], table_row, extra)
    for power, amounts in enumerate((traffic, traffic * cost, traffic * cost * cost)):
        accumulate(state["cost_moments"], 3 * table_row + power, amounts)
    _add_at_prices(state, "margin", table_row, entries.arm, entries.price, weight * margin)
    span = state["cost_span"].take(table_row)
    cells = table_row * BINS + (np.minimum(cost, span * 0.999) / span * BINS).astype(np.int64)
    accumulate(state["cost_weight"], cells, weight)
    accumulate(state["cost_sum"], cells, weight * cost)
    accumulate(state["cost_squares"], cells, weight * cost * cost)


def _add_at_prices(
    state: State, name: str, table_row: Ints, arm: Ints, price: Floats, amount: Floats
) -> None:
    """An amount at a price between two arms is shared out between them."""
    start = table_row * state[name].shape[1]
    if not some(between := state["price"].take(start + arm) != price):
        accumulate(state[name], start + arm, amount)
        return
    arms, weights = interpolation.neighbours(state["price"].take(table_row, axis=0), price[:, None])
    arms = np.where(between[:, None], arms[:, 0], arm[:, None])
    accumulate(state[name], (start[:, None] + arms).ravel(), (amount[:, None] * weights[:, 0]).ravel())


def exposure_per_weight(state: State) -> Floats:
    """A column. Times this, the weights stand for the average traffic and context."""
    with_traffic = np.maximum(state["cost_moments"][:, 0], 0) + 1e-9
    exposure, weight = with_traffic - state["extra_weight"], with_traffic + state["context_weight"]
    return np.asarray(np.maximum(exposure, 0) / np.maximum(weight, 1e-9))[:, None]


def share_at(state: State, table_row: int, arm: int) -> float:
    """Of the margins that are not yet settled, the share that rests on this arm's demand."""
    amounts = np.abs(state["margin"][table_row]) + np.abs(state["edge"][table_row])
    return float(amounts[arm] / (amounts.sum() + 1e-100))


def before_merge(state: State, table_row: int, arm: int, offset: float) -> None:
    """Restate an arm's sums for the arm that they are about to join, `offset` below it in log price."""
    for name in ("margin", "edge"):
        state[name][table_row, arm] *= interpolation.carried(np.array(offset))


def clear(state: State, regime_ends: bool = False) -> None:
    """Forget the decisions that have just been settled."""
    for name in (*_OPEN, *(_REGIME if regime_ends else ())):
        state[name] = np.zeros_like(state[name])
    state["cost_span"] = state["price"].max(axis=1)


def upgrade(state: State, table_rows: Ints) -> None:
    """Format 1 has no "cost_moments", and there the bins hold the same decisions."""
    bins = [state[name][table_rows].sum(axis=1) for name in ("cost_weight", "cost_sum", "cost_squares")]
    state["cost_moments"][table_rows] = np.stack(bins, axis=1)


def cover(state: State, table_row: int, price: float) -> None:
    """Widen the bins until they reach nearly to `price`, above which no cost is worth scoring."""
    span = state["cost_span"][table_row] or price
    while price > 1.5 * span:
        span *= 2
        for name in ("cost_weight", "cost_sum", "cost_squares"):
            bins = state[name][table_row]
            bins[: BINS // 2], bins[BINS // 2 :] = bins[::2] + bins[1::2], 0
    state["cost_span"][table_row] = span


def restart_uplift(state: State, table_row: int) -> None:
    state["edge"][table_row] = 0
    for name in ("settled", "settled_shared", "history"):
        state[name][table_row, 1] = 0


def order(quotes_before: Ints, outcome: Ints | int) -> Ints:
    """Sorts a batch's events: an outcome gives its index, and a quote counts itself and gives -1."""
    return (quotes_before << 32) + outcome


_USUAL = np.linspace(-1.7, 1.7, 7)
USUAL_SHARES = np.array([1, 2, 2, 2, 2, 2, 1]) / 12


def usual_costs(state: State) -> Floats:
    """A few costs that span those of past decisions. `USUAL_SHARES` weights them."""
    weight, costs, squares = state["cost_moments"].T[:, :, None]
    weight = np.maximum(weight, 1e-9)
    mean = costs / weight
    usual: Floats = mean + np.sqrt(np.maximum(squares / weight - mean**2, 0)) * _USUAL
    return usual
