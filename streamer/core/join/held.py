"""The price that goes out while a protection holds it."""

from streamer.core.events.types import Cost
from streamer.core.join.batch import Batch
from streamer.core.state.attention import DOUBTFUL_COST
from streamer.core.state.books import Account
from streamer.core.state.current_price import HELD
from streamer.pricing.rules.given_price_guards import forbidden_by, held_price


def keep_price(event: Cost, account: Account, cause: str, batch: Batch) -> tuple[float | None, bool]:
    """For the batch's next quote: the price to impose, if any, and whether the decision names a price.

    Floor, ceiling and margin bind as they do in a pause, and at the stated cost, which may yet be right.
    """
    rules, index = account.terms.rules, batch.quote_count
    menu, cost = event.prices or rules.prices, event.cost
    last = account.usual.held or account.regular_price or rules.current_price
    last = last or (latest.price if (latest := account.latest) else None)
    follows_a_rule = rules.policy.startswith(("fixed", "markup")) or rules.mode == "shadow"
    if last is None or (follows_a_rule and cause != DOUBTFUL_COST):
        return None, rules.can_quote(menu, cost)
    if cause == DOUBTFUL_COST and not menu and "margin" in (forbidden_by(rules, menu, cost, last) or ""):
        batch.only_prices[index] = (last,)  # a range would follow a mistyped cost however high
        return None, rules.can_quote((last,), cost)
    price, guard = held_price(rules, menu, cost, last)
    if price is not None:
        batch.controlled[index] = HELD, guard or cause
    return price, price is not None
