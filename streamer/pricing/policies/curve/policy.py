"""`curve` as a policy: when its filter restarts, steps and moves its reference price."""

import numpy as np

from streamer.pricing.base.bandit_io import Bools
from streamer.pricing.base.linalg import every, some, total
from streamer.pricing.base.table import Rows, State, SubRows, take
from streamer.pricing.model import design, refit_schedule
from streamer.pricing.model.averaging import AveragedPosterior
from streamer.pricing.model.coefficients import COST
from streamer.pricing.model.design import FARTHEST
from streamer.pricing.policies.curve import filter as dynamic_regression
from streamer.pricing.policies.curve import observations, pending_sums, reports, restart, sampling
from streamer.pricing.policies.curve import state as stored
from streamer.pricing.policies.curve.filter import Refit
from streamer.pricing.policies.curve.observations import REGIME, Regime
from streamer.pricing.policies.policy import Policy
from streamer.pricing.regret import decision_stats, posterior_regret
from streamer.pricing.tracing.traced import traced


def refit(state: Rows) -> None:
    state["fits"] = state["fits"] + 1
    restarted = _prepare(state)
    _step(state)
    # The roughness of a curve is learned from one fit for the next, so a fit of much new evidence is redone.
    reference = restart.reference_price(state)
    moved = (reference != state["reference"]) | (restart.usual_cost(state, reference) != state["usual_cost"])
    moved = moved[:, 0]
    if some(moved) and some(moved := moved & ~dynamic_regression.has_pending(state)):
        _move_reference(_among(state, moved))
    if some(again := moved | restarted):
        _step(_among(state, again))


def fit_posterior(state: Rows) -> AveragedPosterior:
    """For reports, on a copy: with the pending outcomes, and with overrides at face value."""
    if some(restarted := _prepare(state)):
        rows = _among(state, restarted)
        dynamic_regression.keep(rows, dynamic_regression.step(rows, face_value=True))
    return _report(state)


@traced
def _report(state: Rows) -> AveragedPosterior:
    fitted = dynamic_regression.step(state, face_value=True)
    posterior = reports.averaged(state, fitted.fit.likelihood, fitted.prior.joint, fitted.new.u)
    return reports.at_average_traffic(posterior, reports.uncensored_part(state), fitted.new.noise.scale)


def _prepare(state: Rows) -> Bools:
    """Bring the pending sums up to date. Returns which products have restarted with some evidence."""
    due = restart.is_due(state)
    if some(due):
        restart.restart(_among(state, due))
        due &= dynamic_regression.has_pending(state)
    observations.impute_sold_out(state)
    return due


@traced
def _step(state: Rows) -> None:
    fitted = dynamic_regression.step(state)
    dynamic_regression.keep(state, fitted)
    if len(fitted.dynamics.changed):
        _end_regime(state, fitted)
    sampling.prepare(state, fitted)


def _end_regime(state: Rows, fitted: Refit) -> None:
    """Score past decisions for good against the demand of their time, and begin the sums anew."""
    changed, before = fitted.dynamics.changed, fitted.dynamics.before
    rows, new = SubRows(state, changed), take(fitted.new.pending, changed)
    old = reports.averaged(rows, before, take(fitted.prior.joint, changed), fitted.new.u[changed])
    old = reports.at_unit_traffic(old, REGIME.read(rows), rows["dispersion"])
    posterior_regret.settle(rows, posterior_regret.estimate(rows, old))
    decision_stats.clear(rows, regime_ends=True)
    weighted = new.exposure * rows["traffic"][:, None]
    REGIME.write(rows, Regime(new.units, weighted, total(new.units), total(new.exposure), total(weighted)))


def _move_reference(state: State) -> None:
    """The prior is stated at the middle of the prices on offer, and follows them when they move."""
    old, new = state["reference"], restart.reference_price(state)
    usual_cost, terms = restart.usual_cost(state, new), state["coefficients"]
    cost_rise = design.relative_cost(usual_cost, state["usual_cost"])
    before, after = (design.transformed(state["price"], reference) for reference in (old, new))
    change = design.change_of_reference(before, after, cost_rise, terms.shape[1])
    more = pending_sums.effect(cost_rise, terms[:, COST])  # at the new usual cost
    state["demand"], state["traffic"] = state["demand"] * more[:, None], state["traffic"] * more
    state["usual_cost"] = usual_cost
    # What was learned at prices so far away says nothing here, and would only upset the arithmetic.
    is_near = (new < FARTHEST * old) & (old < FARTHEST * new)
    stored.write_likelihood(
        state, stored.read_likelihood(state).weighted(is_near.astype(np.float64)).through(change)
    )
    state["reference"], state["age"] = new, state["age"] * is_near


def _before_merge(state: State, row: int, arm: int, into: int) -> None:
    pending_sums.before_merge(state, row, arm, into)
    reports.before_merge(state, row, arm, into)


def _among(state: Rows, chosen: Bools) -> Rows:
    return state if every(chosen) else SubRows(state, np.flatnonzero(chosen))


CURVE = Policy(
    "curve",
    sampling.score,
    columns={**stored.COLUMNS, **sampling.COLUMNS},
    stage=refit_schedule.frequent,
    refits_daily=True,
    refit=refit,
    learn=observations.learn,
    before_merge=_before_merge,
    context_effect=reports.context_effect,
    expected_demand=sampling.expected_demand,
    fit_posterior=fit_posterior,
    has_coefficients=True,
)
