"""Sufficient statistics: plain sums per arm, which every policy shares and any later one can refit from."""

from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.linalg import clamp, some
from streamer.pricing.base.table import Column, State, accumulate

COLUMNS = {
    "price": Column(summed=False),  # 0 in a vacant arm
    "outcomes": Column(),
    "exposure": Column(),
    "units": Column(),
    "squares": Column(),  # of units² / exposure
    "offset": Column(),  # of exposure * log(price charged / the arm's price); 0 unless prices were merged
    # The parts of the sums above that sold out, and that came from overrides.
    "sold_out_outcomes": Column(),
    "sold_out_exposure": Column(),
    "sold_out_units": Column(),
    "override_exposure": Column(),
    "override_units": Column(),
}

# A price that stood for less than this share of a period says next to nothing about the noise.
MIN_EXPOSURE = 1e-6


class Outcome(NamedTuple):
    """All zeros where there is none."""

    units: Floats
    exposure: Floats
    sold_out: Bools


_NONE = Outcome(np.empty(0), np.empty(0), np.empty(0, np.bool_))


class Updates(NamedTuple):
    """Outcomes as changes to the sums: a correction is the new outcome less the old one."""

    table_row: Ints
    cell: Ints  # table_row * width + arm, for `accumulate`
    price: Floats
    cost: Floats
    outcomes: Floats  # 1 for a first outcome, 0 for a correction, -1 for a withdrawal
    units: Floats
    exposure: Floats
    forced: Bools  # the policy marked the decision as forced
    # Only the bandit itself gives these:
    squares: Floats = np.empty(0)
    overridden: Bools = np.empty(0, np.bool_)
    weekday: Ints = np.empty(0, np.int64)  # of the decision, from 0 to 6
    new: Outcome = _NONE
    old: Outcome = _NONE  # the one that it replaces
    context: Floats | None = None


def squares(units: Floats, exposure: Floats) -> Floats:
    return units * units / np.maximum(exposure, MIN_EXPOSURE)


def learn(state: State, updates: Updates) -> None:
    cell, overridden = updates.cell, updates.overridden
    accumulate(state["outcomes"], cell, updates.outcomes)
    accumulate(state["exposure"], cell, updates.exposure)
    accumulate(state["units"], cell, updates.units)
    accumulate(state["squares"], cell, updates.squares)
    if some(overridden):
        accumulate(state["override_exposure"], cell[overridden], updates.exposure[overridden])
        accumulate(state["override_units"], cell[overridden], updates.units[overridden])
    arm_price = state["price"].take(cell)
    merged = arm_price != updates.price
    if some(merged):
        offset = np.log(updates.price[merged]) - np.log(arm_price[merged])
        accumulate(state["offset"], cell[merged], updates.exposure[merged] * offset)


def learn_sold_out(state: State, cell: Ints, outcomes: Floats, exposure: Floats, units: Floats) -> None:
    accumulate(state["sold_out_outcomes"], cell, outcomes)
    accumulate(state["sold_out_exposure"], cell, exposure)
    accumulate(state["sold_out_units"], cell, units)


def log_prices(state: State) -> Floats:
    """Where each arm's outcomes lie: at its price, or amid its merged prices. 0 in a vacant arm."""
    price, offset = state["price"], state["offset"]
    logs = np.log(np.where(price > 0, price, 1))
    return logs + clamp(offset / np.maximum(state["exposure"], MIN_EXPOSURE), -1, 1) if some(offset) else logs


def mean_demand(state: State) -> Floats:
    """Units per exposure at each price; at an untried one, over all prices."""
    units, exposure = np.maximum(state["units"], 0), np.maximum(state["exposure"], 0)
    overall = units.sum(axis=1, keepdims=True) / np.maximum(exposure.sum(axis=1, keepdims=True), MIN_EXPOSURE)
    return np.where(exposure > MIN_EXPOSURE, units / np.maximum(exposure, MIN_EXPOSURE), overall)
