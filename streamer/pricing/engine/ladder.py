"""The arms of a product without a menu: a ladder of evenly spaced grid prices, which follows its range.

A candidate or an outcome belongs to the nearest arm. When the range has moved, the ladder gains rungs at one
end, and those at the other are merged into their neighbours. So inflation does not make the state grow.
"""

import numpy as np

from streamer.pricing.base.bandit_io import Floats, Ints, Menu, Quotes
from streamer.pricing.base.linalg import every, some
from streamer.pricing.base.price_grid import GRID
from streamer.pricing.rules.price_range import PriceRange
from streamer.pricing.rules.rule_columns import RUNGS
from streamer.pricing.store.products import UNFITTED, Products

# The ladder moves once this many quotes in a row have had their range off its centre, on one side and by
# more than this share of the spacing. So a mistyped cost, or one that swings to and fro, merges no arms.
PATIENCE = 6
SLACK = 0.75

_STEPS = np.arange(RUNGS)
_PROVISIONAL = -1  # as a spacing: the ladder was laid for a quote with no price, and the next price moves it


def plan_ladders(products: Products, quotes: Quotes, index: Ints, within: PriceRange) -> dict[int, Menu]:
    """Of the quotes at `index`, those that move a ladder, with the rungs that must have arms by then.

    A new product's first ladder is not among them, but is laid here.
    """
    counters, row, override = products.arrays, quotes.row.take(index), quotes.override.take(index)
    spacing = products.records.field("rung_spacing", row).astype(np.int64)
    quotable = within.quotable[:, 0]
    priced = quotable | (override > 0)
    centre = np.where(priced & ~quotable, override, np.sqrt(within.low * within.high)[:, 0])
    wanted = GRID.searchsorted(centre) / spacing - (RUNGS - 1) / 2  # the lowest rung, counted in spacings
    if some(new := (counters["decisions"].take(row) == 0) & priced):
        new &= np.isin(index, np.unique(quotes.row, return_index=True)[1])
        _lay(products, row[new], np.rint(wanted[new]).astype(np.int64), spacing[new])

    lowest, laid, off_centre = (counters[name] for name in ("lowest_rung", "rung_spacing", "off_centre"))
    at_rest = (laid[row] == spacing) & (off_centre[row] == 0) & (np.abs(wanted - lowest[row]) <= SLACK)
    moves: dict[int, Menu] = {}
    for at in () if every(at_rest) else np.flatnonzero(np.isin(row, row[~at_rest])).tolist():
        product = row[at]
        offset = wanted[at] - lowest[product] if priced[at] else 0
        side = int(offset > SLACK) - int(offset < -SLACK)
        run = side + (off_centre[product] if off_centre[product] * side > 0 else 0)
        if abs(run) >= PATIENCE or not laid[product] or (priced[at] and laid[product] != spacing[at]):
            lowest[product], run = np.rint(wanted[at]), 0
            laid[product] = spacing[at] if priced[at] else _PROVISIONAL
            moves[int(index[at])] = tuple(_rungs(lowest[product], spacing[at]).tolist())
        off_centre[product] = run
    return moves


def nearest_arms(arm_prices: Floats, price: Floats) -> Ints:
    """For each price, the arm of its row that is nearest in log price. A vacant arm has the price 0."""
    order = np.where(arm_prices > 0, arm_prices, np.inf).argsort(axis=1)
    ascending = np.take_along_axis(arm_prices, order, axis=1)
    halfway = np.sqrt(ascending[:, :-1] * ascending[:, 1:])
    halfway[halfway == 0] = np.inf
    return np.take_along_axis(order, (price[:, :, None] > halfway[:, None, :]).sum(axis=2), axis=1)


def _rungs(lowest: Ints, spacing: Ints) -> Floats:
    return GRID.take((lowest + _STEPS) * spacing, mode="clip")


def _lay(products: Products, rows: Ints, lowest: Ints, spacing: Ints) -> None:
    """Give their first arms to many products at once."""
    counters = products.arrays
    for table, part in products.by_table(rows):
        table_rows = counters["table_row"].take(rows[part])
        blank = ~table.arrays["price"].take(table_rows, axis=0).any(axis=1) & (table.width >= RUNGS)
        if blank.any():
            at, table_rows = np.arange(len(rows))[part][blank], table_rows[blank]
            rungs = _rungs(lowest[at, None], spacing[at, None])
            table.arrays["price"][table_rows, :RUNGS] = rungs
            table.arrays["cost_span"][table_rows] = rungs[:, -1]
            counters["lowest_rung"][rows[at]], counters["rung_spacing"][rows[at]] = lowest[at], spacing[at]
            counters["stage"][rows[at]] = UNFITTED
