"""A tape gives NumPy's results to the last bit."""

from typing import NamedTuple

import numpy as np
import pytest

from streamer import compiled
from streamer.pricing.base.linalg import inverse, total
from streamer.pricing.base.table import WIDTH, Column, Rows, ScratchRows, SubRows, Table
from streamer.pricing.policies.curve import policy
from streamer.pricing.rules.product_rules import Rules
from streamer.pricing.tracing import machine, traced
from streamer.pricing.tracing.arrays import untraced
from streamer.pricing.tracing.traced import Trace
from tests.pricing.driving import Quote, Sale, Shop, plain

COLUMNS = {"x": Column(), "y": Column(), "single": Column(dtype=np.float32), "square": Column((WIDTH, WIDTH))}
ROWS = traced.LANES + 9


class Result(NamedTuple):
    values: np.ndarray


@pytest.fixture(autouse=True)
def traced_at_once(monkeypatch):
    compiled.load(machine.__name__)
    monkeypatch.setattr(traced, "WORTH_TRACING", 0)


def random_rows(width, kind=Rows):
    table, rng = Table(COLUMNS, width), np.random.default_rng(1)
    rows = table.allocate(ROWS)
    for array in table.arrays.values():
        array[rows] = rng.standard_normal(array[rows].shape) * 10.0 ** rng.integers(-3, 3, array[rows].shape)
    table.arrays["x"][:5, 0] = table.arrays["y"][2:7, 0] = 0, np.inf, 0, -np.inf, 1
    return kind(table, rng.permutation(rows))


def by_numpy_and_by_tape(function, width=3):
    plainly, taped = random_rows(width), random_rows(width)
    with np.errstate(all="ignore"):
        expected = function(plainly)
    results, left = Trace(function, taped).play(taped)
    assert not len(left)
    return plain([expected, plainly.table.arrays]), plain([results, taped.table.arrays])


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: (x + y * x - 2 * y) / y**2,
        lambda x, y: np.maximum(-x, 0.5) + np.minimum(np.abs(x), y),
        lambda x, y: np.where((x > y) & ~(x <= 0) | (x != y) & (y >= 3), x, 1) * (x == y[:, :1]),
        lambda x, y: np.exp(x) + np.log(np.abs(y)) - np.log1p(x * x) ** 0.56 + np.sqrt(np.abs(x)),
        lambda x, y: np.concatenate([x.T.copy()[1:].T, y.take([0], axis=1), np.ones((len(x), 1))], axis=1),
        lambda x, y: untraced(np.sort)(x + 1) * y,
    ],
)
def test_formulas(formula):
    expected, found = by_numpy_and_by_tape(lambda state: Result(formula(state["x"], state["y"])))
    assert found == expected


@pytest.mark.parametrize("width", [2, 7, 8, 12, 16])
def test_sums_are_added_up_in_numpys_order(width):
    expected, found = by_numpy_and_by_tape(
        lambda state: Result(total(state["y"]) + np.add.reduce(state["square"], axis=1)), width
    )
    assert found == expected


def test_a_view_writes_to_its_array_and_a_column_of_singles_rounds():
    def function(state):
        whole = np.zeros((len(state["x"]), 3), like=state["x"])
        part = whole[:, 1:]
        part += state["x"][:, :2] / 3
        state["single"] = whole
        state["y"] = state["y"] * state["single"]

    expected, found = by_numpy_and_by_tape(function)
    assert found == expected


@pytest.mark.parametrize("kind", [Rows, ScratchRows])
def test_numpy_takes_the_products_that_a_tape_does_not_hold_for(kind):
    def function(state):
        state["y"] = state["y"] + 1
        return Result(inverse(state["square"] + 20 * np.eye(3)))  # of which some are not positive definite

    plainly, taped = random_rows(3, kind), random_rows(3, kind)
    left = Trace(function, taped).play(random_rows(3, kind))[1]
    assert 0 < len(left) < ROWS
    some_rows = np.arange(0, ROWS, 2)
    found, expected = (
        traced.traced(function)(SubRows(taped, some_rows)),
        function(SubRows(plainly, some_rows)),
    )
    assert plain([found, taped["y"], taped.table.arrays]) == plain(
        [expected, plainly["y"], plainly.table.arrays]
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda state: np.sin(state["x"]),
        lambda state: np.sort(state["x"]),
        lambda state: np.asarray(state["x"]),
        lambda state: state["single"] * 2,
        lambda state: 1 if state["x"][:, 0] > 0 else 2,
    ],
)
def test_what_cannot_be_traced_is_refused(function):
    with pytest.raises(TypeError):
        Trace(function, random_rows(3))


def test_policies_decide_learn_and_report_alike_traced_or_not(monkeypatch):
    menu, changes = (8.0, 10.0, 12.0, 14.0), []
    rules = Rules(prices=menu), Rules(prices=menu), Rules(min_markup=1.2), Rules("thompson", menu)
    end_regime = policy._end_regime
    monkeypatch.setattr(policy, "_end_regime", lambda *given: changes.append(end_regime(*given)))

    def run():
        shop, rng = Shop.under(*rules), np.random.default_rng(1)
        for day in range(45):
            quotes = [Quote(rng.uniform(4, 7), row, time=day * 86_400) for row in range(4)]
            quotes[1].override = 10.0 if day % 7 == 3 else np.nan
            elasticity = -4 if day < 25 else -0.5
            units = [rng.poisson(300 * (each.price / 10) ** elasticity) for each in shop.run(quotes)]
            shop.run([Sale(row - 4, units[row], sold_out=row == 1 and day % 5 == 0) for row in range(4)])
        return plain([shop.decisions, shop.bandit.snapshot(), shop.bandit.estimates(np.arange(4))])

    found = run()
    assert changes
    monkeypatch.setattr(traced, "_is_worth_tracing", lambda work: False)
    traced.forget_traces()
    assert found == run()
