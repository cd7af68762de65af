"""The compiled join gives what the oracle does, for any events, any batches and a restore at any point."""

from copy import deepcopy
from math import isnan
from random import Random

import msgspec
import numpy as np
import pytest

from streamer import compiled
from streamer.core.base.msgpack_arrays import encode
from streamer.core.events.types import Cost, Deletion, Sale, SourceRecord, Tick, sale_key
from streamer.core.join.decisions import json_lines
from streamer.core.join.price_facts import PriceFacts
from streamer.core.shop import Shop
from streamer.core.snapshot import ShopSnapshot, load_snapshot, take_snapshot
from streamer.core.state.stored_rows import Piece, changes, take_piece
from streamer.worker.state.framing import decoder
from tests.core.driving import START, catalog
from tests.core.oracle.shop import Shop as Oracle
from tests.interpreting import interpreting

HOUR = 3600.0
PRODUCTS = ["tea", "tea pot", "jam", "öl", "rye"]


def settings(random):
    def terms():
        return {
            "feedback": random.choice(["reported", "sales-only", "shelf"]),
            "window": random.choice(["2m", "30m", "5h"]),
            "remember": random.choice(["10m", "6h", "30d"]),
            "period": random.choice(["1h", "1d"]),
            "policy": random.choice(["curve", "thompson", "ucb-like", "markup:1.5"]),
            "takes_effect": random.choice(["event", "published"]),
            "tax": random.choice(["0%", "20%"]),
        }

    options = [
        {"holdout": 0.3, "holdout_period": "2h"},
        {"context": ["promo"]},
        {"max_step": 3},
        {"mode": "shadow"},
    ]
    defaults = terms() | {"baseline": "markup:1.6"}
    for option in options:
        defaults |= option if random.random() < 0.25 else {}
    limits = {"remembered": random.choice([150, 10_000]), "waiting_sales": random.choice([5, 1000])}
    own = {"jam": terms()} if random.random() < 0.5 else {}
    return catalog(limits, {"dear": {"prices": [11, 14], "tax": "10%"}}, own, **defaults)


def events(random, count):
    """Mostly ordinary traffic, with spells in which sales stop, zeros are left out or a crawler calls."""
    time, made, costs, sales, spell = START, [], [], [], "usual"

    def rarely(chance=0.03):
        return random.random() < chance

    while len(made) < count:
        if rarely(0.004):
            spell = random.choice(["usual", "usual", "silent", "no zeros", "crawler"])
        time += random.choice([0, 0, 1, 20.5, 200]) * {"crawler": 0.002, "silent": 20}.get(spell, 1)
        at = time + (random.choice([-9 * HOUR, -50, 3e9]) if rarely() else 0)
        origin = SourceRecord("topic", 0, len(made), 0, None, b"", [])
        version = (
            (len(made) - random.choice([0, 0, 500]), 0, len(made) - random.choice([0, 500]))
            if rarely()
            else None
        )
        if rarely(0.003):
            made.append(Tick(elapsed := random.choice([60, 7 * HOUR])))
            time += elapsed
        elif not costs or spell in ("silent", "crawler") or rarely(0.45):
            event = Cost(
                random.choice(PRODUCTS), at, str(random.randrange(10**5)), random.choice([3, 5, 5.5]), origin
            )
            if costs and rarely():
                event = msgspec.structs.replace(random.choice(costs[-30:]), origin=origin, time=at)
                event.correction, event.retried = rarely(0.3), rarely(0.2)
            elif rarely(0.3):
                event.segment = random.choice(["north", "south"])
            if rarely(0.08):
                event.cost = random.choice([0, 9.5, 13, 400, (3.0, 4.0, 11.0)])
            event.override, event.prices = 9.0 if rarely() else None, (7.0, 9.0, 13.0) if rarely() else None
            event.customer = random.randrange(3) if rarely(0.15) else None
            event.category = random.choice(["cheap", "dear"]) if rarely() else None
            event.context = {"promo": 1.0} if rarely(0.3) else None
            event.version, event.numeric = version, int(rarely())
            costs.append(event)
            made.insert(len(made) - rarely(0.1), event)
        elif sales and rarely(0.01):
            made.append(Deletion(sale_key(random.choice(sales)), at, (len(made), 0, len(made)), origin))
        else:
            cost = random.choice(costs[-random.choice([1, 1, 5, 300]) :])
            units = random.choice([1, 2, 0.3] + [0, 0] * (spell != "no zeros"))
            event = Sale(
                cost.product, at, f"s{len(made)}", cost.id, 5000.0 if rarely(0.01) else units, origin
            )
            event.segment, event.sold_out = cost.segment, rarely()
            if rarely(0.3):
                event.decision = None
                event.time -= random.choice([0, 0, 0, HOUR, 20 * HOUR])
            if sales and rarely(0.1):
                event = msgspec.structs.replace(random.choice(sales[-40:]), origin=origin)
                event.units *= random.choice([1, 1, -1, 2])
                event.correction, event.upsert, event.retried = rarely(0.2), rarely(0.2), rarely(0.1)
            event.price, event.cost = 7.5 if rarely(0.3) else event.price, 4.0 if rarely(0.2) else event.cost
            event.version, event.id = version, None if rarely() else event.id
            sales += [event] * (event.id is not None)
            made.insert(len(made) - rarely(0.05) * min(len(made), 2), event)
    return made, time


def trace(shop, result):
    tally = msgspec.structs.asdict(result.tally)
    return {
        "decisions": result.decisions,
        "json": json_lines(result.decisions),
        "rejected": [(each.origin.offset, each.cause) for each in result.rejected],
        "tally": tally,
        "touched": set(result.touched),
        "suggested": [None if isnan(price) else price for price in result.suggested],
        "quotes": [(each.event.id, each.account.row, each.rules, each.imposed) for each in result.quotes],
        "books": [
            (a.decisions, a.nano_units, a.nano_profit, a.latest, a.move, a.regular_price) for a in shop.rows
        ],
        "experiment": vars(shop.holdout.sums),
        "flags": shop.attention.flags(),
        "remembered": (len(shop.store), len(shop.waiting), shop.clock.time),
    }


def learned(shop):
    rows = np.arange(len(shop.rows))
    return repr([shop.bandit.demand(row) for row in rows]), repr(shop.bandit.estimates(rows).tolist())


def copy_of(shop, earlier=(), last=None):
    restored = Shop(shop.catalog)
    state = decoder(ShopSnapshot).decode(encode(take_snapshot(shop, remembered=last)))
    load_snapshot(restored, state, map(decoder(Piece).decode, earlier))
    return restored


def compare(seed, count=1200):
    random = Random(seed)
    terms, (stream, now) = settings(random), events(random, count)
    shop, oracle, pieces, start = Shop(terms), Oracle(terms), [], 0
    facts = PriceFacts() if random.random() < 0.1 else None
    is_live = random.random() < 0.5
    while start < len(stream):
        batch = stream[start : start + random.choice([1, 7, 60, 400])]
        start += len(batch)
        if is_live:
            now = min(getattr(batch[-1], "time", now), now + 1e6) + 0.5
        ours = trace(shop, shop.apply(deepcopy(batch), now, facts))
        theirs = trace(oracle, oracle.apply(deepcopy(batch), now, facts))
        for name in theirs:
            assert ours[name] == theirs[name], f"{name} differs by event {start}"
        if random.random() < 0.15:
            last = take_piece(shop.store, changes(shop.store, clear=True))
            whole, pieces = encode(take_snapshot(shop).remembered), [*pieces, encode(last)]
            shop = copy_of(shop, pieces[:-1], last) if random.random() < 0.7 else copy_of(shop)
            assert encode(take_snapshot(shop).remembered) == whole
        elif random.random() < 0.2:
            pieces.append(encode(take_piece(shop.store, changes(shop.store, clear=True))))
    assert learned(shop) == learned(oracle)
    assert len(shop.store.receipts) == len(oracle.store.sale_ids())
    for old in oracle.store:
        new = shop.store.get(old.key)
        units, forget_at = shop.store.units.of(new), shop.store.forget_at.of(new)
        assert (new.state(), units, forget_at) == (old.state() - 1, old.units, old.forget_at)
        assert (shop.store.exposure(new), shop.store.closes(new)) == (old.exposure, old.closes)


@pytest.mark.parametrize("seed", range(3))
def test_the_interpreted_join_agrees_with_the_oracle(seed):
    with interpreting():
        compare(seed)


@pytest.mark.parametrize("seed", range(3, 15))
def test_the_compiled_join_agrees_with_the_oracle(seed):
    compiled.load()
    compare(seed)
