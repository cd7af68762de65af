"""The posterior that reports read: an average over a rough demand curve and a smooth one.

A policy does well to suspect a kink at any price. But doubt about a rival price can only add regret, so a
report that shared the suspicion would overstate regret wherever demand is smooth. Here the sales weigh the
two, as in Bayesian model averaging (Hoeting and others, 1999).
"""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats
from streamer.pricing.base.linalg import clamp, last_axis_total, outer, product, solve, times, total
from streamer.pricing.model import regression
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.model.posterior import Posterior
from streamer.pricing.model.roughness import ArmPrior, Roughness
from streamer.pricing.tracing.arrays import untraced

SMOOTH_SCALE = 0.03  # of the usual variance of steps and kinks
SMOOTH_ODDS = 3.0  # the rough curve's kinks were fitted to the very sales that judge it


class AveragedPosterior(NamedTuple):
    mean: Floats  # of log demand, by arm
    covariance: Floats
    from_prior: Floats  # the part of the covariance that is the prior's error, and not the luck of sales


def average(likelihood: Gaussian, rough: Gaussian, u: Floats, used: Bools) -> AveragedPosterior:
    """`rough` is a `regression.joint_prior`, and `u` says where its arms lie."""
    (one, one_fits), (other, other_fits) = (
        _under(prior, likelihood, u) for prior in (rough, _smoothed(rough, u, used))
    )
    smooth = 1 / (1 + np.exp(clamp(one_fits - other_fits, -50, 50)) / SMOOTH_ODDS)
    gap, weight = other.mean - one.mean, smooth[:, :, None]
    between = weight * (1 - weight) * outer(gap, gap)
    return AveragedPosterior(
        one.mean + smooth * gap,
        one.covariance + weight * (other.covariance - one.covariance) + between,
        one.from_prior + weight * (other.from_prior - one.from_prior) + between,
    )


def _smoothed(prior: Gaussian, u: Floats, used: Bools) -> Gaussian:
    arms, zero = slice(u.shape[1]), np.zeros((len(u), 1))
    level = total(prior.information[:, arms]) / total(last_axis_total(prior.precision[:, arms, arms]))
    smooth = ArmPrior(u, used, Roughness(0 * u, zero), level, zero + SMOOTH_SCALE)
    precision, information = prior.precision.copy(), prior.information.copy()
    precision[:, arms, arms], information[:, arms] = smooth.precision, times(smooth.precision, smooth.mean)
    return Gaussian(precision, information)


def _under(prior: Gaussian, likelihood: Gaussian, u: Floats) -> tuple[AveragedPosterior, Floats]:
    """The posterior under one prior, and a column of its log marginal likelihood, up to a constant."""
    fit, centre = regression.posterior(likelihood, prior), solve(*prior)
    step = fit.mean - centre
    misfit = total(step * times(prior.precision, step))
    misfit += total(fit.mean * (times(likelihood.precision, fit.mean) - 2 * likelihood.information))
    narrowing = _log_determinant(prior.precision) + _log_determinant(fit.covariance)
    from_prior = fit._replace(covariance=product(fit.covariance, prior.precision, fit.covariance))
    posterior = AveragedPosterior(*Posterior.of(fit, u), Posterior.of(from_prior, u).covariance)
    return posterior, (narrowing[:, None] - misfit) / 2


@untraced
def _log_determinant(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.slogdet(matrices).logabsdet)
