"""The same events give the same decisions, whatever the batches and wherever the restarts."""

import copy
import random

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.core.base.msgpack_arrays import encode, unpack_array
from streamer.core.join.price_facts import PriceFacts
from streamer.core.multi_shop import apply_together, move_to_bandit
from streamer.core.shop import Shop
from streamer.core.snapshot import ShopSnapshot, load_snapshot, regroup, take_snapshot
from streamer.log.partitioner import partition_for
from streamer.pricing.bandit import Bandit
from streamer.pricing.policies import POLICIES
from tests.core.driving import DAY, HOUR, START, YEAR_2099, catalog, cost, quiet, sale

NOW = START + 400 * DAY
SPECS = [{"fixed": "fixed:10", "markup": "markup:2"}.get(name, name) for name in POLICIES]
MODES = ["reported", "sales-only", "shelf"]


def traffic(seed, count, shelf):
    """Everything at once: repeats, early and late sales, refunds, wrong dates, menus and overrides."""
    dice, at = random.Random(seed), 0.0
    for n in range(count):
        at += dice.choice([0, 60, HOUR])
        product, time = dice.choice("xyz"), at + dice.choice([0] * 20 + [-5 * HOUR, 9 * DAY, YEAR_2099])
        kind = dice.random()
        if kind < 0.45:
            extra = dice.choice([{}] * 6 + [{"override": dice.uniform(7, 14)}, {"prices": (9.0, 12.0, 15.0)}])
            price = dice.choice([dice.uniform(2, 13), (4.0, 5.0, 6.0)])
            yield cost(str(n // 2), time, price, product, **extra)
        elif kind < 0.97:
            decision = None if shelf else str(n // 2 - dice.randint(-2, 8))
            extra = dice.choice([{}] * 5 + [{"sold_out": True}, {"price": 9.5, "cost": 4.0}])
            yield sale(
                decision, time, dice.choice([0, 1, 2.5, -1]), product, str(dice.randint(n - 9, n)), **extra
            )
        else:
            yield quiet(dice.choice([1, HOUR]))


def packed(shop):
    return encode(take_snapshot(shop))


def reloaded(shop):
    fresh = Shop(shop.catalog)
    load_snapshot(fresh, msgspec.msgpack.decode(packed(shop), type=ShopSnapshot, ext_hook=unpack_array))
    return fresh


def run(terms, events, cuts, reload):
    shop, decisions, rejected = Shop(terms), [], []
    events = copy.deepcopy(events)
    for start, stop in zip([0, *cuts], [*cuts, len(events)], strict=True):
        result = shop.apply(events[start:stop], NOW)
        decisions += result.decisions
        rejected += result.rejected
        shop = reloaded(shop) if reload else shop
    return shop, decisions, rejected


def same_state(one, other):
    def facts(shop):
        state = take_snapshot(shop)
        state.bandit = [shop.bandit.demand(account.row) for account in shop.rows]
        return repr(state)

    return facts(one) == facts(other)


@pytest.mark.parametrize("feedback", MODES)
@pytest.mark.parametrize("policy", SPECS)
def test_a_snapshot_at_any_event_changes_no_later_decision(policy, feedback):
    terms = catalog(policy=policy, feedback=feedback, takes_effect="event", period="3h", remember="1d")
    events = list(traffic(1, 150, feedback == "shelf"))
    whole, decisions, rejected = run(terms, events, [], reload=False)
    pieces, again, rejected_again = run(terms, events, list(range(1, len(events))), reload=True)
    assert len(decisions) > 50
    assert (again, rejected_again) == (decisions, rejected)
    assert same_state(whole, pieces)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from(MODES), st.sets(st.integers(1, 699), max_size=4), st.booleans())
def test_batches_and_restarts_change_nothing_also_at_the_limits(seed, feedback, cuts, reload):
    limits = {"remembered": 40, "waiting_sales": 5}
    terms = catalog(limits, policy="thompson", feedback=feedback, takes_effect="event", period="3h")
    events = list(traffic(seed, 700, feedback == "shelf"))
    whole, *outputs = run(terms, events, [], reload=False)
    pieces, *again = run(terms, events, sorted(cuts), reload)
    assert again == outputs
    assert same_state(whole, pieces)


@pytest.mark.parametrize("feedback", MODES)
@pytest.mark.parametrize("policy", SPECS)
def test_journalled_prices_rebuild_the_same_state(policy, feedback):
    terms = catalog(policy=policy, feedback=feedback, takes_effect="event", period="3h")
    events = list(traffic(2, 400, feedback == "shelf"))
    live, restored = Shop(terms), Shop(terms)
    chosen = live.apply(events, NOW).chosen
    restored.apply_all([(events[:99], NOW), (events[99:], NOW)], PriceFacts(chosen), decisions=False)
    assert same_state(live, restored)


@pytest.mark.parametrize("feedback", MODES)
def test_shops_that_share_a_bandit_decide_as_they_would_alone(feedback):
    terms = catalog(feedback=feedback, takes_effect="event", period="3h")
    alone, sharing = [Shop(terms) for _ in range(3)], [Shop(terms) for _ in range(3)]
    streams = [list(traffic(seed, 300, feedback == "shelf")) for seed in range(3)]
    for start, count in ((0, 3), (100, 3), (200, 2)):  # the last shop moves to another worker
        common = Bandit()
        for shop in sharing[:count]:
            move_to_bandit(shop, common)
        batches = [stream[start : start + 100] for stream in streams[:count]]
        results = apply_together(list(zip(sharing, copy.deepcopy(batches), strict=False)), NOW)
        expected = [shop.apply(batch, NOW).decisions for shop, batch in zip(alone, batches, strict=False)]
        assert [result.decisions for result in results] == expected
    assert len(sharing[0].bandit.worker_bandit) == 6
    assert all(map(same_state, alone, map(reloaded, sharing)))


def test_journalled_prices_are_facts_whatever_the_policy_would_say():
    shop = Shop(catalog())
    result = shop.apply([cost("a"), sale("a")], NOW, PriceFacts(np.array([12.0])))
    assert shop.accounts["tea"].profit == result.bookings.profit[0] == 7
    assert result.suggested.tolist() == [10]


def test_where_overrides_are_the_facts_an_event_without_one_has_no_price():
    result = Shop(catalog()).apply([cost("a", override=9.0), cost("b"), sale("b")], NOW, PriceFacts())
    assert [(each.price, each.suggested) for each in result.decisions] == [(9, 10), (None, 10)]
    assert [each.cause for each in result.rejected] == ["unpriced"]


@pytest.mark.parametrize("feedback", MODES)
def test_products_moved_to_other_partitions_go_on_as_before(feedback):
    terms = catalog(policy="thompson", feedback=feedback, takes_effect="event")
    shop, _, _ = run(terms, list(traffic(3, 300, feedback == "shelf")), [], reload=False)
    targets = regroup([reloaded(shop)], 5, partition_for)
    assert sum(each.nano_profit for each in targets) == shop.nano_profit
    assert sum(len(each.waiting) for each in targets) == len(shop.waiting)
    for name in "xyz":
        moved = targets[partition_for(name, 5)].apply([cost("next", 5 * DAY, product=name)], NOW)
        assert moved.decisions == reloaded(shop).apply([cost("next", 5 * DAY, product=name)], NOW).decisions


def test_a_restore_gives_each_account_the_row_that_its_own_settings_call_for():
    products = {"b": {"window": 60}, "c": {"category": "fruit"}, "d": {"context": ["rain"]}}
    shop = Shop(catalog(categories={"veg": {"tax": 0.2}}, products=products))
    named = {"a": None, "b": None, "c": "fruit", "d": None, "e": "fruit", "f": "veg", "g": None, "h": "veg"}
    shop.apply([cost("1", product=name, category=category) for name, category in named.items()], NOW)
    shop.apply([cost("2", product="a", segment="york")], NOW)
    restored = reloaded(shop)
    loaded = restored.registry.table.numpy.copy()
    for account in restored.rows:
        restored.registry.update_table(account)
    assert loaded.tobytes() == restored.registry.table.numpy.tobytes()
    assert len({*loaded[["window", "tax", "has_context", "category"]][:9].tolist()}) == 6


def test_a_restored_store_has_room_for_the_journal_that_follows():
    shop = Shop(catalog())
    shop.apply([cost(str(number)) for number in range(400)], NOW)
    restored = reloaded(shop)
    before = restored.store.windows.capacity, restored.store.closings.capacity
    restored.apply([cost(f"later-{number}") for number in range(80)], NOW)
    assert (restored.store.windows.capacity, restored.store.closings.capacity) == before


@pytest.mark.parametrize("profit", [2**63 - 1, 2**63, 2**64, -(2**63) - 1, 10**30])
def test_books_of_any_size_are_restored_exactly(profit):
    shop = Shop(catalog())
    shop.apply([cost("a")], NOW)
    shop.rows[0].nano_profit = profit
    assert reloaded(shop).nano_profit == profit
