"""What would another policy have earned? A figure with its interval, or the reason why there is none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamer.core.base.catalog import Catalog
from streamer.pricing import policies
from streamer.pricing.base.bandit_io import Bools, Floats
from streamer.pricing.rules.product_rules import MAX_MENU
from streamer.replay.evaluation.disk_arrays import blocks, both, copy_of, distinct, full, mask, without
from streamer.replay.evaluation.doubly_robust import Estimate, doubly_robust
from streamer.replay.evaluation.logged_data import Logged, Picks
from streamer.replay.evaluation.target_policy import TargetPolicy
from streamer.replay.evaluation.untried_price_bounds import profit_bounds
from streamer.replay.files.history import Progress

RULES = ("fixed", "markup")
LEAST_SAMPLE = 10
# A learner tries every price at first, which a log that had settled no longer offered.
MOST_MODELLED = 0.05
MOST_BOUNDED = 0.5  # with more decisions only bounded, a total would be a guess
ROUNDING = 0.02  # how far off a probability written as 0.33 may be


@dataclass(frozen=True)
class Part:
    """Some of the decisions, and what the policy would have earned in them."""

    decisions: int
    happened: float  # their profit as it was
    profit: float | None  # None where there are only bounds
    lower: float
    upper: float


@dataclass(frozen=True)
class Verdict:
    profit: float | None = None
    lower: float | None = None  # of the 95% interval
    upper: float | None = None
    effective_sample_size: float | None = None
    approximate: bool = False
    reason: str | None = None  # why there is no figure
    note: str | None = None
    judged: Part | None = None  # these two where its price had a chance in only some decisions
    bounded: Part | None = None


class _Unanswerable(Exception):
    pass


def compare(
    log: Logged, names: Sequence[str], catalog: Catalog, progress: Progress = lambda doing, done: None
) -> dict[str, Verdict]:
    """Each policy runs under the guards in `catalog`, on the log's menus, and does not `explore`."""
    verdicts: dict[str, Verdict] = {}
    for name in dict.fromkeys(names):
        progress("Comparing policies", len(verdicts) + 1)
        learns = policies.parse(name)[0].name not in RULES
        try:
            verdicts[name] = _judge(log, name, learns, catalog)
        except _Unanswerable as why:
            verdicts[name] = Verdict(approximate=learns, reason=str(why))
    return verdicts


def _judge(log: Logged, name: str, learns: bool, catalog: Catalog) -> Verdict:
    if not log.chosen.any():
        raise _Unanswerable(
            "Prices were not randomised, as far as the log says: no decision has a probability. "
            "If they were, give a file's probability column, or --randomised."
        )
    if (size := max(map(len, log.menus))) > MAX_MENU:
        raise _Unanswerable(f"A product has {size:,} different prices, and a menu holds at most {MAX_MENU}.")
    if fixed := policies.fixed_price(name):
        listed = np.array([fixed in menu for menu in log.menus])
        on_offer = mask(lambda menu, price: listed[menu] | (price == fixed), log.menu, log.price)
        if not on_offer.any(where=log.chosen):
            raise _Unanswerable(f"{fixed:g} had no chance: it was not on offer in {_where(log, log.chosen)}.")

    target = TargetPolicy(log, catalog, name)
    picks = log.picks(target.of_learner() if learns else target.of_rule())
    priced, nowhere = without(log.chosen, mask(np.isnan, picks.price)), full(len(log), False, bool)
    moved = both(priced, mask(lambda price: price != fixed, picks.price)) if fixed else nowhere
    if moved.sum() == priced.sum():
        raise _Unanswerable("Its price had no chance: the guards rule it out in every decision.")
    unseen = both(priced, mask(lambda chance: chance == 0, picks.chance))
    may_model = learns and unseen.sum() <= MOST_MODELLED * priced.sum()
    modelled, bounded = (unseen, nowhere) if may_model else (nowhere, unseen)

    judgeable = picks._replace(price=copy_of(picks.price))
    judgeable.price[bounded] = np.nan
    estimate = doubly_robust(log, judgeable)
    is_thin = bounded.sum() > MOST_BOUNDED * priced.sum()
    if (is_thin and estimate.effective_sample_size < LEAST_SAMPLE) or (bounded.any() and _is_certain(log)):
        raise _Unanswerable(_no_chance(log, bounded))
    _check_weights(judgeable, estimate, without(priced, bounded))
    notes = [
        f"Guards moved it to the nearest allowed price in {_where(log, moved)}." * bool(moved.any()),
        f"The model alone speaks for {_where(log, modelled)}." * bool(modelled.any()),
    ]
    profit, half_width = float(estimate.scores.sum()) + log.unattributed, estimate.half_width
    verdict = Verdict(
        profit, profit - half_width, profit + half_width, estimate.effective_sample_size, learns
    )
    if not bounded.any():
        return replace(verdict, note=" ".join(filter(None, notes)) or None)

    least, most = profit_bounds(log, picks, bounded, _max_units(log, catalog))
    rest = _part(log, bounded, None, least, most)
    within = _total(estimate.scores, log.chosen)
    judged = _part(log, without(log.chosen, bounded), within, within - half_width, within + half_width)
    verdict = replace(verdict, judged=judged, bounded=rest)
    if is_thin:
        reason = f"{_no_chance(log, bounded)} {_parts_told(judged, rest)}"
        return replace(verdict, profit=None, lower=None, upper=None, reason=reason)
    notes.append(
        f"Its price had no chance in {_where(log, bounded)}. They would have earned from {least:,.2f} to "
        f"{most:,.2f}, which the interval includes."
    )
    return replace(
        verdict,
        profit=profit + min(max(rest.happened, least), most),
        lower=profit - half_width + least,
        upper=profit + half_width + most,
        note=" ".join(filter(None, notes)),
    )


def _part(log: Logged, rows: Bools, profit: float | None, lower: float, upper: float) -> Part:
    return Part(int(rows.sum()), _total(log.profit, rows), profit, lower, upper)


def _total(values: Floats, rows: Bools) -> float:
    return sum(float(values[within][rows[within]].sum()) for within in blocks(len(rows)))


def _max_units(log: Logged, catalog: Catalog) -> Floats:
    return np.array([catalog.terms(name, log.categories.get(name, "")).rules.max_units for name in log.names])


def _is_certain(log: Logged) -> bool:
    return bool(mask(lambda probability: probability == 1, log.probability).all(where=log.chosen))


def _no_chance(log: Logged, rows: Bools) -> str:
    cause = "Prices were not randomised. " if _is_certain(log) else ""
    return (
        f"{cause}Its price had no chance in {_where(log, rows)}. "
        "A log made with `explore` above 0 gives a chance to every price that the guards allowed, "
        "but `max_step` and `min_interval` allow only those near the last one charged."
    )


def _parts_told(judged: Part, rest: Part) -> str:
    return (
        f"In the other {judged.decisions:,} it would have earned {judged.profit:,.2f} "
        f"({judged.lower:,.2f} to {judged.upper:,.2f}), against {judged.happened:,.2f} as it happened. "
        f"In the rest, from {rest.lower:,.2f} to {rest.upper:,.2f}, against {rest.happened:,.2f}."
    )


def _check_weights(picks: Picks, estimate: Estimate, priced: Bools) -> None:
    if estimate.effective_sample_size < LEAST_SAMPLE:
        raise _Unanswerable(
            f"The log charged its prices too seldom: the effective sample size is "
            f"{estimate.effective_sample_size:.1f}, and an interval needs {LEAST_SAMPLE}."
        )
    # A file gives only the chance of the price charged. If the other always had one, weights average 1.
    if mask(np.isnan, picks.chance).any(where=priced):
        weights, count = estimate.weights, priced.sum()
        spread = np.sqrt(max(0.0, weights @ weights - weights.sum()))
        if abs(weights.sum() - count) > max(4 * spread, ROUNDING * count):
            raise _Unanswerable(
                f"By their probabilities, the rows at its prices stand for {weights.sum() / count:.0%} of "
                "the decisions, not all. Its price had no chance in some, or the probabilities are wrong."
            )


def _where(log: Logged, rows: Bools) -> str:
    products = distinct((block.product[rows[within]] for within, block in log.blocks()), np.int64)
    count = f"{rows.sum():,} of {log.chosen.sum():,} decisions"
    if len(log.names) == 1:
        return count
    others = f" and {len(products) - 1:,} more" if len(products) > 1 else ""
    return f"{count} ({log.names[products[0]]!r}{others})" if len(products) else count
