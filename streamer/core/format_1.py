"""Reads the decisions and sale ids of a snapshot in format 1, which held each as an object under its text."""

from collections.abc import Mapping, Sequence
from math import inf, nan
from operator import attrgetter

from msgspec import Struct

from streamer.core.events.types import product_of
from streamer.core.shop import Shop
from streamer.core.state.books import Account
from streamer.core.state.current_price import Latest
from streamer.core.state.hashed_keys import NO_KEY, hashed
from streamer.core.state.receipts import NO_ROW, Receipt
from streamer.core.state.windows import NO_QUOTE
from streamer.pricing.store import decision_token


class OldWindow(Struct, array_like=True, tag=0, gc=False):
    key: str
    row: int
    quote_index: int
    priced: bool
    silence_is_zero: bool
    closes: float  # infinite once it has closed
    forget_at: float
    price: float = nan
    cost: float = nan
    token: int = 0
    units: float = 0.0
    sold_out: bool = False
    exposure: float = 0.0


class OldShelfWindow(OldWindow, tag=1):
    starts: float = 0.0
    ends: float = 0.0
    replaced: float = inf
    period: float = 0.0
    quoted_cost: float = nan
    has_closed: bool = False
    sold_late: bool = False


def load_remembered(
    shop: Shop, accounts: Sequence[Account], windows: Sequence[OldWindow], sale_ids: Mapping[str, float]
) -> None:
    """`accounts` are the snapshot's, by its rows."""
    store = shop.store
    store.make_room(len(windows))
    for old in windows:
        _add(shop, old, accounts[old.row].row)
    stays = sorted(
        (old for old in windows if type(old) is OldShelfWindow), key=attrgetter("starts", "replaced")
    )
    for old in stays:
        account, key = shop.registry.table[accounts[old.row].row], hashed(old.key)[0]
        if account.newest_stay != NO_KEY:
            shop.shelves.stay(key).earlier, shop.shelves.stay(account.newest_stay).later = (
                account.newest_stay,
                key,
            )
        account.newest_stay = key
    for sale_key, forget_at in sale_ids.items():
        product = shop.products.get(product_of(sale_key))
        row = product.accounts[0].row if product else NO_ROW
        store.receipts.put(sale_key, Receipt(forget_at, 0.0, 0.0, row=row), is_only_id=True)
    _recover_latest(shop, accounts, windows, stays)


def _add(shop: Shop, old: OldWindow, row: int) -> None:
    store, text = shop.store, old.key.encode()
    window = store.add(*hashed(old.key), row)
    window.priced, window.silence_is_zero, window.token = old.priced, old.silence_is_zero, old.token
    for name, figure in store.figures().items():
        figure.set(window, getattr(old, name))
    window.sold_out, window.has_outcome = old.sold_out, old.exposure != 0
    window.has_closed = old.closes == inf
    if type(old) is OldShelfWindow:
        stay, window.on_shelf, window.has_closed = store.new_stay(window), True, old.has_closed
        stay.starts, stay.ends, stay.replaced, stay.period = old.starts, old.ends, old.replaced, old.period
        stay.quoted_cost, stay.exposure, stay.sold_late = old.quoted_cost, old.exposure, old.sold_late
        stay.quote = NO_QUOTE
    if window.on_shelf or old.closes != inf:
        store.note_id(window, store.add_ids(text), len(text))
    if old.closes != inf:
        store.schedule(window, old.closes)


def _recover_latest(
    shop: Shop, accounts: Sequence[Account], windows: Sequence[OldWindow], stays: Sequence[OldWindow]
) -> None:
    """Format 1 does not hold each account's latest decision, but mostly still remembers its window."""
    overridden = decision_token.OVERRIDDEN
    for window in windows:
        if window.priced and not window.token & overridden:
            accounts[window.row].regular_price = window.price
    for row, window in {window.row: window for window in (*windows, *stays)}.items():
        terms = accounts[row].terms
        opened = min(window.forget_at - terms.remember - terms.window, shop.clock.time or inf)
        latest = Latest(
            window.key.split("\0")[1],
            window.starts if type(window) is OldShelfWindow else max(opened, 0.0),
            window.price if window.priced else None,
            window.cost,
            "override" if window.token & overridden else "",
        )
        accounts[row].set_latest(latest)
