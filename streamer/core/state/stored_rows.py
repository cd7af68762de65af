"""Remembered decisions and receipts as plain data: all of them, a stretch, or those that have changed.

A `Piece` holds rows by their serial numbers, and a later piece's row replaces an earlier one's. So the
store is restored from any pieces that together have the latest of each row.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamer.compiled.records import Array, mask_of
from streamer.core.state.adjustments import Adjustment
from streamer.core.state.compact_floats import CompactFloats
from streamer.core.state.context_columns import ContextRow
from streamer.core.state.customers import Visit
from streamer.core.state.decision_store import DecisionStore
from streamer.core.state.hashed_keys import NO_KEY
from streamer.core.state.keyed_ring import SLACK, KeyedRing
from streamer.core.state.receipts import NO_ROW, Brief, Receipts
from streamer.core.state.windows import Window
from streamer.pricing.base.bandit_io import Bools, Ints

Columns = dict[str, Any]  # an array for each field of a record; empty for no rows

_MAY_CLOSE = mask_of(Window, "has_deadline", "on_shelf")


class Extent(Struct, array_like=True, frozen=True):
    """The serial numbers that a store holds."""

    first_window: int = 0
    first_closing: int = 0
    window_end: int = 0
    first_receipt: int = 0
    receipt_end: int = 0

    @classmethod
    def of(cls, store: DecisionStore) -> "Extent":
        store.pass_the_closed()
        windows, receipts = store.ring, store.receipts.ring
        return cls(windows.first, store.first_closing, windows.end, receipts.first, receipts.end)


class Piece(Struct, omit_defaults=True):
    """`windows` and `briefs` also have each row's `key`, and its `step` from the last serial number.

    They have the codes of each `CompactFloats` too, and under NAME_wide the values that have none.
    A brief's `window` is given only if it is not in the piece; see `_refer_to_windows`.
    The other columns are of only those rows whose flags call for them.
    """

    windows: Columns = {}
    closings: Columns = {}
    ids: bytes = b""  # of `closings`, one after the other
    stays: Columns = {}
    assigned: Columns = {}
    contexts: dict[int, ContextRow] = {}
    adjustments: dict[int, Adjustment] = {}  # shared with the store: encode the piece before that goes on
    views: dict[int, Visit | int] = {}
    briefs: Columns = {}
    amounts: Columns = {}
    details: Columns = {}


class Serials(NamedTuple):
    """Each in ascending order."""

    windows: Ints
    receipts: Ints


def take_piece(store: DecisionStore, serials: Serials | None = None) -> Piece:
    """These rows, as far as they are remembered, or else all."""
    rings = store.ring, store.receipts.ring
    if serials is None:
        return _piece(store, *(np.arange(ring.first, ring.end) for ring in rings))
    return _piece(store, *(each[each >= ring.first] for each, ring in zip(serials, rings, strict=True)))


def changes(store: DecisionStore, clear: bool = False) -> Serials:
    """The rows that may have changed since this was last cleared, or since the store was loaded."""
    return Serials(store.ring.changes(clear), store.receipts.ring.changes(clear))


def take_accounts(store: DecisionStore, new_row: Ints) -> tuple[Extent, Piece]:
    """What is remembered of some accounts, under their new rows. The others have `NO_ROW` there.

    A receipt whose decision has been forgotten could be any account's, and so is taken too.
    """
    slots, receipts = store.slots(), store.receipts
    is_ours = new_row[store.windows.numpy["row"][slots]] != NO_ROW
    serials = np.arange(receipts.ring.first, receipts.ring.end)
    at = serials % receipts.briefs.capacity
    foreign = np.isin(receipts.briefs.numpy["window"][at], store.ring.keys.numpy[slots[~is_ours]])
    has_details = _has(receipts.briefs.numpy["flags"][at], mask_of(Brief, "has_details"))
    rows = np.where(has_details, receipts.details.numpy["row"][at], NO_ROW)
    foreign[rows != NO_ROW] = new_row[rows[rows != NO_ROW]] == NO_ROW
    piece = _piece(store, store.ring.serials_of(slots[is_ours]), serials[~foreign])
    for columns in filter(None, (piece.windows, piece.briefs)):
        columns["step"] = np.sign(np.arange(len(columns["key"])))
    for columns in filter(None, (piece.windows, piece.details)):
        columns["row"] = np.where(columns["row"] == NO_ROW, NO_ROW, new_row[columns["row"]])
    return Extent(0, 0, int(is_ours.sum()), 0, int((~foreign).sum())), piece


def load_pieces(store: DecisionStore, extent: Extent, pieces: Iterable[Piece], first_row: int = 0) -> None:
    """Add what a store held, after what this one has. Its accounts are now from `first_row` on."""
    receipts = store.receipts
    if not store.ring.end:
        store.first_closing = extent.first_closing
    known = receipts.ring.end
    window_shift = _extend(store.ring, extent.first_window, extent.window_end, store.limit, store.arrays())
    store.reserve_closings(0)
    receipt_shift = _extend(
        receipts.ring, extent.first_receipt, extent.receipt_end, receipts.limit, receipts.arrays()
    )
    for piece in pieces:
        if piece.windows:
            _load_windows(store, piece, extent.first_window, window_shift, first_row)
        if piece.briefs:
            _load_receipts(receipts, piece, extent.first_receipt, receipt_shift, first_row)
    if known:
        _drop_duplicates(receipts.ring)
    store.ring.reindex()
    receipts.ring.reindex()
    store.reset_timers()


def _piece(store: DecisionStore, windows: Ints, receipts: Ints) -> Piece:
    piece = Piece()
    if len(windows):
        piece.windows, slots = _keyed_rows(store.ring, store.windows, store.figures(), windows)
        flags, keys = piece.windows["flags"], piece.windows["key"]
        closings = store.closings.numpy.take(windows[_has(flags, _MAY_CLOSE)] % store.closings.capacity)
        piece.closings, piece.ids = columns_of(closings[["closes", "id_size"]]), b"".join(store.ids(closings))
        on_shelf = windows[_has(flags, mask_of(Window, "on_shelf"))]
        piece.stays = columns_of(store.stays.numpy.take(on_shelf % store.stays.capacity))
        piece.assigned = _flagged(store.assigned, slots, flags, mask_of(Window, "has_assignment"))
        extra = keys[_has(flags, mask_of(Window, "has_extras"))].tolist()
        piece.contexts = {key: store.contexts[key] for key in extra if key in store.contexts}
        piece.adjustments = {key: store.adjustments[key] for key in extra if key in store.adjustments}
        piece.views = {key: store.customers.views[key] for key in extra if key in store.customers.views}
    if len(receipts):
        own = store.receipts
        piece.briefs, slots = _keyed_rows(own.ring, own.briefs, own.figures(), receipts)
        _refer_to_windows(piece)
        piece.amounts = _flagged(own.amounts, slots, piece.briefs["flags"], mask_of(Brief, "has_amounts"))
        piece.details = _flagged(own.details, slots, piece.briefs["flags"], mask_of(Brief, "has_details"))
    return piece


def _keyed_rows(
    ring: KeyedRing, array: Array[Any], figures: Mapping[str, CompactFloats], serials: Ints
) -> tuple[Columns, Ints]:
    slots = serials % array.capacity
    keys, rows = ring.keys.numpy.take(slots), array.numpy.take(slots)
    rows[keys == NO_KEY] = 0
    columns = columns_of(rows) | {"key": keys, "step": np.diff(serials, prepend=0)}
    for name, figure in figures.items():
        columns[name], columns[f"{name}_wide"] = figure.stored(slots, keys != NO_KEY)
    return columns, slots


def _refer_to_windows(piece: Piece) -> None:
    """A key does not compress, but a place among the piece's windows does. Place 0 is for any other."""
    keys, wanted = np.append(NO_KEY, piece.windows.get("key", NO_KEY)), piece.briefs["window"]
    order = keys.argsort()
    places = order[keys[order].searchsorted(wanted).clip(max=len(keys) - 1)]
    places[(keys[places] != wanted) | (wanted == NO_KEY)] = 0
    piece.briefs["window"] = wanted[places == 0]
    piece.briefs["window_step"] = np.diff(places, prepend=0).astype(np.int32)


def _windows_referred_to(piece: Piece) -> Ints:
    places = piece.briefs["window_step"].cumsum()
    keys: Ints = np.append(NO_KEY, piece.windows.get("key", NO_KEY)).take(places)
    keys[places == 0] = piece.briefs["window"]
    return keys


def _flagged(array: Array[Any], slots: Ints, flags: Ints, mask: int) -> Columns:
    return columns_of(array.numpy.take(slots[_has(flags, mask)]))


def _has(flags: NDArray[Any], mask: int) -> Bools:
    return np.asarray(flags & mask != 0)


def columns_of(rows: NDArray[np.void]) -> Columns:
    return {name: rows[name].copy() for name in rows.dtype.names or ()} if len(rows) else {}


def _extend(ring: KeyedRing, first: int, end: int, limit: int, arrays: Iterable[Array[Any]]) -> int:
    """Returns what to add to a stored serial number. An empty ring takes them as they are."""
    if not ring.end:
        ring.first = ring.end = first
    if not ring.has_room(end - first):
        # With room for the journal that follows, as growing takes about as long as loading.
        count = end - first
        ring.grow(max(count + count // 1000, min(count + count // 4, limit + SLACK)), limit, arrays)
    shift, ring.end = ring.end - first, ring.end + end - first
    return shift


def _load_windows(store: DecisionStore, piece: Piece, first: int, shift: int, first_row: int) -> None:
    serials, flags = piece.windows["step"].cumsum(), piece.windows["flags"]
    kept, slots = serials >= first, (serials + shift) % store.windows.capacity
    windows, keys = store.windows.numpy, piece.windows["key"]
    if store.contexts or store.adjustments or store.customers.views:  # of rows that this piece replaces
        for slot in slots[kept & _has(windows["flags"][slots], mask_of(Window, "has_extras"))].tolist():
            store.drop_extras(store.ring.keys[slot], store.windows[slot].row)
    store.ring.keys.numpy[slots[kept]] = keys[kept]
    _write(store.windows, slots, kept, piece.windows | {"row": piece.windows["row"] + first_row})
    _write_figures(store.figures(), slots, kept, piece.windows)
    assigned = _has(flags, mask_of(Window, "has_assignment"))
    _write(store.assigned, slots[assigned], kept[assigned], piece.assigned)

    closing, at = serials + shift >= store.first_closing, (serials + shift) % store.closings.capacity
    if piece.closings:
        sizes, which = piece.closings["id_size"], _has(flags, _MAY_CLOSE)
        starts = store.add_ids(piece.ids) + sizes.cumsum() - sizes
        _write(store.closings, at[which], (kept & closing)[which], piece.closings | {"id_start": starts})
    which = _has(flags, mask_of(Window, "on_shelf"))
    _write(store.stays, at[which], (kept & closing)[which], piece.stays)

    extra = kept & _has(flags, mask_of(Window, "has_extras"))
    shared: dict[ContextRow, ContextRow] = {}
    for key, row in zip(
        keys[extra].tolist(), (piece.windows["row"][extra] + first_row).tolist(), strict=True
    ):
        if context := piece.contexts.get(key):
            store.contexts[key] = shared.setdefault(context, context)
        if key in piece.adjustments:
            store.adjustments[key] = piece.adjustments[key]
        if key in piece.views:
            store.customers.add(key, row, piece.views[key])


def _load_receipts(receipts: Receipts, piece: Piece, first: int, shift: int, first_row: int) -> None:
    serials, flags = piece.briefs["step"].cumsum(), piece.briefs["flags"]
    kept, slots = serials >= first, (serials + shift) % receipts.briefs.capacity
    receipts.ring.keys.numpy[slots[kept]] = piece.briefs["key"][kept]
    _write(receipts.briefs, slots, kept, piece.briefs | {"window": _windows_referred_to(piece)})
    _write_figures(receipts.figures(), slots, kept, piece.briefs)
    which = _has(flags, mask_of(Brief, "has_amounts"))
    _write(receipts.amounts, slots[which], kept[which], piece.amounts)
    if piece.details:
        rows, which = piece.details["row"], _has(flags, mask_of(Brief, "has_details"))
        details = piece.details | {"row": np.where(rows == NO_ROW, NO_ROW, rows + first_row)}
        _write(receipts.details, slots[which], kept[which], details)


def _write(array: Array[Any], slots: Ints, kept: Bools, columns: Columns) -> None:
    if columns:
        rows = np.zeros(len(slots), array.numpy.dtype)
        for name in columns.keys() & (rows.dtype.names or ()):
            rows[name] = columns[name]
        whole = np.dtype((np.void, rows.itemsize))  # which NumPy copies far faster than field by field
        array.numpy.view(whole)[slots[kept]] = rows.view(whole)[kept]


def _write_figures(figures: Mapping[str, CompactFloats], slots: Ints, kept: Bools, columns: Columns) -> None:
    for name, figure in figures.items():
        figure.load(slots, kept, columns[name], columns[f"{name}_wide"])


def _drop_duplicates(ring: KeyedRing) -> None:
    """Receipts that `take_accounts` gave to several partitions may meet again. The earliest stays."""
    slots = np.arange(ring.first, ring.end) % ring.keys.capacity
    _, firsts = np.unique(ring.keys.numpy[slots], return_index=True)
    ring.keys.numpy[np.delete(slots, firsts)] = NO_KEY
