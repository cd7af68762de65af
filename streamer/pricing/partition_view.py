"""One partition's rows of a bandit that the whole worker uses.

A batch costs the bandit much the same for ten products as for a thousand. So a worker keeps the products of
all its partitions in one bandit, and prices them in one run. Rows learn from each other only through
their own partition's `hierarchy`, so decisions do not depend on which partitions a worker has.
"""

from array import array
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from streamer.pricing.bandit import Bandit, PriceDemand, PriceExplanation
from streamer.pricing.base.arena import Arena
from streamer.pricing.base.bandit_io import (
    Choices,
    Floats,
    Ints,
    Menu,
    Outcomes,
    Quotes,
    stack_contexts,
    stack_paid,
    stack_priced_by,
)
from streamer.pricing.base.table import Array
from streamer.pricing.rules.product_rules import Rules


class PartitionView(Bandit):
    """Some of a worker's products, as a bandit with rows of its own."""

    def __init__(self, worker_bandit: Bandit) -> None:
        self.worker_bandit = worker_bandit
        self._rows = array("q")

    def __len__(self) -> int:
        return len(self._rows)

    def worker_rows(self, rows: Ints) -> Ints:
        return np.frombuffer(self._rows, np.int64).take(rows)

    def add(self, rules: Rules) -> int:
        self._rows.append(self.worker_bandit.add(rules))
        return len(self._rows) - 1

    def configure(self, row: int, rules: Rules) -> None:
        self.worker_bandit.configure(self._rows[row], rules)

    def run(self, quotes: Quotes, outcomes: Outcomes, chosen: Floats | None = None) -> Choices:
        quotes, outcomes = (
            quotes._replace(row=self.worker_rows(quotes.row)),
            outcomes._replace(row=self.worker_rows(outcomes.row)),
        )
        return self.worker_bandit.run(quotes, outcomes, chosen)

    def decisions_until_refit(self, rows: Ints, high_count: bool) -> Ints:
        return self.worker_bandit.decisions_until_refit(self.worker_rows(rows), high_count)

    def evidence(self, rows: Ints, width: int) -> Array:
        return self.worker_bandit.evidence(self.worker_rows(rows), width)

    def set_priors(self, rows: Ints, priors: Floats, peers: int) -> None:
        self.worker_bandit.set_priors(self.worker_rows(rows), priors, peers)

    def demand(self, row: int) -> list[PriceDemand]:
        return self.worker_bandit.demand(self._rows[row])

    def last_prices(self, rows: Ints) -> Floats:
        return self.worker_bandit.last_prices(self.worker_rows(rows))

    def since_going_live(self, rows: Ints) -> Floats:
        return self.worker_bandit.since_going_live(self.worker_rows(rows))

    def history(self, rows: Ints) -> Floats:
        return self.worker_bandit.history(self.worker_rows(rows))

    def close_history(self, rows: Ints) -> None:
        self.worker_bandit.close_history(self.worker_rows(rows))

    def explain(
        self, row: int, cost: float | Menu, menu: Menu | None = None, time: float = np.inf
    ) -> list[PriceExplanation]:
        return self.worker_bandit.explain(self._rows[row], cost, menu, time)

    def price_map(self, row: int, costs: Floats) -> Floats:
        return self.worker_bandit.price_map(self._rows[row], costs)

    def snapshot(self, rows: Ints | None = None, arena: Arena | None = None) -> dict[str, Any]:
        rows = self.worker_rows(np.arange(len(self)) if rows is None else rows)
        return self.worker_bandit.snapshot(rows, arena)

    def load(self, snapshot: dict[str, Any], rules: Sequence[Rules]) -> None:
        self._rows.extend(range(len(self.worker_bandit), len(self.worker_bandit) + len(rules)))
        self.worker_bandit.load(snapshot, rules)


def run_together(jobs: Sequence[tuple[Bandit, Quotes, Outcomes]]) -> list[Choices]:
    """As `run` on each, but in one go where all are views of one bandit."""
    views = [job[0] for job in jobs if isinstance(job[0], PartitionView)]
    if len(views) < max(2, len(jobs)) or any(
        view.worker_bandit is not views[0].worker_bandit for view in views
    ):
        return [bandit.run(quotes, outcomes) for bandit, quotes, outcomes in jobs]

    _, quotes, outcomes = zip(*jobs, strict=True)
    starts = [0, *accumulate(len(part.row) for part in quotes)]
    choices = views[0].worker_bandit.run(
        _all_quotes(views, quotes, starts), _all_outcomes(views, outcomes, starts)
    )
    return [Choices._make([column[start:stop] for column in choices]) for start, stop in pairwise(starts)]


def _all_quotes(views: list[PartitionView], parts: Sequence[Quotes], starts: list[int]) -> Quotes:
    rows, *plain, menus, costs, _, _ = zip(*parts, strict=True)

    def by_index(columns: Sequence[dict[int, Menu]]) -> dict[int, Menu]:
        return {
            start + at: menu for start, own in zip(starts, columns, strict=False) for at, menu in own.items()
        }

    arrays = map(np.concatenate, ([*map(PartitionView.worker_rows, views, rows)], *plain))
    return Quotes._make(
        [*arrays, by_index(menus), by_index(costs), stack_contexts(parts), stack_priced_by(parts)]
    )


def _all_outcomes(views: list[PartitionView], parts: Sequence[Outcomes], starts: list[int]) -> Outcomes:
    rows, *plain, _, _ = zip(*parts, strict=True)
    row, after, quote, *rest = map(np.concatenate, ([*map(PartitionView.worker_rows, views, rows)], *plain))
    start = np.array(starts[:-1]).repeat([*map(len, rows)])
    quote = np.where(quote < 0, -1, quote + start)
    return Outcomes._make([row, after + start, quote, *rest, stack_contexts(parts), stack_paid(parts)])
