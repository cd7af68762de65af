"""What each special rule of `curve` is worth: the share of the best profit lost, with it and without it.

Each rule is switched off through its constant, in the kind of market that it is there for.
"""

import argparse
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial

import numpy as np

from benchmarks.policies import paper_market, with_constant
from streamer.lab.comparison import mean_and_error
from streamer.lab.market import Change, Cost, Market
from streamer.lab.shops.shipped import chain, long_tail
from streamer.lab.shops.simulation import simulate_shop
from streamer.lab.simulation import simulate
from streamer.lab.valuations import OTHERS
from streamer.pricing.hierarchy import random_effects
from streamer.pricing.model import refit_schedule, roughness
from streamer.pricing.policies.curve import (
    change_point,
    dispersion,
    level_filter,
    priors,
    sampling,
    seasonality,
)

PRICES = (6.0, 7.0, 8.0, 9.0, 10.0, 12.0)


def elastic(elasticity):
    return tuple(40 * (price / 6) ** -elasticity for price in PRICES)


GROCER = Market(PRICES, elastic(2.6), "negative-binomial", 365, Cost("uniform", (2, 5.9)))
_WALK = np.exp(np.cumsum(0.1 * np.random.default_rng(1).standard_normal(365)))
_FREAK = (1.0,) * 40 + (1000.0,) + (1.0,) * 324


class _FreakOrder(Market):
    """One day sells a thousand times as much, which nobody could have priced for."""

    def stretches(self, runs, seed):
        for stretch in super().stretches(runs, seed):
            yield stretch._replace(units=stretch.units * np.float32(_FREAK)[:, None])


MARKETS = {
    "grocer": GROCER,
    "wandering traffic": replace(GROCER, level=tuple(_WALK)),
    "two years of weekends": replace(
        GROCER, noise="poisson", horizon=730, weekdays=(0.7, 0.7, 0.7, 0.8, 1.1, 1.7, 1.3)
    ),
    "elasticity halves": replace(GROCER, changes=(Change(180, elastic(1.3)),)),
    "one freak order": _FreakOrder(**vars(GROCER)),
    "a cliff": replace(GROCER, demand=(40, 38, 37, 36, 4, 3)),
    "sells only when cheap": Market(
        PRICES, (0.03, 0.025, 0, 0, 0, 0), "bernoulli", 6000, Cost("choice", (5.6,))
    ),
    "the paper's first": paper_market((0.6, 0.4), Cost("choice", (1, 2, 3, 4))),
    "two humps": OTHERS["two humps, upper best"],
}
SHOPS = {"long-tail": long_tail, "chain, 40 days": partial(chain, days=40)}

# The rule, where it matters, and the values that switch it off.
RULES = [
    ("Narrow draws", "grocer", [(sampling, "TEMPERATURE", 1.0)]),
    ("Upper confidence bonus", "two humps", [(sampling, "OPTIMISM", 0.0)]),
    ("Discrepancy in the bonus", "two humps", [(sampling, "DISCREPANCY", 0.0)]),
    ("Retrying a neglected price", "the paper's first", [(sampling, "NEGLIGIBLE_SHARE", 0.0)]),
    ("Lower prices until sales come", "sells only when cheap", [(sampling, "PATIENCE", np.inf)]),
    ("Cliffs", "a cliff", [(roughness, "CLIFF_ODDS", 0.0)]),
    ("Outliers", "one freak order", [(dispersion, "OUTLIER", 1e12)]),
    ("Weekdays", "two years of weekends", [(seasonality, "CHANCE", 1e12)]),
    ("A wandering level", "wandering traffic", [(level_filter, "VARIANCES", 0 * level_filter.VARIANCES)]),
    ("Change points", "elasticity halves", [(change_point, "HAZARD", 0.0)]),
    (
        "Wider draws in a catalog",
        "long-tail",
        [(sampling, "WHEN_SHARING", 0.0), (sampling, "WHEN_ALL_ARE_NEW", 0.0)],
    ),
    ("Smoother curves in a catalog", "long-tail", [(priors, "OWN_SALES", 1e-9)]),
    ("Daily refits", "long-tail", [(refit_schedule, "YOUNG", 0)]),
    (
        "Segments' own effects",
        "chain, 40 days",
        [(random_effects, "_segment_effects", lambda _, sums: np.zeros(sums.shape[1]))],
    ),
]


def losses(case, arguments):
    """In percent, by run. The seeds are not those on which the policy was developed."""
    if case in MARKETS:
        result = simulate(MARKETS[case], "curve", arguments.runs, seed=1000)
        return 100 * result.regret / result.best_profit
    shops = {seed: SHOPS[case](seed) for seed in range(1000, 1000 + arguments.shops)}
    return np.array([100 * shop.lost(simulate_shop(shop, {}, seed).price) for seed, shop in shops.items()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="of each market")
    parser.add_argument("--shops", type=int, default=8, help="seeds of each shop")
    parser.add_argument("--only", default="", help="the rules whose names hold this text")
    arguments = parser.parse_args()
    with_all = cache(partial(losses, arguments=arguments))
    for rule, case, switches in (each for each in RULES if arguments.only in each[0]):
        usual = with_all(case)
        with ExitStack() as patches:
            for switch in switches:
                patches.enter_context(with_constant(*switch))
            without = losses(case, arguments)
        gain = "{:+.2f} ± {:.2f}".format(*mean_and_error(without - usual))
        print(
            f"{rule:32}{case:24} with {usual.mean():5.2f}%, without {without.mean():5.2f}% ({gain})",
            flush=True,
        )


if __name__ == "__main__":
    main()
