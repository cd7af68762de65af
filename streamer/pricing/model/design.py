"""The regressors: what the model is told about an outcome's price and circumstances.

    log demand = arm effect + slope * u + bend * u² / 2 + overridden * (level + slope * u)
                 + the effects of cost and context

`u` is a Box-Cox transform of the price over a reference price. Its power puts demand between constant
elasticity (0) and exponential decay (1). The model's parameters are the arm effects, then the coefficients.
"""

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats
from streamer.pricing.base.linalg import clamp, highest, identity, lowest
from streamer.pricing.model.coefficients import COST, FEATURES, OVERRIDES

POWER = 0.56
FARTHEST = 8.0  # a price beyond this many times the reference is an outlier, and counts as this


def reference_price(price: Floats, among: Bools) -> Floats:
    """A column: halfway in `u` between the lowest and the highest of these prices, or 1 if there are none."""
    top = highest(np.where(among, price, 0))
    bottom = lowest(np.where(among, price, top))
    return np.where(top > 0, ((bottom**POWER + top**POWER) / 2) ** (1 / POWER), 1.0)


def transformed(price: Floats, reference: Floats) -> Floats:
    """`u`, which is 0 at the reference price, and in a vacant arm."""
    ratio = np.minimum(np.where(price > 0, price, reference), FARTHEST * reference) / reference
    return (ratio**POWER - 1) / POWER


def relative_cost(cost: Floats, usual: Floats) -> Floats:
    """In logs. It is 0 where there is no `usual` cost, as for a product with a menu."""
    ratio = np.where((usual > 0) & (cost > 0), cost / np.maximum(usual, 1e-100), 1)
    return np.log(clamp(ratio, 1 / FARTHEST, FARTHEST))


def regressors(
    u: Floats,
    count: int,
    cost: Floats | float = 0.0,
    overridden: Bools | bool = False,
    context: Floats | None = None,
) -> Floats:
    """The first `count`, in a new last axis. `cost` is a `relative_cost`."""
    values = np.zeros((*u.shape, count), like=u)
    values[..., 0], values[..., 1] = u, u * u / 2
    if count > COST.start:
        values[..., COST.start] = cost
    if count > OVERRIDES.start:
        values[..., OVERRIDES.start], values[..., OVERRIDES.start + 1] = overridden, overridden * u
    if context is not None:
        features = values[..., FEATURES]
        features[..., : context.shape[-1]] = context[..., : features.shape[-1]]
    return values


def matrix(by_arm: Floats) -> Floats:
    """From each arm's regressors, the matrix that turns the parameters into its log demand."""
    rows, width, count = by_arm.shape
    design = np.empty((rows, width, width + count), like=by_arm)
    design[:, :, :width], design[:, :, width:] = identity(width), by_arm
    return design


def at_arms(u: Floats, count: int) -> Floats:
    """`matrix` at the prices `u`, one for each arm, with no override and nothing special in the context."""
    return matrix(regressors(u, count))


def change_of_reference(old: Floats, new: Floats, cost_rise: Floats, count: int) -> Floats:
    """The matrix that turns parameters about a new reference price into those about the old one.

    `old` and `new` are the arms' `u`, and `cost_rise` is that of the usual cost, in logs. Demand at each arm
    stays the same, while the smooth curve moves along: no quadratic could span years of inflation.
    """
    rows, width = old.shape
    change = identity(width + count)[None].repeat(rows, axis=0)
    change[:, :width, width:] = regressors(new, count, -cost_rise) - regressors(old, count)
    return change
