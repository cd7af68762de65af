"""A deployment's past decisions and sales, joined by the same core that joined them live.

Records are sorted on disk and go through the shop in batches, so memory holds only what the shop remembers.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from streamer.core.base.catalog import Catalog, Limits
from streamer.core.events.changes import Changelog
from streamer.core.events.types import (
    BadEvent,
    Cost,
    Decision,
    Deletion,
    Event,
    Rejected,
    Sale,
    SourceRecord,
    Tick,
)
from streamer.core.join.price_facts import PriceFacts
from streamer.core.shop import Shop
from streamer.errors import InputError
from streamer.replay.evaluation.join_tables import BATCH, JoinTables, SortedEvent, join_tables
from streamer.replay.evaluation.logged_data import Logged
from streamer.replay.evaluation.logged_decisions import logged_from_trials, read_decision
from streamer.replay.evaluation.profit_series import ProfitSeries
from streamer.replay.evaluation.window_outcomes import changes_in, remembered_outcomes, window_key
from streamer.replay.files.history import Progress
from streamer.replay.topics.run import Skip
from streamer.settings.model import Settings
from streamer.worker.pipeline.codec import Codec

LEAST_REMEMBERED = 50_000  # so few take little memory, whatever the deployment's limit

_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(Cost | Sale | Deletion).decode


class Joined(NamedTuple):
    log: Logged
    shop: Shop
    skips: list[Skip]
    notes: list[str]


def join_decisions(
    records: Iterable[SourceRecord],
    settings: Settings,
    products: Iterable[str] = (),
    progress: Progress = lambda doing, done: None,
    partitions: int = 1,
    series: ProfitSeries | None = None,
) -> Joined:
    """`records` are those of the decisions and sales topics, in any order. `products` keeps only these.

    Any records of the cost topic among them give the products' categories. At least as many decisions are
    remembered as on the deployment's `partitions` together. A `series` follows the join.
    """
    remembered = max(partitions * settings.catalog.limits.remembered, LEAST_REMEMBERED)
    with join_tables() as tables:
        skips = list(_skips(_read(records, tables, settings, set(products), remembered, progress)))
        if not _add_cost_events(tables, settings.catalog):
            raise InputError(
                f"{settings.topics.decisions} holds none of Streamer's decisions for this selection."
            )
        count, now = tables.extent()
        limits = dict.fromkeys(Limits.__struct_fields__, count) | {"remembered": min(count, remembered)}
        shop = Shop(replace(settings.catalog, limits=Limits(**limits)), reports_forgotten=True)
        done = forgotten = 0
        for batch, events in _batches(tables, shop):
            result = shop.apply(events, now, PriceFacts())
            changes = changes_in(result)
            tables.open_windows((batch[at].decision, batch[at].key, row) for at, row in changes.opened)
            tables.book(each for each in changes.earned if each[0])
            tables.settle(changes.forgotten)
            skips += _skips(result.rejected)
            forgotten += result.tally.forgotten_early
            if series:
                series.follow(result)
            progress("Matching sales", done := done + len(batch))
        tables.settle(remembered_outcomes(shop))
        note = (
            f"{forgotten:,} decisions were forgotten early, since {remembered:,} are remembered at a time. "
            "Any later sale of theirs is left out. A higher limits.remembered takes it in."
        )
        return Joined(logged_from_trials(tables.trials(), shop), shop, skips, [note] if forgotten else [])


def _skips(rejected: Iterable[Rejected]) -> Iterator[Skip]:
    return (Skip(at.topic, at.partition, at.offset, each.detail) for each in rejected if (at := each.origin))


def _read(
    records: Iterable[SourceRecord],
    tables: JoinTables,
    settings: Settings,
    products: set[str],
    remembered: int,
    progress: Progress,
) -> Iterator[Rejected]:
    """Puts the records in the tables, and yields those that cannot be used."""
    topics, decoders, changelog = settings.topics, Codec(settings).decoders(), Changelog(remembered)
    for number, record in enumerate(records, 1):
        if not number % BATCH:
            progress("Reading records", number)
        if record.value is None:
            continue
        if record.topic == topics.costs:
            for event in decoders[record.topic].read(record):
                if isinstance(event, Cost) and event.category:
                    tables.add_category(window_key(event.product, event.id), event.category)
        elif record.topic == topics.sales:
            for part in changelog.resolve(decoders[record.topic].read(record)):
                if isinstance(part, Rejected):
                    yield part
                elif not isinstance(part, Cost) and (not products or part.product in products):
                    # Only the record's position is needed from here on, and it may be large.
                    part.origin = part.origin and replace(part.origin, key=None, value=None, headers=[])
                    tables.add_event(part.time, _pack(part))
        else:
            try:
                decision = _checked(read_decision(record.value))
            except (BadEvent, ValueError) as error:
                yield Rejected(record, getattr(error, "cause", "invalid-field"), str(error))
                continue
            name, first = str(decision.product), decision.first_view
            if not products or name in products:
                first_view = None if first is None else window_key(name, str(first))
                key = window_key(name, str(decision.id))
                tables.add_decision(key, first_view, record.timestamp, record.value)


def _checked(decision: Decision) -> Decision:
    for per_price in (decision.probabilities, decision.costs):
        if per_price and len(per_price) != len(decision.prices or ()):
            raise BadEvent("invalid-field", "its probabilities or costs do not match its prices")
    return decision


def _add_cost_events(tables: JoinTables, catalog: Catalog) -> bool:
    """One for each decision. Returns whether there were any."""
    latest: dict[str, str] = {}  # each product's category so far
    number = 0
    for number, key, timestamp, value, category in tables.decisions():
        decision = read_decision(value)
        if category:
            latest[str(decision.product)] = category
        cost = _as_cost(decision, timestamp, catalog, latest.get(str(decision.product)))
        tables.add_event(cost.time, _pack(cost), number, key)
    return number > 0


def _as_cost(decision: Decision, timestamp: int, catalog: Catalog, category: str | None) -> Cost:
    """The cost event that makes the core repeat this decision."""
    name, time = str(decision.product), decision.time.timestamp()
    terms = catalog.terms(name, category or "")
    if terms.feedback == "shelf" and terms.takes_effect == "published" and decision.reason != "override":
        time = max(time, timestamp / 1000)
    cost = Cost(name, time, str(decision.id), decision.cost, override=decision.price, category=category)
    if decision.segment is not None:
        cost.segment = str(decision.segment)
    if decision.price is None and not terms.rules.has_range:
        cost.prices = decision.prices or (decision.cost or 1.0,)
    return cost


def _batches(tables: JoinTables, shop: Shop) -> Iterator[tuple[list[SortedEvent], list[Event]]]:
    """The events, and then enough time for every window to close.

    A decision that may take over a key goes alone, so that it is clear whose the batch's bookings are.
    """
    batch: list[SortedEvent] = []
    for event in tables.events():
        if batch and (len(batch) == BATCH or event.is_reused or batch[-1].is_reused):
            yield batch, [_unpack(each.event) for each in batch]
            batch = []
        batch.append(event)
    yield batch, [_unpack(each.event) for each in batch]
    longest = max((account.terms.window + account.terms.wait for account in shop.rows), default=0.0)
    yield [], [Tick(2 * longest)]
