"""Finds the standing shelf prices that a change of settings or of controls has made wrong."""

from dataclasses import replace

from streamer.core.events.types import NUMERIC_ID, Cost, Event, Reprice
from streamer.core.shop import Shop
from streamer.core.state.books import Account
from streamer.core.state.current_price import Latest
from streamer.pricing.rules.given_price_guards import forbidden_by, outside_range
from streamer.pricing.rules.product_rules import Menu, Rules

ID_PREFIX = "reprice-"


class PriceReview:
    """Make one before the change, and ask for its `events` after it, with no batch in between."""

    def __init__(self, shop: Shop) -> None:
        self._shop = shop
        self._rules = [account.terms.rules for account in shop.rows]
        self._pins = [account.hold and account.hold.pin for account in shop.rows]

    def events(self, now: float) -> list[Event]:
        """One for each price that must be decided anew, at its last known cost."""
        events: list[Event] = []
        for account, rules, pin in zip(self._shop.rows, self._rules, self._pins, strict=True):
            terms, hold = account.terms, account.hold
            new_pin = hold and hold.pin
            if terms.feedback != "shelf" or (new_pin == pin and (pin or terms.rules is rules)):
                continue
            if (latest := account.latest) is None:
                continue
            if not (new_pin or latest.prices or terms.rules.prices or terms.rules.has_range):
                continue
            if new_pin or (hold and hold.returning):
                events.append(Reprice(self._cost(account, latest, now)))
            elif guard := _newly_forbidden_by(account, latest, rules):
                events.append(Reprice(self._cost(account, latest, now), guard))
        return events

    def _cost(self, account: Account, latest: Latest, now: float) -> Cost:
        time = now if account.terms.takes_effect == "published" else self._shop.clock.time
        newest = account.table[account.row].newest_stay
        return Cost(
            account.name,
            max(time, self._shop.shelves.stay(newest).starts) if newest else time,
            f"{ID_PREFIX}{int(now * 1000)}-{account.row}-{account.decisions}",
            _menu_and_cost(account.terms.rules, latest)[1],
            prices=latest.prices,
            numeric=latest.numeric & ~NUMERIC_ID,
            segment=account.segment,
        )


def _newly_forbidden_by(account: Account, latest: Latest, old: Rules) -> str | None:
    """A price that the old rules let stand outside a limit, as when it walks into its range, may stay."""
    price, new = latest.price, account.terms.rules
    if price is None or latest.reason == "override" or new == old:
        return None
    if guard := forbidden_by(new, *_menu_and_cost(new, latest), price):
        # Where nothing is profitable, the same decision would only be made again.
        was_forbidden = guard == forbidden_by(old, *_menu_and_cost(old, latest), price)
        strict = replace(new, when_unprofitable="no-price")
        return None if was_forbidden and not strict.can_quote(*_menu_and_cost(new, latest)) else guard
    if latest.prices or (account.hold and account.hold.paused):
        return None
    guard = outside_range(new, latest.cost, price)
    return None if guard == outside_range(old, latest.cost, price) else guard


def _menu_and_cost(rules: Rules, latest: Latest) -> tuple[Menu, float | Menu]:
    """Costs by price are of no use once the menu has another length."""
    menu = latest.prices or rules.prices
    return menu, latest.costs if latest.costs and len(latest.costs) == len(menu) else latest.cost
