"""Short ways to state events, and a shop that remembers what came of them."""

from collections import Counter

from streamer.core.events.types import Cost, Sale, SourceRecord, Tick
from streamer.core.shop import Shop
from streamer.settings.load import parse

START = 1_700_000_000.0
MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0
YEAR_2099 = 4_070_908_800.0 - START
YEAR_1970 = -START


def cost(id, at=0.0, cost=5.0, product="tea", **fields):
    return Cost(
        product, START + at, id, cost, SourceRecord("costs", 0, 0, 0, None, id.encode(), []), **fields
    )


def sale(decision, at=0.0, units=1.0, product="tea", id=None, **fields):
    origin = SourceRecord("sales", 0, 0, 0, None, b"as it came", [])
    return Sale(product, START + at, id, decision, float(units), origin, **fields)


def till(at, units=1.0, **fields):
    return sale(None, at, units, **fields)


def quiet(seconds):
    return Tick(seconds)


def catalog(limits=None, categories=None, products=None, **defaults):
    tables = {"limits": limits or {}, "categories": categories or {}, "products": products or {}}
    given = {"prices": [8, 10, 12], "policy": "fixed:10", **defaults}
    return parse(
        {"defaults": {key: each for key, each in given.items() if each is not None}, **tables}
    ).catalog


class Clerk:
    """Feeds a shop, by default a year after the events, as in a backlog."""

    def __init__(self, limits=None, **defaults):
        self.shop = Shop(catalog(limits, **defaults))
        self.decisions, self.rejected, self.counts = [], [], Counter()

    def take(self, *events, now=365 * DAY):
        result = self.shop.apply(events, START + now)
        self.decisions += result.decisions
        self.rejected += result.rejected
        for name in ("sales", "late_sales", "repeats", "unanswered", "forgotten_early"):
            self.counts[name] += getattr(result.tally, name)
        return self

    @property
    def profit(self):
        return self.shop.nano_profit / 1e9

    @property
    def causes(self):
        return [rejected.cause for rejected in self.rejected]

    def outcomes(self, price=10, product="tea"):
        return self.at(price, product).outcomes

    def at(self, price, product="tea"):
        [found] = [at for at in self.shop.bandit.demand(self.shop.accounts[product].row) if at.price == price]
        return found

    def taught(self, id, product="tea"):
        """The units and the exposure that a decision has taught, or None."""
        store = self.shop.store
        window = store.get(f"{product}\0{id}")
        return (store.units.of(window), round(store.exposure(window), 6)) if window.has_outcome else None
