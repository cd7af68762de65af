"""A shop as plain data, and back."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain, islice, zip_longest
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import Struct, field

from streamer.core.base.catalog import Catalog, Limits, Terms
from streamer.core.base.controls import Controls
from streamer.core.events.lines import FreedIds
from streamer.core.events.types import RowImage
from streamer.core.format_1 import OldShelfWindow, OldWindow, load_remembered
from streamer.core.join.protections import Detectors
from streamer.core.registry import traits_of
from streamer.core.shop import Shop
from streamer.core.state.attention import Flags
from streamer.core.state.books import Account, Product
from streamer.core.state.context_columns import ContextColumns, ContextRow
from streamer.core.state.current_price import Hold
from streamer.core.state.early_sales import EarlySale
from streamer.core.state.holdout import Forecast, StoredSums
from streamer.core.state.latest_decisions import Menus
from streamer.core.state.receipts import NO_ROW
from streamer.core.state.stored_rows import (
    Columns,
    Extent,
    Piece,
    columns_of,
    load_pieces,
    take_accounts,
    take_piece,
)
from streamer.pricing.base.arena import Arena

T = TypeVar("T")


class StoredCatalog(Struct):
    """Products mostly share their terms, so each set is stored once. The first is the defaults."""

    terms: list[Terms]
    products: dict[str, int]
    limits: Limits
    seed: int
    categories: dict[str, Terms] = {}
    current_prices: list[float | None] = []  # in the order of `products`; empty if none has one

    @classmethod
    def of(cls, catalog: Catalog) -> "StoredCatalog":
        indexes = {catalog.defaults: 0}
        products = {name: indexes.setdefault(terms, len(indexes)) for name, terms in catalog.products.items()}
        prices = list(map(catalog.current_prices.get, products)) if catalog.current_prices else []
        return cls(list(indexes), products, catalog.limits, catalog.seed, catalog.categories, prices)

    def catalog(self) -> Catalog:
        products = {name: self.terms[index] for name, index in self.products.items()}
        prices = {name: price for name, price in zip(products, self.current_prices, strict=False) if price}
        return Catalog(self.terms[0], products, self.limits, self.seed, self.categories, prices)


class StoredClock(Struct, order=True):
    """A `Watermark`. A `name` is the stored key."""

    time: float = 0.0
    pending_jump: float = field(default=0.0, name="claimed")
    retention_time: float = field(default=0.0, name="past")


class ShopSnapshot(Struct):
    """Shares objects with the shop it was taken from: encode it before that shop goes on."""

    clock: StoredClock
    events: int
    names: list[str]  # of each row's product
    decisions: list[int]
    nano_units: Sequence[int | str]  # see `_any_size`
    nano_profit: Sequence[int | str]
    bandit: dict[str, Any]
    waiting: list[EarlySale]
    extent: Extent = Extent()
    remembered: Piece = field(
        default_factory=Piece
    )  # all of `extent`, or the last of the pieces that hold it
    windows: list[OldWindow | OldShelfWindow] = []  # format 1 has these two in their place
    sale_ids: dict[str, float] = {}
    hierarchy: dict[str, Any] | None = None  # format 1 has none
    # Each of these lists is empty where it has nothing to say.
    segments: list[str | None] = []  # by row
    contexts: list[ContextRow] = []  # by row
    categories: list[str] = []  # by product, in the order of their first rows, as events named them
    columns: dict[str, ContextColumns] = {}  # by product
    latest: Columns = {}  # by row, like the next three. Format 1 has none
    latest_ids: Any = None
    latest_menus: dict[int, Menus] = {}
    holds: list[Hold | None] = []
    nano_history_profit: Sequence[int | str] = []  # by row
    controls: Controls = Controls()
    forecasts: list[Forecast | None] = []  # by row
    holdout: StoredSums | None = None  # the whole shop's, so a snapshot of some products has none
    usual: Columns = {}  # by row, like the next
    newest_stays: Any = None
    freed_ids: FreedIds | None = None
    detectors: Detectors | None = None  # the whole shop's. Products that move start these afresh
    flags: Flags = {}
    row_images: list[RowImage] = []  # the input partition's, so a snapshot of some products has none


def take_snapshot(
    shop: Shop,
    products: Collection[Product] | None = None,
    remembered: Piece | None = None,
    arena: Arena | None = None,
) -> ShopSnapshot:
    """The whole shop but for its catalog, or only these products.

    A caller who stores the shop's decisions and receipts in pieces gives the last one as `remembered`.
    """
    accounts, rows, table = shop.rows, None, shop.registry.table.numpy[: len(shop.rows)]
    if products is None:
        products, waiting, extent = shop.products.values(), list(shop.waiting), Extent.of(shop.store)
        remembered = remembered or take_piece(shop.store)
    else:
        products = sorted(products, key=lambda product: product.accounts[0].row)
        rows = sorted(row for product in products for row in product.rows)
        accounts, new_row = [shop.rows[row] for row in rows], {old: new for new, old in enumerate(rows)}
        renumbered = np.array([new_row.get(row, NO_ROW) for row in range(len(shop.rows) + 1)])
        (extent, remembered), waiting, table = take_accounts(shop.store, renumbered), [], table.take(rows)
    # Pricing waits meanwhile, and comprehensions are the quickest way through so many objects.
    forecasts = shop.holdout.forecasts
    numbers = np.arange(len(accounts)) if rows is None else np.array(rows, np.int64)
    latest_ids, latest_menus = shop.registry.latest_texts.stored(numbers)
    return ShopSnapshot(
        clock=_stored_clock(shop),
        events=shop.events,
        names=[account.name for account in accounts],
        decisions=table["decisions"].tolist(),
        nano_units=_any_size([account.nano_units for account in accounts]),
        nano_profit=_any_size([account.nano_profit for account in accounts]),
        bandit=shop.bandit.snapshot(None if rows is None else np.array(rows, np.int64), arena),
        extent=extent,
        remembered=remembered,
        waiting=waiting,
        hierarchy=shop.hierarchy.snapshot(rows),
        segments=_if_any([account.segment for account in accounts]),
        contexts=_if_any([account.context for account in accounts]),
        categories=_if_any([product.category for product in products]),
        columns={product.name: product.columns for product in products if product.columns},
        latest=columns_of(table["latest"]),
        latest_ids=latest_ids,
        latest_menus=latest_menus,
        nano_history_profit=_any_size(_if_any([account.nano_history_profit for account in accounts])),
        holds=_if_any([account.hold for account in accounts]),
        controls=shop.registry.controls.controls,
        forecasts=[forecasts.get(account.row) for account in accounts] if forecasts else [],
        holdout=StoredSums.of(shop.holdout.sums) if rows is None and shop.holdout.sums.decisions else None,
        usual=columns_of(table["usual"]),
        newest_stays=table["newest_stay"].copy(),
        freed_ids=shop.costs.freed_ids,
        detectors=shop.protections.stored(shop.registry.segments) if rows is None else None,
        row_images=list(shop.row_images.values()) if rows is None else [],
        flags=shop.attention.flags() if rows is None else _renumbered(shop.attention.flags(), new_row),
    )


def load_snapshot(shop: Shop, state: ShopSnapshot, earlier: Iterable[Piece] = ()) -> None:
    """Add a state's products to a shop that has none of them. The state is used up.

    `earlier` are the pieces that go before `state.remembered`, oldest first.
    """
    first_row = len(shop.rows)
    if not first_row:
        shop.registry.control(state.controls)
    added = _load_accounts(shop, state)
    shop.bandit.load(state.bandit, [account.terms.rules for account in added])
    state.bandit["tables"] = []  # to make room for the pieces
    shop.store.limit = shop.store.receipts.limit = shop.catalog.limits.remembered
    load_pieces(shop.store, state.extent, chain(earlier, [state.remembered]), first_row)
    if state.windows or state.sale_ids:
        load_remembered(shop, added, state.windows, state.sale_ids)
    for account, forecast in zip(added, state.forecasts, strict=False):
        if forecast is not None:
            shop.holdout.forecasts[account.row] = forecast
    if state.holdout:
        shop.holdout.sums.add(state.holdout.sums())
    if state.detectors and not first_row:
        shop.protections.load(state.detectors, shop.registry.segments)
    if state.flags:
        shop.attention.load(_renumbered(state.flags, dict(enumerate(account.row for account in added))))
    for waiting in state.waiting:
        shop.waiting.add(waiting)
    shop.row_images.update((image.row, image) for image in state.row_images)
    shop.costs.freed_ids = state.freed_ids
    clock, later = shop.clock, max(_stored_clock(shop), state.clock)
    clock.time, clock.pending_jump, clock.retention_time = msgspec.structs.astuple(later)
    shop.loop.events += state.events


def _if_any(values: list[T]) -> list[T]:
    return values if any(values) else []


def _any_size(numbers: list[int]) -> Sequence[int | str]:
    """As text if one has outgrown MessagePack's 64 bits. Format 1 always has text."""
    return numbers if max(map(int.bit_length, numbers), default=0) < 64 else list(map(str, numbers))


def _stored_clock(shop: Shop) -> StoredClock:
    return StoredClock(shop.clock.time, shop.clock.pending_jump, shop.clock.retention_time)


def _renumbered(flags: Flags, new_row: Mapping[int, int]) -> Flags:
    return {
        cause: [(new_row[row], time) for row, time in each if row in new_row] for cause, each in flags.items()
    }


def _load_accounts(shop: Shop, state: ShopSnapshot) -> list[Account]:
    registry, first_product, first_row = shop.registry, len(shop.products), len(shop.rows)
    totals, categories = zip(state.nano_units, state.nano_profit, strict=True), iter(state.categories)
    for name, (units, profit), segment, context in zip_longest(
        state.names, totals, state.segments, state.contexts
    ):
        product = shop.products.get(name) or registry.add_product(
            name, next(categories, ""), state.columns.get(name)
        )
        account = registry.add_account(product, segment)
        account.nano_units, account.nano_profit = int(units), int(profit)
        account.context = context or b""
        shop.nano_profit += account.nano_profit
    if state.hierarchy:
        shop.hierarchy.load(state.hierarchy)
    for product in islice(shop.products.values(), first_product, None):
        if state.hierarchy:
            shop.hierarchy.describe(product.number, traits_of(product))  # the settings may be others now
        else:
            shop.hierarchy.add_row(shop.hierarchy.add_product(traits_of(product)))
    added = shop.rows[first_row:]
    for account, profit in zip(added, state.nano_history_profit, strict=False):
        account.nano_history_profit = int(profit)
        shop.nano_history_profit += account.nano_history_profit
    for account, hold in zip(added, state.holds, strict=False):
        account.hold = hold
    registry.update_table_from(first_row)
    table = registry.table.numpy[first_row : len(shop.rows)]
    table["decisions"], table["newest_stay"] = (
        state.decisions,
        0 if state.newest_stays is None else state.newest_stays,
    )
    for name, column in state.usual.items():
        table["usual"][name] = column
    for name, column in state.latest.items():
        table["latest"][name] = column
    if state.latest:
        registry.latest_texts.note(np.arange(first_row, len(shop.rows)), state.latest_ids, state.latest_menus)
    return added


def regroup(shops: Sequence[Shop], parts: int, partition_for: Callable[[str, int], int]) -> list[Shop]:
    """The same products, spread over another number of partitions, each still under its old terms."""
    terms = {name: terms for shop in shops for name, terms in shop.catalog.products.items()}
    prices = {name: price for shop in shops for name, price in shop.catalog.current_prices.items()}
    catalog = msgspec.structs.replace(shops[0].catalog, products=terms, current_prices=prices)
    targets = [Shop(share) for share in catalog.split(parts, partition_for)]
    images = [image for shop in shops for image in shop.row_images.values()]
    latest = {image.row: image for image in sorted(images, key=lambda image: image.version or ())}
    for target in targets:  # a row's next change may come to any of them
        target.row_images.update(latest)
    for shop in shops:
        moving: list[list[Product]] = [[] for _ in targets]
        for product in shop.products.values():
            moving[partition_for(product.name, parts)].append(product)
        for target, products in zip(targets, moving, strict=True):
            load_snapshot(target, take_snapshot(shop, products))
        targets[0].holdout.sums.add(shop.holdout.sums)  # only their total over partitions matters
        for waiting in shop.waiting:
            targets[partition_for(waiting.sale.product, parts)].waiting.add(waiting)
    return targets
