"""The part of each account that the compiled join reads and writes."""

from functools import lru_cache
from math import sqrt

from streamer.compiled.records import Byte, Int32, Record
from streamer.core.base.catalog import Terms
from streamer.core.detectors.amounts import UsualAmounts
from streamer.core.state.latest_decisions import LatestRow
from streamer.pricing.rules.product_rules import Rules

REPORTED, SALES_ONLY, SHELF = range(3)
_FEEDBACK = {"reported": REPORTED, "sales-only": SALES_ONLY, "shelf": SHELF}

ANY_CATEGORY = -1  # where the settings give one, and events have no say. No `hash` is -1

_LOWEST_COST, _HIGHEST_COST, _BISECTIONS = 1e-3, 1e7, 12


class AccountRow(Record):
    usual: UsualAmounts
    latest: LatestRow
    decisions: int
    newest_stay: int  # the key of the last window on its shelf
    # The rest is not stored.
    salt: int  # the bits from which, with its id, a decision gets its randomness
    last_found: int  # the key of the stay that a late till sale last went to
    quoted_in: int  # the last part of a batch in which it had a quote
    feed: Int32  # the number of its segment's sales feed; 0, the partition's, if it has no segment
    window: float  # this and all that follow are `FROM_SETTINGS`
    period: float
    remember: float
    tax: float
    feedback: Byte
    starts_when_published: bool
    notes_discounts: bool
    has_menu: bool  # or a range
    has_context: bool
    category: int  # the one that its events name, as in `EventRow`, or `ANY_CATEGORY`
    free_up_to: float  # at any cost above 0 and up to this, the policy is free to name a price, and will

    def follow(self, terms: Terms, has_hold: bool) -> None:
        rules = terms.rules
        self.window, self.period, self.remember, self.tax = (
            terms.window,
            terms.period,
            terms.remember,
            rules.tax,
        )
        self.feedback = _FEEDBACK[terms.feedback]
        self.starts_when_published = terms.takes_effect == "published"
        self.notes_discounts = "discounts" not in terms.protections_off
        self.has_menu = bool(rules.prices or rules.has_range)
        is_free = not (has_hold or terms.holdout or rules.mode == "shadow")
        self.free_up_to = _quotable_cost(rules) if is_free else 0.0


_FIELDS = list(AccountRow.layout)
FROM_SETTINGS = _FIELDS[_FIELDS.index("window") :]  # the fields that `Registry.update_table` writes


@lru_cache(maxsize=4096)
def _quotable_cost(rules: Rules) -> float:
    """Nearly the highest at which `can_quote` holds, as it then does at all lower ones above 0."""
    if rules.can_quote(rules.prices, _HIGHEST_COST):
        return _HIGHEST_COST
    low, high, found = _LOWEST_COST, _HIGHEST_COST, 0.0
    for _ in range(_BISECTIONS):
        if rules.can_quote(rules.prices, middle := sqrt(low * high)):
            low = found = middle
        else:
            high = middle
    return found
