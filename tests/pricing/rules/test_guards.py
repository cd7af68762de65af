import math
import random

import numpy as np
import pytest

from streamer.pricing.rules.product_rules import Rules
from tests.pricing.driving import EVERY_POLICY, Quote, Sale, Shop

MENU = (8.0, 10.0, 12.0, 14.0, 17.0, 20.0)


@pytest.mark.parametrize("policy", EVERY_POLICY)
def test_guards_hold_under_every_policy(policy):
    guards = {"floor": 9, "ceiling": 18, "min_margin": 1, "max_step": 3, "min_interval": 4, "explore": 0.3}
    rng, events = random.Random(1), []
    for time in range(150):
        events += [Quote(rng.uniform(2, 9), time=time), Sale(-1, rng.random() < 0.5)]
    prices = np.array([decision.price for decision in Shop.under(Rules(policy, MENU, **guards)).run(events)])
    changes = np.flatnonzero(np.diff(prices))
    assert 10 <= prices.min() < prices.max() <= 17
    assert np.abs(np.diff(prices)).max() <= 3
    assert np.diff(changes).min() >= 4


@pytest.mark.parametrize(
    ("guards", "cost", "price", "guard"),
    [
        ({}, 7, 14, None),
        ({"floor": 9}, 4, 10, "floor"),
        ({"ceiling": 15}, 10, 14, "ceiling"),
        ({"min_margin": 5}, 4, 10, "min_margin"),
        ({"min_margin_share": 0.65}, 4, 12, "min_margin_share"),
        ({"floor": 9}, 7, 14, None),
    ],
)
def test_a_decision_names_the_guard_that_bound_it(guards, cost, price, guard):
    decision = Shop.under(Rules("markup:2", MENU, **guards)).quote(cost)
    assert (decision.price, decision.guard, decision.reason) == (price, guard, "earn")


def test_a_floor_binds_curve_only_where_a_lower_price_is_believed_better():
    shop = Shop.under(Rules("curve", MENU, floor=9))
    for turn in range(300):
        shop.sell(round(100 * (shop.quote(2 + turn % 6).price / 10) ** -2.5))
    assert {each.guard for each in shop.run([Quote(7.0)] * 100)} == {None}
    assert {each.guard for each in shop.run([Quote(2.0)] * 100)} == {"floor"}


def test_the_step_limits_each_move_and_the_interval_delays_it():
    shop = Shop.under(Rules("markup:2", MENU, max_step_share=0.25, min_interval=60))
    decisions = [shop.quote(cost, time=time) for cost, time in ((4, 0), (7, 59), (7, 60), (7, 120))]
    assert [(each.price, each.guard) for each in decisions] == [
        (8, None),
        (8, "min_interval"),
        (10, "max_step_share"),
        (12, "max_step_share"),
    ]


def test_the_margin_outranks_the_interval_and_the_step():
    shop = Shop.under(Rules("markup:2", MENU, max_step=2, min_interval=60))
    assert [shop.quote(cost).price for cost in (4, 13)] == [8, 14]


def test_the_ceiling_outranks_the_margin():
    rules = Rules("markup:2", MENU, ceiling=15)
    refused = Shop.under(rules).quote(16)
    assert math.isnan(refused.price)
    assert (refused.reason, refused.guard) == ("unprofitable", "min_margin")
    assert Shop.under(Rules("markup:2", MENU, ceiling=15, when_unprofitable="highest")).quote(16).price == 14


def test_one_event_from_the_far_future_does_not_hold_the_price_for_ever():
    shop = Shop.under(Rules("markup:2", MENU, min_interval=60))
    assert [shop.quote(cost, time=time).price for cost, time in ((4, 4e9), (7, 1.7e9))] == [8, 14]


def test_a_price_equal_to_cost_plus_margin_clears_it():
    rules = Rules(prices=(0.3,), min_margin=0.2)
    assert rules.can_quote(rules.prices, 0.1)
    assert Shop.under(rules).quote(0.1).price == 0.3
    assert not rules.can_quote(rules.prices, 0.1001)


def test_an_override_passes_every_guard():
    decision = Shop.under(Rules("markup:2", MENU, floor=9)).quote(7, override=4.99)
    assert (decision.price, decision.probability, decision.suggested) == (4.99, 1, 14)


def test_a_fixed_price_may_be_off_the_menu_and_yields_to_the_margin():
    shop = Shop.under(Rules("fixed:9.99", MENU))
    assert [shop.quote(cost).price for cost in (5, 11)] == [9.99, 12]


def test_new_rules_for_one_product_leave_those_that_were_added_with_it():
    rules = Rules(prices=(8.0, 10.0, 12.0), ceiling=8)
    shop = Shop.under(rules, rules)
    shop.quote(5.0)
    for price in (10.0, 12.0):
        shop.bandit.configure(1, Rules(prices=rules.prices, floor=price, ceiling=price))
        assert [each.price for each in shop.run([Quote(5.0, 0), Quote(5.0, 1)])] == [8, price]
