"""How much sales scatter about demand: the variance over the mean, which is 1 for Poisson counts."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.base.linalg import clamp, some, total
from streamer.pricing.base.table import Column, Record, State
from streamer.pricing.model.likelihood import TINY, Counts
from streamer.pricing.model.sufficient_stats import MIN_EXPOSURE
from streamer.pricing.policies.curve.pending_sums import Pending

PRIOR_WEIGHT = 12.0  # in outcomes. It fades, since the guess may be out by a large factor
PRIOR_VARIATION = 0.18  # the squared coefficient of variation of a busy product's sales
# An outcome this many times the usual size is an outlier, or it would drown all else for years. The bar
# rises with each one, so a shop that really does get such orders soon has them counted.
OUTLIER = 15.0


class Residuals(NamedTuple):
    """Weighted sums over past outcomes. A column each."""

    pearson: Floats  # of squared Pearson residuals
    freedom: Floats  # their degrees of freedom
    demand: Floats  # the demand at which they were seen


RESIDUALS = Record(Residuals, "residual", *[Column((1,))] * 3)
COLUMNS = {**RESIDUALS.columns, "dispersion": Column((1,)), "outlier_size": Column((1,))}


class Dispersion(NamedTuple):
    """A variance function. A column each."""

    scale: Floats  # at the typical demand
    typical: Floats
    outlier_size: Floats  # 0 while nothing has sold

    @classmethod
    def estimate(cls, state: State, pending: Pending) -> "Dispersion":
        seen = without_outliers(state, Counts(*(state[name] for name in Counts._fields)))
        outcomes, exposure, units, squares = (np.maximum(total(sums), 0) for sums in seen)
        size = np.where(
            units > 0, (squares + TINY) / (units + TINY) * (exposure + TINY) / (outcomes + TINY), 1
        )
        size = clamp(size, TINY, 1e15)

        # Until a fit has placed the pending outcomes, only their scatter about their own mean is known.
        rate = pending.units / np.maximum(pending.exposure, MIN_EXPOSURE)
        weight = _weight(pending, rate, state["dispersion"]) * (pending.outcomes > 1)
        scatter = np.maximum(pending.squares / (rate + TINY) - pending.units, 0)
        past, freedom = RESIDUALS.read(state), weight * (pending.outcomes - 1)
        all_freedom = past.freedom + total(freedom)
        prior_weight = PRIOR_WEIGHT / (1 + all_freedom / (2 * PRIOR_WEIGHT))
        known = all_freedom + prior_weight
        guess = np.minimum(size, 1 + PRIOR_VARIATION * size)
        scale = (past.pearson + total(weight * scatter) + prior_weight * guess) / known
        typical = (past.demand + total(freedom * rate) + prior_weight * size) / known

        outliers = np.maximum(total(state["outlier_excess"][:, :, 0]), 0)
        bar = OUTLIER * size * (1 + 20 / np.maximum(outcomes, 1)) * (1 + outliers) ** 2
        return cls(clamp(scale, 1e-4 * typical, 1e20), typical, bar * (units > 0))

    def at(self, demand: Floats) -> Floats:
        """Noise beyond Poisson's is taken for busy and quiet days, and grows with the mean's square."""
        busy = clamp(1 - 1 / self.scale, 0, np.minimum(self.typical / self.scale, 0.98))
        return self.scale * (1 - busy + busy * demand / self.typical)

    def residuals(self, past: Residuals, pending: Pending, demand: Floats, variance: Floats) -> Residuals:
        """Add the pending outcomes'. `variance`, of log demand, says how far the fit has followed them."""
        dispersion = self.at(demand)
        weight, expected = _weight(pending, demand, self.scale), pending.exposure * demand
        pearson = weight * np.maximum(pending.squares / demand - 2 * pending.units + expected, 0)
        # A change in demand that has not been allowed for yet must not pass for noise.
        pearson = np.minimum(pearson, dispersion * (4 * pending.outcomes + 12))
        freedom = weight * np.maximum(pending.outcomes - np.minimum(expected / dispersion * variance, 1), 0)
        more = pearson, freedom, freedom * demand
        return Residuals(*(old + total(new) for old, new in zip(past, more, strict=True)))


def without_outliers(state: State, seen: Counts) -> Counts:
    excess = state["outlier_excess"]
    if not some(excess):
        return seen._replace(units=np.maximum(seen.units, 0), squares=np.maximum(seen.squares, 0))
    standing = seen.squares >= 0.9 * excess[:, :, 2]  # or else it has been corrected away
    return seen._replace(
        units=np.maximum(seen.units - excess[:, :, 1] * standing, 0),
        squares=np.maximum(seen.squares - excess[:, :, 2] * standing, 0),
    )


def _weight(pending: Pending, demand: Floats, scale: Floats) -> Floats:
    """Where sales are rare, an outcome says little about the noise."""
    each = demand * pending.exposure / np.maximum(pending.outcomes, 1)
    return each / (each + np.where(scale > 0, scale, 1) / 2) * (pending.outcomes > 0)
