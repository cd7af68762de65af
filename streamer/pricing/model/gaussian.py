"""Gaussians over the model's parameters, in information form, with a row per product."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Floats
from streamer.pricing.base.linalg import outer, product, times, total, transposed


class Gaussian(NamedTuple):
    """A prior or a likelihood. Independent ones add up, and zeros say nothing."""

    precision: Floats
    information: Floats  # the precision times the mean

    @classmethod
    def flat(cls, like: Floats, size: int) -> "Gaussian":
        """With as many rows as `like`."""
        return cls(np.zeros((len(like), size, size), like=like), np.zeros((len(like), size), like=like))

    def plus(self, other: "Gaussian") -> "Gaussian":
        return Gaussian(self.precision + other.precision, self.information + other.information)

    def weighted(self, weight: Floats) -> "Gaussian":
        return Gaussian(self.precision * weight[:, :, None], self.information * weight)

    def shifted(self, step: Floats) -> "Gaussian":
        return Gaussian(self.precision, self.information + times(self.precision, step))

    def with_process_noise(self, direction: Floats, variance: Floats | float) -> "Gaussian":
        """After a random step along `direction`: the predict step of an information filter."""
        along = times(self.precision, direction)
        gain = along * (variance / (1 + variance * np.maximum(total(along * direction), 0)))
        return Gaussian(
            self.precision - outer(gain, along), self.information - gain * total(direction * self.information)
        )

    def through(self, matrix: Floats) -> "Gaussian":
        """This being a likelihood of `matrix @ x`, that of `x`."""
        back = transposed(matrix)
        return Gaussian(product(back, self.precision, matrix), times(back, self.information))
