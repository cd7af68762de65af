"""The doubly robust estimate of what other prices would have earned (Dudík, Langford and Li, 2011).

Each decision is scored with a model's profit for the other price. Where the log happens to have charged that
very price, the model's error is added, divided by the chance of seeing it. Those corrections cancel the
model's bias, however poor the model is.
"""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.replay.evaluation.disk_arrays import ArrayWriter, mask
from streamer.replay.evaluation.logged_data import Logged, Picks
from streamer.replay.evaluation.price_cells import PriceCells

Z = NormalDist().inv_cdf(0.975)
FEW = 10  # a price with fewer outcomes leans on its product's mean
LEAN = 3  # by this many outcomes' worth
SMALL = 30  # an effective sample size


class Estimate(NamedTuple):
    scores: Floats  # one per decision; their sum is the profit
    half_width: float  # of the 95% interval
    weights: Floats  # one over the chance where the log charged the same price, and 0 elsewhere
    effective_sample_size: float


def doubly_robust(log: Logged, picks: Picks) -> Estimate:
    model, all_scores, all_weights = _DemandModel(log), ArrayWriter(float), ArrayWriter(float)
    unknown = mask(lambda price, chance: ~np.isnan(price) & np.isnan(chance), picks.price, picks.chance)
    lacks_chances = unknown.any(where=log.chosen)
    seen = expected = 0.0
    for rows, block in log.blocks():
        price, cost, chance = picks.within(rows)
        priced = block.chosen & ~np.isnan(price)
        same = priced & (price == block.price)
        demand, noise = model.at(block, price, same)
        margin = np.where(priced, price / (1 + block.tax) - cost, 0.0)
        modelled = demand * block.trials * margin
        weights = np.where(same, 1 / block.probability, 0.0)
        corrections = weights * (block.profit - modelled)
        all_scores.append(np.where(block.chosen, modelled + corrections, block.profit))
        all_weights.append(weights)
        rarity = weights**2 if lacks_chances else np.divide(1, chance, out=weights**2, where=chance > 0)
        seen += (corrections**2).sum()
        expected += (rarity * margin**2 * noise * block.trials).sum()

    # Two views of the variance. The errors that were seen understate it when a rare, heavily weighted sale
    # failed to turn up; what the chances lead one to expect misses drift. A small sample takes the larger.
    weights = all_weights.finish()
    size = float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
    variance = (seen + expected + abs(seen - expected) * SMALL / max(size, SMALL)) / 2
    return Estimate(all_scores.finish(), float(np.sqrt(variance)) * _student(max(size - 1, 1)), weights, size)


class _Sums:
    """Over the chosen decisions, for each product or for each cell."""

    def __init__(self, count: int) -> None:
        self.decisions, self.units, self.trials, self.errors = np.zeros((4, count))

    def mean(self, codes: Ints) -> Floats:
        return _ratio(self.units[codes], self.trials[codes])


class _DemandModel:
    def __init__(self, log: Logged) -> None:
        self._cells = PriceCells(log)
        self._in_cell, self._in_product = _Sums(len(self._cells)), _Sums(len(log.names))
        for cell, product, units, trials in self._outcomes(log):
            for sums, codes in ((self._in_cell, cell), (self._in_product, product)):
                np.add.at(sums.decisions, codes, 1.0)
                np.add.at(sums.units, codes, units)
                np.add.at(sums.trials, codes, trials)
        for cell, product, units, trials in self._outcomes(log):
            squared = (units - self._in_cell.mean(cell) * trials) ** 2
            np.add.at(self._in_cell.errors, cell, _ratio(squared, trials))
            np.add.at(
                self._in_product.errors, product, (units - self._in_product.mean(product) * trials) ** 2
            )

    def at(self, block: Logged, price: Floats, same: Bools) -> tuple[Floats, Floats]:
        """The mean and variance of units per trial at `price`, from the outcomes at that price."""
        in_cell, in_product = self._in_cell, self._in_product
        cell, product = self._cells.of(block.group, price), block.product
        overall_noise = _ratio(in_product.errors[product], in_product.trials[product])
        noise = (in_cell.errors[cell] + overall_noise) / in_cell.decisions[cell].clip(min=1)
        if block.counted:
            return in_cell.mean(cell), noise

        # A decision is left out of its own model, or the model would hide the very error to be corrected.
        units, trials = block.units * block.chosen, block.trials * block.chosen
        prior = _ratio(in_product.units[product] - units, in_product.trials[product] - trials)
        lean = np.where(in_cell.decisions[cell] - same < FEW, LEAN, 0)
        others_units, others_trials = in_cell.units[cell] - same * units, in_cell.trials[cell] - same * trials
        return _ratio(others_units + lean * prior, others_trials + lean), noise

    def _outcomes(self, log: Logged) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        for _, block in log.blocks():
            cell, chosen = self._cells.of(block.group, block.price), block.chosen
            yield cell[chosen], block.product[chosen], block.units[chosen], block.trials[chosen]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 1e-12)


def _student(freedom: float) -> float:
    """The 97.5% point of Student's t, by its expansion about the normal."""
    return Z + (Z**3 + Z) / (4 * freedom) + (5 * Z**5 + 16 * Z**3 + 3 * Z) / (96 * freedom**2)
