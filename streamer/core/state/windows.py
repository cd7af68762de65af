"""A remembered decision with what it has sold, and the states that it goes through.

Every decision opens a window, in which its sales add up to its outcome. `TRANSITIONS` holds every change
of state, and `Window.move` alone makes them. What each change means for the bandit is in `join.attribution`.

Apart from that state, a new window `awaits_price` until the end of its batch, when the bandit prices the
whole batch at once. It can take sales, and even close, in the meantime.

These records are stored by the names of their fields, and flags by their order: add a flag at the end.
"""

from streamer.compiled.records import Array, Flag, Int32, Record, UInt16
from streamer.core.state.compact_floats import CompactFloats

OPEN = 0  # sales add up until its deadline, and the bandit has no outcome yet
CLOSED = 1  # it has no deadline, and a late sale corrects its outcome
PROVISIONAL = 2  # on a shelf: the bandit has the outcome so far, and gets the rest at its deadline

REPORT = 0  # its outcome has been reported
CLOSE = 1  # its deadline has passed, or on a shelf the next price has ended it
RESCHEDULE = 2  # on a shelf: it turns out to end at another time
FORGET = 3  # it leaves the store

TRANSITIONS = {
    OPEN: {REPORT: CLOSED, CLOSE: CLOSED, RESCHEDULE: OPEN},
    CLOSED: {CLOSE: CLOSED, RESCHEDULE: PROVISIONAL, FORGET: CLOSED},
    PROVISIONAL: {CLOSE: CLOSED, RESCHEDULE: PROVISIONAL, FORGET: CLOSED},
}

_FORBIDDEN = -1
# Compiled code can read a tuple, but no dict.
_NEXT_STATE = tuple(tuple(moves.get(each, _FORBIDDEN) for each in range(4)) for moves in TRANSITIONS.values())

NO_QUOTE = -1


class Window(Record):
    """A decision and what it has sold. The store has its figures, each in a `Figure`."""

    check: UInt16  # of its key
    row: Int32
    token: Int32  # while it `awaits_price`, the quote in the batch that will give it
    has_deadline: Flag
    has_closed: Flag  # at least once
    awaits_price: Flag
    priced: Flag  # whether the decision names a price at all
    silence_is_zero: Flag  # whether no sale by the deadline means that nothing sold
    sold_out: Flag
    has_outcome: Flag  # with an exposure above 0
    is_set_aside: Flag  # so that the bandit does not have that outcome
    on_shelf: Flag  # it has a `Stay`
    is_repeat_view: Flag
    has_assignment: Flag
    has_context: Flag
    has_extras: Flag  # it may have an entry in one of the store's dicts
    is_imported: Flag

    def state(self) -> int:
        if not self.has_closed:
            return OPEN
        return PROVISIONAL if self.has_deadline else CLOSED

    def move(self, trigger: int) -> None:
        state = _NEXT_STATE[self.state()][trigger]
        if state == _FORBIDDEN:
            raise KeyError("this move is not in the table of transitions")
        self.has_deadline, self.has_closed = state != CLOSED, state != OPEN

    def quote_index(self) -> int:
        return self.token if self.awaits_price else NO_QUOTE


class Figure(CompactFloats):
    """One number for each of the store's windows."""

    _windows: Array[Window]

    def __init__(self, windows: Array[Window], coarse: int, fine: int | None = None) -> None:
        super().__init__(coarse, fine)
        self._windows = windows

    def of(self, window: Window) -> float:
        return self.read(self._windows.index_of(window), 0.0)

    def set(self, window: Window, value: float) -> None:
        self.write(self._windows.index_of(window), 0.0, value)


class Deadline(Record):
    """Kept while a window may yet close. Those due at the same time close in the order of their ids."""

    closes: float
    id_start: int  # of its product and id, in the store's text
    id_size: Int32


class Stay(Record):
    """A price's stay on the shelf."""

    starts: float
    ends: float  # exposure counts no further than this, nor than `replaced`
    replaced: float
    period: float
    quoted_cost: float  # not the window's cost where an old price stands at a new cost
    exposure: float  # of its outcome. Any other window's is 1
    paid_units: float  # the units whose sales stated a price
    paid: float  # and what was paid for them
    taught_paid_units: float  # these two as they were in the outcome that the bandit has
    taught_paid: float
    earlier: int  # the keys of its neighbours on the account's shelf
    later: int
    quote: Int32  # its own in the batch, which gives its cost; `NO_QUOTE` afterwards
    sold_late: bool  # its first sale was read only after it had been replaced


class AssignedCell(Record):
    """Of a decision's `Assignment` under a holdout, what its sales need."""

    cell: UInt16
    weight: float
