"""A current price as a record of the prices topic."""

from datetime import datetime
from operator import attrgetter

import msgspec
from msgspec import Struct

from streamer.core.events.datetimes import datetimes_of
from streamer.core.events.texts import Texts, as_they_came, keys_of, no_texts, texts_of
from streamer.core.events.types import NUMERIC_ID, NUMERIC_PRODUCT, NUMERIC_SEGMENT
from streamer.core.registry import Registry
from streamer.core.state.books import account_key
from streamer.core.state.latest_decisions import REASON_NAMES
from streamer.log.columns import Fields, Messages
from streamer.pricing.base.bandit_io import Ints

_NAME, _SEGMENT = attrgetter("name"), attrgetter("segment")
_REASONS = [name or None for name in REASON_NAMES]


class CurrentPrice(Struct, omit_defaults=True, gc=False):
    product: str | int
    price: float | None
    cost: float
    time: datetime
    decision: str | int
    reason: str | None
    segment: str | int | None = None


_to_json_lines = msgspec.json.Encoder().encode_lines
_decode = msgspec.json.Decoder(CurrentPrice).decode


def price_key(product: str, segment: str | None) -> bytes:
    return account_key(product, segment).encode()


def price_messages(registry: Registry, rows: Ints, stamp: int) -> tuple[Texts, Messages]:
    """One for each of these accounts that has had a decision, with its product.

    An account that has only priced held-out customers has had none.
    """
    latest = registry.table.numpy.take(rows)["latest"]
    if not (is_known := latest["is_known"]).all():
        rows, latest = rows[is_known], latest[is_known]
    accounts, numeric = list(map(registry.rows.__getitem__, rows.tolist())), latest["numeric"]
    keys = products = texts_of(list(map(_NAME, accounts)))
    segments = no_texts(len(rows))
    if registry.segments:
        keys = keys_of(products, segments := texts_of(list(map(_SEGMENT, accounts))))
    prices = map(
        CurrentPrice,
        as_they_came(products, numeric & NUMERIC_PRODUCT),
        latest["price"].tolist(),  # NaN is written as null
        latest["cost"].tolist(),
        datetimes_of(latest["time"]),
        as_they_came(registry.latest_texts.ids_of(rows), numeric & NUMERIC_ID),
        map(_REASONS.__getitem__, latest["reason"].tolist()),
        as_they_came(segments, numeric & NUMERIC_SEGMENT),
    )
    return products, Messages(Fields.of_texts(keys), Fields.of_lines(_to_json_lines(prices)), stamp)


def read_price(value: bytes | None) -> CurrentPrice | None:
    """None for a tombstone, or for a record that Streamer did not write."""
    try:
        return _decode(value or b"")
    except (ValueError, RecursionError):
        return None
