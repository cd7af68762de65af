"""The settings that shape decisions. They are journalled, so a restore or an audit has those of the day."""

import dataclasses
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Literal

from msgspec import Meta, Struct, field, structs

from streamer.errors import InputError
from streamer.pricing.rules.product_rules import Rules

DAY = 86_400.0

FeedbackMode = Literal["reported", "sales-only", "shelf"]
HoldoutUnit = Literal["period", "product", "category", "segment", "customer"]
PROTECTIONS = ("voids", "discounts", "costs", "amounts", "bursts", "zeros", "silence")
Count = Annotated[int, Meta(ge=1)]


class Terms(Struct, frozen=True, cache_hash=True, gc=False):
    """How one product is priced and how its outcomes come back. Durations are seconds."""

    rules: Rules = field(default_factory=Rules)
    feedback: FeedbackMode = "reported"
    window: float = 1800.0
    period: float = DAY
    remember: float = 30 * DAY
    wait: float = 1800.0
    takes_effect: Literal["published", "event"] = "published"
    category: str = ""
    # Where an event may yet name the category: the fields of these terms and rules that it must not change.
    own: tuple[str, ...] = ()
    sharing: bool = True
    holdout: float = 0.0  # the share that the baseline prices
    holdout_by: HoldoutUnit = "period"
    holdout_period: float = 7 * DAY
    sticky: float = DAY  # how long a customer keeps a price
    protections_off: tuple[str, ...] = ()  # of `PROTECTIONS`

    def check(self) -> None:
        """Raise `InputError`, naming the setting, if these terms are impossible."""
        self.rules.check()
        if self.holdout and not self.rules.baseline:
            raise InputError('holdout needs the rule that it stays on. Set a baseline, such as "markup:1.5".')
        if self.holdout and self.holdout_by == "customer" and self.feedback == "shelf":
            raise InputError('holdout_by is "customer", but a shelf shows everyone one price. Use "period".')


class Limits(Struct, frozen=True):
    """What one partition may hold, so that its memory stays bounded."""

    products: Count = 1_000_000  # counting each once per segment
    remembered: Count = 1_250_000  # decisions, and as many sale ids
    waiting_sales: Count = 100_000
    segments: Count = 2_000  # distinct names
    categories: Count = 2_000  # distinct names, of those that come with events


class Catalog(Struct, frozen=True):
    defaults: Terms = field(default_factory=Terms)
    products: dict[str, Terms] = {}
    limits: Limits = field(default_factory=Limits)
    seed: int = 0
    categories: dict[str, Terms] = {}  # by `category_key`
    # Kept beside `products`, so that products which differ in nothing else share one `Terms`.
    current_prices: dict[str, float] = {}

    def terms(self, product: str, category: str = "") -> Terms:
        """`category` is the one that the product's events name. One given in the settings wins."""
        terms = self.products.get(product, self.defaults)
        if category and not terms.category:
            terms = _in_category(terms, category, self.categories.get(category_key(category)))
        price = self.current_prices.get(product)
        return terms if price is None else _at_price(terms, price)

    def context_names(self) -> set[str]:
        """Every name that is read from some product's context."""
        every = (self.defaults, *self.categories.values(), *self.products.values())
        return {name for terms in every for name in terms.rules.context}

    def split(self, parts: int, partition_for: Callable[[str, int], int]) -> list["Catalog"]:
        """One catalog per partition, each with the products that live there."""
        shares: list[dict[str, Terms]] = [{} for _ in range(parts)]
        for name, terms in self.products.items():
            shares[partition_for(name, parts)][name] = terms
        prices = self.current_prices
        return [
            structs.replace(
                self, products=share, current_prices={name: prices[name] for name in share if name in prices}
            )
            for share in shares
        ]


@lru_cache(maxsize=4096)
def category_key(name: str) -> str:
    """A category's settings hold however its name is cased, spaced or accented in Unicode."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=4096)
def _at_price(terms: Terms, price: float) -> Terms:
    return structs.replace(terms, rules=dataclasses.replace(terms.rules, current_price=price))


@lru_cache(maxsize=4096)
def _in_category(terms: Terms, name: str, category: Terms | None) -> Terms:
    """A product's own settings over its category's, or its own alone if the two contradict each other."""
    if category is not None:
        own = {key: getattr(terms, key) for key in terms.own if key in Terms.__struct_fields__}
        own_rules = {key: getattr(terms.rules, key) for key in terms.own if key not in own}
        rules = dataclasses.replace(category.rules, **own_rules)
        with suppress(InputError):
            rules.check()
            return structs.replace(category, rules=rules, **own)
    return structs.replace(terms, category=name)
