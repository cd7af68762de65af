"""The two sides of an audit: decisions worked out again, decisions as published, and how they differ."""

from collections.abc import Iterator
from itertools import count, repeat
from math import isclose, isnan
from typing import Any

import msgspec
import numpy as np

from streamer.core.events.texts import names_of
from streamer.core.events.types import SourceRecord
from streamer.core.join.result import Result
from streamer.pricing.bandit import POLICY_VERSION
from streamer.replay.audit.disk_join import Copy
from streamer.replay.audit.journal_walk import JournalWalk, Segment
from streamer.replay.topics.ranges import decision_time
from streamer.worker.pipeline.codec import json_decisions
from streamer.worker.state.framing import Damaged
from streamer.worker.state.partition import apply_entries

# These come out of the policy's arithmetic, whose last digits differ between machines.
COMPUTED = ("probability", "probabilities", "expected_profit")
TOLERANCE = 1e-6


class _Name(msgspec.Struct, gc=False):
    product: str | int
    id: str | int
    time: Any = None


_encode = msgspec.json.Encoder().encode
_read_name = msgspec.json.Decoder(_Name).decode


def recomputed(walk: JournalWalk, number: int) -> Iterator[Copy]:
    """The journal's prices stay facts, so that one wrong decision does not spoil those after it."""
    position = 0
    for segment in walk.segments(number):
        entries, result = segment.entries, _recompute(segment, number)
        other_version, indexes = entries[0].policy_version != POLICY_VERSION, result.event_indexes
        stamps = np.repeat(
            [int(entry.now * 1000) for entry in entries], [len(entry.events) for entry in entries]
        )
        names = result.events.names.take(indexes)
        yield from map(
            Copy,
            names_of(names.product),
            names_of(names.id),
            repeat(False),
            stamps[indexes].tolist(),
            result.events.figures["time"][indexes].tolist(),
            repeat(number),
            count(position),
            filter(None, json_decisions(result.decisions)),
            repeat(None) if other_version else _flaws(result),
            repeat(other_version),
        )
        position += len(indexes)


def _flaws(result: Result) -> list[str | None]:
    """For each decision, what is wrong if the journal's price is not the one that it would get now."""
    own, chosen = result.suggested, result.chosen
    for stronger in (result.events.figures["price"][result.event_indexes], result.imposed):
        own = np.where(np.isnan(stronger), own, stronger)
    flaws: list[str | None] = [None] * len(own)
    for at in np.flatnonzero((own != chosen) & ~(np.isnan(own) & np.isnan(chosen))).tolist():
        then, now = (None if isnan(price) else price for price in (chosen.item(at), own.item(at)))
        flaws[at] = f"the journal has the price {then}, and the policy now gives {now}"
    return flaws


def _recompute(segment: Segment, number: int) -> Result:
    shop, entries = segment
    try:
        result = apply_entries(shop, entries, decisions=True)
    except IndexError:
        result = None
    if result is None or len(result.decisions) != sum(len(entry.prices) for entry in entries):
        raise Damaged(
            f"Journal entries {entries[0].sequence} to {entries[-1].sequence} of partition {number} "
            "do not hold one price for each decision that their events call for."
        )
    return result


def published(record: SourceRecord) -> Copy:
    value, key, stamp = record.value or b"", record.key, record.timestamp
    where = record.partition, record.offset
    try:
        name = _read_name(value)
    except (ValueError, RecursionError):
        product = key.decode(errors="backslashreplace") if key else None
        return Copy(product, None, True, stamp, stamp / 1000, *where, b"")
    product = str(name.product)
    time = decision_time(name.time if isinstance(name.time, str) else None, stamp / 1000)
    flaw = None if key == product.encode() else "the record's key is not its product"
    return Copy(product, str(name.id), True, stamp, time, *where, value, flaw)


def differences(ours: Copy, theirs: Copy) -> list[str]:
    """Field by field, in words."""
    if ours.value == theirs.value:
        return []
    try:
        expected, found = (msgspec.json.decode(copy.value) for copy in (ours, theirs))
    except (ValueError, RecursionError) as error:
        return [f"it cannot be read: {error}"]
    if expected.get("expected_profit", 0) is None and found.get("expected_profit") == 0:
        expected["expected_profit"] = found["expected_profit"]  # older decisions have 0 for "no estimate"
    return [
        f"{field[:50]} is {_shown(found, field)} and should be {_shown(expected, field)}"
        for field in (["price"] if ours.other_version else expected | found)
        if not _same(expected.get(field, ...), found.get(field, ...), field in COMPUTED)
    ]


def _same(expected: object, found: object, roughly: bool) -> bool:
    if isinstance(expected, list) and isinstance(found, list) and len(expected) == len(found):
        return all(_same(one, other, roughly) for one, other in zip(expected, found, strict=True))
    if isinstance(expected, float) and isinstance(found, float | int) and not isinstance(found, bool):
        near = roughly and abs(found) < 1e300 and isclose(expected, found, rel_tol=TOLERANCE, abs_tol=1e-9)
        return near or expected == found
    return type(expected) is type(found) and expected == found


def _shown(fields: dict[str, object], name: str) -> str:
    return _encode(fields[name]).decode()[:200] if name in fields else "absent"
