"""Adds a wave's outcomes to the sufficient statistics. Fitting waits for the next refit."""

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints, Outcomes
from streamer.pricing.base.linalg import every, some
from streamer.pricing.engine.decide import Decisions
from streamer.pricing.model import sufficient_stats
from streamer.pricing.model.discounted_sales import at_list_price
from streamer.pricing.regret import decision_stats
from streamer.pricing.rules.price_range import price_range
from streamer.pricing.rules.range_candidates import baseline_price
from streamer.pricing.store import decision_token
from streamer.pricing.store.products import PolicyTable, Products


def learn(
    products: Products, table: PolicyTable, outcomes: Outcomes, index: Ints, decisions: Decisions | None
) -> decision_stats.Entries | None:
    """Returns what `decision_stats` must add for decisions whose exposure turned out not to be 1."""
    price, cost, token = outcomes.price.take(index), outcomes.cost.take(index), outcomes.token.take(index)
    if decisions is not None:
        quote = outcomes.quote.take(index)
        recent = quote >= 0
        price = np.where(recent, decisions.price.take(quote), price)
        cost = np.where(recent, decisions.cost.take(quote), cost)
        token = np.where(recent, decisions.token.take(quote), token)
    priced = price > 0
    if not every(priced):
        index, price, cost, token = index[priced], price[priced], cost[priced], token[priced]
    row, records = outcomes.row.take(index), products.records
    cost = cost * records.field("gross", row)
    table_row, arm = products.arrays["table_row"].take(row), decision_token.arm(token)
    stale = decision_token.is_stale(token, products.arrays["poolings"].take(row))
    if some(stale):
        has_range = records.field("rung_spacing", row[stale]) > 0
        arm[stale] = _nearest_arm(table, table_row[stale], price[stale], has_range)
    cell = table_row * table.width + arm

    exposure, old_exposure = outcomes.exposure.take(index), outcomes.old_exposure.take(index)
    stands, stood = exposure > 0, old_exposure > 0
    units, old_units = outcomes.units.take(index) * stands, outcomes.old_units.take(index) * stood
    extra = np.where(stands, exposure, 1) - np.where(stood, old_exposure, 1)
    if outcomes.paid is not None:
        paid = outcomes.paid.take(index, axis=0).T
        units, exposure = at_list_price(units, exposure, price, *paid[:2])
        old_units, old_exposure = at_list_price(old_units, old_exposure, price, *paid[2:])
    out, was_out = outcomes.sold_out.take(index) & stands, outcomes.old_sold_out.take(index) & stood
    context = None if outcomes.context is None else outcomes.context.take(index, axis=0)
    updates = sufficient_stats.Updates(
        table_row,
        cell,
        price,
        cost,
        stands - stood.astype(np.float64),
        units - old_units,
        exposure - old_exposure,
        decision_token.has(token, decision_token.FORCED),
        sufficient_stats.squares(units, exposure) - sufficient_stats.squares(old_units, old_exposure),
        decision_token.has(token, decision_token.OVERRIDDEN),
        decision_token.weekday(token),
        sufficient_stats.Outcome(units, exposure, out),
        sufficient_stats.Outcome(old_units, old_exposure, was_out),
        context,
    )
    sufficient_stats.learn(table.arrays, updates)
    if some(out | was_out):
        sufficient_stats.learn_sold_out(
            table.arrays,
            cell,
            out - was_out.astype(np.float64),
            out * exposure - was_out * old_exposure,
            out * units - was_out * old_units,
        )
    if table.policy.learn:
        table.policy.learn(table.arrays, updates)

    if not some(extra):
        return None
    baseline_arm = np.where(stale, -1, decision_token.baseline_arm(token))
    baseline = table.arrays["price"][table_row, baseline_arm]
    if some(in_range := (records.field("rung_spacing", row) > 0) & (baseline_arm >= 0)):
        rules, at_cost = records.take(row[in_range])[:, None], cost[in_range, None]
        baseline[in_range] = baseline_price(price_range(rules, at_cost), rules, at_cost)[:, 0]
    entries = decision_stats.Entries(
        decision_stats.order(outcomes.after.take(index), index),
        table_row,
        arm,
        price,
        cost,
        cost,
        extra,
        decision_token.has(token, decision_token.SCORED),
        baseline_arm,
        baseline,
        baseline - cost,
        np.ones(len(row))
        if context is None
        else table.policy.context_effect(table.arrays, table_row, context),
    )
    return decision_stats.Entries(*(column[extra != 0] for column in entries))


def _nearest_arm(table: PolicyTable, table_row: Ints, price: Floats, has_range: Bools) -> Ints:
    """The price's own arm, or else the nearest one off the menu: menu prices never share an arm."""
    prices = table.arrays["price"].take(table_row, axis=0)
    distance = np.abs(np.log(np.where(prices > 0, prices, 1)) - np.log(price)[:, None])
    on_menu = (table.arrays["menu"].take(table_row, axis=0)[:, :, None] == np.arange(table.width)).any(axis=1)
    distance += 1e4 * (on_menu & ~has_range[:, None] & (prices != price[:, None])) + 1e5 * (prices == 0)
    nearest: Ints = distance.argmin(axis=1)
    return nearest
