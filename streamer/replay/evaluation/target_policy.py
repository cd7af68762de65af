"""Runs another policy, the product's own code with its guards, over a log's costs."""

from collections import Counter
from dataclasses import replace

import numpy as np

from streamer.core.base.catalog import Catalog, Terms
from streamer.pricing.bandit import Bandit
from streamer.pricing.base.bandit_io import NO_OUTCOMES, Bools, Choices, Floats, Ints, Outcomes, Quotes
from streamer.pricing.hierarchy.hierarchy import Hierarchy
from streamer.pricing.hierarchy.pooled_batches import Job, run_pooled
from streamer.pricing.hierarchy.pooling import Traits
from streamer.pricing.rules.product_rules import MAX_AMOUNT, Rules
from streamer.replay.evaluation.disk_arrays import blocks, copy_of, counting_sort, from_blocks, full, mask
from streamer.replay.evaluation.logged_data import Logged
from streamer.replay.evaluation.price_cells import PriceCells

# A learner gets its outcomes in rounds, each this share of the decisions so far. One by one is far slower.
ROUND = 0.02


class TargetPolicy:
    """Each of the log's groups has its own price. Overrides stand, and are evidence as they were.

    A learner shares evidence between segments and within categories, as it would live, but sees no context.
    """

    def __init__(self, log: Logged, catalog: Catalog, policy: str) -> None:
        self._log = log
        self._random = np.random.default_rng(catalog.seed)
        self._rules: list[Rules] = []
        self._terms: list[Terms] = [catalog.terms(name, log.categories.get(name, "")) for name in log.names]
        self._places: list[tuple[int, str | None]] = []  # the product and segment of each row of the bandit
        has_outcome = mask(lambda price, exposure: (price > 0) & (exposure > 0), log.price, log.exposure)
        is_used, groups = mask(np.logical_or, log.chosen, has_outcome), int(log.group.max()) + 1
        self._rank = full(len(log), -1, np.int64)  # each decision's position within its group, if it is used
        self._row, self._usual_menu = np.zeros((2, groups), np.int64)  # by group; the row is the bandit's
        ordered, starts = counting_sort(len(log), lambda at: np.where(is_used[at], log.group[at], -1), groups)
        for group in np.flatnonzero(np.diff(starts)).tolist():
            rows, menus = ordered[starts[group] : starts[group + 1]], Counter[int]()
            for ranks in blocks(len(rows)):
                self._rank[rows[ranks]] = np.arange(ranks.start, ranks.stop)
                menus.update(log.menu[rows[ranks]].tolist())
            product, usual = int(log.product[rows[0]]), menus.most_common(1)[0][0]
            self._row[group], self._usual_menu[group] = len(self._rules), usual
            self._places.append((product, log.segments.get(group)))
            rules = replace(self._terms[product].rules, policy=policy, prices=self._menu(usual), explore=0.0)
            self._rules.append(self._fitted(rules, [rows[ranks] for ranks in blocks(len(rows))]))

    def of_rule(self) -> Floats:
        """The prices of a policy that learns nothing."""
        bandit, price = self._bandit(), copy_of(self._log.price)
        for within in blocks(len(price)):
            if len(rows := within.start + np.flatnonzero(self._rank[within] >= 0)):
                price[rows] = bandit.run(self._quotes(rows), NO_OUTCOMES).price
        return price

    def of_learner(self) -> Floats:
        """The prices of a policy that gets, after each decision, some logged outcome of the price it chose.

        Scored on its own training outcomes, a learner would be paid for their noise. So it runs twice,
        trained on one half of the log, and each run answers for the decisions in the other half.
        """
        log, price = self._log, copy_of(self._log.price)
        half = from_blocks(
            (self._random.integers(2, size=at.stop - at.start) for at in blocks(len(log))), bool
        )
        firsts, last = [0], self._rank.max()  # the rank at which each round starts
        while firsts[-1] <= last:
            firsts.append(firsts[-1] + max(1, int(ROUND * firsts[-1])))
        by_round, starts = counting_sort(
            len(log), lambda at: np.searchsorted(firsts, self._rank[at], side="right") - 1, len(firsts) - 1
        )
        for training_half in (0, 1):
            bandit, hierarchy, outcomes = self._bandit(), self._hierarchy(), NO_OUTCOMES
            sampler = _OutcomeSampler(log, half if training_half == 0 else mask(np.logical_not, half))
            for rows in np.split(by_round, starts[1:-1]):
                [choices] = run_pooled([Job(bandit, hierarchy, self._quotes(rows), outcomes)])
                drawn = sampler.draw(log.group[rows], choices.price, self._random)
                outcomes = self._outcomes(rows, choices, np.where(log.chosen[rows], drawn, rows))
                scored = half[rows] != training_half
                price[rows[scored]] = choices.price[scored]
        return price

    def _fitted(self, rules: Rules, parts: list[Ints]) -> Rules:
        """To a group's decisions, which come in blocks."""
        log = self._log
        if rules.max_units == Rules().max_units:
            rates = from_blocks(
                log.units[rows] / np.where(log.exposure[rows] > 0, log.exposure[rows], np.inf)
                for rows in parts
            )
            rules = replace(rules, max_units=max(1.0, float(np.quantile(rates, 0.99, overwrite_input=True))))
        # An experiment that sold below cost had no margin guard, and can say what such a price earns.
        below_cost = (
            log.chosen[rows] & (log.price[rows] < log.cost[rows] * (1 + rules.tax)) for rows in parts
        )
        if rules.when_unprofitable != "highest" and any(each.any() for each in below_cost):
            rules = replace(rules, min_margin=-MAX_AMOUNT, min_margin_share=-MAX_AMOUNT)
        return rules

    def _menu(self, menu: int) -> tuple[float, ...]:
        return tuple(price for price in self._log.menus[menu] if price > 0)

    def _bandit(self) -> Bandit:
        bandit = Bandit()
        for rules in self._rules:
            bandit.add(rules)
        return bandit

    def _hierarchy(self) -> Hierarchy:
        hierarchy = Hierarchy()
        for terms in self._terms:
            hierarchy.add_product(Traits(terms.category, (), terms.sharing))
        for product, segment in self._places:
            hierarchy.add_row(product, segment)
        return hierarchy

    def _quotes(self, rows: Ints) -> Quotes:
        log, menus, costs = self._log, {}, {}
        brings_its_own = (log.menu[rows] != self._usual_menu[log.group[rows]]) | (log.tiers is not None)
        for position in np.flatnonzero(brings_its_own).tolist():
            if menu := self._menu(log.menu[rows[position]]):
                menus[position] = menu
                if log.tiers is not None:
                    first = log.first[rows[position]]
                    costs[position] = tuple(log.tiers[first : first + len(menu)].tolist())
        return Quotes(
            row=self._row[log.group[rows]],
            cost=log.cost[rows],
            time=log.time[rows],
            seed=self._random.integers(2**64, size=len(rows), dtype=np.uint64),
            override=np.where(log.chosen[rows], np.nan, log.price[rows]),
            menus=menus,
            costs=costs,
        )

    def _outcomes(self, rows: Ints, choices: Choices, source: Ints) -> Outcomes:
        log = self._log
        observed = (source >= 0) & (log.exposure[source] > 0)
        source = source[observed]
        price, cost, token = choices.price[observed], choices.cost[observed], choices.token[observed]
        outcomes = Outcomes.first(self._row[log.group[rows[observed]]], price, cost, token, log.units[source])
        return outcomes._replace(exposure=log.exposure[source], sold_out=log.sold_out[source])


class _OutcomeSampler:
    """Logged decisions by group and price. Those held back are drawn only where there is no other."""

    def __init__(self, log: Logged, held_back: Bools) -> None:
        self._cells = PriceCells(log)

        def codes(rows: slice) -> Ints:
            cells = self._cells.of(log.group[rows], log.price[rows])
            return np.where(log.chosen[rows], 2 * cells + held_back[rows], -1)

        self._rows, self._starts = counting_sort(len(log), codes, 2 * len(self._cells))

    def draw(self, group: Ints, price: Floats, random: np.random.Generator) -> Ints:
        """For each price, a decision that charged exactly it, or -1 if none did."""
        cells = self._cells.of(group, price)
        first, held_back, end = (self._starts[2 * cells + step] for step in range(3))
        count = np.where(held_back > first, held_back, end) - first
        drawn = self._rows.take(first + random.integers(count.clip(min=1)), mode="clip")
        return np.where(count > 0, drawn, -1)
