"""One product in brief, with the causes for which it needs a person's attention."""

import math
from collections.abc import Collection, Iterator, Sequence

import msgspec
from msgspec import Struct

from streamer.core.base.catalog import DAY
from streamer.core.shop import Shop
from streamer.core.state.attention import BURST, DOUBTFUL_COST, NO_ZEROS, SILENT_SALES
from streamer.core.state.books import NANO, Product
from streamer.core.state.current_price import NOT_BY_POLICY, Latest, Move
from streamer.pricing.rules.product_rules import Menu, Rules

UNPROFITABLE, AT_FLOOR, AT_CEILING, LARGE_MOVE = "unprofitable", "at_floor", "at_ceiling", "large_move"
# The most urgent first.
CAUSES = SILENT_SALES, DOUBTFUL_COST, UNPROFITABLE, AT_CEILING, AT_FLOOR, NO_ZEROS, BURST, LARGE_MOVE

STUCK_AFTER = 2 * DAY  # so that a day's trial of the lowest or the highest price does not count
LARGE_SHARE = 0.2  # of the price before


class Line(Struct, array_like=True, frozen=True, gc=False):
    """Other workers read this by position, so a new field goes last and has a default."""

    name: str
    category: str
    segments: int
    decisions: int
    units: float
    profit: float  # since going live
    cost: float | None  # in its latest decision, if it has had one
    lowest: float | None  # these two of its segments' current prices
    highest: float | None
    move: tuple[float, float] | None  # from and to: the largest of its segments' last changes, within a day
    held: str  # "pinned" or "paused" if any of its segments is, and else empty
    causes: tuple[str, ...]

    @property
    def change(self) -> float:
        """The move, as a share of the price before."""
        return _share(self.move)


class PackedLines(Collection[Line]):
    """Lines as MessagePack, which takes a fifth of the memory. Each reading unpacks them anew."""

    def __init__(self) -> None:
        self._chunks: list[bytes] = []
        self._count = 0

    def extend(self, lines: Sequence[Line]) -> None:
        self._chunks.append(msgspec.msgpack.encode(lines))
        self._count += len(lines)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Line]:
        for chunk in self._chunks:
            yield from _unpack(chunk)

    def __contains__(self, line: object) -> bool:
        return line in list(self)


_unpack = msgspec.msgpack.Decoder(list[Line]).decode


def lines_of(shop: Shop, products: Sequence[Product]) -> list[Line]:
    flagged = {
        cause: rows
        for cause in (SILENT_SALES, DOUBTFUL_COST, NO_ZEROS, BURST)
        if (rows := shop.attention.rows(cause))
    }
    now, lines = shop.clock.time, []
    for product in products:
        decisions = nano_units = nano_profit = segments = 0
        prices, newest, largest, held = [], None, None, ""
        causes: set[str] = set()
        for account in product.accounts:
            decisions += account.decisions
            nano_units += account.nano_units
            nano_profit += account.nano_profit - account.nano_history_profit
            segments += account.segment is not None
            if flagged:
                causes.update(cause for cause, rows in flagged.items() if account.row in rows)
            move = account.move
            if latest := account.latest:
                newest = newest if newest and newest.time > latest.time else latest
                if latest.price:
                    prices.append(latest.price)
                if cause := _restraint(latest, move, account.terms.rules, now):
                    causes.add(cause)
            if move and move.before and now - move.time < DAY:
                pair = move.before, move.price
                largest = pair if abs(_share(pair)) > abs(_share(largest)) else largest
            if (hold := account.hold) and held != "pinned":
                held = "pinned" if hold.pin else "paused" if hold.paused else held
        if largest and round(abs(_share(largest)), 9) >= LARGE_SHARE:
            causes.add(LARGE_MOVE)
        lines.append(
            Line(
                product.name,
                product.terms.category,
                segments,
                decisions,
                nano_units / NANO,
                nano_profit / NANO,
                newest.cost if newest else None,
                min(prices) if prices else None,
                max(prices) if prices else None,
                largest,
                held,
                tuple(sorted(causes, key=CAUSES.index)) if causes else (),
            )
        )
    return lines


def _share(move: tuple[float, float] | None) -> float:
    return move[1] / move[0] - 1 if move and move[0] else 0.0


def _restraint(latest: Latest, move: Move | None, rules: Rules, now: float) -> str | None:
    """What keeps the account from the price that it would choose, if a person could lift it."""
    if latest.reason in NOT_BY_POLICY:
        return None
    if latest.reason == UNPROFITABLE:
        return UNPROFITABLE
    if move is None or now - move.time < STUCK_AFTER or (not rules.floor and rules.ceiling == math.inf):
        return None
    below, above = _neighbours(move.price, latest.prices or rules.prices, rules)
    if move.price <= rules.floor or below < rules.floor:
        return AT_FLOOR
    return AT_CEILING if move.price >= rules.ceiling or above > rules.ceiling else None


def _neighbours(price: float, menu: Menu, rules: Rules) -> tuple[float, float]:
    """The next price below and the next above, guards aside. At a menu's end, the price itself."""
    if not menu:
        whole = math.floor(price)
        menu = tuple(round(whole + shift + ending, 2) for shift in (-1, 0, 1) for ending in rules.endings)
        menu = menu or (round(price - 0.01, 2), round(price + 0.01, 2))
    below = max((each for each in menu if each < price), default=price)
    return below, min((each for each in menu if each > price), default=price)
