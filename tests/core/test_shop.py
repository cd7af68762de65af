import msgspec
import pytest

from tests.core.driving import (
    DAY,
    HOUR,
    MINUTE,
    START,
    YEAR_1970,
    YEAR_2099,
    Clerk,
    catalog,
    cost,
    quiet,
    sale,
)


def test_each_cost_event_gets_one_decision_with_its_id():
    clerk = Clerk().take(cost("a"), cost("b"), cost("a"), cost("a", product="coffee"))
    assert [(each.product, each.id) for each in clerk.decisions] == [
        ("tea", "a"),
        ("tea", "b"),
        ("coffee", "a"),
    ]
    assert clerk.counts["repeats"] == 1


def test_a_price_goes_out_exactly_as_configured():
    [decision] = Clerk(prices=[9.99], policy="thompson").take(cost("a")).decisions
    assert b'"price":9.99,' in msgspec.json.encode(decision)


def test_profit_is_booked_at_the_decisions_cost():
    assert Clerk().take(cost("a", cost=6.8), cost("b", cost=9.0), sale("a", units=2.5)).profit == 8.0


def test_many_small_sales_do_not_drift():
    clerk = Clerk(prices=[0.3], policy="fixed:0.3", feedback="sales-only").take(cost("a", cost=0.2))
    assert clerk.take(*[sale("a", units=0.1)] * 100_000).profit == 1000.0


def test_a_coupon_changes_profit_and_not_the_price_that_learns():
    clerk = Clerk().take(cost("a"), sale("a", price=8.0))
    assert (clerk.profit, clerk.outcomes(10), clerk.outcomes(8)) == (3.0, 1, 0)


def test_a_refund_reverses_the_books_once_and_leaves_demand_alone():
    refund = [sale("a", DAY, units=-1, id="order") for _ in range(2)]
    clerk = Clerk().take(cost("a"), sale("a", units=3, id="order"), *refund)
    assert (clerk.profit, clerk.taught("a"), clerk.counts["repeats"]) == (10.0, (3, 1), 1)


def test_an_override_is_charged_and_the_policys_pick_is_suggested():
    clerk = Clerk().take(cost("a", override=12.0), sale("a"))
    [decision] = clerk.decisions
    assert (decision.price, decision.probability, decision.suggested) == (12, 1, 10)
    assert (clerk.profit, clerk.outcomes(12), clerk.outcomes(10)) == (7, 1, 0)


def test_endless_off_menu_overrides_keep_the_state_bounded():
    clerk = Clerk().take(*(cost(str(n), override=5 + n / 100) for n in range(3000)))
    assert len(clerk.shop.bandit.demand(0)) < 200


def test_evidence_follows_a_prices_value_through_other_menus():
    clerk = Clerk().take(
        cost("a", prices=(10.0, 20.0)), sale("a"), cost("b", prices=(6.0, 7.0, 10.0)), sale("b")
    )
    assert clerk.outcomes(10) == 2


def test_a_cost_per_price_books_the_chosen_tier():
    clerk = Clerk().take(cost("a", cost=(5.0, 5.5, 6.1)), sale("a"))
    assert (clerk.decisions[0].cost, clerk.profit) == (5.5, 4.5)


@pytest.mark.parametrize(("rule", "price"), [("no-price", None), ("highest", 12)])
def test_when_no_price_clears_the_margin(rule, price):
    [decision] = Clerk(min_margin=1, when_unprofitable=rule).take(cost("a", cost=11.5)).decisions
    assert (decision.price, decision.reason) == (price, "unprofitable")


def test_a_sale_against_no_price_needs_its_own():
    clerk = Clerk().take(cost("a", cost=13.0), sale("a"), sale("a", units=0), sale("a", price=15.0))
    assert (clerk.causes, clerk.profit, clerk.taught("a")) == (["unpriced"], 2, (1, 1))
    assert not any(at.outcomes for at in clerk.shop.bandit.demand(0))


@pytest.mark.parametrize(
    ("event", "cause"),
    [(cost("a", cost=(1.0, 2.0)), "invalid-field"), (sale(None), "missing-field")],
)
def test_an_unusable_event_is_rejected_and_the_next_is_priced(event, cause):
    clerk = Clerk().take(event, cost("b"))
    assert (clerk.causes, [each.id for each in clerk.decisions]) == ([cause], ["b"])


def test_a_product_with_no_menu_is_rejected_unless_the_event_settles_it():
    clerk = Clerk(policy="thompson")
    clerk.shop.configure(type(catalog())())
    clerk.take(cost("a"), cost("b", prices=(9.0,)), cost("c", override=7.0))
    assert (clerk.causes, [each.price for each in clerk.decisions]) == (["no-menu"], [9, 7])


def test_an_unreported_outcome_teaches_nothing_until_it_comes():
    clerk = Clerk().take(cost("a"), quiet(HOUR))
    assert (clerk.counts["unanswered"], clerk.outcomes()) == (1, 0)
    assert clerk.take(sale("a", HOUR, units=0)).outcomes() == 1


def test_purchases_teach_nothing_before_the_silences_do():
    clerk = Clerk(feedback="sales-only").take(cost("a"), cost("b"), sale("a", 5), sale("a", 9, units=2))
    assert (clerk.profit, clerk.outcomes()) == (15, 0)
    clerk.take(quiet(HOUR))
    assert (clerk.taught("a"), clerk.taught("b"), clerk.outcomes()) == ((3, 1), (0, 1), 2)


def test_demand_is_unbiased_while_purchases_run_ahead_of_silences():
    clerk = Clerk(feedback="sales-only", policy="ucb-like", prices=[10])
    visits = ([cost(str(n), 9 * n), *[sale(str(n), 9 * n)] * (n % 10 == 0)] for n in range(600))
    clerk.take(*(event for visit in visits for event in visit))
    assert clerk.at(10).demand == pytest.approx(0.1, rel=0.05)


def test_a_late_sale_corrects_learned_demand():
    late, punctual = Clerk(feedback="sales-only"), Clerk(feedback="sales-only")
    late.take(cost("a"), quiet(HOUR), sale("a", HOUR, units=4))
    punctual.take(cost("a"), sale("a", units=4), quiet(HOUR))
    assert (late.outcomes(), late.counts["late_sales"], late.profit) == (1, 1, 20)
    assert late.at(10).demand == pytest.approx(punctual.at(10).demand, rel=0.05)


def test_sold_out_counts_as_more_than_was_sold():
    def demand(sold_out):
        clerk = Clerk(max_units=20)
        for n in range(200):
            clerk.take(cost(str(n)), sale(str(n), units=(6, 10)[n % 2], sold_out=sold_out and n % 2 == 1))
        return clerk.at(10).demand

    assert demand(sold_out=True) > demand(sold_out=False) * 1.03


def test_an_early_sale_waits_for_its_decision():
    clerk = Clerk().take(sale("a", id="s"), sale("a", id="s"))
    assert (clerk.profit, clerk.rejected) == (0, [])
    clerk.take(cost("a", MINUTE))
    assert (clerk.profit, clerk.outcomes(), clerk.counts["repeats"]) == (5, 1, 1)


def test_a_sale_whose_decision_never_comes_is_given_up_as_it_came():
    clerk = Clerk().take(sale("a"), quiet(29 * MINUTE))
    assert clerk.rejected == []
    [rejected] = clerk.take(quiet(2 * MINUTE)).rejected
    assert (rejected.cause, rejected.origin.value) == ("unmatched", b"as it came")


def test_past_remembering_only_a_sale_with_its_own_price_and_cost_is_booked():
    clerk = Clerk(remember="1h").take(cost("a"), quiet(2 * HOUR))
    clerk.take(sale("a", 2 * HOUR), sale("a", 2 * HOUR, units=-1, price=9.0, cost=2.0))
    assert clerk.profit == -7
    assert (clerk.take(quiet(DAY)).causes, clerk.outcomes()) == (["unmatched"], 0)


def test_an_early_sale_booked_at_its_own_figures_still_teaches():
    clerk = Clerk().take(sale("a", price=10.0, cost=5.0), cost("a"))
    assert (clerk.profit, clerk.outcomes(), clerk.counts["sales"]) == (5, 1, 1)


@pytest.mark.parametrize("wrong_date", [YEAR_2099, YEAR_1970, 200 * DAY])
@pytest.mark.parametrize("first", [False, True])
def test_one_wrong_date_affects_no_other_event(wrong_date, first):
    events = [cost("a"), cost("b", 1), cost("c", 2)]
    events.insert(0 if first else 2, cost("odd", wrong_date))
    clerk = Clerk(feedback="sales-only").take(*events, sale("a", 3))
    assert [clerk.taught(id) for id in "abc"] == [None] * 3
    clerk.take(cost("d", HOUR))
    assert [clerk.taught(id) for id in "abc"] == [(1, 1), (0, 1), (0, 1)]


@pytest.mark.parametrize(
    "before",
    [
        pytest.param([cost("x", YEAR_2099), quiet(1)], id="silence after a date in 2099"),
        pytest.param([cost("x", YEAR_1970), quiet(1)], id="silence after a date in 1970"),
        pytest.param([cost("x"), cost("y", YEAR_1970), quiet(1)], id="a date in 1970 after the first"),
        pytest.param([cost("x", -90 * DAY), cost("y", -90 * DAY), cost("z")], id="a gap not yet borne out"),
    ],
)
def test_a_wrong_date_loses_no_sale_while_the_clock_is_unproven(before):
    clerk = Clerk(remember="1d", wait="1h").take(*before, now=0)
    clerk.take(cost("odd", YEAR_2099), sale("b", YEAR_2099), cost("a", 1), cost("b", 2), now=2)
    clerk.take(sale("odd", 3), now=3)
    assert (clerk.counts["sales"], clerk.rejected) == (2, [])


def test_silence_closes_windows_though_every_date_is_wrong():
    clerk = Clerk(feedback="sales-only", window="1h").take(cost("a", YEAR_2099), quiet(MINUTE), now=0)
    assert clerk.outcomes() == 0
    assert clerk.take(quiet(HOUR), now=HOUR).outcomes() == 1


def test_a_run_of_events_from_2099_closes_nothing():
    clerk = Clerk(feedback="sales-only").take(cost("a"), cost("b", 1))
    clerk.take(*(cost(str(n), YEAR_2099 + n) for n in range(9)), quiet(1))
    assert clerk.outcomes() == 0


def test_a_run_of_dates_in_the_near_future_makes_nothing_forgotten():
    clerk = Clerk(remember="1d").take(cost("a"), cost("b", 1), now=1)
    clerk.take(cost("odd", 60 * DAY), cost("odder", 60 * DAY), cost("a", 2), sale("b", 2), now=2)
    assert (clerk.counts["repeats"], clerk.profit) == (1, 5)


def test_an_order_that_is_dated_ahead_is_one_wrong_date_however_many_lines_it_has():
    clerk = Clerk(feedback="sales-only").take(cost("a"), cost("b", 1), cost("c", 1), now=1)
    clerk.take(sale("a", 30 * DAY), sale("b", 30 * DAY), cost("d", 2), now=2)
    assert (clerk.outcomes(), clerk.shop.clock.time) == (0, START + 2)


def test_a_real_gap_in_time_is_believed_once_borne_out():
    clerk = Clerk(feedback="sales-only").take(
        cost("a"), cost("b", 1), cost("c", 90 * DAY), cost("d", 90 * DAY)
    )
    assert clerk.outcomes() == 2


def test_memory_is_bounded_by_the_limits():
    clerk = Clerk({"remembered": 100, "waiting_sales": 10}, feedback="sales-only")
    for n in range(5000):
        clerk.take(cost(str(n)), sale(str(n), id=str(n)), sale("never"))
    shop = clerk.shop
    assert max(len(shop.store), len(shop.store.receipts)) < 700
    assert shop.store.timers.count < 3000
    assert (len(shop.waiting), set(clerk.causes), clerk.profit) == (10, {"over-limit"}, 25_000)
    assert clerk.outcomes() == clerk.counts["forgotten_early"] > 4000


def test_products_past_the_limit_are_rejected():
    clerk = Clerk({"products": 2}).take(*(cost("a", product=name) for name in "xyz"), cost("b", product="x"))
    assert (clerk.causes, len(clerk.decisions)) == (["over-limit"], 3)


def test_new_settings_keep_what_was_learned():
    clerk = Clerk().take(cost("a"), sale("a"))
    clerk.shop.configure(catalog(prices=[10, 20], policy="fixed:20"))
    assert (clerk.take(cost("b")).decisions[-1].price, clerk.outcomes(10)) == (20, 1)
