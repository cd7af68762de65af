"""Each quote's last price, for the guards that limit change.

Under those guards a product's decisions form a chain: each needs the price of the one before. To make them
one at a time would be slow, so they are found by fixed-point iteration. All are drawn at once from guessed
last prices, and those whose guess proves wrong are drawn again. A quote's randomness is its own, so the
result is that of going one by one. Each round settles at least one more quote of every product. A few rounds
settle all on a menu, where chains that start from different prices soon meet. Within a range they may walk
side by side for long, a whole step at a time, so there the guesses are of steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamer import compiled
from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.linalg import some
from streamer.pricing.base.price_grid import CENTS
from streamer.pricing.base.table import Array
from streamer.pricing.rules.guards import too_soon
from streamer.pricing.store.products import Products

_NEVER = -1.0  # as the last price that a quote was drawn from


class LastPrice(NamedTuple):
    price: Floats  # the last price, or else the current price, or else NaN
    since: Floats  # the seconds since it went out

    @classmethod
    def unknown(cls, count: int) -> "LastPrice":
        return cls(np.full(count, np.nan), np.full(count, np.inf))


class Chains:
    """Quotes that are grouped by product, and in order within each."""

    def __init__(self, products: Products, row: Ints, time: Floats, rules: Array) -> None:
        self._row, self._time, self._rules = row, time, rules[:, 0]
        self._last = products.arrays["last_price"].take(row)
        self._changed_at = products.arrays["changed_at"].take(row)

    def last(self, part: Ints | slice = slice(None)) -> LastPrice:
        """Until `settle` is called, as it was before any of these quotes."""
        last, since = self._last[part], self._time[part] - self._changed_at[part]
        if some(first := np.isnan(last)):
            current = self._rules["current_price"][part]
            last, since = np.where(first & (current > 0), current, last), np.where(first, np.inf, since)
        return LastPrice(last, since)

    def settle(self, shown: Floats, draw: Callable[[Ints, LastPrice], Floats]) -> bool:
        """Find each quote's true last price. Returns whether any quote must be drawn again for it.

        `shown` is the price that each was given from `last`, or NaN where that does not become the last
        price. `draw` gives the same for some of the quotes, from other last prices.
        """
        continues = np.zeros(len(shown) + 1, np.bool_)
        continues[1:-1] = (self._row[1:] == self._row[:-1]) & (self._rules["limits_change"][1:] > 0)
        if not some(continues):
            return False
        interval, everyone = self._rules["min_interval"].copy(), np.arange(len(shown))
        held = too_soon(interval, self.last().since).astype(np.int64)
        # What each quote was last drawn from, and with what result: when free to move, and when held.
        drawn_from, drawn = np.full((len(shown), 2), _NEVER), np.full((len(shown), 2), np.nan)
        drawn_from[everyone, held], drawn[everyone, held] = self._last, shown
        rules = self._rules
        steps = np.stack([rules["max_step"], rules["max_step_share"]], axis=1)
        steps[rules["rung_spacing"] == 0] = np.inf
        wrong, any_wrong = np.zeros(len(shown), np.bool_), False
        while True:
            _follow(
                continues,
                self._time,
                interval,
                steps,
                drawn_from,
                drawn,
                self._last,
                self._changed_at,
                held,
                wrong,
            )
            any_wrong = any_wrong or some(wrong)
            # Nothing depends on the price of a chain's final quote.
            if not len(again := (wrong & continues[1:]).nonzero()[0]):
                return any_wrong
            at = again, held.take(again)
            drawn_from[at], drawn[at] = self._last.take(again), draw(again, self.last(again))


@compiled.function(
    "(b1[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], i8[::1], b1[::1])"
)
def _follow(
    continues: Bools,
    time: Floats,
    interval: Floats,
    steps: Floats,
    drawn_from: Floats,
    drawn: Floats,
    last: Floats,
    changed_at: Floats,
    held: Ints,
    wrong: Bools,
) -> None:
    """Pass each price on to the next quote of its chain, and mark the quotes that were drawn from another."""
    for at in range(len(time)):
        price, changed = last[at], changed_at[at]
        is_held = held[at] = 1 if price == price and too_soon(interval[at], time[at] - changed) else 0
        guess, shown = drawn_from[at, is_held], drawn[at, is_held]
        is_wrong = wrong[at] = guess != price and (guess == guess or price == price)
        # The best guess is that a held quote keeps the price, and that a free one does as before.
        if is_wrong and price == price:
            shown = _from_another_price(shown, guess, price, steps[at, 0], steps[at, 1])
        if shown == shown and shown != price and not (is_wrong and is_held):
            price, changed = shown, time[at]
        if continues[at + 1]:
            last[at + 1], changed_at[at + 1] = price, changed


@compiled.helper
def _from_another_price(shown: float, last: float, other: float, step: float, share: float) -> float:
    """A quote that went a whole step from `last` will likely do so from `other`. Any other picks the same."""
    if not abs(shown - last) > min(step, share * last) - 1 / CENTS:
        return shown
    reach = min(step, share * other) + 1e-9
    cents = np.floor((other + reach) * CENTS) if shown > last else np.ceil((other - reach) * CENTS)
    return float(max(cents, 1.0) / CENTS)
