"""Bayesian Poisson regression on sums by arm, with Laplace's approximation."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.base.linalg import clamp, diagonal, inverse, product, solve, times, transposed
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.model.roughness import ArmPrior

LOG_LIMIT = 60  # on log demand, so that no evidence can make it overflow
# No sum counts for more than this many sales, which keeps the matrices well conditioned.
MOST_SALES = 1e7


class Sales(NamedTuple):
    """By arm, units ~ Poisson(exposure * exp(design @ parameters - offset)).

    Units and exposure are both divided by the dispersion, which makes the likelihood quasi-Poisson.
    """

    units: Floats
    exposure: Floats
    design: Floats
    offset: Floats | float = 0.0

    def likelihood_near(self, log_demand: Floats) -> Gaussian:
        expected = self.exposure * np.exp(log_demand)
        weight = 1 / (1 + expected / MOST_SALES)
        # Newton's step is at most 10 in logs, even from a poor start.
        working = expected * (log_demand + self.offset - 1) + np.minimum(self.units, 11 * expected)
        back = transposed(self.design)
        precision = product(back * (expected * weight)[:, None, :], self.design)
        return Gaussian(precision, times(back, working * weight))


class Fit(NamedTuple):
    likelihood: Gaussian  # of all the data, with the prior left out
    mean: Floats
    covariance: Floats


def update(past: Gaussian, prior: Gaussian, sales: Sales, start: Floats) -> Fit:
    """Add sales to the likelihood of the past, by two of Newton's steps from the log demand `start`."""
    mode = solve(*prior.plus(past).plus(sales.likelihood_near(start)))
    nearer = clamp(times(sales.design, mode) - sales.offset, start - 2, start + 1)
    return posterior(past.plus(sales.likelihood_near(nearer)), prior)


def posterior(likelihood: Gaussian, prior: Gaussian) -> Fit:
    precision, information = prior.plus(likelihood)
    covariance = inverse(precision)
    return Fit(likelihood, times(covariance, information), covariance)


def joint_prior(arms: ArmPrior, coefficients: Floats) -> Gaussian:
    """`coefficients` is as from `coefficients.default_priors`."""
    width = arms.mean.shape[1]
    prior = Gaussian.flat(arms.mean, width + coefficients.shape[1])
    prior.precision[:, :width, :width] = arms.precision
    prior.precision[:, width:, width:] = diagonal(coefficients[:, :, 0])
    prior.information[:, :width] = times(arms.precision, arms.mean)
    prior.information[:, width:] = coefficients[:, :, 1]
    return prior


def starting_point(units: Floats, exposure: Floats, guess: Floats) -> Floats:
    """Log demand between a guess and what the arm's own sales show, as if the guess were worth one sale."""
    return clamp(np.log((units + 1) / (exposure + 1 / guess)), -LOG_LIMIT, LOG_LIMIT)
