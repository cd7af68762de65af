"""The store of remembered decisions. Only `stored_rows` also knows how they are held."""

from collections.abc import Iterator
from math import inf, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer import compiled
from streamer.compiled.records import Array, Component, Record, interpreted, mask_of
from streamer.core.state.adjustments import Adjustment
from streamer.core.state.compact_floats import DECIMALS
from streamer.core.state.context_columns import ContextRow
from streamer.core.state.customers import Customers, Visit
from streamer.core.state.deadlines import Deadlines, Timer
from streamer.core.state.hashed_keys import ANY_CHECK, NO_KEY, hashed
from streamer.core.state.keyed_ring import NO_SLOT, SLACK, KeyedRing, resize_ring
from streamer.core.state.receipts import Receipts
from streamer.core.state.windows import RESCHEDULE, AssignedCell, Deadline, Figure, Stay, Window
from streamer.pricing.base.bandit_io import Bools, Floats, Ints

LEAST_TEXT = 1 << 20  # bytes of ids, below which none are let go


class Due(Record):
    key: int
    closing_slot: int


class DecisionStore(Component):
    """One partition's decisions, each as its `Window`, oldest first, and the `receipts` of its sales.

    An entry past its `forget_at` stays until it is swept, and counts as gone. A window is a view of the
    store's memory, and good until the next `make_room`.
    """

    ring: KeyedRing
    windows: Array[Window]  # by slot, like the next five
    forget_at: Figure
    price: Figure
    cost: Figure  # NaN until the end of its batch
    units: Figure
    assigned: Array[AssignedCell]
    # These two are a shorter ring, from the oldest window that may yet close.
    first_closing: int
    closings: Array[Deadline]
    stays: Array[Stay]
    timers: Deadlines
    due: Array[Due]
    receipts: Receipts
    limit: int

    def __init__(self) -> None:
        self.ring, self.windows, self.assigned = KeyedRing(), Array(Window), Array(AssignedCell)
        self.forget_at = Figure(self.windows, 1)
        self.price, self.cost, self.units = (Figure(self.windows, *DECIMALS) for _ in range(3))
        self.closings, self.stays = Array(Deadline), Array(Stay)
        self.timers, self.due, self.receipts = Deadlines(), Array(Due), Receipts()
        # By key, of only those windows that have one.
        self.contexts: dict[int, ContextRow] = {}
        self.adjustments: dict[int, Adjustment] = {}
        self.customers = Customers()
        self._text, self._text_start, self._text_kept = bytearray(), 0, 0

    def __len__(self) -> int:
        return self.ring.count

    def __iter__(self) -> Iterator[Window]:
        return filter(None, map(self.find, self.ring.keys.numpy[self.slots()].tolist()))

    def get(self, product_and_id: str) -> Window | None:
        return self.match(*hashed(product_and_id))

    def find(self, key: int) -> Window | None:
        slot = self.ring.find(key)
        return None if slot == NO_SLOT else self.windows[slot]

    def at(self, key: int) -> Window:
        """For a key that must be there."""
        slot = self.ring.find(key)
        if slot == NO_SLOT:
            raise KeyError("no such decision is remembered")
        return self.windows[slot]

    def match(self, key: int, check: int) -> Window | None:
        window = self.find(key)
        return window if window is not None and (check == ANY_CHECK or window.check == check) else None

    def key(self, window: Window) -> int:
        return self.ring.keys[self.windows.index_of(window)]

    def stay(self, window: Window) -> Stay:
        return self.stays[self._closing_slot(window)]

    def new_stay(self, window: Window) -> Stay:
        return self.stays.blank(self._closing_slot(window))

    def closes(self, window: Window) -> float:
        return self.closings[self._closing_slot(window)].closes if window.has_deadline else inf

    def exposure(self, window: Window) -> float:
        """Of its outcome; 0 while it has none."""
        if window.on_shelf:
            return self.stay(window).exposure
        return 1.0 if window.has_outcome else 0.0

    def assignment(self, window: Window) -> AssignedCell:
        return self.assigned[self.windows.index_of(window)]

    def make_room(self, more: int) -> None:
        """For so many windows."""
        if not self.ring.has_room(more) or self.ring.end - self.first_closing + more > self.closings.capacity:
            self._grow(more)

    def add(self, key: int, check: int, row: int) -> Window:
        """A window with no deadline, price or cost yet. The caller sets its `forget_at`."""
        window = self.windows.blank(self.ring.add(key))
        window.check, window.row = check, row
        self.price.set(window, nan)
        self.cost.set(window, nan)
        self.units.set(window, 0.0)
        return window

    def note_id(self, window: Window, start: int, size: int) -> None:
        closing = self.closings[self._closing_slot(window)]
        closing.id_start, closing.id_size = start, size

    def schedule(self, window: Window, closes: float) -> None:
        window.move(RESCHEDULE)
        self.closings[self._closing_slot(window)].closes = closes
        self.timers.add(closes, self.key(window))

    def remove(self, window: Window) -> None:
        if window.has_extras:
            self.drop_extras(self.key(window), window.row)
        self.ring.remove(self.windows.index_of(window))

    def move_to_end(self, key: int) -> None:
        """Make a window on the shelf the newest, so that a sweep comes to it last."""
        old = self.at(key)
        before = self._closing_slot(old)
        self.ring.remove(self.windows.index_of(old))
        slot = self.ring.add(key)
        self.windows[slot] = old
        for figure in (self.forget_at, self.price, self.cost, self.units):
            figure.set(self.windows[slot], figure.of(old))
        if old.has_assignment:
            self.assigned[slot] = self.assignment(old)
        after = self._closing_slot(self.windows[slot])
        self.closings[after], self.stays[after] = self.closings[before], self.stays[before]
        self._renew_id(after)

    def pop_due(self, time: float) -> int:
        """Put the windows that close before this time in `due`, in order, and return how many they are."""
        count, last, has_ties = 0, -inf, False
        while self.timers.next() < time:
            timer = self.timers.timers[0]
            if self._is_set(timer):
                if count == self.due.capacity:
                    self.due.reserve(count + 1)
                due = self.due[count]
                due.key, due.closing_slot = timer.key, self._closing_slot(self.at(timer.key))
                count, last, has_ties = count + 1, timer.closes, has_ties or timer.closes == last
            self.timers.pop()
        if has_ties:
            self._break_ties(count)
        return count

    def tidy(self, slack: int) -> None:
        """Free cancelled timers, all of them once they outnumber the windows by more than `slack`."""
        while self.timers.count and not self._is_set(self.timers.timers[0]):
            self.timers.pop()
        if self.timers.count > 2 * self.ring.count + slack:
            self.reset_timers()
        self.pass_the_closed()

    @compiled.method
    def pass_the_closed(self) -> None:
        ring, serial = self.ring, max(self.first_closing, self.ring.first)
        while serial < ring.end:
            slot = serial % ring.keys.capacity
            if ring.keys[slot] != NO_KEY and (self.windows[slot].has_deadline or self.windows[slot].on_shelf):
                break
            serial += 1
        self.first_closing = serial

    def _is_set(self, timer: Timer) -> bool:
        slot = self.ring.peek(timer.key)
        return slot != NO_SLOT and self.closes(self.windows[slot]) == timer.closes

    def _closing_slot(self, window: Window) -> int:
        return self.ring.serial_of(self.windows.index_of(window)) % self.closings.capacity

    # Python runs the rest.

    def figures(self) -> dict[str, Figure]:
        """By the names under which they are stored."""
        return {"forget_at": self.forget_at, "price": self.price, "cost": self.cost, "units": self.units}

    def arrays(self) -> list[Array[Any]]:
        """All that go by the slots of `ring`."""
        figures = [array for each in self.figures().values() for array in each.arrays()]
        return [self.windows, self.assigned, *figures]

    def trial(self, window: Window) -> Window | None:
        """The window that this one's sales count towards: all of a customer's views are one trial."""
        first = self.customers.views.get(self.key(window)) if window.is_repeat_view else None
        return self.find(first) if isinstance(first, int) else window

    def adjustment(self, window: Window) -> Adjustment:
        window.has_extras, key = True, self.key(window)
        return self.adjustments.get(key) or self.adjustments.setdefault(key, Adjustment())

    def add_view(self, window: Window, view: Visit | int) -> None:
        window.has_extras = True
        if replaced := self.customers.add(self.key(window), window.row, view):
            self.ring.find(replaced)  # it has changed too

    def set_context(self, window: Window, context: ContextRow) -> None:
        window.has_context = bool(context)
        if context:
            window.has_extras, self.contexts[self.key(window)] = True, context
        else:
            self.contexts.pop(self.key(window), None)

    def mark_imported(self) -> None:
        self.windows.numpy["flags"][self.slots()] |= mask_of(Window, "is_imported")

    def slots(self, *flags: str) -> Ints:
        """Of all windows, oldest first, or of those that have any of these flags."""
        first = self.first_closing if flags and {*flags} <= {"has_deadline", "on_shelf"} else 0
        slots = np.arange(max(first, self.ring.first), self.ring.end) % self.windows.capacity
        wanted = self.ring.keys.numpy[slots] != NO_KEY
        if flags:
            wanted &= self.windows.numpy["flags"][slots] & mask_of(Window, *flags) != 0
        return np.asarray(slots[wanted])

    def closing_slots(self, slots: Ints) -> Ints:
        return self.ring.serials_of(slots) % self.closings.capacity

    def deadlines(self) -> tuple[Floats, Ints]:
        """When each window that has a deadline closes, and its key."""
        slots = self.slots("has_deadline")
        return self.closings.numpy["closes"][self.closing_slots(slots)], self.ring.keys.numpy[slots]

    def outcomes(self, slots: Ints) -> tuple[Floats, Floats, Bools, Ints]:
        """The units, the exposure, whether it sold out, and the key of each of these windows."""
        flags = self.windows.numpy["flags"][slots]
        on_shelf, has_outcome, sold_out = (
            flags & mask_of(Window, name) != 0 for name in ("on_shelf", "has_outcome", "sold_out")
        )
        exposure = np.where(on_shelf, self.stays.numpy["exposure"][self.closing_slots(slots)], has_outcome)
        return self.units.take(slots), exposure, sold_out, self.ring.keys.numpy[slots]

    def add_ids(self, text: bytes) -> int:
        """Keep the products and ids of windows that may be opened, and return where they start."""
        self._text += text
        return self._text_start + len(self._text) - len(text)

    def trim_ids(self) -> None:
        """Call it between batches."""
        if len(self._text) > max(LEAST_TEXT, 2 * self._text_kept):
            starts = self.closings.numpy["id_start"][
                self.closing_slots(self.slots("has_deadline", "on_shelf"))
            ]
            start = int(starts.min(initial=self._text_start + len(self._text)))
            del self._text[: start - self._text_start]
            self._text_start, self._text_kept = start, len(self._text)

    def ids(self, closings: NDArray[np.void]) -> list[bytearray]:
        starts = closings["id_start"] - self._text_start
        spans = map(slice, starts.tolist(), (starts + closings["id_size"]).tolist())
        return list(map(self._text.__getitem__, spans))

    def id_of(self, window: Window) -> bytes:
        """Its `key_of`, or nothing once it can close no more."""
        if not (window.has_deadline or window.on_shelf):
            return b""
        return self._id_in(self.closings[self._closing_slot(window)])

    def _id_in(self, closing: Deadline) -> bytes:
        start = closing.id_start - self._text_start
        return bytes(self._text[start : start + closing.id_size])

    @interpreted
    def drop_extras(self, key: int, row: int) -> None:
        self.contexts.pop(key, None)
        self.adjustments.pop(key, None)
        self.customers.remove(key, row)

    @interpreted
    def reset_timers(self) -> None:
        self.timers.replace(*self.deadlines())

    @interpreted
    def _renew_id(self, closing_slot: int) -> None:
        closing = self.closings[closing_slot]
        closing.id_start = self.add_ids(self._id_in(closing))

    @interpreted
    def _break_ties(self, count: int) -> None:
        """A window that was given the same deadline twice is due once, and leaves a `NO_KEY`."""
        due = self.due.numpy[:count]
        closings = self.closings.numpy[due["closing_slot"]]
        ordered = sorted(
            zip(closings["closes"].tolist(), self.ids(closings), due["key"].tolist(), strict=True)
        )
        due["key"] = [key for _, _, key in ordered]
        due["key"][1:][due["key"][1:] == due["key"][:-1]] = NO_KEY

    @interpreted
    def _grow(self, more: int) -> None:
        if not self.ring.has_room(more):
            self.ring.grow(more, self.limit, self.arrays())
            self.ring.reindex()
        self.pass_the_closed()
        self.reserve_closings(more)

    def reserve_closings(self, more: int) -> None:
        serials = range(self.first_closing, self.ring.end)
        # Where windows soon close, a ring that only just held the open ones would be full again and again.
        more += min(self.ring.end - self.ring.first, SLACK)
        if 1.25 * len(serials) + more > self.closings.capacity:
            for array in (self.closings, self.stays):
                resize_ring(array, serials, 3 * len(serials) // 2 + 2 * more + 16)
