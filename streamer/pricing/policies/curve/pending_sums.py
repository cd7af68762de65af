"""Sums of the outcomes that are not yet in the likelihood, and the Poisson regression that they stand for.

An outcome's regressors differ from its arm's by its exact price, an override or its context. That deviation
multiplies its exposure, by the effect that the `expansion` coefficients give it. How the likelihood changes
as the coefficients move from there is kept to second order, so the sums take the same room for any number of
outcomes.
"""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.base.linalg import (
    clamp,
    diagonal,
    diagonal_of,
    outer,
    product,
    some,
    times,
    total,
    transposed,
)
from streamer.pricing.base.table import COEFFICIENTS, WIDTH, Column, Record, State, accumulate, add_to_rows
from streamer.pricing.model import design
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.model.regression import Sales
from streamer.pricing.model.sufficient_stats import MIN_EXPOSURE
from streamer.pricing.tracing.arrays import untraced

_MOST_EFFECT = 10.0  # on log demand
_LONGEST_STEP = 100.0


class Pending(NamedTuple):
    outcomes: Floats
    units: Floats
    exposure: Floats  # times each outcome's effect
    squares: Floats  # of units² / exposure
    exposure_deviation: Floats  # by arm, of exposure * deviation
    units_deviation: Floats  # over all arms, of units * deviation
    exposure_deviation_squares: Floats  # over all arms, of exposure * deviation * deviationᵀ

    def without_negatives(self, demand: Floats) -> "Pending":
        """Corrections can leave sums that no Poisson count could. As much is added to both sides of these."""
        expected = self.exposure * demand
        late = (self.units - expected) * (self.outcomes <= 0)
        added = np.maximum(np.maximum(late, 0), -np.minimum(self.units, expected))
        return self._replace(
            outcomes=np.maximum(self.outcomes, 0),
            units=self.units + added,
            exposure=np.maximum(self.exposure + added / demand, 0),
        )

    def mean_deviation(self) -> Floats:
        mean = self.exposure_deviation / np.maximum(self.exposure, MIN_EXPOSURE)[:, :, None]
        return clamp(mean, -_MOST_EFFECT, _MOST_EFFECT)

    def as_sales(self, u: Floats, expansion: Floats, dispersion: Floats) -> tuple[Sales, Gaussian]:
        """The arms' totals at their mean regressors, and what the spread about those means adds."""
        width, count = u.shape[1], expansion.shape[1]
        mean = self.mean_deviation()
        matrix = design.matrix(design.regressors(u, count) + mean)
        sales = Sales(self.units / dispersion, self.exposure / dispersion, matrix, times(mean, expansion))
        within = Gaussian.flat(u, width + count)
        # A late sale adds units and no exposure, so any one of these sums may be all there is.
        if some(self.exposure_deviation_squares) or some(self.units_deviation) or some(mean):
            by_arm, sold = transposed(mean), total(sales.units)
            spread = self.exposure_deviation_squares - product(by_arm * self.exposure[:, None, :], mean)
            score = (self.units_deviation - times(by_arm, self.units)) * (sold / (total(self.units) + 1e-100))
            precision = spread * (sold / (total(self.exposure) + MIN_EXPOSURE))[:, :, None]
            precision += diagonal(_damping(precision, score))
            within.precision[:, width:, width:] = precision
            within.information[:, width:] = score + times(precision, expansion)
        return sales, within


PENDING = Record(
    Pending,
    "pending",
    *[Column()] * 4,
    Column((WIDTH, COEFFICIENTS)),
    Column((COEFFICIENTS,)),
    Column((COEFFICIENTS, COEFFICIENTS)),
)


def effect(deviation: Floats, coefficients: Floats) -> Floats:
    """The factor on demand, from the last axis of each."""
    return np.exp(clamp(np.add.reduce(deviation * coefficients, axis=-1), -_MOST_EFFECT, _MOST_EFFECT))


def add(
    sums: Pending, cell: Ints, outcomes: Floats, units: Floats, exposure: Floats, squares: Floats
) -> None:
    """In place. `cell` is as for `accumulate`."""
    for column, amounts in zip(sums, (outcomes, units, exposure, squares), strict=False):
        accumulate(column, cell, amounts)


def add_deviations(sums: Pending, cell: Ints, units: Floats, exposure: Floats, deviation: Floats) -> None:
    row, weighted = cell // sums.units.shape[1], exposure[:, None] * deviation
    add_to_rows(sums.exposure_deviation.reshape(-1, deviation.shape[1]), cell, weighted)
    add_to_rows(sums.units_deviation, row, units[:, None] * deviation)
    add_to_rows(sums.exposure_deviation_squares, row, outer(weighted, deviation))


def before_merge(state: State, row: int, arm: int, into: int) -> None:
    """Restate one arm's sums as deviations from the arm that they are about to be added to."""
    sums, reference = PENDING.read(state), state["reference"][row]
    if reference[0] <= 0:
        return
    expansion = state["expansion"][row]
    ends = design.regressors(design.transformed(state["price"][row, [arm, into]], reference), len(expansion))
    step = ends[0] - ends[1]
    factor = effect(step, expansion)
    exposure, deviation = sums.exposure[row, arm], sums.exposure_deviation[row, arm].copy()
    mean = deviation / max(exposure, MIN_EXPOSURE)
    sums.exposure[row, arm] *= factor
    sums.squares[row, arm] /= factor
    sums.exposure_deviation[row, arm] = factor * (deviation + exposure * step)
    sums.units_deviation[row] += sums.units[row, arm] * step
    moved = factor * np.outer(mean + step, mean + step) - np.outer(mean, mean)
    sums.exposure_deviation_squares[row] += exposure * moved


def _damping(precision: Floats, score: Floats) -> Floats:
    """What to add to the diagonal for the quadratic to have a maximum, and not one that lies far away.

    It is 0 unless corrections have unbalanced the sums, or a few sales lie far from their arm's mean.
    """
    negative = np.maximum(-_least_eigenvalue(precision), 0)
    return negative + np.maximum(np.abs(score) / _LONGEST_STEP - diagonal_of(precision), 0)


@untraced
def _least_eigenvalue(matrices: Floats) -> Floats:
    if not some(matrices):
        return np.zeros((len(matrices), 1))
    return np.asarray(np.linalg.eigvalsh(matrices)[:, :1], np.float64)
