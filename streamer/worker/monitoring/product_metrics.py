"""Series for the busiest products, so few that a scrape stays small whatever the catalog."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from heapq import nlargest
from itertools import chain, compress
from math import isnan
from operator import attrgetter
from typing import Any, NamedTuple

from streamer.core.join.result import Result
from streamer.log.port import TopicPartition
from streamer.pricing.bandit import PriceDemand
from streamer.worker.monitoring.cpu_budget import CpuBudget
from streamer.worker.monitoring.demand_curve import at_round_prices
from streamer.worker.monitoring.metrics import GUARDS, REASONS, SERIES_PER_PARTITION
from streamer.worker.monitoring.text_format import heading, label
from streamer.worker.pipeline.observer import Observer
from streamer.worker.pipeline.transaction import Transaction
from streamer.worker.state.partition import Partition

MOST_SERIES = 4_000  # with those of the partitions
PUBLISH_EVERY = 1.0
CHOOSE_EVERY = 600.0
INCUMBENT = 2  # a product gives up its series only to one this many times as busy
FEWEST_PRICES = 4

_PREFIX = "streamer_product_"
_FAMILIES = {
    "info": ("gauge", "1, with the product's category as a label."),
    "cost": ("gauge", "The cost in the product's latest decision."),
    "price": ("gauge", "The price in the product's latest decision."),
    "realized_profit": ("gauge", "The product's lifetime profit."),
    "regret_estimate": ("gauge", "The product's estimated lifetime regret."),
    "decisions_total": ("counter", "The product's decisions."),
    "guarded_decisions_total": ("counter", "The product's decisions in which a guard bound the policy."),
    "demand": ("gauge", "Believed units per decision, or per period on a shelf."),
    "demand_lower": ("gauge", "Lower end of the demand's 90% interval."),
    "demand_upper": ("gauge", "Upper end of the demand's 90% interval."),
}
_PER_PRODUCT = 5 + len(REASONS) + len(GUARDS)  # with its first segment
_PER_SEGMENT, _PER_PRICE = 2, 3


class _Priced(NamedTuple):
    cost: float
    price: float  # NaN for none


class _TrackedProduct:
    def __init__(self, partition: int) -> None:
        self.partition = partition
        self.latest: dict[str | None, _Priced] = {}  # by segment
        self.reasons: dict[str, int] = defaultdict(int, dict.fromkeys(REASONS, 0))
        self.guards: dict[str, int] = defaultdict(int)
        self.demand: list[PriceDemand] = []  # in its first segment, most tried first


class _Shown(NamedTuple):
    """A copy of one product's figures, for the scraper's thread."""

    product: str
    partition: int
    profit: float
    regret: float | None
    category: str
    first_segment: str | None
    latest: Mapping[str | None, _Priced]
    reasons: Mapping[str, int]
    guards: Mapping[str, int]
    demand: Sequence[PriceDemand]

    def samples(self) -> Iterator[tuple[str, str, float | None]]:
        """Family, further labels and value."""
        yield "realized_profit", "", self.profit
        yield "regret_estimate", "", self.regret
        if self.category:
            yield "info", label("category", self.category), 1
        for segment, decision in self.latest.items():
            yield "cost", label("segment", segment), decision.cost
            yield "price", label("segment", segment), None if isnan(decision.price) else decision.price
        for reason, count in self.reasons.items():
            yield "decisions_total", f',reason="{reason}"', count
        for guard, count in self.guards.items():
            yield "guarded_decisions_total", f',guard="{guard}"', count
        # A group of merged off-menu prices can round to a price on the menu, and a series must not repeat.
        for price, at in {f"{at.price:.15g}": at for at in reversed(self.demand)}.items():
            labels = label("price", price) + label("segment", self.first_segment)
            yield "demand", labels, at.demand
            yield "demand_lower", labels, at.lower
            yield "demand_upper", labels, at.upper


class ProductMetrics(Observer):
    def __init__(self, max_products: int, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._max_products = max_products
        self._monotonic = monotonic
        self._cpu_budget = CpuBudget(0.005, 0.005, monotonic)
        self._series = self._room = 0  # how many series and products the partitions leave room for
        self._tracked: dict[bytes, _TrackedProduct] = {}  # by name, in UTF-8
        self._stale: dict[bytes, None] = {}  # products whose demand may have changed, longest stale first
        self._sequences: dict[int, int] = {}
        self._next_choice = self._next_publication = 0.0
        self._view: Sequence[_Shown] = ()  # replaced whole, for scrapes

    def assigned(self, partitions: Mapping[int, Partition] | None) -> None:
        self._view, self._next_publication = (), 0.0
        if partitions is not None:
            self._series = max(0, MOST_SERIES - SERIES_PER_PARTITION * len(partitions))
            self._room = min(self._max_products, self._series // (_PER_PRODUCT + FEWEST_PRICES * _PER_PRICE))
            self._choose(partitions)
            for product in self._tracked.values():
                if self._sequences.get(product.partition) != partitions[product.partition].sequence:
                    product.latest = {}  # another worker may have made a later one

    def committed(self, transaction: Transaction, cost_timestamps: Sequence[int], now: float) -> None:
        tracked = self._tracked
        for number, result in transaction.results.items():
            names = result.products.tolist()
            if len(tracked) < self._room:
                for name in dict.fromkeys(names):
                    if name not in tracked and len(tracked) < self._room:
                        tracked[name] = _TrackedProduct(number)
            if indexes := list(compress(range(len(names)), map(tracked.__contains__, names))):
                self._count(result, names, indexes)
        for name, product in tracked.items():
            if product.partition in transaction.results:
                self._stale[name] = None

    def settled(self, partitions: Mapping[int, Partition], lag: Mapping[TopicPartition, int]) -> None:
        moment = self._monotonic()
        self._sequences = {number: partition.sequence for number, partition in partitions.items()}
        if moment >= self._next_choice:
            self._choose(partitions)
        if moment >= self._next_publication and self._tracked:
            self._next_publication = moment + PUBLISH_EVERY
            self._read_demand(partitions)
            self._publish(partitions, self._series // len(self._tracked) - _PER_PRODUCT)

    def exposition(self) -> bytes:
        """In Prometheus' text format, from any thread. prometheus_client takes too long over so many."""
        lines = {name: [heading(_PREFIX + name, kind, text)] for name, (kind, text) in _FAMILIES.items()}
        for shown in self._view:
            own = f'partition="{shown.partition}"{label("product", shown.product)}'
            for name, labels, value in shown.samples():
                if value is not None:
                    lines[name].append(f"{_PREFIX}{name}{{{own}{labels}}} {value}\n")
        return "".join(chain.from_iterable(lines.values())).encode()

    def _count(self, result: Result, names: list[bytes], indexes: list[int]) -> None:
        """Takes the indexes of the decisions whose products are tracked."""
        for row, at in dict(zip(result.rows[indexes].tolist(), indexes, strict=True)).items():
            latest = _Priced(result.costs.item(at), result.chosen.item(at))
            self._tracked[names[at]].latest[result.accounts[row].segment] = latest
        columns = (map(column.__getitem__, indexes) for column in (names, result.reasons, result.guards))
        kinds: Counter[Any] = Counter(zip(*columns, strict=True))
        for (name, reason, guard), count in kinds.items():
            self._tracked[name].reasons[reason] += count
            if guard:
                self._tracked[name].guards[guard] += count

    def _choose(self, partitions: Mapping[int, Partition]) -> None:
        busy: dict[tuple[bytes, int], int] = {}
        for number, partition in partitions.items():
            decisions: dict[str, int] = defaultdict(int)
            shop = partition.shop
            counts = shop.registry.table.numpy["decisions"][: len(shop.rows)].tolist()
            for account, count in zip(shop.rows, counts, strict=True):
                decisions[account.name] += count
            for name in nlargest(self._room, decisions, key=decisions.__getitem__):
                busy[name.encode(), number] = decisions[name]
            for key in self._tracked:
                if incumbent := shop.products.get(key.decode()):
                    busy[key, number] = INCUMBENT * incumbent.decisions + 1
        kept = {(name, product.partition): product for name, product in self._tracked.items()}
        self._tracked = {
            name: kept.get((name, number)) or _TrackedProduct(number)
            for name, number in nlargest(self._room, busy, key=busy.__getitem__)
        }
        self._stale = dict.fromkeys(self._tracked)
        self._next_choice = self._monotonic() + CHOOSE_EVERY

    def _read_demand(self, partitions: Mapping[int, Partition]) -> None:
        while self._stale and self._cpu_budget.available:
            name = next(iter(self._stale))
            del self._stale[name]
            product = self._tracked[name]
            shop = partitions[product.partition].shop
            with self._cpu_budget.spending():
                account = shop.products[name.decode()].accounts[0]
                demand = shop.bandit.demand(account.row)
                if account.terms.rules.has_range:  # or every change of cost would make new series
                    demand = at_round_prices(demand)
            product.demand = sorted(demand, key=attrgetter("outcomes"), reverse=True)

    def _publish(self, partitions: Mapping[int, Partition], spare: int) -> None:
        """Each product has `spare` series for its demand, and up to half of them for further segments."""
        view = []
        for name, product in self._tracked.items():
            partition = partitions[product.partition]
            books = partition.shop.products[name.decode()]
            segments = [account.segment for account in books.accounts[: 1 + spare // 2 // _PER_SEGMENT]]
            prices = (spare - _PER_SEGMENT * (len(segments) - 1)) // _PER_PRICE
            shown = _Shown(
                product=books.name,
                partition=product.partition,
                profit=books.profit,
                regret=partition.estimates.lifetime_regret(partition.shop.bandit, books.rows),
                category=books.terms.category,
                first_segment=segments[0],
                latest={
                    segment: product.latest[segment] for segment in segments if segment in product.latest
                },
                reasons=dict(product.reasons),
                guards=dict(product.guards),
                demand=product.demand[:prices],
            )
            view.append(shown)
        self._view = view
