"""Finds each product's state: a row of counters, and a row in the table for its policy and number of arms."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamer.pricing import policies
from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.base.table import Array, Column, Rows, ScratchRows, Table, in_parts
from streamer.pricing.model import coefficients, sufficient_stats
from streamer.pricing.policies.policy import Policy
from streamer.pricing.regret import decision_stats, estimates, posterior_regret
from streamer.pricing.rules.product_rules import Rules
from streamer.pricing.rules.rule_columns import (
    RUNGS,
    candidate_prices,
    standing_prices,
)
from streamer.pricing.store.arm_allocation import ArmAllocator, ArmChange, width_for
from streamer.pricing.store.rule_records import RuleRecords

UNFITTED = -1
# A ladder that moves on forgets demand at the prices that it leaves. If more than this share of the margins
# was charged there, the past is scored first.
_NEGLIGIBLE = 0.02
# A refit holds dozens of matrices for each product. Each stack of them is kept to this many numbers.
_REFIT_CELLS = 1 << 16

# The keys are stored in snapshots.
COUNTERS = {
    "decisions": Column((), np.int64),
    "asked": Column((), np.int64),  # decisions that named a price
    "lessons": Column((), np.int64),  # outcomes and corrections; see `refit_schedule`
    "bulky": Column((), np.int64),  # high-count outcomes
    "stage": Column((), np.int64, UNFITTED),  # at the last decision
    "day": Column((), np.int32),  # of the last decision, since 1970
    "poolings": Column((), np.int64),  # arm merges: a token from before the last may name the wrong arm
    "last_price": Column((), fill=np.nan),
    "changed_at": Column(()),
    # Where the ladder of a product without a menu stands; see `engine.ladder`.
    "lowest_rung": Column((), np.int16),
    "rung_spacing": Column((), np.int16),
    "off_centre": Column((), np.int16),
}
_ADDRESS = {
    "table": Column((), np.int64),
    "table_row": Column((), np.int64),
}
# The candidates' arms, in order and padded with -1; and the demand that the policy last expected.
_WORKING = {"menu": Column(dtype=np.int16, fill=-1, summed=False), "demand": Column(summed=False)}


class PolicyTable(Table):
    def __init__(self, policy: Policy, width: int, coefficients: int) -> None:
        columns = {**sufficient_stats.COLUMNS, **decision_stats.COLUMNS, **_WORKING, **policy.columns}
        super().__init__(columns, width, coefficients)
        self.policy = policy


class Products:
    def __init__(self) -> None:
        self.rules: list[Rules] = []
        self.records = RuleRecords()
        self.tables: list[PolicyTable] = []
        self._index = Table({**COUNTERS, **_ADDRESS})
        self.arrays = self._index.arrays
        self._numbers: dict[tuple[str, int, int], int] = {}
        self._registered = 0

    def allocate_rows(self) -> None:
        """Give rows to the products whose rules were appended since the last call, all at once."""
        if self._registered == len(self.rules):
            return
        rows, distinct, which = self.register()
        standing = [standing_prices(rules) for rules in distinct]
        numbers = [
            self.table_for(
                policies.parse(rules.policy)[0],
                width_for(RUNGS if rules.has_range else len(prices)),
                coefficients.needed(len(rules.context), has_range=rules.has_range),
            )
            for rules, prices in zip(distinct, standing, strict=True)
        ]
        self.arrays["table"][rows] = np.array(numbers)[which]
        prices = padded(standing, max(self.tables[number].width for number in numbers), 0.0)
        sizes = np.array([len(candidate_prices(rules, rules.prices)) for rules in distinct])
        for table, part in self.by_table(rows):
            table_rows = self.arrays["table_row"][rows[part]] = table.allocate(len(rows[part]))
            arms = np.arange(table.width)
            table.arrays["price"][table_rows] = prices[which[part], : table.width]
            table.arrays["menu"][table_rows] = np.where(arms < sizes[which[part], None], arms, -1)
            table.arrays["cost_span"][table_rows] = prices[which[part]].max(axis=1)

    def register(self) -> tuple[Ints, list[Rules], Ints]:
        """Give new products counters. Returns their rows, their distinct rules, and which each one has."""
        added = self.rules[self._registered :]
        self._registered = len(self.rules)
        _, first, which = np.unique(list(map(id, added)), return_index=True, return_inverse=True)
        distinct = [added[index] for index in first]
        rows = self._index.allocate(len(added))
        self.records.extend(distinct, which)
        return rows, distinct, which

    def configure(self, row: int, rules: Rules) -> None:
        old, baseline = self.rules[row], self.records.baseline(row)
        self.rules[row] = rules
        self.records.replace(row, rules)
        if all(
            getattr(old, name) == getattr(rules, name)
            for name in ("policy", "prices", "baseline", "has_range")
        ):
            return  # its table and its arms stay as they are
        table, table_row = self.locate(row)
        if baseline != self.records.baseline(row):
            decision_stats.restart_uplift(table.arrays, table_row)
        overrides = bool(table.arrays["override_exposure"][table_row].any())
        count = max(table.coefficients, coefficients.needed(0, overrides, rules.has_range))
        self._migrate(row, policies.parse(rules.policy)[0], table.width, count)
        allocator = self.allocator(row)
        allocator.for_menu(standing_prices(rules))
        self.apply(row, allocator.changes)
        table, table_row = self.locate(row)
        table.arrays["menu"][table_row] = padded(
            [allocator.for_menu(candidate_prices(rules, rules.prices))], table.width, -1
        )

    def allocator(self, row: int) -> ArmAllocator:
        table, table_row = self.locate(row)
        return ArmAllocator(table.arrays["price"][table_row].tolist(), standing_prices(self.rules[row]))

    def apply(self, row: int, changes: Sequence[ArmChange]) -> None:
        if not changes:
            return
        table, _ = self.locate(row)
        self._migrate(row, table.policy, changes[-1].width, table.coefficients)
        table, table_row = self.locate(row)
        prices = table.arrays["price"][table_row]
        if self.rules[row].has_range:
            given_up = (change.arm for change in changes if change.into >= 0)
            if sum(decision_stats.share_at(table.arrays, table_row, arm) for arm in given_up) > _NEGLIGIBLE:
                self.settle(table, np.array([row]))
        for _, arm, into, price in changes:
            if into >= 0:
                offset = np.log(prices[arm]) - np.log(prices[into])
                decision_stats.before_merge(table.arrays, table_row, arm, offset)
                table.arrays["offset"][table_row, arm] += table.arrays["exposure"][table_row, arm] * offset
                if table.policy.before_merge:
                    table.policy.before_merge(table.arrays, table_row, arm, into)
                table.merge_arms(table_row, arm, into)
                self.arrays["poolings"][row] += 1
            prices[arm] = price
        decision_stats.cover(table.arrays, table_row, prices.max())
        self.arrays["stage"][row] = UNFITTED

    def add_coefficients(self, row: int, count: int) -> None:
        """Make room for this many in all."""
        table, _ = self.locate(row)
        self._migrate(row, table.policy, table.width, count)

    def refit(self, table: PolicyTable, rows: Ints) -> None:
        size = table.width + table.coefficients
        for part in in_parts(rows, max(_REFIT_CELLS // size**2, 64)):
            table.policy.refit(self.state(table, part))

    def unsettled(self, table: PolicyTable, rows: Ints) -> Floats:
        """The regret and uplift of the decisions that are not yet scored for good, by what is known now."""
        # In pieces small enough for the draws to stay in the processor's cache.
        size, amounts = max(1, 768 // table.width), np.empty((len(rows), *estimates.SHAPE))
        for piece in (slice(start, start + size) for start in range(0, len(rows), size)):
            state = self.state(table, rows[piece], ScratchRows)
            per_weight = decision_stats.exposure_per_weight(state)
            amounts[piece] = posterior_regret.estimate(state, table.policy.fit_posterior(state), per_weight)
        return amounts

    def settle(self, table: PolicyTable, rows: Ints) -> None:
        state = self.state(table, rows)
        posterior_regret.settle(state, self.unsettled(table, rows))
        decision_stats.clear(state)

    def state(self, table: PolicyTable, rows: Ints, kind: type[Rows] = Rows) -> Rows:
        """These products' rows of their table, their "rules", and a column of their "max_units"."""
        state = kind(table, self.arrays["table_row"].take(rows))
        rules = self.records.take(rows)
        state.update(rules=rules, max_units=rules["max_units"][:, None].copy())
        return state

    def locate(self, row: int) -> tuple[PolicyTable, int]:
        """The product's table, and its row there."""
        return self.tables[self.arrays["table"][row]], int(self.arrays["table_row"][row])

    def by_table(self, rows: Ints) -> Iterator[tuple[PolicyTable, Ints | slice]]:
        """Each table that holds some of `rows`, with their positions in `rows`."""
        if not len(rows):
            return
        if len(self.tables) == 1:
            yield self.tables[0], slice(None)
            return
        numbers = self.arrays["table"].take(rows)
        for number in np.bincount(numbers).nonzero()[0]:
            yield self.tables[number], (numbers == number).nonzero()[0]

    def table_for(self, policy: Policy, width: int, count: int) -> int:
        """`count` is the number of coefficients, if the policy has any."""
        count *= policy.has_coefficients
        number = self._numbers.setdefault((policy.name, width, count), len(self.tables))
        if number == len(self.tables):
            self.tables.append(PolicyTable(policy, width, count))
        return number

    def _migrate(self, row: int, policy: Policy, width: int, count: int) -> None:
        """Move a product to the table for this policy, width and number of coefficients."""
        old, old_row = self.locate(row)
        number = self.table_for(policy, width, count)
        new = self.tables[number]
        if new is old:
            return
        table_row = int(new.allocate(1)[0])
        for name, array in old.arrays.items():
            if old.policy is policy or name not in old.policy.columns:
                corner = (slice(table_row, table_row + 1), *(slice(size) for size in array.shape[1:]))
                new.arrays[name][corner] = array[old_row]
        old.release(old_row)
        self.arrays["table"][row], self.arrays["table_row"][row] = number, table_row
        self.arrays["stage"][row] = UNFITTED


def padded(rows: Sequence[Sequence[float]], width: int, fill: float) -> Array:
    return np.array([[*row, *[fill] * (width - len(row))] for row in rows])
