"""The prior on the arm effects: how far demand strays from the smooth curve, which the data then say.

An arm's effect is the level of demand, plus a step for each gap between prices below it, plus a kink of its
own. Steps are small unless one is a cliff: a spike-and-slab prior. The size of the kinks is unknown too.
"""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats
from streamer.pricing.base.linalg import (
    clamp,
    diagonal_of,
    highest,
    identity,
    inverse,
    last_axis_total,
    lowest,
    product,
    side_by_side,
    times,
    total,
    transposed,
)

LEVEL_VARIANCE = 4.0
STEP_VARIANCE = 0.037  # of all the steps together
CLIFF_ODDS, CLIFF_MEAN, CLIFF_VARIANCE = 0.029, -0.49, 1.0  # the odds are of one anywhere on the menu
KINK_VARIANCES, KINK_LOG_ODDS = 0.012 * np.array([1 / 3, 1, 4, 16]), 2.5 * np.array([0, 0, -1, -2])


class Roughness(NamedTuple):
    cliff: Floats  # by arm, the probability of one just below its price
    kink: Floats  # a column: the variance of each; 0 before any data


class ArmPrior:
    """`scale` shrinks the small steps and kinks that are expected, but not large ones that are found."""

    def __init__(self, u: Floats, used: Bools, roughness: Roughness, level: Floats, scale: Floats) -> None:
        u = np.where(used, u, u[:, :1])
        self._above = (u[:, :, None] >= u[:, None, :]).astype(np.float64)  # turns steps into arm effects
        by_arm = u.T.copy()  # NumPy is slow along short rows
        next_lower = np.maximum.reduce(np.where(by_arm[:, None] < by_arm, by_arm[:, None], lowest(u).T)).T
        gap = (u - next_lower.copy()) * used
        self._gap, self._used, self._scale = gap / np.maximum(total(gap), 1e-9), used, scale
        cliff = roughness.cliff * (gap > 0)
        self._step_mean = cliff * CLIFF_MEAN
        # Weighting the slab by the probability itself would have a mere possibility bring costly trials.
        self._step_variance = STEP_VARIANCE * scale * self._gap + cliff**2 * CLIFF_VARIANCE
        self._kink = np.where(roughness.kink > 0, roughness.kink, KINK_VARIANCES[1] * scale)
        steps = times(self._above, self._step_mean)
        self.mean = level + steps - total(steps) / u.shape[1]
        covariance = product(self._above * self._step_variance[:, None, :], transposed(self._above))
        self.precision = inverse(covariance + LEVEL_VARIANCE + self._kink[:, :, None] * identity(u.shape[1]))

    def learned(self, mean: Floats, covariance: Floats) -> Roughness:
        """From the arm effects' posterior. Each step and kink is judged with its own prior taken out.

        This is the cavity of expectation propagation, found as in Tipping and Faul (2003).
        """
        score = times(self.precision, mean - self.mean)
        curvature = self.precision - product(self.precision, covariance, self.precision)
        steps = _Cavity.of(
            times(transposed(self._above), score),
            np.add.reduce(self._above * product(curvature, self._above), axis=1),
            self._step_mean,
            self._step_variance,
        )
        log_odds = steps.log_evidence(CLIFF_MEAN, CLIFF_VARIANCE)
        log_odds -= steps.log_evidence(0.0, STEP_VARIANCE * self._scale * self._gap)
        odds = CLIFF_ODDS * self._gap * np.exp(clamp(log_odds, -30, 30))

        kinks = _Cavity.of(score * self._used, diagonal_of(curvature) * self._used, 0.0, self._kink)
        sizes = KINK_VARIANCES * side_by_side(
            self._scale, self._scale, np.sqrt(self._scale), np.ones((len(mean), 1))
        )
        each = _Cavity(kinks.precision[:, None, :], kinks.information[:, None, :])
        fits = KINK_LOG_ODDS + last_axis_total(each.log_evidence(0.0, sizes[:, :, None]))
        weights = np.exp(np.maximum(fits - highest(fits), -50))
        # Averaging variances instead would let the rare large sizes set the tone.
        return Roughness(odds / (1 + odds), (total(weights * np.sqrt(sizes)) / total(weights)) ** 2)


class _Cavity(NamedTuple):
    """The likelihood of one step or kink."""

    precision: Floats
    information: Floats

    @classmethod
    def of(cls, score: Floats, curvature: Floats, mean: Floats | float, variance: Floats) -> "_Cavity":
        curvature = np.maximum(curvature, 0)
        unexplained = np.maximum(1 - variance * curvature, 1e-6)
        return cls(curvature / unexplained, (score + curvature * mean) / unexplained)

    def log_evidence(self, mean: float, variance: Floats | float) -> Floats:
        residual, scale = self.information - self.precision * mean, 1 + variance * self.precision
        at_mean = mean * (self.information + residual)
        return (at_mean + residual * residual * variance / scale - np.log(scale)) / 2
