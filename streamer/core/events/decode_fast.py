"""Decodes many plain records at once, straight into columns.

It gives None if any record is out of the ordinary, and `decode` then takes the long way,
which accepts every spelling and words the errors. The two agree wherever both succeed.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import compress, repeat
from operator import attrgetter, is_, is_not
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from streamer.core.events.columns import COST, FIGURES, SALE, Events, Names
from streamer.core.events.datetimes import seconds_of
from streamer.core.events.mapping import TopicRole
from streamer.core.events.money import MoneyScale
from streamer.core.events.plain_types import Spec, plain_type
from streamer.core.events.source_records import SourceRecords
from streamer.core.events.texts import Texts, texts_of
from streamer.core.events.types import NUMERIC_ID, NUMERIC_PRODUCT, NUMERIC_SEGMENT
from streamer.core.events.validate import (
    MAX_DEPTH,
    MAX_EPOCH_SECONDS,
    MAX_NAME,
    MAX_NUMBER,
    MAX_RECORD,
    MIN_PRICE,
    NAME_FIELDS,
    context,
    customer_hash,
    epoch_seconds,
    ticks_per_second,
)

FEW_BYTES = 8192

_Whole = Annotated[int, Meta(ge=0, le=2**63 - 1)]
_Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME)] | _Whole
_Money = Annotated[float, Meta(ge=0, le=MAX_NUMBER)]
_Time = Annotated[float, Meta(ge=0, le=MAX_EPOCH_SECONDS * 1e9)] | Annotated[datetime, Meta(tz=True)]

_SHARED = {
    "product": Spec(_Name),
    "time": Spec(_Time | None, None),
    "segment": Spec(_Name | None, None),
    "category": Spec(_Name | None, None),
    "context": Spec(Any, None),
    "customer": Spec(_Name | None, None),
    "correction": Spec(bool | None, None),
}
_SPECS = {
    "costs": _SHARED
    | {
        "id": Spec(_Name),
        "cost": Spec(_Money),
        "override": Spec(Annotated[float, Meta(ge=MIN_PRICE, le=MAX_NUMBER)] | None, None),
        "prices": Spec(None, None),
    },
    "sales": _SHARED
    | {
        "units": Spec(Annotated[float, Meta(ge=-MAX_NUMBER, le=MAX_NUMBER)]),
        "id": Spec(_Name | None, None),
        "decision": Spec(_Name | None, None),
        "price": Spec(_Money | None, None),
        "cost": Spec(_Money | None, None),
        "sold_out": Spec(bool | None, None),
    },
}
# By field, its column of `Events.figures`.
_FIGURES = {
    "costs": {"cost": "cost", "override": "price"},
    "sales": {"units": "units", "price": "price", "cost": "cost", "sold_out": "sold_out"},
}
# By field of `Names`, the flag of a cost event that gives it as an integer.
_NUMERIC = {"product": NUMERIC_PRODUCT, "id": NUMERIC_ID, "segment": NUMERIC_SEGMENT}
_TRIMMED = ("segment", "category", "customer")  # such a name with spaces around it is left to the long way


class FastDecoder:
    """Takes the path of each field that is read."""

    def __init__(
        self,
        role: TopicRole,
        paths: Mapping[str, str],
        context_names: Collection[str],
        customer_key: str,
        money: MoneyScale | None,
    ) -> None:
        self._type = plain_type(_SPECS[role], paths)
        self._decode = msgspec.json.Decoder(self._type).decode
        self._role, self._paths, self._money = role, paths, money
        self._context_names, self._customer_key = context_names, customer_key
        self._names = attrgetter(*(name for name in NAME_FIELDS if name in paths))
        self._blank = np.array(
            [(0, np.nan, np.nan, np.nan, COST if role == "costs" else SALE, 0, 0)], FIGURES
        )

    def from_json(self, records: SourceRecords) -> Events | None:
        values: list[Any] = list(records.values)
        if self._type is None or not all(values) or not _is_within_limits(values):
            return None
        try:
            plains = list(map(self._decode, values))
        except ValueError:
            return None
        return self._events(records, plains)

    def from_documents(self, records: SourceRecords, documents: Iterable[object]) -> Events | None:
        """Stops taking `documents` at the first that is not plain."""
        if self._type is None:
            return None
        try:
            plains = list(map(msgspec.convert, documents, repeat(self._type)))
        except ValueError:
            return None
        if "\\x00" in repr(list(map(self._names, plains))):
            return None
        return self._events(records, plains)

    def _events(self, records: SourceRecords, plains: list[Any]) -> Events | None:
        count = len(plains)
        times = _seconds(_column("time", plains), records.timestamps)
        if not 0 <= times.min() <= times.max() <= MAX_EPOCH_SECONDS:
            return None
        figures = self._blank.repeat(count)
        figures["time"] = times
        for name, column in _FIGURES[self._role].items():  # None becomes NaN, or False
            if not _are_all_none(values := _column(name, plains)):
                figures[column] = np.fromiter(values, FIGURES[column], count)
        if self._money and not self._money.apply_to_columns(figures):
            return None
        given = {name: _column(name, plains) for name in (*Names._fields, "customer") if name in self._paths}
        if any(_needs_trimming(given.get(name, ())) for name in _TRIMMED):
            return None
        flags = _NUMERIC if self._role == "costs" else {}
        texts = {
            name: _texts(given[name], figures, flags.get(name, 0)) for name in Names._fields if name in given
        }
        events = Events(figures, Names.given(count, **texts))
        events.origins.fill(records)
        self._add_what_has_no_column(events, plains)
        return events

    def _add_what_has_no_column(self, events: Events, plains: list[Any]) -> None:
        for event, given in self._stating("context", events, plains):
            event.context = context(given, self._context_names)
        for event, customer in self._stating("customer", events, plains):
            event.customer = customer_hash(customer, self._customer_key)
        for event, correction in self._stating("correction", events, plains):
            event.correction = correction

    def _stating(self, name: str, events: Events, plains: list[Any]) -> Iterator[tuple[Any, object]]:
        """The events that state this field, made whole, with their values."""
        if name in self._paths and not _are_all_none(values := _column(name, plains)):
            for index in compress(range(len(values)), map(is_not, values, repeat(None))):
                yield events[index], values[index]


def _column(name: str, plains: list[Any]) -> list[Any]:
    return list(map(attrgetter(name), plains))


def _are_all_none(values: list[Any]) -> bool:
    return values[0] is None and values.count(None) == len(values)


def _is_within_limits(values: list[bytes]) -> bool:
    """The parser knows none of these limits, and does not look at the text of the fields that it skips."""
    text = b"".join(values)
    if b"\\" in text and b"\\u0000" in text:
        return False
    # A few short records are quicker to clear all together, without NumPy.
    if len(text) > FEW_BYTES or text.count(b"{") + text.count(b"[") > MAX_DEPTH:
        lengths = np.fromiter(map(len, values), np.intp, len(values))
        openings = np.flatnonzero(np.frombuffer(text, np.uint8) | 0x20 == ord("{"))  # or "["
        counts = openings.searchsorted(lengths.cumsum())
        counts[1:] -= counts[:-1]
        if lengths.max() > MAX_RECORD or counts.max() > MAX_DEPTH:
            return False
    try:
        return text.isascii() or bool(b"\n".join(values).decode())
    except UnicodeDecodeError:
        return False


def _seconds(times: list[Any], timestamps: Sequence[int]) -> NDArray[np.float64]:
    """Each event's time. One that states none has its record's timestamp."""
    kinds = set(map(type, times))
    if kinds == {datetime}:
        return seconds_of(times)
    if kinds == {type(None)}:
        return np.array(timestamps, np.float64) / 1000
    if kinds == {float} and (ticks := ticks_per_second(min(times))) == ticks_per_second(max(times)):
        return np.array(times, np.float64) / ticks
    return np.array(
        [
            stamp / 1000 if time is None else epoch_seconds(time) if type(time) is float else time.timestamp()
            for time, stamp in zip(times, timestamps, strict=True)
        ]
    )


def _needs_trimming(names: Iterable[object]) -> bool:
    return any(isinstance(name, str) and name != name.strip() for name in set(names))


def _texts(names: list[Any], figures: NDArray[np.void], numeric_flag: int) -> Texts:
    """Sets the flag for the names that are integers."""
    try:
        return texts_of(names)
    except TypeError:
        figures["numeric"][np.fromiter(map(is_, map(type, names), repeat(int)), bool, len(names))] += (
            numeric_flag
        )
        return texts_of([str(name) if type(name) is int else name for name in names])
