"""An account's latest decision, and what keeps the policy from making its next."""

from msgspec import Struct

from streamer.pricing.rules.given_price_guards import held_price
from streamer.pricing.rules.product_rules import Menu, Rules

# The reasons of decisions that come of a command or of new settings.
PINNED, UNPINNED, PAUSED, RULES_CHANGED = REASONS = "pinned", "unpinned", "paused", "rules_changed"
HELD = "held"  # by a protection
NOT_BY_POLICY = ("override", HELD, PINNED, UNPINNED, PAUSED)


class Latest(Struct, frozen=True, gc=False):
    id: str
    time: float
    price: float | None  # on a shelf, the one that still stands if the decision named none
    cost: float
    reason: str  # empty if the decision is from before this was kept
    numeric: int = 0  # these three as in its cost event
    prices: Menu | None = None
    costs: Menu | None = None


class Move(Struct, frozen=True, gc=False):
    """The last change of an account's price. No decision depends on it."""

    price: float
    before: float | None  # None if no earlier price is known, or it was the same
    time: float


class Hold(Struct, array_like=True, gc=False):
    """Stored by position."""

    price: float | None  # to keep during a pause, and to go back to after a pin
    pin: float | None = None
    paused: bool = False
    returning: bool = False  # a pinned price has gone out, and none since

    def impose(
        self, rules: Rules, menu: Menu, cost: float | Menu
    ) -> tuple[float | None, str | None, str | None]:
        """The next decision's price, reason and guard. With no price, the decision is the policy's."""
        if self.pin is not None:
            self.returning = True
            return self.pin, PINNED, None
        last = self.price or rules.current_price
        price, guard = None, None
        if self.paused or (self.returning and last):
            price, guard = held_price(rules, menu, cost, last)
        reason = UNPINNED if self.returning else PAUSED if price else None
        self.price, self.returning = price or self.price, False
        return price, reason, guard
