"""Watches for a change in the response to price, and makes the regression forget what it outdates.

Beside the level filters runs one that assumes that level and slope have both jumped at some time. Their Bayes
factor moves the odds of a change. While it is in doubt, it only widens the policy's draws, which brings the
trials that settle it. Once it is nearly sure, it is an intervention in the sense of West and Harrison (1997).
"""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats
from streamer.pricing.base.linalg import (
    clamp,
    diagonal_of,
    identity,
    outer,
    product,
    side_by_side,
    times,
    total,
)
from streamer.pricing.base.table import Column, Record
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.policies.curve.level_filter import Innovation, LevelStep

HAZARD = 0.065  # the odds of a change, while a product's outcomes grow by a factor of e
SURE = 0.96
IGNORED = 0.1  # a smaller probability is not worth trials
# The variances of what a change brings.
LEVEL_VARIANCE, SLOPE_VARIANCE, BEND_VARIANCE, KINK_VARIANCE = 0.27, 1.4, 2.0, 0.017


class Suspicion(NamedTuple):
    odds: Floats  # a column
    error: Floats  # of the last fit's level and slope, if there has been a change
    covariance: Floats

    def slope_error(self) -> tuple[Floats, Floats]:
        """Its mean and variance, whether there has been a change or not."""
        probability = np.maximum(self.odds / (1 + self.odds) - IGNORED, 0)
        error, variance = self.error[:, 1:], self.covariance[:, 1, 1:]
        return probability * error, probability * (variance + (1 - probability) * error * error)

    def is_proven(self) -> Bools:
        is_sure = self.odds[:, 0] > SURE / (1 - SURE)
        return is_sure & (self.error[:, 1] ** 2 > 4 * self.covariance[:, 1, 1])


SUSPICION = Record(Suspicion, "change", Column((1,)), Column((2,)), Column((2, 2)))


def predict(suspicion: Suspicion, level: LevelStep, new: Innovation, pivot: Floats) -> Suspicion:
    """Mix in the chance of a change just now, which would turn demand about the prices in use, at `pivot`."""
    hazard = HAZARD * new.growth
    share = hazard / (suspicion.odds + hazard + 1e-100)
    turn = side_by_side(-pivot, np.ones(pivot.shape))
    fresh = SLOPE_VARIANCE * outer(turn, turn)
    fresh[:, 0, :1] += level.variance + LEVEL_VARIANCE
    gap = side_by_side(level.error, 0 * pivot) - suspicion.error
    fresh += (1 - share[:, :, None]) * outer(gap, gap)
    covariance = suspicion.covariance + share[:, :, None] * (fresh - suspicion.covariance)
    covariance[:, 0, :1] += level.expected_noise
    return Suspicion(suspicion.odds + hazard, suspicion.error + share * gap, covariance)


def update(predicted: Suspicion, level: LevelStep, new: Innovation) -> Suspicion:
    scale = identity(2) + product(predicted.covariance, new.precision)
    determinant = np.maximum(scale[:, :1, 0] * scale[:, 1:, 1] - scale[:, :1, 1] * scale[:, 1:, 0], 1)
    adjugate = (scale[:, :1, :1] + scale[:, 1:, 1:]) * identity(2) - scale
    covariance = product(adjugate, predicted.covariance) / determinant[:, :, None]
    covariance[:, 0, 1] = covariance[:, 1, 0]
    covariance[:, (0, 1), (0, 1)] = np.abs(diagonal_of(covariance))  # against rounding
    residual = new.score - times(new.precision, predicted.error)
    step = times(covariance, residual)
    fit = (total(predicted.error * (new.score + residual) + step * residual) - np.log(determinant)) / 2
    odds = np.minimum(predicted.odds * np.exp(clamp(fit - level.log_evidence, -50, 50)), 1e9)
    return Suspicion(odds, clamp(predicted.error + step, -20, 20), clamp(covariance, -100, 100))


def intervene(past: Gaussian, change: Suspicion, pivot: Floats, width: int) -> Gaussian:
    """The likelihood of the past, as evidence on demand after the change."""
    level, slope, bend = np.zeros((3, *past.information.shape))
    level[:, :width], slope[:, width], bend[:, width + 1] = 1, 1, 1
    slope_variance = np.maximum(change.covariance[:, 1, 1:], 1e-9)
    lean = change.covariance[:, 0, 1:] / slope_variance
    past = past.shifted(change.error[:, :1] * level + change.error[:, 1:] * slope)
    past = past.with_process_noise(slope + lean * level, slope_variance)
    past = past.with_process_noise(
        level, np.maximum(change.covariance[:, 0, :1] - lean**2 * slope_variance, 0)
    )
    past = past.with_process_noise(bend - pivot * slope + pivot**2 / 2 * level, BEND_VARIANCE)
    for kink in identity(past.information.shape[1])[:width]:
        past = past.with_process_noise(kink + 0 * level, KINK_VARIANCE)
    return past
