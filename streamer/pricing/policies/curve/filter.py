"""One refit of the dynamic regression: predict how demand may have moved, then update with the new sales."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.linalg import (
    clamp,
    diagonal_of,
    highest,
    product,
    side_by_side,
    some,
    some_in_row,
    times,
    total,
    transposed,
)
from streamer.pricing.base.table import State, choose, take
from streamer.pricing.model import design, regression
from streamer.pricing.model.gaussian import Gaussian
from streamer.pricing.model.likelihood import TINY, censoring_loss
from streamer.pricing.model.posterior import Posterior
from streamer.pricing.model.regression import LOG_LIMIT, MOST_SALES, Fit
from streamer.pricing.policies.curve import change_point, level_filter, seasonality
from streamer.pricing.policies.curve.change_point import SUSPICION, Suspicion
from streamer.pricing.policies.curve.dispersion import RESIDUALS, Dispersion
from streamer.pricing.policies.curve.level_filter import LEVEL_FILTERS, Innovation, LevelFilters, LevelStep
from streamer.pricing.policies.curve.observations import REGIME
from streamer.pricing.policies.curve.pending_sums import PENDING, Pending
from streamer.pricing.policies.curve.priors import Prior
from streamer.pricing.policies.curve.state import ROUGHNESS, read_likelihood, write_likelihood

# Laplace's approximation is poor for a handful of sales, and for good once it is in the likelihood of the
# past. So outcomes stay pending, as exact counts, until they hold this many sales.
FEWEST_SALES = 6.4


class NewSales(NamedTuple):
    """The pending outcomes, beside what the last fit expected of them."""

    pending: Pending
    u: Floats
    noise: Dispersion
    dispersion: Floats  # by arm
    predicted: Floats  # demand, by the last fit
    start: Floats  # log demand, by that and the new sales, roughly
    enough: Bools  # a column: whether they now join the likelihood of the past
    sales: Floats  # by arm since the last change point, at the policy's own prices, over the dispersion
    in_use: Floats  # those as shares
    pivot: Floats  # a column: their mean `u`


class Dynamics(NamedTuple):
    level: LevelStep
    suspicion: Suspicion
    changed: Ints  # the rows whose response to price has just been found to have changed
    before: Gaussian  # their likelihood of the past as it stood


class Refit(NamedTuple):
    new: NewSales
    dynamics: Dynamics
    prior: Prior
    past: Gaussian  # the likelihood without the new sales
    fit: Fit
    at_arms: Floats  # turns its parameters into log demand
    posterior: Posterior
    relative: Floats  # the covariance of log demand against that at the prices in use
    uncertainty: Floats  # its diagonal


def step(state: State, face_value: bool = False) -> Refit:
    """Changes nothing: `keep` does."""
    new = _new_sales(state)
    past, dynamics = predict(state, new)
    prior = Prior(state, new.u, np.exp(new.start), new.in_use, total(new.sales), face_value)
    fit = update(past, prior.joint, new, state["expansion"])
    at_arms = design.at_arms(new.u, state["expansion"].shape[1])
    posterior = Posterior.through(fit, at_arms)
    relative = posterior.relative_to(new.in_use)
    uncertainty = np.maximum(diagonal_of(relative), TINY)
    return Refit(new, dynamics, prior, past, fit, at_arms, posterior, relative, uncertainty)


def predict(state: State, new: NewSales) -> tuple[Gaussian, Dynamics]:
    """The likelihood of the past, as evidence on demand now."""
    innovation, width = _innovation(state, new), new.u.shape[1]
    level = level_filter.update(LEVEL_FILTERS.read(state), innovation)
    suspected = change_point.predict(SUSPICION.read(state), level, innovation, new.pivot)
    suspicion = change_point.update(suspected, level, innovation)
    changed = (suspicion.is_proven() & (innovation.outcomes[:, 0] > 0)).nonzero()[0]

    # The past was weighed by the dispersion as it was then estimated.
    past = read_likelihood(state).weighted(clamp(state["dispersion"] / new.noise.scale, 1e-6, 1e3))
    before, every_arm = take(past, changed), np.zeros(past.information.shape)
    every_arm[:, :width] = 1
    past = past.with_process_noise(every_arm, level.process_noise)
    if len(changed):
        after = change_point.intervene(before, take(suspected, changed), new.pivot[changed], width)
        past.precision[changed], past.information[changed] = after
    return past, Dynamics(level, suspicion, changed, before)


def update(past: Gaussian, prior: Gaussian, new: NewSales, expansion: Floats) -> Fit:
    sales, within_arms = new.pending.as_sales(new.u, expansion, new.dispersion)
    return regression.update(past.plus(within_arms), prior, sales, new.start)


def _new_sales(state: State) -> NewSales:
    u, predicted = design.transformed(state["price"], state["reference"]), state["demand"]
    predicted = np.where(predicted > 0, predicted, highest(predicted) + TINY)  # a new arm
    pending = PENDING.read(state).without_negatives(predicted)
    noise, has_past = Dispersion.estimate(state, pending), state["age"] > 0
    units, exposure = pending.units / noise.scale, pending.exposure / noise.scale
    sold, expected = total(units), total(exposure * predicted)
    doubt = np.where(has_past, 1, np.where(sold > 0, TINY, 0.5))
    levelled = predicted * ((sold + doubt) / (expected + doubt))
    start = regression.starting_point(units, exposure, levelled)

    # Weights that followed the new sales themselves would bias the fit, so they do only where little was
    # known.
    known = np.where(has_past, predicted, levelled)
    likely = known + (np.exp(start) - known) * (1 - 1 / (1 + state["uncertainty"] * exposure * known))
    dispersion = np.maximum(noise.at(likely) * censoring_loss(state), pending.units / MOST_SALES + TINY)
    counted = np.maximum(pending.units, pending.exposure * predicted * has_past) / dispersion

    sales = clamp(REGIME.read(state).chosen_units / dispersion, 0, MOST_SALES) + 1e-3 * (state["price"] > 0)
    in_use = (sales + TINY) / total(sales + TINY)
    enough = total(counted) >= FEWEST_SALES
    return NewSales(pending, u, noise, dispersion, predicted, start, enough, sales, in_use, total(in_use * u))


def _innovation(state: State, new: NewSales) -> Innovation:
    """Nothing, unless there are enough new sales and a past to compare them with."""
    compared = new.enough & (state["age"] > 0)
    expected = new.pending.exposure * new.predicted
    # A third of the way to the observed count, the variance keeps a few lucky sales from looking like proof.
    precision = (2 * expected + new.pending.units) / 3 / new.dispersion
    # Nor is an arm's own uncertain demand a surprise.
    trust = compared / (1 + precision * state["uncertainty"] + precision / MOST_SALES)
    line = np.ones((len(new.u), 2, new.u.shape[1]), like=new.u)
    line[:, 1] = new.u
    outcomes = total(new.pending.outcomes) * compared
    return Innovation(
        product(line * (precision * trust)[:, None, :], transposed(line)),
        times(line, (new.pending.units - expected) / new.dispersion * trust),
        outcomes,
        outcomes / (state["age"] + outcomes + 20),
    )


def keep(state: State, refit: Refit) -> None:
    """Write a step's results to the state."""
    new, fit, posterior = refit.new, refit.fit, refit.posterior
    width, demand = new.u.shape[1], np.exp(posterior.mean)
    _keep_dynamics(state, refit)
    ROUGHNESS.write(state, refit.prior.arms.learned(fit.mean[:, :width], fit.covariance[:, :width, :width]))
    seasonality.refit(state, new.noise.scale)

    enough, residuals = new.enough[:, 0], RESIDUALS.read(state)
    # A young product has no past, and zeros that are never written take no memory.
    if some(enough) or some(refit.past.precision) or some(refit.past.information):
        write_likelihood(state, choose(enough, fit.likelihood, refit.past))
    if some(enough):
        more = new.noise.residuals(residuals, new.pending, demand, diagonal_of(posterior.covariance))
        RESIDUALS.write(state, choose(enough, more, residuals))
        state["age"] = state["age"] + np.maximum(total(new.pending.outcomes), TINY) * new.enough
        PENDING.clear(state, enough)
    coefficients = clamp(fit.mean[:, width:], -LOG_LIMIT, LOG_LIMIT)
    state["expansion"] = np.where(has_pending(state)[:, None], state["expansion"], coefficients)
    state["coefficients"], state["own_evidence"] = coefficients, refit.prior.own_evidence(fit)
    state["demand"], state["uncertainty"] = demand, np.minimum(refit.uncertainty, 1e3)
    state["dispersion"], state["outlier_size"] = new.noise.scale, new.noise.outlier_size


def has_pending(state: State) -> Bools:
    pending = PENDING.read(state)
    return some_in_row((pending.exposure != 0) | (pending.units != 0))


def _keep_dynamics(state: State, refit: Refit) -> None:
    """The filters track the errors of the fit, so they are told how far it has just moved."""
    new, (level, suspicion, changed, _) = refit.new, refit.dynamics
    moved, lever = refit.posterior.mean - np.log(new.predicted), new.u - new.pivot
    rise = total(new.in_use * moved)
    turn = total(new.in_use * moved * lever) / (total(new.in_use * lever * lever) + 1e-9)
    error = suspicion.error - side_by_side(rise - turn * new.pivot, turn)
    suspicion = suspicion._replace(error=clamp(error, -20, 20))
    suspicion.odds[changed] = 0
    SUSPICION.write(state, suspicion)

    anew = state["age"][:, 0] == 0
    anew[changed] = True
    filters = level.filters._replace(error=clamp(level.filters.error - rise, -20, 20))
    if some(anew):
        variance = clamp(total(new.in_use * times(refit.posterior.covariance, new.in_use)), TINY, 1e3)
        filters = choose(anew, LevelFilters.starting(variance), filters)
    LEVEL_FILTERS.write(state, filters)

    # Of the fit's move, the part that is a move in demand and not only in what was known of it.
    real = level.process_noise / (
        level.process_noise + new.noise.scale / (np.abs(REGIME.read(state).units) + TINY)
    )
    state["traffic"] = clamp(state["traffic"] * np.exp(clamp(real * rise, -20, 20))[:, 0], 1e-6, 1e6)
