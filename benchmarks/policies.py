"""Regret studies: `python benchmarks/policies.py STUDY`. Every figure is seeded, and none is a timing."""

import argparse
import math
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from streamer.lab.market import Change, Cost, Market
from streamer.lab.market_file import read_market
from streamer.lab.market_generator import FAMILIES, generate
from streamer.lab.simulation import simulate
from streamer.pricing.base.bandit_io import Outcomes, Quotes
from streamer.pricing.policies.curve import change_point
from streamer.pricing.tracing.traced import forget_traces

QUOTES = Market(
    (10.0, 12.0, 14.0, 16.0, 18.0),
    (0.62, 0.5, 0.36, 0.23, 0.12),
    "bernoulli",
    30_000,
    Cost("uniform", (3, 9.9)),
)
_PRICES = (6.0, 7.0, 8.0, 9.0, 10.0, 12.0)
GROCER = Market(
    _PRICES, tuple(40 * (p / 6) ** -2.6 for p in _PRICES), "negative-binomial", 730, Cost("uniform", (2, 5.9))
)
_QUIET_QUOTES = replace(QUOTES, demand=tuple(d / 2 for d in QUOTES.demand), steps_per_day=300)
STEADY = {"quotes": QUOTES, "grocer, two years": GROCER}
# The policy was developed on seeds below 100, and the regret interval adjusted on seeds below 3000.
FIRST_SEED = 3000
BASELINE = "markup:1.5"


def mean(values):
    return f"{values.mean():,.1f} ± {values.std(ddof=1) / math.sqrt(len(values)):,.1f}"


def files(arguments):
    """Market files: the mean and the worst regret."""
    for path in arguments.markets:
        regret = simulate(read_market(path), "curve", arguments.runs).regret
        print(f"{path.stem:18} {mean(regret)}, worst {regret.max():,.0f}", flush=True)


def paper(arguments):
    """The paper's markets, with Bernoulli sales and independent costs."""
    for name, revenue, cost in (
        ("discrete cost", (0.6, 0.4), Cost("choice", (1, 2, 3, 4))),
        ("continuous cost", (0.6, 0.4), Cost("uniform", (0, 4))),
        ("an inferior price", (0.4, 0.6), Cost("uniform", (0, 4))),
    ):
        market = paper_market(revenue, cost)
        for policy in ("curve", "ucb-like"):
            print(f"{name:18} {policy:9}", mean(simulate(market, policy, arguments.runs).regret), flush=True)


@contextmanager
def with_constant(module, name, value):
    with mock.patch.object(module, name, value):
        forget_traces()
        yield
    forget_traces()


def paper_market(revenue, cost):
    """A sale brings a revenue of 1 at either price, so the most units are a seventh at the top price."""
    demand = tuple(np.divide(revenue, (4, 7)))
    return _PaperMarket((4.0, 7.0), demand, "bernoulli", 30_000, cost, max_units=1 / 7)


class _PaperMarket(Market):
    def _sell(self, demand, rng):
        return (rng.random((len(demand), 1)) < demand * self.prices) / np.array(self.prices)


def generated(arguments):
    """Regret against `thompson`, and how often the regret estimate's interval holds the truth."""
    ratios, held = {family: [] for family in FAMILIES}, {}
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        market = generate(seed)
        results = {
            p: simulate(market, p, arguments.runs, seed, baseline=BASELINE) for p in ("curve", "thompson")
        }
        ratio = results["curve"].regret.mean() / results["thompson"].regret.mean()
        ratios[FAMILIES[seed % len(FAMILIES)]].append(math.log(ratio))
        results["ucb-like"] = simulate(market, "ucb-like", arguments.runs, seed)
        results["a bad fixed price"] = simulate(market, f"fixed:{_bad_price(market, seed)}", 1, seed)
        for policy, result in results.items():
            held.setdefault(policy, []).append(_held(result.regret, result.estimates[:, :3], result))
        curve, baseline = results["curve"], simulate(market, BASELINE, arguments.runs, seed)
        uplift = _held(baseline.regret - curve.regret, curve.estimates[:, 3:], curve)
        held.setdefault("uplift under curve", []).append(uplift)
    for family, logs in [*ratios.items(), ("all", np.concatenate(list(ratios.values())))]:
        print(f"{family:18} {math.exp(np.mean(logs)):.2f} of thompson's regret")
    for policy, shares in held.items():
        inside, low, high, _ = np.mean(shares, axis=0)
        error = np.median(np.array(shares)[:, 3])
        print(f"{policy:18} held {inside:.0%}; truth below {low:.0%}, above {high:.0%}; error {error:.0%}")


def _held(truth, estimates, result):
    """The shares of runs with the truth inside, below and above the interval, and the median error."""
    estimate, lower, upper = estimates.T
    slack = 1e-9 * result.best_profit
    low, high = (truth < lower - slack).mean(), (truth > upper + slack).mean()
    return 1 - low - high, low, high, np.median(np.abs(estimate - truth) / (np.abs(truth) + slack))


def _bad_price(market, seed):
    """Any of the worse half of the menu."""
    profit = np.multiply(market.demand, np.subtract(market.prices, np.mean(market.cost.values)))
    return market.prices[np.random.default_rng(seed).choice(profit.argsort()[: len(profit) // 2])]


def drift(arguments):
    """Regret after the elasticity changes at the midpoint, with demand held at one price."""
    runs = arguments.runs
    for name, market in STEADY.items():
        half, x = market.horizon // 2, np.log(market.prices)
        slope = np.polyfit(x, np.log(market.demand), 1)[0]
        for factor in (0.5, 2):
            for held, pivot in (("lowest", x[0]), ("middle", x.mean())):
                demand = tuple(market.demand * np.exp((factor - 1) * slope * (x - pivot)))
                changed = replace(market, changes=(Change(half, demand),))
                after = _second_half(simulate(changed, "curve", runs))
                restarted = simulate(replace(market, demand=demand, horizon=half), "curve", runs).regret
                stale = _second_half(_never_forgetting(changed, runs // 4))
                print(
                    f"{name:18} x{factor:<4}{held:7} {mean(after)}; restarted {mean(restarted)} "
                    f"({after.mean() / restarted.mean():.2f} times); never forgetting {mean(stale)}",
                    flush=True,
                )


def traffic(arguments):
    """What moving traffic costs, and what watching for change costs when there is none."""
    for name, market in (("quotes at half its demand", _QUIET_QUOTES), ("grocer, two years", GROCER)):
        runs, doubling = arguments.runs, (Change(market.horizon // 2, level=2),)
        doubled = simulate(replace(market, changes=doubling), "curve", runs)
        weekly = replace(market, weekdays=(0.8, 0.7, 0.8, 0.9, 1.1, 1.5, 1.2))
        print(name)
        print("  steady                     ", mean(simulate(market, "curve", runs).regret))
        print("  steady, never forgetting   ", mean(_never_forgetting(market, runs).regret))
        print("  doubled, per unit of traffic", mean(doubled.regret - _second_half(doubled) / 2))
        print("  following the weekday      ", mean(simulate(weekly, "curve", runs).regret), flush=True)


def _second_half(result):
    return result.regret - result.curves[:, len(result.steps) // 2 - 1]


def _never_forgetting(market, runs):
    """`curve` with no odds on change."""
    with with_constant(change_point, "HAZARD", 0.0):
        return simulate(market, "curve", runs)


def warm(arguments):
    """A year of the grocer, after a year of history."""
    market = replace(GROCER, horizon=365)
    print(f"{'no history':32}", mean(simulate(market, "curve", arguments.runs).regret))
    for name, confounding in (("prices set at random", 0), ("prices raised on busy days", 0.8)):
        result = simulate(market, "curve", arguments.runs, warm=_history(market, confounding))
        print(f"{name:32}", mean(result.regret))


def _history(market, confounding):
    """Log traffic has a standard deviation of 0.4, and this correlation with the price's rank."""

    def teach(bandit):
        rng, row = np.random.default_rng(2), np.repeat(np.arange(len(bandit)), 365)
        busy, whim = rng.standard_normal((2, len(row)))
        lean = confounding * busy + math.sqrt(1 - confounding**2) * whim
        position = lean.argsort().argsort() * len(market.prices) // len(row)
        price, index = np.take(market.prices, position), np.arange(len(row))
        units = rng.poisson(np.take(market.demand, position) * np.exp(0.4 * busy - 0.08)).astype(float)
        cost, time = market.cost.draw(row, rng), (index % 365 - 365) * 86_400.0
        outcomes = Outcomes.first(row, price, cost, index * 0, units)._replace(after=index + 1, quote=index)
        bandit.run(Quotes(row, cost, time, index.astype(np.uint64), price, {}, {}), outcomes)

    return teach


def main():
    studies = {study.__name__: study for study in (files, paper, generated, drift, traffic, warm)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("markets", nargs="*", type=Path, help="for `files`")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--count", type=int, default=200, help="of generated markets")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments = parser.parse_args()
    studies[arguments.study](arguments)


if __name__ == "__main__":
    main()
