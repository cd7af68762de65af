"""Each account's latest decision and last change of price, kept in columns by row."""

from math import nan

import numpy as np

from streamer.compiled.records import Byte, Record
from streamer.core.events.texts import Texts, no_texts, texts_of
from streamer.core.state.current_price import HELD, PINNED, REASONS, Latest, Move
from streamer.pricing.base.bandit_io import Ints
from streamer.pricing.rules.product_rules import Menu

# A reason is stored as its index here, so add any new one at the end.
REASON_NAMES = ("", "earn", "explore", "override", "unprofitable", "shadow", "holdout", HELD, *REASONS)
REASON_CODES = {name: code for code, name in enumerate(REASON_NAMES)}
_OVERRIDE, _PINNED = REASON_CODES["override"], REASON_CODES[PINNED]

Menus = tuple[Menu | None, Menu | None]  # a cost event's own prices, and its cost for each price
_NO_MENUS: Menus = None, None


class LatestRow(Record):
    is_known: bool  # whether the next five hold a `Latest`
    time: float
    price: float  # NaN for none
    cost: float
    reason: Byte
    numeric: Byte
    # In the rest, 0 stands for no price.
    regular_price: float  # the last that was neither pinned nor an override
    moved_to: float  # these three are a `Move`
    moved_from: float
    moved_at: float

    def note_price(self, price: float, time: float, reason: int, first_price: float) -> None:
        """`first_price` is the one that the settings say it had before any decision."""
        if price != self.moved_to:
            before = self.moved_to or self.regular_price or first_price
            self.moved_to, self.moved_from, self.moved_at = price, 0.0 if before == price else before, time
        if reason != _OVERRIDE and reason != _PINNED:
            self.regular_price = price

    def note_decision(self, time: float, price: float, cost: float, reason: int, numeric: int) -> None:
        self.is_known, self.time, self.price, self.cost = True, time, price, cost
        self.reason, self.numeric = reason, numeric

    # Python runs the rest.

    def move(self) -> Move | None:
        return Move(self.moved_to, self.moved_from or None, self.moved_at) if self.moved_to else None


class LatestTexts:
    """What a `LatestRow` has no room for: the decision's id, and the menus of the few that had their own."""

    def __init__(self) -> None:
        self.ids = no_texts(0)
        self.menus: dict[int, Menus] = {}

    def note(self, rows: Ints, ids: Texts, menus: dict[int, Menus]) -> None:
        """Where a row comes twice, the later counts. `menus` are by index into `rows`."""
        if not len(rows):
            return
        self._make_room(int(rows.max()) + 1, ids.itemsize)
        self.ids[rows] = ids
        if menus or self.menus:
            for index, row in enumerate(rows.tolist()):
                if index in menus:
                    self.menus[row] = menus[index]
                else:
                    self.menus.pop(row, None)

    def ids_of(self, rows: Ints) -> Texts:
        return self.ids.take(rows)

    def stored(self, rows: Ints) -> tuple[Texts, dict[int, Menus]]:
        """As `note` takes them. They do not show what came before, so equal states are stored alike."""
        self._make_room(int(rows.max(initial=-1)) + 1, 1)
        ids = self.ids.take(rows)
        own = np.isin(rows, list(self.menus)).nonzero()[0].tolist() if self.menus else ()
        width = np.strings.str_len(ids).max(initial=1)
        return ids.astype(f"S{width}", copy=False), {index: self.menus[rows[index]] for index in own}

    def get(self, row: int, known: LatestRow) -> Latest | None:
        if not known.is_known:
            return None
        price, id = known.price, self.ids.item(row).decode()
        figures = known.time, price if price == price else None, known.cost
        return Latest(
            id, *figures, REASON_NAMES[known.reason], known.numeric, *self.menus.get(row, _NO_MENUS)
        )

    def put(self, row: int, known: LatestRow, latest: Latest) -> None:
        price = nan if latest.price is None else latest.price
        known.note_decision(latest.time, price, latest.cost, REASON_CODES[latest.reason], latest.numeric)
        menus = {0: (latest.prices, latest.costs)} if latest.prices or latest.costs else {}
        self.note(np.array([row]), texts_of([latest.id]), menus)

    def _make_room(self, count: int, width: int) -> None:
        if count > len(self.ids) or width > self.ids.itemsize:
            size = max(count, len(self.ids) * 5 // 4) if count > len(self.ids) else len(self.ids)
            before, self.ids = self.ids, np.zeros(size, f"S{max(width, self.ids.itemsize)}")
            self.ids[: len(before)] = before
