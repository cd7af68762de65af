"""Under guards that limit change, a batch of one product's quotes is priced as if one by one."""

import random

import pytest

from streamer.pricing.engine import decide
from streamer.pricing.engine.draw import Drawing
from streamer.pricing.rules.product_rules import Rules
from tests.pricing.driving import Quote, Shop, plain

MENU = (8.0, 10.0, 12.0, 14.0, 17.0, 20.0)


def burst(count):
    rng = random.Random(1)
    return [Quote(rng.uniform(3, 9), time=time + rng.uniform(-2, 2)) for time in range(count)]


@pytest.mark.parametrize(
    "limits",
    [
        {"prices": MENU, "max_step": 3},
        {"prices": MENU, "min_interval": 4, "current_price": 10.0},
        {"prices": MENU, "max_step_share": 0.25, "min_interval": 3},
        {"min_markup": 1.2, "max_step": 1, "min_interval": 2},
        {"min_markup": 1.2, "max_step_share": 0.04, "endings": (0.49, 0.99)},
    ],
)
def test_a_burst_is_priced_as_if_one_by_one(limits, monkeypatch):
    monkeypatch.setattr(decide, "_AT_ONCE", 25)
    together, alone = (Shop.under(Rules(explore=0.5, **limits)) for _ in range(2))
    together.run(burst(60))
    for quote in burst(60):
        alone.run([quote])
    assert len({decision.price for decision in alone.decisions}) > 2
    assert plain(together.decisions) == plain(alone.decisions)
    assert plain(together.bandit.snapshot()) == plain(alone.bandit.snapshot())


@pytest.mark.parametrize(
    ("limits", "most"),
    [
        ({"prices": MENU, "max_step": 3}, 50),
        ({"prices": MENU, "min_interval": 4}, 50),
        ({"min_markup": 1.2, "max_step": 0.1}, 150),
    ],
)
def test_a_burst_takes_far_fewer_rounds_than_it_has_quotes(limits, most, monkeypatch):
    rounds, draw = [], Drawing._draw
    monkeypatch.setattr(Drawing, "_draw", lambda *arguments: rounds.append(1) or draw(*arguments))
    Shop.under(Rules(**limits)).run(burst(500))
    assert 1 < len(rounds) < most
