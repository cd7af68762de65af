"""A batch of events as columns, which is how they travel from a fetched batch to the journal."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from math import nan
from operator import is_not
from typing import NamedTuple, Self, cast, overload

import numpy as np
from numpy.typing import NDArray

from streamer.core.events.source_records import SourceRecords
from streamer.core.events.texts import Texts, no_texts, texts_of
from streamer.core.events.types import Cost, Event, Reprice, Sale, SourceRecord

COST, SALE, UNTIMED = range(3)  # the kinds of event

# NaN stands for a figure that the event does not state. A cost event's `price` is its override.
FIGURES = np.dtype(
    [
        ("time", "<f8"),
        ("cost", "<f8"),
        ("units", "<f8"),
        ("price", "<f8"),
        ("kind", "u1"),
        ("numeric", "u1"),
        ("sold_out", "?"),
    ]
)
# NumPy copies rows of plain bytes many times faster than rows with fields.
_ROW_BYTES = np.dtype((np.void, FIGURES.itemsize))

Objects = NDArray[np.object_]


class Names(NamedTuple):
    product: Texts
    id: Texts
    decision: Texts
    segment: Texts
    category: Texts

    @classmethod
    def given(cls, count: int, **columns: Texts) -> "Names":
        """The other columns are empty."""
        return cls(**dict.fromkeys(cls._fields, no_texts(count)) | columns)

    def take(self, indexes: NDArray[np.intp]) -> "Names":
        return Names(*[column.take(indexes) for column in self])


class Events(Sequence[Event]):
    """Most events have nothing but these columns. Any other is also held `whole`, as an `Event`.

    Asking for an event makes it whole, so that it is the same object from then on.
    `origins` has the `SourceRecords` that each was decoded from, if any, and `places` its index there.
    """

    def __init__(
        self,
        figures: NDArray[np.void],
        names: Names,
        whole: Objects | None = None,
        origins: Objects | None = None,
        places: NDArray[np.intp] | None = None,
    ) -> None:
        self.figures = figures
        self.names = names
        self.whole = np.empty(len(figures), object) if whole is None else whole
        self.origins = np.empty(len(figures), object) if origins is None else origins
        self._places = np.arange(len(figures)) if places is None else places

    @classmethod
    def of(cls, events: Iterable[Event]) -> "Events":
        if isinstance(events, Events):
            return events
        whole = np.fromiter(events, object)
        if not len(whole):
            return cls(np.empty(0, FIGURES), _NO_NAMES, whole, whole)
        figures, names = zip(*map(_columns_of, whole.tolist()), strict=True)
        return cls(np.array(list(figures), FIGURES), Names(*map(texts_of, zip(*names, strict=True))), whole)

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        if len(parts) <= 1:
            return parts[0] if parts else cls.of(())
        return cls(
            np.concatenate([part.figures.view(_ROW_BYTES) for part in parts]).view(FIGURES),
            Names(*map(np.concatenate, zip(*[part.names for part in parts], strict=True))),
            np.concatenate([part.whole for part in parts]),
            np.concatenate([part.origins for part in parts]),
            np.concatenate([part._places for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.figures)

    def __iter__(self) -> Iterator[Event]:
        return map(self.__getitem__, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Event: ...

    @overload
    def __getitem__(self, index: slice) -> "Events": ...

    def __getitem__(self, index: int | slice) -> "Event | Events":
        """A slice shares its rows with this batch."""
        if isinstance(index, slice):
            names = Names(*[column[index] for column in self.names])
            return Events(
                self.figures[index], names, self.whole[index], self.origins[index], self._places[index]
            )
        event: Event | None = self.whole[index]
        if event is None:
            event = self.whole[index] = self.peek(index, self._origin(index))
        return event

    def take(self, indexes: NDArray[np.intp]) -> Self:
        whole, origins, places = (
            self.whole.take(indexes),
            self.origins.take(indexes),
            self._places.take(indexes),
        )
        return type(self)(self.figures.take(indexes), self.names.take(indexes), whole, origins, places)

    def whole_rows(self) -> NDArray[np.intp]:
        """The indexes of the events that are held whole."""
        whole = self.whole.tolist()
        if whole.count(None) == len(whole):
            return np.empty(0, np.intp)
        return np.fromiter(map(is_not, whole, repeat(None)), bool, len(whole)).nonzero()[0]

    def peek(self, index: int, origin: SourceRecord | None = None) -> Event:
        """The event, without making it whole. So a change to it may be lost, and it may lack its origin."""
        if (event := self.whole[index]) is not None:
            return cast(Event, event)
        time, cost, units, price, kind, numeric, sold_out = self.figures[index].item()
        product, id, decision, segment, category = [each.item(index).decode() for each in self.names]
        price = price if price == price else None
        if kind == COST:
            return Cost(
                product, time, id, cost, origin, price, None, numeric, segment or None, category or None
            )
        cost = cost if cost == cost else None
        return Sale(
            product, time, id or None, decision or None, units, origin, price, cost, sold_out, segment or None
        )

    def _origin(self, index: int) -> SourceRecord | None:
        records: SourceRecords | None = self.origins[index]
        return None if records is None else records[self._places.item(index)]


_NO_NAMES = Names.given(0)


def _columns_of(event: Event) -> tuple[tuple[float, ...], tuple[str | None, ...]]:
    if type(event) is Cost:
        cost = nan if isinstance(event.cost, tuple) else event.cost
        figures = event.time, cost, nan, _or_nan(event.override), COST, event.numeric, False
        return figures, (event.product, event.id, "", event.segment, event.category)
    if type(event) is Sale:
        figures = event.time, _or_nan(event.cost), event.units, _or_nan(event.price), SALE, 0, event.sold_out
        return figures, (event.product, event.id, event.decision, event.segment, "")
    if type(event) is Reprice:
        figures = event.cost.time, nan, nan, nan, UNTIMED, event.cost.numeric, False
        return figures, _columns_of(event.cost)[1]
    return (nan, nan, nan, nan, UNTIMED, 0, False), ("", "", "", "", "")


def _or_nan(figure: float | None) -> float:
    return nan if figure is None else figure
