"""The quasi-Poisson likelihood: its dispersion, and the demand that censored (sold-out) outcomes hid."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.base.linalg import clamp, some, some_in_row, total
from streamer.pricing.base.table import State
from streamer.pricing.model.sufficient_stats import MIN_EXPOSURE

TINY = 1e-12


class Counts(NamedTuple):
    """Sums by arm, as in `sufficient_stats`."""

    outcomes: Floats
    exposure: Floats
    units: Floats
    squares: Floats

    @property
    def rate(self) -> Floats:
        return self.units / np.maximum(self.exposure, MIN_EXPOSURE)


def complete(state: State) -> Counts:
    """All the sums, with the demand that sold-out outcomes are expected to have hidden."""
    exposure = np.maximum(state["exposure"], 0)
    units = np.maximum(state["units"], 0) * (exposure > 0)
    seen = Counts(state["outcomes"], exposure, units, np.maximum(state["squares"], 0))
    if len(rows := some_in_row(state["sold_out_outcomes"] > 0).nonzero()[0]):
        sold_out = (np.maximum(state[f"sold_out_{name}"][rows], 0) for name in Counts._fields[:3])
        _, _, seen.units[rows], seen.squares[rows] = _uncensor(
            Counts(*(sums[rows] for sums in seen)), *sold_out
        )
    return seen


def overridden(state: State, seen: Counts) -> tuple[Floats, Floats]:
    """The units and the exposure, out of `seen`, whose price the policy did not choose."""
    share = clamp(state["override_units"] / np.maximum(state["units"], TINY), 0, 1)
    return share * seen.units, clamp(state["override_exposure"], 0, seen.exposure)


def dispersion(
    seen: Counts, residual_squares: Floats | None = None, degrees_of_freedom: Floats | None = None
) -> Floats:
    """The variance of sales over their mean, by arm: 1 for Poisson sales.

    By default the residuals are taken about each arm's own mean.
    """
    rate = seen.rate
    if residual_squares is None or degrees_of_freedom is None:
        residual_squares, degrees_of_freedom = seen.squares - seen.units * rate, seen.outcomes - 1
    sold, squares = total(seen.units), total(seen.squares)
    size = (squares + TINY) / (sold + TINY)
    exposure, outcomes = total(seen.exposure), total(seen.outcomes)
    lot = size * (exposure + TINY) / (np.maximum(outcomes, 0) + TINY)
    guess = clamp(lot, TINY, 1 + 0.1 * lot)
    # A price with few sales says little about the noise, however many outcomes it has.
    weight = np.maximum(np.minimum(degrees_of_freedom, seen.units / guess), 0)
    measured = weight * np.maximum(residual_squares, 0) / np.maximum(degrees_of_freedom * rate, TINY)
    known = total(weight)
    prior_weight = 16 / (4 + known)
    pooled = (total(measured) + prior_weight * guess) / (known + prior_weight)
    typical = (total(weight * rate) + prior_weight * size) / (known + prior_weight) + TINY
    # Noise beyond Poisson's is taken for busy and quiet days, which grows with the square of the mean.
    busy = clamp(1 - 1 / (pooled + TINY), 0, np.minimum(typical / (pooled + TINY), 0.98))
    likely = np.maximum(rate, (seen.units + typical) / (seen.exposure + 1))
    shared = pooled * (1 - busy + busy * likely / typical)
    by_arm = clamp((measured + 12 * shared) / (weight + 12), 1e-4 * typical, 1e20)
    yes_or_no = np.maximum(1 - seen.units / (seen.exposure + 2), 0.02)
    return np.where((squares == sold) & (exposure == outcomes), yes_or_no, by_arm)


def censoring_loss(state: State) -> Floats | float:
    """By how much sold-out outcomes, which say only "at least", inflate the variance of a price's mean."""
    if not some(state["sold_out_outcomes"]):
        return 1.0
    share = clamp(state["sold_out_outcomes"] / np.maximum(state["outcomes"], 1), 0, 1)
    return 1 / (1 - 0.95 * share * share)


def _uncensor(seen: Counts, times: Floats, exposure: Floats, stock: Floats) -> Counts:
    """Expectation-maximisation, for Poisson counts of lots whose size is the dispersion."""
    each = np.maximum(times, 1)
    exposure, stock = np.maximum(exposure / each, MIN_EXPOSURE), stock / each
    steps, full = np.arange(1, 49), seen
    for _ in range(12):
        mean = full.rate * exposure
        lot = np.maximum(dispersion(full), mean / 300)
        # "At least 5" of whole units means above 4.5, and of whole lots half a lot less than their number.
        least = (stock + np.maximum(lot - 1, 0) / 2) * (stock > 0)
        ratios = np.minimum(mean[:, :, None] / (least[:, :, None] + lot[:, :, None] * steps), 1e3)
        lift = least / (1 + ratios.cumprod(axis=2).sum(axis=2))  # E[demand | demand >= least] - mean
        hidden = clamp(mean + lift - stock, 0, 10 * stock + seen.rate * exposure)
        variance = clamp(lot * mean + (least - mean) * lift - lift**2, 0, 4 * hidden * (hidden + 1))
        full = seen._replace(
            units=seen.units + times * hidden,
            squares=seen.squares + times * (hidden * (2 * stock + hidden) + variance) / exposure,
        )
    return full
