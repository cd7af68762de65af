"""A product's prior at a refit, and the evidence that it gives back to the hierarchy."""

import numpy as np

from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.base.linalg import diagonal_of, identity, last_axis_total, outer, times, total
from streamer.pricing.base.table import State
from streamer.pricing.model import coefficients, regression
from streamer.pricing.model.coefficients import BEND, OVERRIDES, SLOPE
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.model.regression import Fit
from streamer.pricing.model.roughness import ArmPrior
from streamer.pricing.policies.curve.state import ROUGHNESS

# A product among this many others counts as half in company, and with this many sales as half alone again.
PEERS, OWN_SALES = 20.0, 10_000.0


class Prior:
    def __init__(
        self, state: State, u: Floats, demand: Floats, in_use: Floats, sales: Floats, face_value: bool
    ) -> None:
        """`demand` is a rough one. With `face_value`, overrides count like the policy's own prices."""
        rows, count = state["coefficients"].shape
        self._shared, pooled = coefficients.shared(count), state["pooled_prior"]
        self._priors = np.array(coefficients.default_priors(rows, count), like=u)
        self._priors[:, self._shared] = np.where(
            pooled[:, :, :1] > 0, pooled, self._priors.take(self._shared, axis=1)
        )
        if face_value:
            self._priors[:, OVERRIDES, 0] = 1e6
        # From 1 toward 0 as other products pin its slope down.
        self.unexplained = np.minimum(1 / (self._priors[:, 0, :1] * SLOPE.variance), 1)
        self.company = state["peers"] / (state["peers"] + PEERS)
        # A product that learns alone must guard against a curve of unusual shape. Slow sellers in a catalog
        # could never find such shapes, and would lose more by looking. A busy one soon learns alone anyway.
        self.alone = 1 - self.company * OWN_SALES / (OWN_SALES + sales)

        # The prior has no opinion on units of measure, so it is centred on the level of the data.
        level = total(in_use * (np.log(demand) - SLOPE.mean * u - BEND.mean * u * u / 2))
        self.arms = ArmPrior(u, state["price"] > 0, ROUGHNESS.read(state), level, self.alone)
        self.joint: Gaussian = regression.joint_prior(self.arms, self._priors)

    def own_evidence(self, fit: Fit) -> Floats:
        """The posterior of each shared coefficient with its prior divided out, in information form."""
        count, width = self._priors.shape[1], self.arms.mean.shape[1]
        # A guess that errs alike in every product would not average out, but add up to a false certainty.
        # So the priors on the level of demand, and on how overrides differ, are taken out first.
        level = np.zeros(fit.mean.shape, like=fit.mean)
        level[:, :width] = last_axis_total(self.arms.precision)
        mean, covariance = _without_prior(
            fit.mean, fit.covariance, level, total(level[:, :width] * self.arms.mean), 1 / total(level)
        )
        for at in range(count)[OVERRIDES]:
            only = 0 * level + identity(width + count)[width + at]
            mean, covariance = _without_prior(mean, covariance, only, 0.0, self._priors[:, at, :1])
        mean, covariance = mean[:, width:], covariance[:, width:, width:]
        precision = 1 / np.maximum(diagonal_of(covariance), 1e-9)
        evidence = np.concatenate([precision[:, :, None], (precision * mean)[:, :, None]], axis=2)
        evidence = (evidence - self._priors).take(self._shared, axis=1)
        return np.where(evidence[:, :, :1] > 1e-6, evidence, 0)


def _without_prior(
    mean: Floats, covariance: Floats, direction: Floats, prior_mean: Floats | float, precision: Floats
) -> tuple[Floats, Floats]:
    """A posterior as it would be with next to no prior on the parameters' product with `direction`."""
    removed, column = precision * (1 - 1e-6), times(covariance, direction)
    gain = column * (removed / np.maximum(1 - removed * total(column * direction), 1e-6))
    return mean + gain * (total(mean * direction) - prior_mean), covariance + outer(gain, column)
