"""Starts `curve` from the plain sums: at a product's first fit, and when much of its evidence is corrected.

What the filter concluded along the way cannot be mended: tills that upload late look like a fall in traffic.
"""

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats
from streamer.pricing.base.linalg import diagonal, lowest, some, total
from streamer.pricing.base.table import State
from streamer.pricing.model import coefficients, design, likelihood, sufficient_stats
from streamer.pricing.model.coefficients import COST, FEATURES, SLOPE
from streamer.pricing.model.likelihood import TINY, Counts
from streamer.pricing.model.sufficient_stats import MIN_EXPOSURE
from streamer.pricing.policies.curve import dispersion, pending_sums
from streamer.pricing.policies.curve.level_filter import LEVEL_FILTERS, LevelFilters
from streamer.pricing.policies.curve.observations import REGIME, Regime, hidden_demand
from streamer.pricing.policies.curve.pending_sums import PENDING
from streamer.pricing.policies.curve.state import CONCLUSIONS, read_likelihood, write_likelihood

FIRST_GUESS = 0.5  # of `max_units`: the demand at the lowest price
SHARE_OF_NEW, SHARE_OF_ALL = 0.2, 0.05  # of the units, above which corrections matter


def is_due(state: State) -> Bools:
    """Also takes note of the corrections since the last call."""
    unfitted: Bools = state["reference"][:, 0] == 0
    if not some(state["revised"]):
        return unfitted
    revised, earlier = state["revised"], state["revised_earlier"] + state["revised"]
    units = np.maximum(total(state["units"]), 0)
    few = 10 + 3 * np.maximum(total(state["squares"]), 0) / (units + TINY)
    lately = total(np.abs(revised)) > np.maximum(few, SHARE_OF_NEW * np.abs(total(PENDING.read(state).units)))
    in_all = (total(np.abs(earlier)) > few + SHARE_OF_ALL * units) & (total(np.abs(revised)) > 0)
    state["revised"], state["revised_earlier"] = np.zeros_like(revised), earlier
    return np.asarray(unfitted | (lately | in_all)[:, 0])


def reference_price(state: State) -> Floats:
    """The middle of the product's menu, or with none, of all its arms."""
    menu, used = state["menu"], state["price"] > 0
    listed = state["price"].take(np.maximum(menu, 0) + np.arange(0, menu.size, menu.shape[1])[:, None])
    has_menu = menu[:, :1] >= 0
    return design.reference_price(
        np.where(has_menu, listed, state["price"]), np.where(has_menu, menu >= 0, used)
    )


def usual_cost(state: State, reference: Floats) -> Floats:
    """That which puts the reference price in the middle of the product's range; 0 if it has a menu."""
    rules = state["rules"]
    has_range = rules["rung_spacing"][:, None] > 0
    if not some(has_range):
        return np.zeros(reference.shape)
    markups = np.stack([rules["min_markup"], rules["max_markup"]], axis=1)
    return np.where(has_range, reference / design.reference_price(markups, markups > 0), 0)


def restart(state: State) -> None:
    """Make all the evidence pending. Only the effects of context are kept, which the sums cannot tell."""
    rows, width = state["price"].shape
    count = state["coefficients"].shape[1]
    has_evidence = some(state["exposure"]) or some(state["units"]) or some(state["reference"])
    if has_evidence:
        seen = dispersion.without_outliers(state, likelihood.complete(state))
        largest = np.maximum(
            state["largest"], (seen.squares / (seen.units + TINY)).max(axis=1, keepdims=True)
        )
        scale, evidence = state["dispersion"], state["own_evidence"][:, COST.stop :]
        for name, column in CONCLUSIONS.items():
            state[name] = column.blank(rows, width, count)
        state["largest"], state["dispersion"], state["traffic"] = largest, scale, np.ones(rows)
        state["imputed"] = hidden_demand(state)
        past = read_likelihood(state)
        features = slice(width + FEATURES.start, None)
        past.precision[:, features, features] = diagonal(evidence[:, :, 0])
        past.information[:, features] = evidence[:, :, 1]
        write_likelihood(state, past)
    begin(state)
    if has_evidence:
        effect = np.clip(1 + state["exposure_effect"] / (seen.exposure + TINY), 1e-3, 1e3)
        overrides = likelihood.overridden(state, seen)
        evened = seen._replace(exposure=seen.exposure * effect, squares=seen.squares / effect)
        make_pending(state, evened, overrides[0], overrides[1] * effect)
        by_arm = PENDING.read(state).exposure
        sums = (total(each) for each in (seen.units, seen.exposure, evened.exposure))
        REGIME.write(state, Regime(seen.units - overrides[0], by_arm, *sums))


def begin(state: State) -> None:
    """Set what a first fit starts from."""
    rows, count = state["coefficients"].shape
    state["reference"] = reference_price(state)
    state["usual_cost"] = usual_cost(state, state["reference"])
    u = design.transformed(state["price"], state["reference"])
    priors = coefficients.default_priors(rows, count)
    state["coefficients"] = state["expansion"] = priors[:, :, 1] / priors[:, :, 0]
    at_lowest = FIRST_GUESS * state["max_units"]
    state["demand"] = at_lowest * np.exp(SLOPE.mean * (u - lowest(u)))
    state["uncertainty"] = np.ones_like(u)
    LEVEL_FILTERS.write(state, LevelFilters.starting(np.ones((rows, 1))))


def make_pending(state: State, seen: Counts, override_units: Floats, override_exposure: Floats) -> None:
    """Replace the pending outcomes by these sums, of which the overrides are a part."""
    rows, width = seen.units.shape
    reference, expansion = state["reference"], state["expansion"]
    count, cell = expansion.shape[1], np.arange(rows * width)
    sums = PENDING.blank(rows, width, count)
    charged = np.where(state["offset"] == 0, state["price"], np.exp(sufficient_stats.log_prices(state)))
    at_arms = design.regressors(design.transformed(state["price"], reference), count)
    counted, log_costs = state["log_costs"].transpose(2, 0, 1)
    mean_cost = np.exp(np.clip(log_costs / np.maximum(counted, TINY), -60, 60)) * (counted > MIN_EXPOSURE)
    u, cost = design.transformed(charged, reference), design.relative_cost(mean_cost, state["usual_cost"])
    for overridden, units, exposure in (
        (False, seen.units - override_units, np.maximum(seen.exposure - override_exposure, 0)),
        (True, override_units, override_exposure),
    ):
        own = design.regressors(u, count, cost, overridden)
        effect, share = (
            pending_sums.effect(own - at_arms, expansion[:, None, :]),
            exposure / (seen.exposure + 1e-100),
        )
        parts = seen.outcomes * share, units, exposure * effect, seen.squares * share / effect
        pending_sums.add(sums, cell, *(part.ravel() for part in parts))
        pending_sums.add_deviations(
            sums, cell, units.ravel(), parts[2].ravel(), (own - at_arms).reshape(-1, count)
        )
    PENDING.write(state, sums)
