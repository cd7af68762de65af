"""A posterior from the plain sums alone."""

import numpy as np

from streamer.pricing.base.linalg import clamp, total
from streamer.pricing.base.table import Rows
from streamer.pricing.model import coefficients, design, likelihood, regression, sufficient_stats
from streamer.pricing.model.averaging import AveragedPosterior, average
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.model.likelihood import TINY
from streamer.pricing.model.regression import LOG_LIMIT
from streamer.pricing.model.roughness import ArmPrior, Roughness
from streamer.pricing.tracing.traced import traced


@traced
def from_evidence(state: Rows) -> AveragedPosterior:
    """For a policy with no model of its own: all evidence at face value, and demand taken for steady."""
    seen, used = likelihood.complete(state), state["price"] > 0
    dispersion = likelihood.dispersion(seen) * likelihood.censoring_loss(state)
    units, exposure = seen.units / dispersion, seen.exposure / dispersion
    price = np.exp(sufficient_stats.log_prices(state)) * used
    reference = design.reference_price(price, used)
    u = design.transformed(price, reference)
    rows, width = u.shape
    count = coefficients.needed(features=0)
    sales = regression.Sales(units, exposure, design.at_arms(u, count))

    # The prior has no opinion on units of measure, so it is centred on the level of the data.
    line = np.exp(coefficients.SLOPE.mean * u)
    sold, expected = total(units), total(exposure * line)
    level = np.log(np.where(sold > 0, (sold + TINY) / (expected + TINY), 0.5 / (expected + 1)))
    level = clamp(level, -LOG_LIMIT, LOG_LIMIT)
    start = regression.starting_point(units, exposure, line * np.exp(level))

    priors, one = coefficients.default_priors(rows, count), np.ones((rows, 1))
    arms = ArmPrior(u, used, Roughness(0 * u, 0 * one), level, one)
    fit = regression.update(
        Gaussian.flat(u, width + count), regression.joint_prior(arms, priors), sales, start
    )
    arms = ArmPrior(u, used, arms.learned(fit.mean[:, :width], fit.covariance[:, :width, :width]), level, one)
    prior = regression.joint_prior(arms, priors)
    fit = regression.update(Gaussian.flat(u, width + count), prior, sales, start)
    return average(fit.likelihood, prior, design.transformed(state["price"], reference), used)
