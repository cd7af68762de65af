"""Steps a policy through many simulated runs at once, a decision and an outcome at a time.

It is for the policies that react to every outcome. It chooses the prices that `Bandit` would under no guard
but the cost, and is several times faster, because it keeps no propensities, tokens or regret.
"""

from collections import deque

import numpy as np

from streamer.pricing import policies
from streamer.pricing.base.bandit_io import Bools, Floats, Ints, Menu
from streamer.pricing.base.table import Array, State, accumulate
from streamer.pricing.model import sufficient_stats
from streamer.pricing.model.sufficient_stats import Updates
from streamer.pricing.policies.policy import Offer, average
from streamer.pricing.rules.product_rules import TOLERANCE


class Stepper:
    """An outcome is learned `delay` decisions late."""

    def __init__(self, policy: str, prices: Menu, max_revenue: float, runs: int, delay: int = 0) -> None:
        self._policy, argument = policies.parse(policy)
        self._prices, self._delay = np.array(prices), delay
        columns = {**sufficient_stats.COLUMNS, **self._policy.columns}
        # Each price's runs lie side by side in memory, since NumPy is slow along short rows.
        self._state = {
            name: np.asfortranarray(column.blank(runs, len(prices))) for name, column in columns.items()
        }
        price, none = self._state["price"], np.zeros(runs, np.int64)
        price[:] = prices
        self._offer = Offer(
            price=price,
            cost=price,  # replaced at each step, as are the next three
            allowed=price > 0,
            turn=none,
            priced_before=none,
            listed=price > 0,
            max_revenue=np.full(runs, max_revenue),
            argument=np.full(runs, argument),
        )
        self._delayed: deque[Updates] = deque()

    def run(self, costs: Floats, units: Array) -> Floats:
        """The prices chosen at `costs` (steps, runs); NaN where no price clears the cost.

        `units` (prices, steps, runs) is what each price would sell.
        """
        policy, state, offer = self._policy, self._state, self._offer
        chosen, runs = np.empty(costs.shape), np.arange(costs.shape[1])
        unforced, menu = runs < 0, self._prices[:, None, None]
        clears = menu - costs + TOLERANCE * menu >= 0
        priced, all_clear = clears.any(axis=0), clears.all()
        exposures = priced.astype(np.float64)
        # `accumulate` numbers cells in the order of memory. It is many times slower on an array that came
        # from another process, until the view gives that array NumPy's own dtype object back.
        by_price = {name: array.T.view(array.dtype.type) for name, array in state.items()}
        for step, (cost, exposure) in enumerate(zip(costs, exposures, strict=True)):
            offer = offer._replace(cost=cost[:, None], allowed=clears[:, step].T, turn=offer.turn + 1)
            position = _best(policy.score(state, offer), None if all_clear else offer.allowed)
            forced = policy.forced(state, offer) if policy.forced else unforced
            price = chosen[step] = self._prices.take(position)
            cell = position * len(runs) + runs
            sold = units[:, step].take(cell) * exposure
            self._delayed.append(Updates(runs, cell, price, cost, exposure, sold, exposure, forced))
            offer = offer._replace(priced_before=offer.priced_before + priced[step])
            if len(self._delayed) > self._delay:
                self._learn(by_price, self._delayed.popleft())
        self._offer = offer
        return np.where(priced, chosen, np.nan)

    def _learn(self, by_price: State, updates: Updates) -> None:
        accumulate(by_price["outcomes"], updates.cell, updates.outcomes)
        accumulate(by_price["exposure"], updates.cell, updates.exposure)
        accumulate(by_price["units"], updates.cell, updates.units)
        if self._policy.learn:
            self._policy.learn(by_price, updates)
        if self._policy.refit is not average:
            self._policy.refit(self._state)  # type: ignore[arg-type]  # only `curve` needs a table's rows


def _best(scores: Floats, allowed: Bools | None) -> Ints:
    """The position of each run's highest allowed score; the first, on a tie."""
    if allowed is not None:
        scores = np.where(allowed, np.maximum(scores, -1e300), -np.inf)
    if scores.shape[1] == 2:  # as in the paper, where `argmax` would take much of the time
        return (scores[:, 1] > scores[:, 0]).astype(np.int64)
    return np.asarray(scores.argmax(axis=1))
