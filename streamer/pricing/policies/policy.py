"""What a policy is: a few functions over arrays with a row per product."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.table import Array, Column, Rows, State
from streamer.pricing.model import posterior_from_sums, refit_schedule, sufficient_stats
from streamer.pricing.model.averaging import AveragedPosterior


class Offer(NamedTuple):
    """Decisions to be made, a row each. Two-dimensional arrays are in the menu's order, padded at the end."""

    price: Floats
    cost: Floats  # one column, or one per price
    listed: Bools  # false in the padding
    allowed: Bools  # by the guards, which are applied after the policy has scored
    turn: Ints  # the paper's t: the product's decisions, this one included
    priced_before: Ints  # the product's earlier decisions that named a price
    max_revenue: Floats
    argument: Floats  # the 1.5 of "markup:1.5"; 0 if there is none
    # Whether a row has another product or other prices than the one before. None stands for all.
    differs: Bools | None = None


def average(state: State) -> None:
    state["demand"] = sufficient_stats.mean_demand(state)


def demand_at_arms(state: State, price: Floats, cost: Floats, context: Floats | None) -> Floats:
    return state["demand"]


def no_effect(state: State, table_rows: Ints, context: Floats) -> Floats:
    return np.ones(len(table_rows))


@dataclass(frozen=True)
class Policy:
    """`score` rates each price, and the best allowed one goes out; the first, on a tie.

    A policy that samples returns a third axis of draws, and a price's propensity is the share that it wins.
    Only under `refit_schedule.every_outcome` may `score` read the sufficient statistics. Otherwise it reads
    what `refit` wrote, or its answer would depend on where batches were cut.
    """

    name: str
    score: Callable[[State, Offer], Array]
    argument: Literal["none", "optional", "required"] = "none"
    columns: Mapping[str, Column] = field(default_factory=dict)  # kept beside the sufficient statistics
    stage: Callable[[Ints, Ints], Ints] = refit_schedule.every_outcome
    refits_daily: bool = False  # also as `refit_schedule.is_refit_day` says
    refit: Callable[[Rows], None] = average  # before a decision at a new stage; must set "demand"
    learn: Callable[[State, sufficient_stats.Updates], None] | None = None  # adds to `columns`, in place
    forced: Callable[[State, Offer], Bools] | None = None  # comes back as `Updates.forced`
    fit_posterior: Callable[[Rows], AveragedPosterior] = posterior_from_sums.from_evidence  # for reports
    explores: bool = True  # false for a rule, whose own pick is never called exploring
    # For a policy that models demand between its arms' prices, and under each decision's context:
    has_coefficients: bool = False
    expected_demand: Callable[[State, Floats, Floats, Floats | None], Floats] = demand_at_arms
    context_effect: Callable[[State, Ints, Floats], Floats] = no_effect  # on demand, for these table rows
    before_merge: Callable[[State, int, int, int], None] | None = None  # of a row, its arm, and the other arm
