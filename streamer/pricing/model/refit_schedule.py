"""When a policy is refitted: before the first decision of each stage.

A stage depends only on counts of outcomes, so the refits in a batch are known before any price is chosen.
`updates` counts outcomes and corrections. `high_count` counts those that sold many units at a price that
the policy chose: a day's takings, say, where one outcome can move the posterior far.
"""

from collections.abc import Callable

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.linalg import clamp

HIGH_COUNT_UNITS = 4
YOUNG = 256  # outcomes


def every_outcome(updates: Ints, high_count: Ints) -> Ints:
    return updates


def geometric(growth: Callable[[int], float], longest: int, shortest: int = 1) -> Callable[[Ints], Ints]:
    """Stages that last a share of the count so far, up to `longest`, so that change is still noticed."""
    starts = [0]
    while (step := max(shortest, round(starts[-1] * growth(starts[-1])))) < longest:
        starts.append(starts[-1] + step)
    last = starts[-1]
    by_count = np.searchsorted(starts, np.arange(last + 1), side="right")

    def stage(count: Ints) -> Ints:
        return np.asarray(by_count.take(count, mode="clip") + np.maximum(count - last, 0) // longest)

    return stage


_fine = geometric(lambda count: 0.02, 256)
_coarse = geometric(lambda count: 0.45 if count < 100 else 0.2 if count < 600 else 0.08, 160, shortest=4)
_by_high_count = geometric(lambda count: 0.03, 1000)
_frequent = geometric(lambda count: 0.4 if count < 100 else 0.2 if count < 600 else 0.08, 160)
_frequent_by_high_count = geometric(lambda count: 0.015, 1000)


def fine(updates: Ints, high_count: Ints) -> Ints:
    return _fine(updates)


def coarse(updates: Ints, high_count: Ints) -> Ints:
    return _coarse(updates) + _by_high_count(high_count)


def frequent(updates: Ints, high_count: Ints) -> Ints:
    return _frequent(updates) + _frequent_by_high_count(high_count)


def day_of(time: Floats) -> Ints:
    return np.floor(clamp(time, -1e13, 1e13) / 86_400).astype(np.int64)


def is_refit_day(day: Ints, updates: Ints) -> Bools:
    """A slow seller learns mostly from its category, so its own outcomes are no reason to wait.

    While a product is young it is also refitted at its first decision of the day: daily at first, and then
    ever more seldom.
    """
    return np.asarray((updates < YOUNG) & (day % (1 + updates // 16) == 0))
