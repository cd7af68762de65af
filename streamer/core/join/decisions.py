"""The decisions of a batch, kept as columns until they are asked for."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat
from operator import attrgetter, eq
from typing import Any, overload

import msgspec
import numpy as np
from msgspec import Raw
from msgspec.structs import replace

from streamer.core.events.datetimes import datetimes_of
from streamer.core.events.texts import as_they_came
from streamer.core.events.types import NUMERIC_ID, NUMERIC_PRODUCT, NUMERIC_SEGMENT, Decision
from streamer.core.join.bandit_input import QuotedEvents
from streamer.core.join.batch import Batch
from streamer.pricing.base.bandit_io import Bools, Choices, Floats
from streamer.pricing.rules.product_rules import Menu

AT_A_TIME = 1000  # decisions, few enough to stay in the processor's cache while they are used

_POLICY, _PRICES = attrgetter("policy"), attrgetter("prices")
_json = msgspec.json.Encoder()


class Decisions(Sequence[Decision]):
    """A `Decision` is twenty objects, which are costly to keep. So each reading makes its own."""

    def __init__(self, batch: Batch, quoted: QuotedEvents, choices: Choices) -> None:
        self._choices, self._rules, self._numeric = choices, quoted.rules, quoted.numeric
        self._ids, self._products, self._segments = (
            quoted.names.id,
            quoted.names.product,
            quoted.names.segment,
        )
        self._menus, self._tiers, self._times = quoted.menus, quoted.tiers, quoted.events["time"].copy()
        self._by_policy = ~np.isnan(choices.price) & np.isnan(quoted.quotes["imposed"])
        self._by_policy &= np.isnan(quoted.events["price"])
        self._by_baseline = {each.quote for each in batch.enrolments if each.priced_by}

    def __len__(self) -> int:
        return len(self._times)

    def __iter__(self) -> Iterator[Decision]:
        return chain.from_iterable(map(self._made, self._chunks()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and all(map(eq, self, other))

    def __repr__(self) -> str:
        return repr(list(self))

    @overload
    def __getitem__(self, index: int) -> Decision: ...

    @overload
    def __getitem__(self, index: slice) -> list[Decision]: ...

    def __getitem__(self, index: int | slice) -> Decision | list[Decision]:
        if isinstance(index, slice):
            return self._made(index)
        at = range(len(self))[index]
        return self._made(slice(at, at + 1))[0]

    def as_json_lines(self) -> bytes:
        """Formatting numbers is most of the work, so each menu of the settings is formatted only once."""
        distinct = dict(zip(map(id, self._rules), self._rules, strict=True))
        formatted = None
        # A baseline's decision is worked out from its menu, and one within a range has none in the settings.
        if not self._by_baseline and all(map(_PRICES, distinct.values())):
            formatted = {key: Raw(_json.encode(rules.prices)) for key, rules in distinct.items()}
        return b"".join(_json.encode_lines(self._made(rows, formatted)) for rows in self._chunks())

    def _chunks(self) -> Iterator[slice]:
        return (slice(start, start + AT_A_TIME) for start in range(0, len(self), AT_A_TIME))

    def _made(self, rows: slice, formatted: Mapping[int, Raw] | None = None) -> list[Decision]:
        """`formatted` has what is to stand in for a menu, by the `id` of its rules."""
        choices, quotes, rules, numeric = (
            self._choices,
            range(len(self))[rows],
            self._rules[rows],
            self._numeric[rows],
        )
        prices, by_policy = choices.price[rows], self._by_policy[rows]
        priced = prices == prices
        menus: list[Any] = list(map(formatted.get, map(id, rules)) if formatted else map(_PRICES, rules))
        if not (formatted or all(menus)):
            menus = [
                menu or found or None for menu, found in zip(menus, choices.candidates[rows], strict=True)
            ]
        chances: list[list[float] | None] = list(choices.propensities[rows])
        for at in (~by_policy).nonzero()[0].tolist():
            chances[at] = None
        decisions = list(
            map(
                Decision,
                as_they_came(self._ids[rows], numeric & NUMERIC_ID),
                as_they_came(self._products[rows], numeric & NUMERIC_PRODUCT),
                choices.cost[rows].tolist(),
                _or_none(prices, priced),
                np.where(priced, choices.probability[rows], 1.0).tolist(),
                map(_POLICY, rules),
                choices.reason[rows],
                _or_none(choices.expected_profit[rows], priced),
                datetimes_of(self._times[rows]),
                map(self._menus.get, quotes, menus) if self._menus else menus,
                chances,
                choices.guard[rows],
                _or_none(choices.suggested[rows], ~by_policy),
                map(self._tiers.get, quotes) if self._tiers else repeat(None),
                as_they_came(self._segments[rows], numeric & NUMERIC_SEGMENT),
            )
        )
        for quote in self._by_baseline.intersection(quotes) if self._by_baseline else ():
            at = quotes.index(quote)
            decisions[at] = _by_baseline(decisions[at], choices.withheld[quote], choices.candidates[quote])
        return decisions


def json_lines(decisions: Sequence[Decision]) -> bytes:
    return decisions.as_json_lines() if isinstance(decisions, Decisions) else _json.encode_lines(decisions)


def _or_none(figures: Floats, wanted: Bools) -> Sequence[float | None]:
    """None in place of each that is not wanted, or is NaN."""
    wanted = wanted & (figures == figures)
    if not (count := np.count_nonzero(wanted)):
        return [None] * len(figures)
    found: list[Any] = (figures if count == len(figures) else np.where(wanted, figures, None)).tolist()  # type: ignore[call-overload]
    return found


def _by_baseline(decision: Decision, suggested: float | None, candidates: Menu | None) -> Decision:
    """Once its unit has been drawn, the baseline's price is certain."""
    prices, price = decision.prices or (), decision.price
    if candidates and price is not None and price not in prices:
        prices = tuple(sorted((*prices, price)))
    chances = [float(each == price) for each in prices] if price in prices else None
    return replace(decision, prices=prices or None, probabilities=chances, suggested=suggested)
