"""Each product's rules as a `RULE_RECORD`. Products that come together under the same rules share one."""

from collections.abc import Sequence

import numpy as np

from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.base.table import Array, Column, Table
from streamer.pricing.rules.product_rules import Rules
from streamer.pricing.rules.rule_columns import RULE_RECORD, record_of


class RuleRecords:
    def __init__(self) -> None:
        self._records = Table({"record": Column((), RULE_RECORD)})
        self._products = Table({"number": Column((), np.int32), "is_own": Column((), np.bool_)})

    def extend(self, distinct: Sequence[Rules], which: Ints) -> None:
        """Add a product for each entry of `which`, which is an index into `distinct`."""
        numbers, rows = self._records.allocate(len(distinct)), self._products.allocate(len(which))
        self._records.arrays["record"][numbers] = np.array([*map(record_of, distinct)], RULE_RECORD)
        self._products.arrays["number"][rows] = numbers[which]
        self._products.arrays["is_own"][rows] = (np.bincount(which) == 1)[which]

    def replace(self, row: int, rules: Rules) -> None:
        products = self._products.arrays
        if not products["is_own"][row]:
            products["number"][row], products["is_own"][row] = self._records.allocate(1)[0], True
        self._records.arrays["record"][products["number"][row]] = record_of(rules)

    def take(self, rows: Ints) -> Array:
        return self._records.arrays["record"].take(self._products.arrays["number"].take(rows))

    def field(self, name: str, rows: Ints) -> Floats:
        values: Floats = self._records.arrays["record"][name][self._products.arrays["number"].take(rows)]
        return values

    def baseline(self, row: int) -> tuple[float, float]:
        """Its price and its markup."""
        record = self._records.arrays["record"][self._products.arrays["number"][row]]
        return record["baseline_price"], record["baseline_markup"]

    def baselines(self, rows: Ints) -> Floats:
        """The same, by row."""
        return np.stack([self.field("baseline_price", rows), self.field("baseline_markup", rows)], axis=1)
