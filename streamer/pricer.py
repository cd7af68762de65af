"""The core as a library, for notebooks and other services."""

import logging
import os
import time as wall
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from math import nan
from pathlib import Path
from typing import Any, Self, TypeVar
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from streamer.core.events.types import CONFLICT, Cost, Decision, Sale, SourceRecord, key_of
from streamer.core.events.validate import SALE_FIELDS, cost_event, sale_event
from streamer.core.join.result import Result
from streamer.core.shop import Shop
from streamer.core.snapshot import regroup
from streamer.core.state.books import NANO, Account
from streamer.core.state.windows import Window
from streamer.core.uplift import MeasuredUplift
from streamer.errors import InputError, StreamerError
from streamer.pricing.regret.estimates import Estimate, Totals
from streamer.settings.load import load
from streamer.settings.model import Settings
from streamer.worker.state.framing import gather, join
from streamer.worker.state.partition import Partition
from streamer.worker.state.schema import SNAPSHOT
from streamer.worker.state.state_file import read_state_file, write_state_file

RECENT_DECISIONS = 10_000

_log = logging.getLogger("streamer")

Name = str | int
Time = datetime | str | float
Item = Mapping[str, object]
Errors = dict[int, str]  # by the index of the item

E = TypeVar("E", Cost, Sale)


class BatchError(InputError):
    """Some items of a batch were refused, and all the others were applied."""

    def __init__(self, errors: Errors, count: int, decisions: Sequence[Decision | None] = ()) -> None:
        self.errors = dict(sorted(errors.items()))
        self.decisions = list(decisions)  # of `quote_many`: one for each item, or None where it was refused
        self._count = count

    def __str__(self) -> str:
        index, detail = next(iter(self.errors.items()))
        return (
            f"Item {index}: {detail}. Refused: {len(self.errors):,} of {self._count:,} items, listed in this "
            "error's `errors`. The others were applied: do not send them again."
        )

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.errors, self._count, self.decisions)


class Pricer:
    """Prices and learns as the worker does, with no broker. Make one with `from_file`.

    Input that the worker would send to dead letters raises `InputError`, a `ValueError`. Not thread-safe.
    """

    def __init__(self, settings: Settings) -> None:
        self._shop = Shop(settings.catalog)
        self._zone = ZoneInfo(settings.fields.time_zone)
        self._customer_key = settings.fields.customer_key
        self._sales_topic = settings.topics.sales
        self._context_names = settings.catalog.context_names()
        self._recent: OrderedDict[str, Decision] = OrderedDict()

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        seed: int | None = None,
        state: str | os.PathLike[str] | None = None,
    ) -> Self:
        """`state` is a file from `save`, `replay learn` or `state export`. The settings are `path`'s."""
        pricer = cls(load(Path(path), {"seed": seed}))
        if state is not None:
            pricer._load(Path(state))
        return pricer

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a state file. One that is there gives way only once the new one is whole."""
        partition = Partition(0, 1, self._shop)
        partition.recent_decisions = msgspec.json.encode(list(self._recent.values()))
        write_state_file(Path(path), [partition])

    def __getstate__(self) -> dict[str, Any]:
        """For `copy` and `pickle`. The shop holds addresses in memory, so it goes as a snapshot."""
        return vars(self) | {"_shop": list(Partition(0, 1, self._shop).snapshot(0.0))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        [framed] = gather(enumerate(state["_shop"]))
        vars(self).update(state, _shop=Partition.from_snapshot(0, 1, join(framed.parts, SNAPSHOT)).shop)

    def quote(
        self,
        product: Name,
        cost: float | Sequence[float],
        *,
        id: Name | None = None,
        time: Time | None = None,
        prices: Sequence[float] | None = None,
        override: float | None = None,
        segment: Name | None = None,
        category: Name | None = None,
        context: Mapping[str, bool | float | str | None] | None = None,
        customer: Name | None = None,
        correction: bool = False,
    ) -> Decision:
        """Price a cost event. Asking again with a recent id gives the same decision."""
        fields = dict(product=product, cost=cost, id=id, time=time, prices=prices, override=override)  # noqa: C408
        errors: Errors = {}
        grouping = {"segment": segment, "category": category, "context": context, "customer": customer}
        [decision] = self._quote([{**fields, **grouping, "correction": correction}], errors)
        if decision is None:
            raise InputError(errors[0])
        return decision

    def quote_many(self, items: Iterable[Item]) -> list[Decision]:
        """As `quote` with each item's keys in turn, and many times faster.

        A bad item does not stop the rest. The `InputError` raised at the end has `errors`, a message by the
        index of each bad item, and `decisions`, with None in their places.
        """
        errors: Errors = {}
        decisions = self._quote(_listed(items), errors)
        if errors:
            raise BatchError(errors, len(decisions), decisions)
        return [decision for decision in decisions if decision is not None]

    def record(
        self,
        product: Name,
        decision: Name | None = None,
        units: float | None = None,
        *,
        id: Name | None = None,
        time: Time | None = None,
        price: float | None = None,
        cost: float | None = None,
        sold_out: bool = False,
        segment: Name | None = None,
        correction: bool = False,
    ) -> None:
        """Book a sale and learn from it. One whose decision is unknown waits, and is logged if none comes."""
        fields = dict(product=product, decision=decision, units=units, id=id, time=time)  # noqa: C408
        fields |= {
            "price": price,
            "cost": cost,
            "sold_out": sold_out,
            "segment": segment,
            "correction": correction,
        }
        errors: Errors = {}
        self._apply([fields], self._sale, errors)
        if errors:
            raise InputError(errors[0])

    def record_many(self, items: Iterable[Item]) -> None:
        """As `record` with each item's keys in turn, and many times faster. Bad items: see `quote_many`."""
        errors: Errors = {}
        self._apply(listed := _listed(items), self._sale, errors)
        if errors:
            raise BatchError(errors, len(listed))

    def regret(self, product: Name | None = None, *, segment: Name | None = None) -> Estimate:
        """The profit given up so far, against the best allowed price at each cost.

        Without a product it is the whole shop's, and without a segment that of all segments. The history of a
        warm start is left out.
        """
        return self._totals(product, segment).regret

    def uplift(self, product: Name | None = None, *, segment: Name | None = None) -> Estimate:
        """The profit gained over the `baseline` setting, by the model of demand. Otherwise as `regret`."""
        return self._totals(product, segment).uplift

    def measured_uplift(self) -> Estimate:
        """The profit made since the holdout began, less what the baseline would have made on everything.

        The interval is infinite until both the holdout and the rest have had two units.
        """
        uplift = MeasuredUplift([self._shop.holdout.sums])
        return Estimate(uplift.estimate, uplift.lower, uplift.upper)

    def profit(self, product: Name | None = None, *, segment: Name | None = None) -> float:
        """All profit booked, with a warm start's history, over the same products and segments as `regret`."""
        return sum(account.nano_profit for account in self._accounts(product, segment)) / NANO

    def _totals(self, product: Name | None, segment: Name | None) -> Totals:
        rows = np.array([account.row for account in self._accounts(product, segment)], np.int64)
        return Totals.of([self._shop.bandit.since_going_live(rows)])

    def _accounts(self, product: Name | None, segment: Name | None) -> Sequence[Account]:
        accounts: Sequence[Account] = self._shop.rows
        if product is not None:
            found = self._shop.products.get(str(product))
            accounts = found.accounts if found else ()
        if segment is None:
            return accounts
        return [account for account in accounts if account.segment == str(segment).strip()]

    def _load(self, path: Path) -> None:
        try:
            partitions = read_state_file(path)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        except StreamerError as error:
            raise InputError(str(error)) from None
        shops, catalog = [partition.shop for partition in partitions], self._shop.catalog
        [self._shop] = shops if len(shops) == 1 else regroup(shops, 1, lambda name, parts: 0)
        self._shop.registry.release()
        if catalog != self._shop.catalog:
            self._shop.configure(catalog)
        for decision in msgspec.json.decode(partitions[0].recent_decisions or b"[]", type=list[Decision]):
            self._recent[key_of(str(decision.product), str(decision.id))] = decision

    def _cost(self, fields: Item, number: int) -> Cost:
        return cost_event(
            fields, f"quote-{number}", wall.time(), self._zone, self._context_names, self._customer_key
        )

    def _sale(self, fields: Item, number: int) -> Sale:
        return sale_event(fields, wall.time() if fields.get("decision") is None else nan, self._zone)

    def _quote(self, items: Sequence[Item], errors: Errors) -> list[Decision | None]:
        events, result = self._apply(items, self._cost, errors)
        made = dict(zip(result.event_indexes.tolist(), result.decisions, strict=True))
        decisions: list[Decision | None] = [None] * len(items)
        recent = self._recent
        for position, (index, event) in enumerate(events.items()):
            if index in errors:
                continue
            key = key_of(event.product, event.id)
            if (decision := made.get(position)) is not None:
                recent[key] = decision
            elif event.correction and (window := self._shop.store.get(key)):
                decision = recent[key] = _corrected(recent.get(key), event, window, self._shop)
            elif (decision := recent.get(key)) is None:
                errors[index] = f"{event.product!r} was quoted under the id {event.id!r} before"
            decisions[index] = decision
            if len(recent) > RECENT_DECISIONS:
                recent.popitem(last=False)
        return decisions

    def _apply(
        self, items: Sequence[Item], read: Callable[[Item, int], E], errors: Errors
    ) -> tuple[dict[int, E], Result]:
        """Returns the items that could be read, by index. All are read before the shop takes any."""
        events: dict[int, E] = {}
        origins: dict[int, tuple[SourceRecord, int]] = {}  # by offset, with the index of the item
        for index, item in enumerate(items):
            try:
                if type(item) is not dict and not isinstance(item, Mapping):
                    raise InputError(f"an item must be a dict of fields, but is a {type(item).__name__}")
                number = self._shop.events + len(events)
                event = events[index] = read(item, number)
            except InputError as error:
                errors[index] = str(error)
            else:
                event.origin = SourceRecord(self._sales_topic, 0, number, 0, event.product.encode(), None, [])
                origins[number] = event.origin, index
        result = self._shop.apply(events.values(), self._wall_times(events.values()))
        for rejected in result.rejected:
            if (origin := rejected.origin) is None:
                continue
            ours, index = origins.get(origin.offset, (None, 0))
            if origin is ours:
                # Asking for a price again gives the first decision, which states its cost.
                if rejected.cause != CONFLICT or type(events[index]) is Sale:
                    errors[index] = rejected.detail
            else:
                product = (origin.key or b"?").decode(errors="replace")
                _log.warning("A sale of %r was not booked: %s", product, rejected.detail)
        return events, result

    def _wall_times(self, events: Iterable[Cost | Sale]) -> list[float]:
        """Without a time of its own, the outcome of a decision happens at the time of the latest event."""
        times = []
        clock, now = self._shop.clock.copy(), wall.time()
        for event in events:
            if event.time != event.time:
                event.time = max(clock.time, clock.pending_jump) or now
            if type(event) is Sale and event.origin:
                event.origin.value = _as_record(event)
            times.append(min(event.time, now))
            clock.advance(event.time, times[-1])
        return times


def _corrected(decision: Decision | None, event: Cost, window: Window, shop: Shop) -> Decision:
    """The decision at its right cost. Of one that is no longer recent, only the price is known."""
    cost = shop.store.cost.of(window)
    if decision is not None:
        return msgspec.structs.replace(decision, cost=cost)
    price, policy = (
        shop.store.price.of(window) if window.priced else None,
        shop.registry.rules[window.row].policy,
    )
    time = datetime.fromtimestamp(event.time, UTC)
    return Decision(event.id, event.product, cost, price, 1.0, policy, "corrected", None, time)


def _as_record(sale: Sale) -> bytes:
    """A sale that is saved while it waits may become a dead letter of the deployment that imports it."""
    return msgspec.json.encode({name: getattr(sale, name) for name in SALE_FIELDS})


def _listed(items: Iterable[Item]) -> list[Item]:
    if isinstance(items, Mapping | str) or not isinstance(items, Iterable):
        raise InputError(f"Expected a list of dicts, but got a {type(items).__name__}.")
    return list(items)
