"""The contextual bandit's interface: it chooses prices and learns demand for many products at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamer.pricing.base.arena import Arena
from streamer.pricing.base.bandit_io import (
    NO_CHOICES,
    NO_QUOTES,
    Choices,
    Floats,
    Ints,
    Menu,
    Outcomes,
    Quotes,
)
from streamer.pricing.base.linalg import some_in_row
from streamer.pricing.base.table import Array
from streamer.pricing.engine import inspection, update
from streamer.pricing.engine.batch_plan import BatchPlan, count_updates, high_count_outcomes
from streamer.pricing.engine.candidates import ArmAllocation
from streamer.pricing.engine.decide import Decisions
from streamer.pricing.engine.inspection import PriceDemand, PriceExplanation
from streamer.pricing.model import refit_schedule
from streamer.pricing.regret import decision_stats, estimates, posterior_regret
from streamer.pricing.rules.product_rules import Rules
from streamer.pricing.store import serialization
from streamer.pricing.store.products import PolicyTable, Products
from streamer.pricing.store.serialization import POLICY_VERSION

__all__ = ["POLICY_VERSION", "Bandit", "PriceDemand", "PriceExplanation"]

ARENA_SAMPLE = 256  # products
_LOOKAHEAD = np.concatenate([np.arange(32), np.arange(39, 256, 8)])


class Bandit:
    """A row per product.

    A product's decisions and state depend on its own events and priors alone, to the last bit: not on how
    they are cut into batches, on the other products, on what is read, or on where a `snapshot` and a
    `load` fall.
    """

    def __init__(self) -> None:
        self._products = Products()

    def __len__(self) -> int:
        return len(self._products.rules)

    def add(self, rules: Rules) -> int:
        """Returns the new product's row: 0, 1, 2 and so on."""
        self._products.rules.append(rules)
        return len(self._products.rules) - 1

    def configure(self, row: int, rules: Rules) -> None:
        """Change a product's rules. What it has learned stays."""
        if rules != self._products.rules[row]:
            self._allocated().configure(row, rules)

    def start_from_current_prices(self) -> None:
        """Forget the last price of each row that has a `current_price`, as after learning from history."""
        products = self._allocated()
        has_price = products.records.field("current_price", np.arange(len(self))) > 0
        products.arrays["last_price"][has_price] = np.nan

    def run(self, quotes: Quotes, outcomes: Outcomes, chosen: Floats | None = None) -> Choices:
        """Price the quotes and learn from the outcomes, as if one by one.

        `chosen` gives the prices that went out when this batch first ran (NaN for none), as facts.
        """
        products = self._allocated()
        if not len(quotes.row):
            self._only_learn(outcomes)
            return NO_CHOICES
        allocation = ArmAllocation(products, quotes)
        outcomes = outcomes._replace(context=outcomes.context_given(quotes))
        reallocating = [*allocation.changes, *allocation.coefficients]
        plan = BatchPlan(products, quotes, outcomes, reallocating, allocation.in_range)
        decisions = Decisions(products, quotes, allocation, plan, chosen)
        for wave_quotes, wave_outcomes in plan.waves():
            entries: dict[PolicyTable, list[decision_stats.Entries]] = {}
            if len(wave_quotes):
                decisions.prepare(wave_quotes)
                for table, part in products.by_table(quotes.row.take(wave_quotes)):
                    entries[table] = decisions.decide(table, wave_quotes[part])
            for table, part in products.by_table(outcomes.row.take(wave_outcomes)):
                if more := update.learn(products, table, outcomes, wave_outcomes[part], decisions):
                    entries.setdefault(table, []).append(more)
            for table, parts in entries.items():
                decision_stats.enter(table.arrays, parts)
        return decisions.choices()

    def decisions_until_refit(self, rows: Ints, high_count: bool) -> Ints:
        """How many decisions each product can make before their outcomes could bring on a refit.

        A simulation may ask for that many at once. `high_count` says whether outcomes may sell many units.
        """
        products, ahead = self._allocated(), np.empty(len(rows), np.int64)
        for table, part in products.by_table(rows):
            updates, high_counts = (products.arrays[name][rows[part], None] for name in ("lessons", "bulky"))
            stages = table.policy.stage(updates + _LOOKAHEAD, high_counts + _LOOKAHEAD * high_count)
            ahead[part] = _LOOKAHEAD[(stages == stages[:, :1]).sum(axis=1) - 1] + 1
            if table.policy.refits_daily:
                ahead[part] = np.where(updates[:, 0] < refit_schedule.YOUNG, 1, ahead[part])
        return ahead

    def evidence(self, rows: Ints, width: int) -> Array:
        """What each row's own outcomes, at its last refit, said of its first `width` shared coefficients.

        The last axis is a Gaussian likelihood's precision and information; only `curve` gives any.
        """
        products, evidence = self._allocated(), np.zeros((len(rows), width, 2), np.float32)
        for table, part in products.by_table(rows):
            if "own_evidence" in table.arrays:
                own = table.arrays["own_evidence"].take(products.arrays["table_row"][rows[part]], axis=0)
                evidence[part, : own.shape[1]] = own[:, :width]
        return evidence

    def set_priors(self, rows: Ints, priors: Floats, peers: int) -> None:
        """In the form of `evidence`, for each row's next refit. Zeros stand for the default prior.

        `peers` is the number of other products that they come from.
        """
        products = self._allocated()
        for table, part in products.by_table(rows):
            if "pooled_prior" in table.arrays:
                column, table_rows = table.arrays["pooled_prior"], products.arrays["table_row"][rows[part]]
                given, kept = priors[part], np.zeros((len(table_rows), *column.shape[1:]), column.dtype)
                kept[:, : given.shape[1]] = given[:, : kept.shape[1]]
                column[table_rows] = kept
                is_pooled = some_in_row(given.reshape(len(given), 2 * given.shape[1]) != 0)
                table.arrays["peers"][table_rows, 0] = peers * is_pooled

    def demand(self, row: int) -> list[PriceDemand]:
        """Posterior demand at each menu price and each group of merged prices, by price."""
        return inspection.demand(self._allocated(), row)

    def last_prices(self, rows: Ints) -> Floats:
        """The price that each row last went out with; NaN if none has."""
        return self._allocated().arrays["last_price"].take(rows)

    def estimates(self, rows: Ints) -> Floats:
        """Per row, history included: regret with its 90% interval, then uplift with its own."""
        return estimates.intervals(self.history(rows) + self.since_going_live(rows)).reshape(-1, 6)

    def since_going_live(self, rows: Ints) -> Floats:
        """Each row's regret and uplift, in the form that adds up: see `regret.estimates`."""
        return inspection.since_going_live(self._allocated(), np.asarray(rows, np.int64))

    def history(self, rows: Ints) -> Floats:
        """The same, from before `close_history`."""
        return inspection.history(self._allocated(), np.asarray(rows, np.int64))

    def close_history(self, rows: Ints) -> None:
        """Score these rows' decisions so far for good, and set them apart from those to come."""
        products = self._allocated()
        for table, part in products.by_table(rows):
            products.settle(table, rows[part])
            posterior_regret.close_history(products.state(table, rows[part]))

    def explain(
        self, row: int, cost: float | Menu, menu: Menu | None = None, time: float = np.inf
    ) -> list[PriceExplanation]:
        """How a decision at `time` would see each price, in the menu's order."""
        alone = Products()
        serialization.load(alone, self.snapshot(np.array([row])), [self._products.rules[row]])
        return inspection.explain(alone, cost, menu, time)

    def price_map(self, row: int, costs: Floats) -> Floats:
        """The price of greatest expected profit at each cost, within floor, ceiling and margin; else NaN."""
        return inspection.price_map(self._allocated(), row, np.asarray(costs, np.float64))

    def snapshot(self, rows: Ints | None = None, arena: Arena | None = None) -> dict[str, Any]:
        """A copy of these products (by default all) as plain data; see `store.serialization`."""
        rows = np.arange(len(self)) if rows is None else np.asarray(rows, np.int64)
        return serialization.snapshot(self._allocated(), rows, arena or Arena())

    def arena_for_snapshot(self) -> Arena:
        """Of about the size that all products need, as judged by a sample. A few products need none."""
        if len(self) <= ARENA_SAMPLE:
            return Arena()
        sample, measure = np.arange(0, len(self), len(self) // ARENA_SAMPLE + 1), Arena()
        self.snapshot(sample, measure)
        return Arena(measure.used * len(self) // len(sample))

    def load(self, snapshot: dict[str, Any], rules: Sequence[Rules]) -> None:
        """Append a snapshot's products as new rows, under `rules`, which need not be those that they had."""
        serialization.load(self._allocated(), snapshot, rules)

    def _only_learn(self, outcomes: Outcomes) -> None:
        products, index = self._products, np.arange(len(outcomes.row))
        count_updates(products, outcomes, high_count_outcomes(NO_QUOTES, outcomes))
        for table, part in products.by_table(outcomes.row):
            if entries := update.learn(products, table, outcomes, index[part], None):
                decision_stats.enter(table.arrays, [entries])

    def _allocated(self) -> Products:
        self._products.allocate_rows()
        return self._products
