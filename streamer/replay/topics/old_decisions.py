"""Reads the decisions topic for the prices that were charged.

It needs only `id`, `product` and `price`, so that another system's decisions serve too.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import repeat
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np

from streamer.core.events.changes import Part
from streamer.core.events.columns import FIGURES, UNTIMED, Events, Names
from streamer.core.events.datetimes import seconds_of
from streamer.core.events.lines import rejected
from streamer.core.events.source_records import SourceRecords
from streamer.core.events.texts import texts_of
from streamer.core.events.types import BadEvent, Cost, SourceRecord
from streamer.core.events.validate import MAX_EPOCH_SECONDS, MAX_NAME, MAX_NUMBER, MAX_RECORD, MIN_PRICE
from streamer.core.repricing import ID_PREFIX
from streamer.replay.topics.ranges import decision_time
from streamer.worker.pipeline.codec import Codec

# A kind of row in `Events` that no shop sees. It has a product, an id, a time and a price.
OLD_DECISION = UNTIMED + 1
PUBLISHED = "cost"  # the column for when its price went out, which is 0 if it counts from its event

_LONGEST_NAME = 4 * MAX_NAME  # with room for what is added to an id that Streamer makes up
_FROM_THE_EVENT = frozenset((None, "override"))  # the reasons of such prices


class OldDecision(Cost, tag=101, gc=False):
    """Its price is the `override`."""

    published: float = 0.0
    repricing: Cost | None = None  # stands in for the cost event, where Streamer decided without one


class _Any(msgspec.Struct, gc=False):
    id: str | int
    product: str | int
    price: float | None
    time: str | float | None = None
    reason: str | None = None


class _Plain(msgspec.Struct, gc=False):
    """As Streamer writes one."""

    id: str | int
    product: str | int
    price: Annotated[float, msgspec.Meta(ge=MIN_PRICE, le=MAX_NUMBER)] | None
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    reason: str | None = None


class _Repricing(msgspec.Struct, gc=False):
    cost: Annotated[float, msgspec.Meta(ge=0, le=MAX_NUMBER)]
    segment: str | int | None = None


_decode, _decode_plain = msgspec.json.Decoder(_Any).decode, msgspec.json.Decoder(_Plain).decode
_decode_repricing = msgspec.json.Decoder(_Repricing).decode


class OldDecisionDecoder:
    """Has the two ways of a `Decoder`."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec

    def read(self, origin: SourceRecord) -> list[Part]:
        try:
            return [] if origin.value is None else [_old_decision(self._codec.as_json(origin))]
        except BadEvent as error:
            return [rejected(origin, error)]

    def read_plain(self, records: SourceRecords) -> Events | None:
        values: list[Any] = list(records.values)
        if not all(values) or max(map(len, values)) > MAX_RECORD:
            return None
        try:
            plains = list(map(_decode_plain, values))
        except (ValueError, RecursionError):
            return None
        ids, count = list(map(str, map(attrgetter("id"), plains))), len(plains)
        if any(map(str.startswith, ids, repeat(ID_PREFIX))):
            return None
        products = list(map(str, map(attrgetter("product"), plains)))
        if max(map(len, ids + products)) > MAX_NAME:
            return None
        events = Events(
            np.zeros(count, FIGURES), Names.given(count, product=texts_of(products), id=texts_of(ids))
        )
        figures, reasons = events.figures, map(attrgetter("reason"), plains)
        figures["kind"] = OLD_DECISION
        figures["time"] = seconds_of(list(map(attrgetter("time"), plains)))
        figures["price"] = np.fromiter(map(attrgetter("price"), plains), float, count)
        figures[PUBLISHED] = np.minimum(np.array(records.timestamps, float) / 1000, MAX_EPOCH_SECONDS)
        figures[PUBLISHED][np.fromiter(map(_FROM_THE_EVENT.__contains__, reasons), bool, count)] = 0.0
        return events


def as_rows(items: Sequence[Any]) -> Events:
    """As `Events.of`, with each `OldDecision` among them as a row of its kind."""
    events = Events.of(_as_cost(item) if type(item) is OldDecision else item for item in items)
    for row, item in enumerate(items):
        if type(item) is OldDecision:
            events.figures["kind"][row], events.figures[PUBLISHED][row] = OLD_DECISION, item.published
    return events


def _as_cost(decision: OldDecision) -> Cost:
    """A column is as wide as its longest name, and no cost event has one that is cut short here."""
    product, id = decision.product[:_LONGEST_NAME], decision.id[:_LONGEST_NAME]
    return Cost(product, decision.time, id, 0.0, override=decision.override)


def _old_decision(origin: SourceRecord) -> OldDecision:
    stamp = min(origin.timestamp / 1000, MAX_EPOCH_SECONDS)
    try:
        plain = _decode((origin.value or b"")[:MAX_RECORD])
    except (ValueError, RecursionError) as error:
        raise BadEvent("invalid-field", f"not a decision: {error}") from None
    if plain.price is not None and not MIN_PRICE <= plain.price <= MAX_NUMBER:
        raise BadEvent("invalid-field", f"the price {plain.price:g} is out of range")
    decision = OldDecision(
        str(plain.product),
        decision_time(plain.time, stamp),
        str(plain.id),
        0.0,
        override=plain.price,
        published=0.0 if plain.reason in _FROM_THE_EVENT else stamp,
    )
    if decision.id.startswith(ID_PREFIX):
        with suppress(ValueError):
            made = _decode_repricing(origin.value or b"")
            segment = None if made.segment is None else str(made.segment)
            decision.repricing = Cost(
                decision.product, decision.time, decision.id, made.cost, segment=segment
            )
    return decision
