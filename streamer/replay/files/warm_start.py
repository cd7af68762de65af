"""Feeds history through the core, with each price charged as an override, for a state to start from."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from itertools import count

import numpy as np
from msgspec.structs import replace

from streamer.core.base.catalog import DAY, Catalog, Terms
from streamer.core.events.types import Context, Cost, Event, Sale, Tick
from streamer.core.events.validate import MIN_PRICE
from streamer.core.shop import Shop
from streamer.core.snapshot import StoredClock, load_snapshot, take_snapshot
from streamer.core.state.stored_rows import Extent, Piece
from streamer.errors import InputError
from streamer.pricing.base.bandit_io import Bools, Floats
from streamer.replay.files.history import History, Progress
from streamer.replay.files.periods import (
    Offers,
    look_like_till_lines,
    period_starts,
    quiet_periods,
    rows_of,
    summed,
)

BATCH = 10_000  # offers


class Rows(StrEnum):
    """What one row of a file stands for."""

    SALES = "sales"  # summed by product and period
    DECISIONS = "decisions"  # each a price of its own, with its outcome


def learn(
    history: History,
    catalog: Catalog,
    *,
    rows: Rows | None = None,
    covers: float | None = None,
    zero_gaps: int = 0,
    progress: Progress = lambda doing, done: None,
) -> tuple[Shop, list[str]]:
    """A shop that has seen the history, and notes on what was assumed.

    `covers` is the seconds that a row stands for. Gaps of up to `zero_gaps` periods sold nothing.
    """
    if len(history.names) > catalog.limits.products:
        raise InputError(f"The history has over {catalog.limits.products:,} products (limits.products).")
    categories = {
        name: category
        for name, category in zip(history.names, history.categories, strict=True)
        if category and not catalog.terms(name).category
    }
    if len(set(categories.values())) > catalog.limits.categories:
        raise InputError(
            f"The history has over {catalog.limits.categories:,} categories (limits.categories)."
        )
    terms = history.terms(catalog)
    span, notes = _spans(history, terms, covers)
    offers = _offers(history, terms, span, rows, covers, zero_gaps, notes)

    passing = dict(zip(history.names, map(_in_history, terms, span.tolist()), strict=True))
    shop = Shop(replace(catalog, products=passing))
    now = float(history.time[-1])
    for start in range(0, len(offers.time), BATCH):
        batch = offers.take(np.arange(start, min(start + BATCH, len(offers.time))))
        for rejected in shop.apply(_events(batch, history, start), now).rejected:
            raise InputError(f"The history cannot be learned: {rejected.detail}.")
        progress("Learning", start + len(batch.time))
    shop.apply([Tick(2 * float(span.max()))], now)

    unlisted = [
        name
        for name, own in zip(history.names, terms, strict=True)
        if not (own.rules.prices or own.rules.has_range)
    ]
    if unlisted:
        notes.append(
            f"{len(unlisted):,} of {len(terms):,} products have no prices in the settings, such as "
            f"{unlisted[0]!r}. They are learned at the prices charged, which will inform any menu they get."
        )
    live = ready_to_go_live(shop, catalog, categories)
    live.bandit.start_from_current_prices()
    return live, notes


def ready_to_go_live(shop: Shop, catalog: Catalog, categories: Mapping[str, str] = {}) -> Shop:
    """What a shop has learned and earned, with nothing left open and its clock unset.

    Otherwise the first live till sale would be put down to a price from history, as if it had stood since.
    `categories` are taken as if the products' events had named them.
    """
    live, state = Shop(catalog), take_snapshot(shop, remembered=Piece())
    state.categories = [categories.get(name, each.category) for name, each in shop.products.items()]
    state = replace(state, detectors=None, flags={})  # the live feeds are not the history's
    load_snapshot(live, replace(state, clock=StoredClock(), extent=Extent(), newest_stays=None, waiting=[]))
    for account in live.rows:  # history's last price is one for a pause to hold, but not one to publish
        if (latest := account.latest) and not shop.rows[account.row].terms.rules.current_price:
            account.regular_price = latest.price
        account.table[account.row].latest.is_known = False
    live.hierarchy.pool(live.bandit)  # so that the first new product starts from all of the history
    live.close_history()
    return live


def _spans(history: History, terms: list[Terms], covers: float | None) -> tuple[Floats, list[str]]:
    """By product, the seconds over which rows are summed."""
    if covers:
        return np.full(len(terms), covers), []
    periods = np.array([own.period for own in terms])
    local = history.time + history.offset
    if (local % DAY).any():
        return periods, []
    notes = []
    days = np.unique(local) / DAY
    if len(days) > 3 and (gap := np.diff(days).min()) >= 7 and (periods < 7 * DAY).any():
        notes.append(
            f"Dates are at least {gap:g} days apart, and each row was taken as one day's sales. "
            f"If it holds more, give --covers {gap:g}d."
        )
    return periods.clip(min=DAY), notes


def _offers(
    history: History,
    terms: list[Terms],
    span: Floats,
    kind: Rows | None,
    covers: float | None,
    zero_gaps: int,
    notes: list[str],
) -> Offers:
    rows = rows_of(history)
    start = history.time + history.offset if covers else period_starts(history, span)
    shows_demand = _shows_demand(rows)
    to_sum = shows_demand & (kind != Rows.DECISIONS)
    if kind is None:
        on_shelf = np.array([own.feedback == "shelf" for own in terms])[history.product]
        unsure = shows_demand & ~on_shelf
        if not (history.from_till or look_like_till_lines(rows.take(unsure), start[unsure])):
            to_sum &= on_shelf | (zero_gaps > 0)
            periods = len(summed(rows.take(unsure), start[unsure], history.offset[unsure]).time)
            if periods < (unsure & ~to_sum).sum():
                notes.append("Took each row as a decision of its own. For till lines, give --rows sales.")
    offers = summed(rows.take(to_sum), start[to_sum], history.offset[to_sum])
    if kind is None and len(offers.time) < to_sum.sum():
        notes.append(
            f"Summed {to_sum.sum():,} till lines into {len(offers.time):,} periods. "
            "If each row is a decision of its own, give --rows decisions."
        )
    return offers.joined(quiet_periods(offers, span, zero_gaps)).joined(rows.take(~to_sum))


def _shows_demand(offers: Offers) -> Bools:
    """Returns and gifts are booked, and say nothing about demand."""
    return (offers.units >= 0) & (offers.price >= MIN_PRICE)


def _in_history(terms: Terms, span: float) -> Terms:
    """An offer's outcome follows it at once. The shelf is needed only to scale one to a period."""
    if terms.feedback == "shelf" and span != terms.period:
        return replace(terms, window=span, remember=1.0, wait=1.0)
    return replace(terms, feedback="reported", window=1.0, remember=1.0, wait=1.0)


def _events(offers: Offers, history: History, first: int) -> Iterator[Event]:
    columns = (column.tolist() for column in (*offers, _shows_demand(offers)))
    named = history.context_values.items()
    for number, product, time, cost, price, units, sold_out, where, codes, shows_demand in zip(
        count(first), *columns, strict=False
    ):
        name, id, segment = history.names[product], str(number), history.segments[where] or None
        if shows_demand:
            context: Context = {
                key: value
                for (key, values), code in zip(named, codes, strict=True)
                if (value := values[code]) is not None
            }
            yield Cost(name, time, id, cost, override=price, segment=segment, context=context)
            yield Sale(name, time, None, id, units, sold_out=sold_out)
        else:
            yield Sale(name, time, None, id, units, price=price, cost=cost, segment=segment)
