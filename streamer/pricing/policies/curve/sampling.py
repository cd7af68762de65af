"""How `curve` chooses: tempered Thompson sampling, with an upper confidence bonus.

Draws that are narrower than the posterior waste less among prices that are all well known. In return a seldom
tried price gets the benefit of the doubt, so that early bad luck, or a curve of unusual shape, cannot bury
it.
"""

import numpy as np

from streamer.pricing.base import normal_draws
from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.base.linalg import (
    clamp,
    outer,
    product,
    side_by_side,
    some,
    square_root,
    times,
    total,
)
from streamer.pricing.base.table import WIDTH, Array, Column, State
from streamer.pricing.model import design
from streamer.pricing.policies.curve import pending_sums
from streamer.pricing.policies.curve.filter import Refit
from streamer.pricing.policies.policy import Offer
from streamer.pricing.regret import decision_stats
from streamer.pricing.tracing.arrays import untraced

# The width of the draws, as a share of the posterior's. It is more where a trial also teaches other products,
# most of all while they know little.
TEMPERATURE, WHEN_SHARING, WHEN_ALL_ARE_NEW = 0.22, 0.15, 0.9
OPTIMISM, MOST_OPTIMISM = 0.42, 1.5  # the bonus in standard deviations, and its limit in log demand
# Trying a price costs next to nothing while it has had less than this share of the outcomes.
NEGLIGIBLE_SHARE = 1 / 400
DISCREPANCY = 0.12  # the variance by which an untried price's log demand may defy the model
# With next to no sales, no price can be told from another, and all those tried may be too high. So the slope
# is taken for steeper once there have been this many outcomes, until sales come.
PATIENCE = 30.0

COLUMNS = {
    "optimistic": Column(dtype=np.float32, summed=False),  # log demand, with the bonus
    # These turn normal draws into those of log demand at each arm, and of the slope between arms.
    "arm_draws": Column((WIDTH, WIDTH), np.float32, summed=False),
    "slope_draws": Column((1, WIDTH), np.float32),
    "most_demand": Column((1, 1), np.float32),  # in logs: `max_units`, while no outcome has sold more
}

_rotation = untraced(normal_draws.rotation)


def score(state: State, offer: Offer) -> Array:
    """Log profit under each draw."""
    factor, log_demand = state["arm_draws"], state["optimistic"]
    price = np.where(offer.listed, offer.price, state["price"])
    if some(price != state["price"]):
        deviation = _deviation(state, price)
        log_demand = log_demand + times(deviation, state["coefficients"]).astype(np.float32)
        factor = factor + deviation[:, :, :1].astype(np.float32) * state["slope_draws"]
    if offer.differs is None:
        by_price = _log_demand_draws(factor, log_demand, state["most_demand"])
    else:
        distinct = (each[offer.differs] for each in (factor, log_demand, state["most_demand"]))
        by_price = _log_demand_draws(*distinct).take(offer.differs.cumsum() - 1, axis=1)
    log_margin = np.log(np.maximum(offer.price - offer.cost, 1e-60))
    by_price += log_margin.T.astype(np.float32, order="C")[:, :, None]
    return by_price.swapaxes(0, 1)


def _log_demand_draws(factor: Array, mean: Array, most: Array) -> Array:
    """By price, row and draw. In that order NumPy compares the prices fastest."""
    draws = np.empty((*mean.shape[::-1], normal_draws.DRAWS), np.float32)
    np.matmul(factor, normal_draws.normals(factor.shape[2]), out=draws.swapaxes(0, 1))
    draws += mean.T.copy()[:, :, None]
    return np.asarray(np.minimum(draws, most[:, 0], out=draws))


def expected_demand(state: State, price: Floats, cost: Floats, context: Floats | None) -> Floats:
    """A cost of 0 stands for the usual one."""
    if context is None and not (some(price != state["price"]) or some(state["usual_cost"])):
        return state["demand"]
    relative_cost = design.relative_cost(cost, state["usual_cost"])
    deviation = _deviation(state, price, relative_cost, None if context is None else context[:, None, :])
    return state["demand"] * pending_sums.effect(deviation, state["coefficients"][:, None, :])


def _deviation(
    state: State, price: Floats, cost: Floats | float = 0.0, context: Floats | None = None
) -> Floats:
    """Of each price's regressors from its arm's."""
    reference, count = state["reference"], state["coefficients"].shape[1]
    own = design.regressors(design.transformed(price, reference), count, cost, context=context)
    return own - design.regressors(design.transformed(state["price"], reference), count)


def prepare(state: State, refit: Refit) -> None:
    """Write what `score` reads."""
    new, prior = refit.new, refit.prior
    rows, width = new.u.shape
    slope_error, slope_variance = refit.dynamics.suspicion.slope_error()
    lever = side_by_side(new.u - new.pivot, np.ones((rows, 1)))
    outcomes, sales = (np.maximum(total(state[name]), 0) for name in ("outcomes", "units"))
    steeper = np.log1p(outcomes / PATIENCE) / (1 + sales / new.noise.scale)
    mean = refit.posterior.mean + (slope_error - steeper) * lever[:, :width]
    mean += np.minimum(refit.uncertainty, 1) / 2 * prior.company  # the log of its mean, not its median
    state["optimistic"] = mean + _bonus(state, refit, mean)

    covariance = np.empty((rows, width + 1, width + 1), like=mean)
    with_slope = times(refit.at_arms, refit.fit.covariance[:, width])
    covariance[:, :width, :width], covariance[:, width, width] = (
        refit.relative,
        refit.fit.covariance[:, width, width],
    )
    covariance[:, width, :width] = covariance[:, :width, width] = with_slope - total(new.in_use * with_slope)
    temperature = TEMPERATURE + prior.company * (WHEN_SHARING + WHEN_ALL_ARE_NEW * prior.unexplained**2)
    covariance = temperature[:, :, None] ** 2 * covariance + outer(slope_variance * lever, lever)
    draws = product(square_root(covariance)[:, :, :width], _rotation(width, state["fits"]))
    state["arm_draws"], state["slope_draws"] = draws[:, :width], draws[:, width:]
    limit, largest = state["max_units"], state["largest"]
    state["most_demand"] = np.log(np.where((largest > 0) & (largest <= limit), limit, np.inf))[:, :, None]


def _bonus(state: State, refit: Refit, mean: Floats) -> Floats:
    """What to add to log demand: Lai's (1987) upper confidence bound, against the prices in use.

    It grows as a price falls behind the others in evidence. It is smaller for one that could be the best only
    at a few of the usual costs, since little is to be won there. The bound is narrower than Lai's, which
    could bury an unlucky price for good. So his whole bound is added for one that is all but untried.
    """
    new, alone = refit.new, refit.prior.alone
    discrepancy, sales = DISCREPANCY * alone, total(new.sales)
    variance = refit.uncertainty + discrepancy * (1 - new.in_use) / (1 + discrepancy * new.sales)
    # By usual cost, arm and row, since NumPy is slow along short axes.
    margin = state["price"].T.copy() - decision_stats.usual_costs(state).T.copy()[:, None, :]
    profit = mean.T.copy() + np.log(np.maximum(margin, 1e-30))
    shortfall = (np.maximum.reduce(profit, axis=1, keepdims=True) - profit) ** 2 / (2 * variance.T.copy())
    chances = np.exp(np.maximum(np.minimum.reduce(shortfall) - shortfall, -30))
    breadth = np.add.reduce(chances * decision_stats.USUAL_SHARES[:, None, None]).T
    behind = np.log(np.maximum(variance * sales * alone * breadth**2, 1))
    outcomes = np.maximum(state["outcomes"], 0)
    neglected = np.log(np.maximum(NEGLIGIBLE_SHARE * total(outcomes) / (outcomes + 1), 1))
    bonus = OPTIMISM * np.sqrt(variance * behind) + np.sqrt(2 * variance * neglected)
    return clamp(bonus, 0, MOST_OPTIMISM)
