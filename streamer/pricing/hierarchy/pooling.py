"""One pooling of a partition's evidence: `random_effects` for each coefficient, with groups found by name."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.categorical import Categorical
from streamer.pricing.base.linalg import some
from streamer.pricing.base.table import Array
from streamer.pricing.hierarchy import random_effects
from streamer.pricing.hierarchy.members import Members, Sharers, Traits
from streamer.pricing.hierarchy.random_effects import Priors, Sums, shift, spread
from streamer.pricing.hierarchy.shared_evidence import CATEGORY_SUMS, SEGMENT_SUMS, SharedEvidence
from streamer.pricing.model import coefficients

__all__ = ["Pooling", "Traits"]


class _Coefficient(NamedTuple):
    priors: Priors
    products: Ints  # sorted
    categories: dict[str, int]
    segments: dict[str, int]


class Pooling:
    """The priors that follow from some rows' evidence and that of the other partitions.

    `evidence` and `priors` are (rows, coefficients, 2), in information form. A prior of zeros is the default.
    """

    def __init__(self, evidence: Array, members: Members, others: SharedEvidence) -> None:
        self.priors: Floats = np.zeros((len(evidence), members.width, 2))
        self._others = others
        self._coefficients: dict[str, _Coefficient] = {}
        self._for_new_products: dict[tuple[Traits, str | None], Floats] = {}
        self._was_pooled = members.has_product
        self.own = SharedEvidence(products=members.sharing_products)
        self.products = self.own.products + others.products
        by_cell, priors = evidence[:, : members.width].reshape(-1, 2), self.priors.reshape(-1, 2)
        for name in sorted({*others.categories, *members.coefficients}):
            sharers, cells = members.sharing(name)
            own = by_cell.take(cells, axis=0)
            if name == "cost" and name not in others.categories and not some(own):
                continue  # as in every shop that has menus
            priors[cells, 0], priors[cells, 1] = self._pool(name, own.T.astype(np.float64, "C"), sharers)

    def has_product(self, products: Ints) -> Bools:
        return np.append(self._was_pooled, False).take(products, mode="clip")

    def prior_of_new_row(self, product: int, traits: Traits, segment: str | None) -> Floats:
        """From the product's other segments if any were pooled, or else from its category."""
        is_new = product >= len(self._was_pooled) or not self._was_pooled[product]
        if is_new and (traits, segment) in self._for_new_products:
            return self._for_new_products[traits, segment]
        priors = [self._prior(name, traits.category, segment, product) for name in traits.coefficients()]
        prior = np.array(priors).reshape(-1, 2)
        if is_new:
            self._for_new_products[traits, segment] = prior
        return prior

    def _prior(self, name: str, category: str, segment: str | None, product: int) -> Floats:
        if name not in self._coefficients:
            return np.zeros(2)
        priors, products, categories, segments = self._coefficients[name]
        at = products.searchsorted(product)
        if at < len(products) and products[at] == product:
            prior = priors.products[:, at]
        else:
            prior = (
                priors.categories[:, categories[category]] if category in categories else priors.new_category
            )
        if segment is None:
            return np.asarray(prior)
        effect = priors.segment_effects[segments[segment]] if segment in segments else 0.0
        return shift(spread(prior, priors.row_variance), effect)

    def _pool(self, name: str, evidence: Floats, sharers: Sharers) -> Floats:
        categories, category, by_category = _joined(
            sharers.category, self._others.categories.get(name, {}), CATEGORY_SUMS
        )
        segments, segment, by_segment = _joined(
            sharers.segment, self._others.segments.get(name, {}), SEGMENT_SUMS
        )
        priors, own = random_effects.pool(
            random_effects.Hyperprior.of(coefficients.default_prior(name), coefficients.diversity(name)),
            random_effects.Rows(evidence, sharers.product, segment, category),
            Sums(by_category.reshape(len(categories), CATEGORY_SUMS // 3, 3).T, by_segment.T),
        )
        self._coefficients[name] = _Coefficient(
            priors._replace(rows=np.empty(0)), sharers.products, categories, segments
        )
        if sums := _by_name(categories, own.by_category.T.reshape(-1, CATEGORY_SUMS)):
            self.own.categories[name] = sums
        if sums := _by_name(segments, own.by_segment.T):
            self.own.segments[name] = sums
        return priors.rows


def _joined(
    groups: Categorical[str | None], others: dict[str, list[float]], length: int
) -> tuple[dict[str, int], Ints, Floats]:
    """A number for each group, here or in `others`; each entry's number; and the sums of `others`."""
    names = sorted({*others, *(name for name in groups.values if name is not None)})
    numbers, nothing = {name: at for at, name in enumerate(names)}, [0.0] * length
    renumbered = np.array([-1 if name is None else numbers[name] for name in groups.values], np.int64)
    sums = np.fromiter(chain.from_iterable(others.get(name) or nothing for name in names), np.float64)
    return numbers, renumbered.take(groups.codes), sums.reshape(-1, length)


def _by_name(numbers: dict[str, int], sums: Floats) -> dict[str, list[float]]:
    return {name: each for name, each in zip(numbers, sums.tolist(), strict=True) if each[0] > 0}
