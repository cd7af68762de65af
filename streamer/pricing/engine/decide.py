"""Makes a wave's decisions, and records them for the guards and the regret estimate."""

import numpy as np

from streamer.pricing.base.bandit_io import (
    BY_POLICY,
    HELD_OUT_CUSTOMER,
    SHADOW,
    Bools,
    Choices,
    Floats,
    Ints,
    Menu,
    Quotes,
    RaggedRows,
)
from streamer.pricing.base.linalg import every, some, some_in_row
from streamer.pricing.base.table import MenuRows, accumulate, in_parts
from streamer.pricing.engine import propensity
from streamer.pricing.engine.batch_plan import BatchPlan
from streamer.pricing.engine.candidates import (
    ArmAllocation,
    Candidates,
    RangeBounds,
)
from streamer.pricing.engine.draw import Draw, Drawing
from streamer.pricing.engine.ladder import nearest_arms
from streamer.pricing.policies.policy import average
from streamer.pricing.regret import decision_stats
from streamer.pricing.rules import guards
from streamer.pricing.rules.range_candidates import baseline_price
from streamer.pricing.store import decision_token
from streamer.pricing.store.products import PolicyTable, Products

_REASONS = np.array(["earn", "explore", "unprofitable", "override", "shadow", "holdout"], object)
_UNPROFITABLE, _OVERRIDE, _SHADOW, _HOLDOUT = 2, 3, 4, 5
_NO_OUTCOMES = np.zeros(1, np.int64)
_GUARDS = np.array(guards.NAMES, object)
# Quotes are drawn in parts whose draws stay in the processor's cache. That also bounds the rounds of a chain.
_AT_ONCE = 2048


class Decisions:
    """The answers to one batch of quotes, filled in wave by wave."""

    def __init__(
        self,
        products: Products,
        quotes: Quotes,
        allocation: ArmAllocation,
        plan: BatchPlan,
        chosen: Floats | None,
    ) -> None:
        self._products, self._quotes, self._allocation, self._plan = products, quotes, allocation, plan
        self._chosen, self._drawing = chosen, Drawing(products, quotes, allocation, plan, chosen)
        count = len(quotes.row)
        self.price, self.cost, self._suggested, self._probability, self._profit = np.empty((5, count))
        self.token, self._reason, self._guard, self._sizes = np.empty((4, count), np.int64)
        self._propensities: list[tuple[Ints, Floats]] = []
        self._candidates: list[Menu | None] = [None] * count
        self._withheld: list[float | None] = [None] * count

    def prepare(self, index: Ints) -> None:
        """Make the arm changes and the refits that open a wave."""
        products, due = self._products, index[self._plan.due.take(index)]
        if not len(due):
            return
        rows = self._quotes.row.take(due)
        if self._allocation.changes or self._allocation.coefficients:
            for quote, row in zip(due.tolist(), rows.tolist(), strict=True):
                products.apply(row, self._allocation.changes.get(quote, ()))
                if quote in self._allocation.coefficients:
                    products.add_coefficients(row, self._allocation.coefficients[quote])
        for table, part in products.by_table(rows):
            products.refit(table, rows[part])
        products.arrays["stage"][rows] = self._plan.stage.take(due)

    def decide(self, table: PolicyTable, index: Ints) -> list[decision_stats.Entries]:
        kinds = [index]
        if self._allocation.in_range is not None:
            in_range = self._allocation.in_range.take(index)
            kinds = [index[in_range], index[~in_range]]
        return [self._decide(table, part) for kind in kinds for part in in_parts(kind, _AT_ONCE)]

    def _decide(self, table: PolicyTable, index: Ints) -> decision_stats.Entries:
        quotes, counters, draw = self._quotes, self._products.arrays, self._drawing.draw(table, index)
        row, overridden = quotes.row.take(index), self._allocation.overridden.take(index)
        candidates, offer, propensities, price = draw.candidates, draw.offer, draw.propensities, draw.price
        policy, state = candidates.policy, candidates.state
        verdict, bounds = candidates.verdict, candidates.bounds
        priced, (position, cell, _) = draw.quotable | overridden, draw.sample
        exploring, guard = propensity.reasons(policy, state, offer, verdict, propensities, draw.sample)
        self._suggested[index] = draw.pick
        self._reason[index] = np.where(verdict.unprofitable, _UNPROFITABLE, exploring)
        if bounds is None:
            self._sizes[index] = candidates.rules["menu_size"][:, 0]
        else:
            guard = _binding_guard(table, candidates, bounds, position, exploring)
            self._list_candidates(index, candidates)
        self._guard[index] = guard
        self._propensities.append((index, propensities.mixed))

        mean_cost = quotes.cost.take(index)
        any_override, on_menu = some(overridden), None
        by_baseline = None if quotes.priced_by is None else quotes.priced_by.take(index) != BY_POLICY
        if by_baseline is not None:
            self._put_baseline(index, draw)
            guard = self._guard.take(index)
        if any_override or self._chosen is not None or by_baseline is not None:
            priced = price == price
            matches = candidates.listed & (candidates.price == price[:, None])
            cell, on_menu = cell - position + matches.argmax(axis=1), some_in_row(matches)
        arm, probability = candidates.arms.take(cell), propensities.mixed.take(cell)
        cost = candidates.net_cost.take(cell) if candidates.cost.shape[1] > 1 else mean_cost
        if on_menu is not None:
            cost = np.where(on_menu, cost, mean_cost)
            if bounds is not None:
                arm = nearest_arms(bounds.arm_prices, price[:, None])[:, 0] * priced
            elif any_override:
                arm = np.where(overridden, self._allocation.override_arm.take(index), arm)
        if by_baseline is not None:
            probability[by_baseline] = 1
            if bounds is None:  # off the menu, the baseline's price has an arm of its own
                own_arm = table.arrays["price"].take(state.table_rows, axis=0) == price[:, None]
                arm = np.where(by_baseline, own_arm.argmax(axis=1), arm)
        if any_override:
            probability[overridden] = 1
            self._reason[index[overridden]], self._guard[index[overridden]] = _OVERRIDE, 0
        if not every(priced):
            cost, probability = np.where(priced, cost, mean_cost), np.where(priced, probability, 1.0)
        context = None if quotes.context is None else quotes.context.take(index, axis=0)
        at_arm = MenuRows(table, state.table_rows, arm[:, None])
        demand = policy.expected_demand(
            at_arm, price[:, None], cost[:, None] * candidates.rules["gross"], context
        )[:, 0]
        if policy.refit is average and not every(demand > 0):
            # With no prior, a demand of 0 is no estimate until the policy has been fitted to an outcome.
            unfitted = self._plan.stage.take(index) == policy.stage(_NO_OUTCOMES, _NO_OUTCOMES)
            demand = np.where(unfitted & (demand == 0), np.nan, demand)
        self.price[index], self.cost[index] = price, cost
        gross = candidates.rules["gross"][:, 0]
        self._probability[index], self._profit[index] = probability, demand * (price / gross - cost)
        cost, mean_cost = cost * gross, mean_cost * gross

        # A decision that the step or the interval dictated, or that had no profitable price, had no choice.
        scored = priced & ~verdict.unprofitable & ((guard < guards.INTERVAL) | overridden)
        baseline_arm, baseline, baseline_margin = _baseline(table, candidates, mean_cost, priced)
        flags = overridden * decision_token.OVERRIDDEN + scored * decision_token.SCORED
        if policy.forced:
            imposed = overridden if by_baseline is None else overridden | by_baseline
            flags += (policy.forced(state, offer) & ~imposed) * decision_token.FORCED
        time = quotes.time.take(index)
        self.token[index] = decision_token.issue(
            arm, baseline_arm, flags, time, counters["poolings"].take(row)
        )
        _count_offered(table, candidates, mean_cost, scored)
        entries = decision_stats.Entries(
            decision_stats.order(index + 1, -1),
            state.table_rows,
            arm,
            price,
            cost,
            mean_cost,
            np.ones(len(index)),
            scored,
            baseline_arm,
            baseline,
            baseline_margin,
            np.ones(len(index))
            if context is None
            else policy.context_effect(table.arrays, state.table_rows, context),
        )
        if not every(priced):
            entries = decision_stats.Entries(*(column[priced] for column in entries))
            row, time = row[priced], time[priced]
        price = entries.price
        if quotes.priced_by is not None:
            aside = quotes.priced_by.take(index[priced]) == HELD_OUT_CUSTOMER
            np.add.at(counters["asked"], row[aside], 1)
            row, price, time = row[~aside], price[~aside], time[~aside]
        self._record_prices(row, price, time)
        return entries

    def _put_baseline(self, index: Ints, draw: Draw) -> None:
        """Report the baseline's pick in place of the policy's, for the quotes that it prices."""
        if draw.baseline is None or self._quotes.priced_by is None:
            return
        priced_by = self._quotes.priced_by.take(index)
        by_baseline = priced_by != BY_POLICY
        for quote, pick in zip(index[by_baseline].tolist(), draw.pick[by_baseline].tolist(), strict=True):
            self._withheld[quote] = pick if pick == pick else None
        self._suggested[index[by_baseline]] = draw.baseline.price[by_baseline]
        quotable = by_baseline & draw.quotable
        self._guard[index[quotable]] = draw.baseline.guard[quotable]
        self._reason[index[quotable]] = np.where(priced_by[quotable] == SHADOW, _SHADOW, _HOLDOUT)

    def _list_candidates(self, index: Ints, candidates: Candidates) -> None:
        sizes = self._sizes[index] = candidates.listed.sum(axis=1)
        for quote, prices, size in zip(
            index.tolist(), candidates.price.tolist(), sizes.tolist(), strict=True
        ):
            self._candidates[quote] = tuple(prices[:size])

    def _record_prices(self, row: Ints, price: Floats, time: Floats) -> None:
        counters = self._products.arrays
        np.add.at(counters["asked"], row, 1)
        last = counters["last_price"].take(row)
        if len(row) > 1:
            last[1:] = np.where(row[1:] == row[:-1], price[:-1], last[1:])
        changed = price != last
        # Where a row is repeated, numpy keeps the last value assigned.
        counters["changed_at"][row[changed]] = time[changed]
        counters["last_price"][row] = price

    def choices(self) -> Choices:
        return Choices(
            self.price,
            self.cost,
            self.token,
            self._suggested,
            self._probability,
            self._all_propensities(),
            self._profit,
            _REASONS.take(self._reason).tolist(),
            _GUARDS.take(self._guard).tolist(),
            self._candidates,
            self._withheld,
        )

    def _all_propensities(self) -> RaggedRows:
        for quote, menu in self._quotes.menus.items():
            self._sizes[quote] = len(menu)
        widest = self._sizes.max()
        propensities = np.zeros((len(self._sizes), widest))
        for index, part in self._propensities:
            propensities[index, : part.shape[1]] = part[:, :widest]
        return RaggedRows(propensities, self._sizes)


def _binding_guard(
    table: PolicyTable, candidates: Candidates, bounds: RangeBounds, position: Ints, exploring: Bools
) -> Ints:
    """Within a range, a guard binds if it sets the end that the policy picked, and not as a trial."""
    lowest, highest = position == 0, position == candidates.listed.sum(axis=1) - 1
    low_guard, high_guard = bounds.low_guard[:, 0], bounds.high_guard[:, 0]
    if not table.policy.explores:
        rules, price = candidates.rules[:, 0], candidates.price[np.arange(len(position)), position]
        wanted = np.where(rules["fixed_price"] > 0, 1, candidates.cost[:, 0]) * rules["argument"]
        rounded = bounds.within.ticks.nearest(wanted[:, None])[:, 0]
        lowest &= np.maximum(wanted, rounded) < price
        highest &= np.minimum(wanted, rounded) > price
    guard = np.maximum(low_guard * lowest, high_guard * highest) * (~exploring | (lowest & highest))
    return np.where(candidates.verdict.unprofitable, high_guard, guard)


def _count_offered(table: PolicyTable, candidates: Candidates, mean_cost: Floats, scored: Bools) -> None:
    np.add.at(table.arrays["scored"], candidates.state.table_rows[scored], 1.0)
    if candidates.bounds is not None:
        np.add.at(table.arrays["ranged"], candidates.state.table_rows[scored], 1.0)
        within, _, _, arm_prices = candidates.bounds
        ends = nearest_arms(arm_prices, np.hstack([within.low, within.high]))
        low, high = np.take_along_axis(arm_prices, ends, axis=1).T[:, :, None]
        at, arm = ((low <= arm_prices) & (arm_prices <= high) & scored[:, None]).nonzero()
        accumulate(table.arrays["offered"], candidates.state.table_rows.take(at) * table.width + arm, 1.0)
        return
    barred_by = candidates.verdict.barred_by
    offered = (
        candidates.listed & (barred_by != guards.FLOOR) & (barred_by != guards.CEILING) & scored[:, None]
    )
    cells = candidates.state.cells[offered]
    accumulate(table.arrays["offered"], cells, 1.0)
    if candidates.cost.shape[1] > 1:
        accumulate(table.arrays["surcharge"], cells, (candidates.cost - mean_cost[:, None])[offered])


def _baseline(
    table: PolicyTable, candidates: Candidates, cost: Floats, priced: Bools
) -> tuple[Ints, Floats, Floats]:
    """The arm that the baseline would have chosen (-1 for none), its price, and its margin there."""
    fixed, markup = candidates.rules["baseline_price"], candidates.rules["baseline_markup"]
    if not (some(fixed) or some(markup)):
        return np.full(len(cost), -1), cost, cost
    if candidates.bounds is not None:
        within, _, _, arm_prices = candidates.bounds
        price = baseline_price(within, candidates.rules, candidates.cost)
        compared = priced & (within.quotable & (fixed + markup > 0))[:, 0]
        return np.where(compared, nearest_arms(arm_prices, price)[:, 0], -1), price[:, 0], price[:, 0] - cost
    # Like the policies of the same names, a baseline keeps to the floor, the ceiling and the margin.
    allowed = guards.judge(candidates.rules, candidates.price, candidates.cost, candidates.listed).allowed
    distance = np.where(allowed, np.abs(candidates.price - (fixed + markup * candidates.cost)), np.inf)
    nearest = np.arange(len(cost)), distance.argmin(axis=1)
    arm = np.where(allowed.any(axis=1), candidates.arms[nearest], -1)
    margin = (candidates.price - candidates.cost)[nearest]
    own = guards.judge(candidates.rules, fixed, cost[:, None], fixed > 0)
    off_menu = ~own.unprofitable & ~(candidates.listed & (candidates.price == fixed)).any(axis=1)
    own_arm = (table.arrays["price"].take(candidates.state.table_rows, axis=0) == fixed).argmax(axis=1)
    arm, margin = np.where(off_menu, own_arm, arm), np.where(off_menu, fixed[:, 0] - cost, margin)
    price = np.where(off_menu, fixed[:, 0], candidates.price[nearest])
    return np.where(priced & ((fixed + markup)[:, 0] > 0), arm, -1), price, margin
