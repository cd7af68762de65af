"""The second pass over a batch: with the bandit's prices, it completes the windows and makes the bookings."""

from collections.abc import Sequence
from math import nan

import numpy as np

from streamer import compiled
from streamer.compiled.records import Component
from streamer.core.events.types import Decision
from streamer.core.join.bandit_input import QuotedEvents, outcomes_of, quotes_of
from streamer.core.join.batch import NO_CELL, Batch
from streamer.core.join.bookkeeping import Bookkeeper
from streamer.core.join.decisions import Decisions
from streamer.core.join.holdout import Holdout
from streamer.core.join.result import ARRAYS, Result, joined
from streamer.core.registry import Registry
from streamer.core.state.latest_decisions import REASON_CODES
from streamer.core.state.windows import NO_QUOTE
from streamer.pricing.base.bandit_io import HELD_OUT_CUSTOMER, NO_CHOICES, Choices
from streamer.pricing.hierarchy.pooled_batches import Job, run_pooled


class Settlement(Component):
    batch: Batch

    def __init__(self, batch: Batch, registry: Registry, holdout: Holdout) -> None:
        self.batch, self._registry, self._bookkeeper = (
            batch,
            registry,
            Bookkeeper(batch, registry.rows, holdout),
        )
        self._earlier: list[Result] = []  # of the parts that had to be priced before the rest was matched
        self._decided = 0  # in those parts

    def begin(self) -> None:
        self._earlier, self._decided = [], 0

    def job(self) -> Job | None:
        """What the batch's current part leaves for `run_pooled` to do, if anything. `finish` follows it."""
        batch, registry = self.batch, self._registry
        self._quoted = QuotedEvents(batch, registry.rules)
        if not (batch.quote_count or batch.outcome_count):
            return None
        quotes, facts = quotes_of(batch, self._quoted), batch.facts
        chosen = facts.prices(quotes) if facts else None
        if facts and facts.journalled is not None:
            chosen = facts.journalled[self._decided :]
            if batch.repeats:
                chosen = np.delete(chosen, [repeat.position for repeat in batch.repeats])
        changes = batch.trait_changes
        return Job(
            registry.bandit,
            registry.hierarchy,
            quotes,
            outcomes_of(batch),
            changes,
            chosen,
            batch.rule_changes,
        )

    def price_so_far(self) -> None:
        """For the rare event that cannot be matched without a price from its own batch."""
        job = self.job()
        self._earlier.append(self._finish_part(run_pooled([job])[0] if job else None, decisions=True))
        self._decided += len(self._earlier[-1].rows)
        self.batch.start_part()

    def finish(self, choices: Choices | None, decisions: bool) -> Result:
        parts = [*self._earlier, self._finish_part(choices, decisions)]
        self.batch.end()
        return joined(parts) if len(parts) > 1 else parts[0]

    def _finish_part(self, choices: Choices | None, decisions: bool) -> Result:
        batch, quoted, choices = self.batch, self._quoted, choices or NO_CHOICES
        made: Sequence[Decision] = []
        if batch.quote_count:
            self._complete_quotes(choices)
            _name_reasons(batch, choices)
            self._note_latest(choices)
            if decisions:
                made = Decisions(batch, quoted, choices)
                batch.tally.reasons.update(choices.reason)
                batch.tally.guards.update(choices.guard)
        result = Result(
            decisions=made,
            rejected=batch.rejected,
            tally=batch.tally,
            touched=np.append(quoted.rows, batch.outcomes.numpy["row"][: batch.outcome_count]),
            bookings=self._bookkeeper.book(choices.guard),
            forgotten=batch.forgotten,
            events=batch.events.events,
            accounts=self._registry.rows,
            rules=quoted.rules,
            reasons=choices.reason,
            guards=choices.guard,
            event_indexes=quoted.indexes,
            rows=quoted.rows,
            costs=choices.cost,
            chosen=choices.price,
            suggested=choices.suggested,
            imposed=quoted.quotes["imposed"].copy(),
        )
        self._fill_windows()
        if batch.repeats:
            self._add_repeats(result, decisions)
        return result

    def _complete_quotes(self, choices: Choices) -> None:
        """Give each quote the price and the cost of its window."""
        quoted, quotes = self._quoted, self._quoted.quotes
        quotes["chosen"], quotes["chosen_token"], quotes["cost"] = choices.price, choices.token, choices.cost
        self._take_from_sources()
        for at, costs in quoted.tiers.items():
            if quotes["source"][at] != at:  # the old price stands, and has its own tier
                by_price = dict(zip(quoted.menus.get(at) or quoted.rules[at].prices, costs, strict=True))
                quotes["cost"][at] = by_price.get(quotes["price"][at], quotes["cost"][at])

    @compiled.method
    def _take_from_sources(self) -> None:
        for index in range(self.batch.quote_count):
            quote = self.batch.quotes[index]
            if quote.source != NO_QUOTE:
                source = self.batch.quotes[quote.source]
                quote.price, quote.token, quote.quoted_cost = source.chosen, source.chosen_token, source.cost

    def _note_latest(self, choices: Choices) -> None:
        """Call it once the quotes have their windows' prices and costs."""
        batch, quoted, quotes = self.batch, self._quoted, self._quoted.quotes
        quotes["is_shown"], quotes["numeric"] = True, quoted.numeric
        quotes["reason"] = np.frombuffer(bytes(map(REASON_CODES.__getitem__, choices.reason)), np.uint8)
        for at in (batch.accounts.numpy["latest"]["moved_to"][quoted.rows] == 0).nonzero()[0].tolist():
            batch.quotes[at].first_price = quoted.rules[at].current_price or 0.0
        rows, ids = quoted.rows, quoted.names.id
        menus = {at: (quoted.menus.get(at), quoted.tiers.get(at)) for at in (*quoted.menus, *quoted.tiers)}
        if hidden := [each.quote for each in batch.enrolments if each.priced_by == HELD_OUT_CUSTOMER]:
            quotes["is_shown"][hidden] = False
            shown = quotes["is_shown"].nonzero()[0]
            rows, ids = rows[shown], ids[shown]
            menus = {index: menus[at] for index, at in enumerate(shown.tolist()) if at in menus}
        self._registry.latest_texts.note(rows, ids, menus)
        self._fill_latest()

    @compiled.method
    def _fill_latest(self) -> None:
        for index in range(self.batch.quote_count):
            quote = self.batch.quotes[index]
            if quote.is_shown:
                latest = self.batch.accounts[quote.row].latest
                if quote.chosen == quote.chosen:
                    latest.note_price(quote.chosen, quote.time, quote.reason, quote.first_price)
                price = quote.price if quote.priced else nan
                latest.note_decision(quote.time, price, quote.cost, quote.reason, quote.numeric)

    @compiled.method
    def _fill_windows(self) -> None:
        store = self.batch.store
        for index in range(self.batch.quote_count):
            quote = self.batch.quotes[index]
            window = store.find(quote.key)
            if window is None or window.is_repeat_view:  # it has been forgotten already
                continue
            store.price.set(window, quote.price)
            store.cost.set(window, quote.cost)
            window.token = quote.token
            window.awaits_price, window.has_assignment = False, quote.cell != NO_CELL
            if quote.cell != NO_CELL:
                assigned = store.assignment(window)
                assigned.cell, assigned.weight = quote.cell, quote.weight
            if window.on_shelf:
                stay = store.stay(window)
                stay.quoted_cost, stay.quote = quote.quoted_cost, NO_QUOTE

    def _add_repeats(self, result: Result, decisions: bool) -> None:
        batch, store = self.batch, self.batch.store
        result.decisions = made = list(result.decisions)
        result.reasons, result.guards = list(result.reasons), list(result.guards)
        for each in batch.repeats:
            if each.source != NO_QUOTE:
                first = batch.quotes[each.source]
                each.price = first.price
                if (window := store.find(each.key)) and window.is_repeat_view and window.awaits_price:
                    store.price.set(window, first.price)
                    window.token, window.awaits_price = 0, False
                    if first.cell != NO_CELL:
                        assigned, window.has_assignment = store.assignment(window), True
                        assigned.cell, assigned.weight = first.cell, first.weight
            result.rules.insert(each.position, each.rules)
            result.reasons.insert(each.position, each.reason)
            result.guards.insert(each.position, None)
            if decisions:
                made.insert(each.position, each.decision())
                batch.tally.reasons[each.reason] += 1
        before = [each.position - earlier for earlier, each in enumerate(batch.repeats)]
        rows = [(each.index, each.row, each.cost, each.price, each.price, np.nan) for each in batch.repeats]
        for name, values in zip(ARRAYS, zip(*rows, strict=True), strict=True):
            setattr(result, name, np.insert(getattr(result, name), before, values))


def _name_reasons(batch: Batch, choices: Choices) -> None:
    for index, (reason, guard) in batch.controlled.items():
        if choices.reason[index] == "unprofitable":
            continue
        choices.guard[index] = guard or choices.guard[index]
        if choices.reason[index] not in ("shadow", "holdout"):  # these tell who chose the price
            choices.reason[index] = reason
