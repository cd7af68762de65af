"""Products as plain data. This is a stored format, which every later release must open.

    format, policy_version   integers
    counters                 name -> an array with an entry per product (`products.COUNTERS`)
    baseline                 per product, the baseline's price and its markup, or zeros
    tables                   a list of:
        policy, width        the policy's name, and the number of arms
        coefficients         the number of regression coefficients; absent in format 1
        products             which of the snapshot's products its rows are
        evidence             name -> array (`sufficient_stats.COLUMNS`): plain sums by price
        ledger               name -> array (`decision_stats.COLUMNS`): the decisions, for regret and uplift
        belief               name -> array: what the policy fitted. `curve`'s of policy version 1 is
                             converted. That of a later version is discarded, and refitted from the evidence.

In a table, an array that holds only its column's starting value is left out, and one in which few rows hold
anything else is given as {"rows", "values"}.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamer.errors import InputError
from streamer.pricing import policies
from streamer.pricing.base.arena import Arena
from streamer.pricing.base.bandit_io import Ints
from streamer.pricing.base.table import Array, State, holds_anything
from streamer.pricing.model import coefficients, sufficient_stats
from streamer.pricing.policies.curve import format_1
from streamer.pricing.policies.curve.policy import CURVE
from streamer.pricing.regret import decision_stats
from streamer.pricing.rules.product_rules import Rules
from streamer.pricing.rules.rule_columns import candidate_prices, standing_prices
from streamer.pricing.store.products import COUNTERS, UNFITTED, PolicyTable, Products, padded

FORMAT = 2
# Goes up whenever the same events could give other decisions.
POLICY_VERSION = 2

_CONVERTED_AT_ONCE = 5_000  # products, to bound the memory that it takes


def snapshot(products: Products, rows: Ints, arena: Arena) -> dict[str, Any]:
    tables = []
    for table, part in products.by_table(rows):
        table_rows = products.arrays["table_row"][rows[part]]
        tables.append(
            {
                "policy": table.policy.name,
                "width": table.width,
                "coefficients": table.coefficients,
                "products": np.arange(len(rows))[part],
                "evidence": _copy(table, sufficient_stats.COLUMNS, table_rows, arena),
                "ledger": _copy(table, decision_stats.COLUMNS, table_rows, arena),
                "belief": _copy(table, ["demand", *table.policy.columns], table_rows, arena),
            }
        )
    return {
        "format": FORMAT,
        "policy_version": POLICY_VERSION,
        "counters": {name: arena.take(products.arrays[name], rows) for name in COUNTERS},
        "baseline": products.records.baselines(rows),
        "tables": sorted(tables, key=lambda table: (table["policy"], table["width"], table["coefficients"])),
    }


def load(products: Products, data: dict[str, Any], rules: Sequence[Rules]) -> None:
    if data["format"] > FORMAT:
        raise InputError(
            f"This state has format {data['format']}, from a later Streamer. Upgrade to open it."
        )
    if len(rules) != len(data["baseline"]):
        raise ValueError(f"{len(rules)} rules were given for {len(data['baseline'])} products.")
    if not rules:
        return
    products.rules.extend(rules)
    rows, distinct, which = products.register()
    counters = products.arrays
    for name, values in data["counters"].items():
        counters[name][rows] = values
    rebased = (data["baseline"] != products.records.baselines(rows)).any(axis=1)
    standing = [standing_prices(each) for each in distinct]
    wanted = padded(standing, max(1, *map(len, standing)), 0.0)
    sizes = np.array([len(candidate_prices(each, each.prices)) for each in distinct])
    names = np.array([each.policy.partition(":")[0] for each in distinct])
    for stored in data["tables"]:
        members, kind = rows[stored["products"]], which[stored["products"]]
        count = stored.get("coefficients", coefficients.needed(features=0, overrides=True))
        number = products.table_for(policies.POLICIES[stored["policy"]], stored["width"], count)
        table = products.tables[number]
        table_rows = table.allocate(len(members))
        counters["table"][members], counters["table_row"][members] = number, table_rows
        _write(table.arrays, table_rows, {**stored["evidence"], **stored["ledger"]})
        if "cost_moments" not in stored["ledger"]:
            decision_stats.upgrade(table.arrays, table_rows)
        if not 1 <= data["policy_version"] <= POLICY_VERSION:
            counters["stage"][members] = UNFITTED
        elif data["policy_version"] == 1 and table.policy is CURVE:
            _convert_curve(products, table, members, stored["belief"])
        else:
            _write(table.arrays, table_rows, stored["belief"])
        for table_row in table_rows[rebased[stored["products"]]]:
            decision_stats.restart_uplift(table.arrays, table_row)
        # Most products come back to the rules that they left, and need only their menu's arms found.
        settled = (names[kind] == stored["policy"]) & ~wanted[kind, table.width :].any(axis=1)
        prices = table.arrays["price"][table_rows]
        for position, price in enumerate(wanted[kind, : table.width].T):
            found = prices == price[:, None]
            settled &= found.any(axis=1) | (price == 0)
            table.arrays["menu"][table_rows, position] = np.where(
                position < sizes[kind], found.argmax(axis=1), -1
            )
        for row in members[~settled].tolist():
            products.configure(row, products.rules[row])


def _write(arrays: State, table_rows: Ints, columns: dict[str, Any]) -> None:
    for name, values in columns.items():
        if isinstance(values, dict):
            arrays[name][table_rows[values["rows"]]] = values["values"]
        else:
            arrays[name][table_rows] = values


def _convert_curve(products: Products, table: PolicyTable, rows: Ints, belief: dict[str, Any]) -> None:
    old = {name: column.blank(len(rows), table.width) for name, column in format_1.COLUMNS.items()}
    _write(old, np.arange(len(rows)), {name: belief[name] for name in old if name in belief})
    products.arrays["stage"][rows] = UNFITTED
    fitted = np.flatnonzero(old["fits"])
    for start in range(0, len(fitted), _CONVERTED_AT_ONCE):
        some = fitted[start : start + _CONVERTED_AT_ONCE]
        format_1.convert(products.state(table, rows[some]), {name: old[name][some] for name in old})


def _copy(table: PolicyTable, names: Iterable[str], table_rows: Ints, arena: Arena) -> dict[str, Any]:
    copies: dict[str, Any] = {}
    for name in names:
        array, fill = table.arrays[name], table.columns[name].fill
        # Looking through a whole column pays only if most of it is to be copied.
        if not fill and 2 * len(table_rows) > len(array) and not holds_anything(array):
            continue
        copy = arena.take(array, table_rows)
        if 2 * len(_written(copy[:64], fill)) > len(copy[:64]):
            copies[name] = copy
            continue
        if (fill or holds_anything(copy)) and len(rows := _written(copy, fill)):
            copies[name] = {"rows": rows, "values": copy[rows]}
        arena.give_back(copy)
    return copies


def _written(array: Array, fill: float) -> Ints:
    return np.flatnonzero((array != fill).reshape(len(array), -1).any(axis=1))
