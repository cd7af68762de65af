"""The posterior of demand at a product's arms."""

from typing import NamedTuple

from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.base.linalg import clamp, product, times, total, transposed
from streamer.pricing.model import design
from streamer.pricing.model.regression import LOG_LIMIT, Fit


class Posterior(NamedTuple):
    mean: Floats  # of log demand, by arm
    covariance: Floats

    @classmethod
    def of(cls, fit: Fit, u: Floats) -> "Posterior":
        """At the prices `u`; see `design.at_arms`."""
        return cls.through(fit, design.at_arms(u, fit.mean.shape[1] - u.shape[1]))

    @classmethod
    def through(cls, fit: Fit, at_arms: Floats) -> "Posterior":
        mean = clamp(times(at_arms, fit.mean), -LOG_LIMIT, LOG_LIMIT)
        return cls(mean, product(at_arms, fit.covariance, transposed(at_arms)))

    def relative_to(self, shares: Floats) -> Floats:
        """The covariance of log demand less its mean over the arms, weighted by `shares`."""
        return centred(self.covariance, shares)


def centred(covariance: Floats, shares: Floats) -> Floats:
    with_mean = times(covariance, shares)
    of_mean = total(with_mean * shares)[:, :, None]
    return covariance - with_mean[:, :, None] - with_mean[:, None, :] + of_mean
