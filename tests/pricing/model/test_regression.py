"""The model's algebra, against the same quantities worked out the long way."""

import numpy as np
import pytest

from streamer.pricing.model import design, regression
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.policies.curve import pending_sums
from streamer.pricing.policies.curve.pending_sums import PENDING

PRICES = np.array([[8.0, 10.0, 13.0]])


def random_gaussian(size):
    rng = np.random.default_rng(1)
    root = rng.standard_normal((size, size))
    return Gaussian((root @ root.T + np.eye(size))[None], rng.standard_normal((1, size)))


def moments(gaussian):
    covariance = np.linalg.inv(gaussian.precision[0])
    return covariance @ gaussian.information[0], covariance


def test_process_noise_adds_its_variance_along_its_direction_and_keeps_the_mean():
    before, direction = random_gaussian(4), np.array([[1.0, 1.0, 0.0, -2.0]])
    (mean, covariance), after = moments(before), moments(before.with_process_noise(direction, 0.3))
    assert after[0] == pytest.approx(mean)
    assert after[1] == pytest.approx(covariance + 0.3 * direction.T @ direction)


def test_a_new_reference_price_leaves_demand_at_every_arm_as_it_was():
    old, new = (design.transformed(PRICES, np.array([[reference]])) for reference in (10.0, 12.0))
    change = design.change_of_reference(old, new, np.zeros((1, 1)), 3)[0]
    parameters = np.random.default_rng(1).standard_normal(6)
    before, after = (design.matrix(design.regressors(u, 3))[0] for u in (old, new))
    assert before @ change @ parameters == pytest.approx(after @ parameters)


def test_sums_by_arm_give_nearly_the_regression_on_the_outcomes_themselves():
    rng, count = np.random.default_rng(1), 6
    arm, promoted = rng.integers(3, size=4000), rng.random(4000) < 0.3
    reference = np.array([[10.0]])
    u = design.transformed(PRICES[:, arm] * rng.uniform(0.94, 1.06, 4000), reference)[0]
    own = design.regressors(u, count, context=promoted[:, None] * 1.0)
    units = rng.poisson(3 * np.exp(-2 * u + 0.7 * promoted)).astype(float)
    prior = Gaussian(np.diag([1, 1, 1, *[0.3] * count])[None] * 1.0, np.zeros((1, 3 + count)))

    outcomes = regression.Sales(units[None], np.ones((1, 4000)), np.hstack([np.eye(3)[arm], own])[None])
    start = np.log(units + 0.5)[None]
    for _ in range(4):
        exact = regression.update(Gaussian.flat(PRICES, 3 + count), prior, outcomes, start)
        start = (outcomes.design[0] @ exact.mean[0])[None]

    at_arms, expansion = design.transformed(PRICES, reference), np.array([[-1.8, 0, 0, 0, 0, 0.6]])
    deviation, sums = own - design.regressors(at_arms[0, arm], count), PENDING.blank(1, 3, count)
    exposure = pending_sums.effect(deviation, expansion)
    pending_sums.add(sums, arm, np.ones(4000), units, exposure, units**2 / exposure)
    pending_sums.add_deviations(sums, arm, units, exposure, deviation)
    sales, within_arms = sums.as_sales(at_arms, expansion, np.ones((1, 3)))
    summed = regression.update(within_arms, prior, sales, np.log(sums.units / sums.exposure))

    error = np.sqrt(exact.covariance[0].diagonal())
    assert (np.abs(summed.mean - exact.mean) < 0.5 * error).all()
    assert np.sqrt(summed.covariance[0].diagonal()) == pytest.approx(error, rel=0.2)
