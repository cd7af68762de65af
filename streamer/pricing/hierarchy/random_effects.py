"""Empirical Bayes for one coefficient, in a nested random-effects model (see docs/internals/model.md).

    shop ~ default prior,  category ~ N(shop, c),  product ~ N(category, p),  row ~ N(product + segment, r)

Gaussians are in information form: arrays whose first axis is (precision, precision * mean), and whose last is
the rows or their groups. Independent evidence adds up, and passing it up or down a level is the same step,
`spread`.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.base.linalg import some
from streamer.pricing.model.coefficients import Normal


class VarianceGrid:
    """The values that a variance may take, as shares of `Hyperprior.variance`, and the likeliest of them."""

    def __init__(self, shares: Floats, usual: float) -> None:
        self.shares, self.usual = shares, usual
        self.log_prior: Floats = -(np.log(shares / usual) ** 2) / 2


CATEGORIES = VarianceGrid(np.array([1, 0.4, 0.15, 0.04, 0.01]), 0.4)
# Partitions exchange a sum for each of these, so changing them changes a stored format.
PRODUCTS = VarianceGrid(np.array([1, 0.5, 0.25, 0.125, 0.0625]), 0.25)
SEGMENTS = VarianceGrid(np.array([0.5, 0.2, 0.08, 0.03, 0.01]), 0.08)


class Hyperprior(NamedTuple):
    mean: float
    shop_variance: float
    variance: float  # the unit of the grids

    @classmethod
    def of(cls, default: Normal, diversity: float) -> "Hyperprior":
        """With the usual variances, and no evidence, a product then has the default prior."""
        variance = diversity * default.variance
        return cls(default.mean, default.variance - (CATEGORIES.usual + PRODUCTS.usual) * variance, variance)


class Rows(NamedTuple):
    """One partition's bandit rows. Products, categories and segments are numbered from 0."""

    evidence: Floats  # each row's own likelihood of the coefficient
    product: Ints
    segment: Ints  # -1 for none
    category_of_product: Ints


class Sums(NamedTuple):
    """All that other partitions need to know of some products. Partitions' sums add up."""

    by_category: Floats  # (3, PRODUCTS.shares, categories): the evidence, and its log marginal likelihood
    by_segment: Floats  # (2, segments): the evidence on the segment's own effect


class Priors(NamedTuple):
    rows: Floats  # each from the other rows' evidence alone
    products: Floats  # the posterior of each product's coefficient
    categories: Floats  # the prior of a new product in each
    new_category: Floats  # the same in a category that has no products yet
    segment_effects: Floats
    row_variance: float


def spread(gaussian: Floats, variance: Floats | float) -> Floats:
    """Convolve with N(0, variance): what evidence on one level says about the next."""
    return np.asarray(gaussian / (1 + variance * gaussian[0]))


def shift(gaussian: Floats, by: Floats | float) -> Floats:
    shifted = gaussian.copy()
    shifted[1] += by * gaussian[0]
    return shifted


def pool(default: Hyperprior, rows: Rows, others: Sums) -> tuple[Priors, Sums]:
    """The priors, given the sums of the other partitions; and this partition's own sums."""
    effects = np.zeros(others.by_segment.shape[1])
    priors, by_category = _pool_nested(default, rows, others.by_category, effects)
    if not len(effects):
        return priors, Sums(by_category, others.by_segment)
    # A segment's effect cuts across products. One round of backfitting estimates it from the residuals.
    precision, information = priors.products.take(rows.product, axis=1)
    residuals = shift(spread(rows.evidence, priors.row_variance), -information / precision)
    segmented = rows.segment >= 0
    by_segment = _sum_by(rows.segment[segmented], residuals[:, segmented], len(effects))
    effects = _segment_effects(default, by_segment + others.by_segment)
    priors, by_category = _pool_nested(default, rows, others.by_category, effects)
    return priors, Sums(by_category, by_segment)


def _pool_nested(default: Hyperprior, rows: Rows, others: Floats, effects: Floats) -> tuple[Priors, Floats]:
    category = rows.category_of_product
    from_rows, row_variance = rows.evidence, default.variance * SEGMENTS.usual
    if has_segments := some(segmented := rows.segment >= 0):
        effect = np.concatenate([effects, [0.0]]).take(rows.segment)
        evidence = shift(rows.evidence, -effect)
        row_variance = _row_variance(default, rows, evidence)
        row_variances = np.where(segmented, row_variance, 0.0)
        from_rows = spread(evidence, row_variances)

    products = _sum_by(rows.product, from_rows, len(category))
    own = _sum_by(category, _on_grid(products, default.variance * PRODUCTS.shares), others.shape[-1])
    by_category = own + others
    likeliest, category_variance = _likeliest_variances(default, by_category)
    product_variance = default.variance * PRODUCTS.shares[likeliest]
    categories = by_category[:2, likeliest]
    from_categories = spread(categories, category_variance)

    # On the way down, each group's own evidence is taken out of what it is told.
    shop = _shop_prior(default) + _sum(from_categories)
    categories = categories + spread(shop[:, None] - from_categories, category_variance)
    from_products = spread(products, product_variance)
    products = products + spread(categories.take(category, axis=1) - from_products, product_variance)
    for_rows = products.take(rows.product, axis=1) - from_rows
    priors = Priors(
        shift(spread(for_rows, row_variances), effect) if has_segments else for_rows,
        products,
        spread(categories, product_variance),
        spread(shop, category_variance + product_variance),
        effects,
        row_variance,
    )
    return priors, own


def _likeliest_variances(default: Hyperprior, by_category: Floats) -> tuple[int, float]:
    """The variance within categories, as an index into its grid, and the variance between them."""
    between = default.variance * CATEGORIES.shares
    shop = _sum(_on_grid(by_category[:2], between))
    about_default = _log_marginal_likelihood(shift(shop, -default.mean), default.shop_variance)
    at_default = default.mean * (shop[1] - default.mean * shop[0] / 2)
    within = _sum(by_category[2]) + PRODUCTS.log_prior
    score = within[:, None] + shop[2] + about_default + at_default + CATEGORIES.log_prior
    product, category = divmod(int(score.argmax()), len(between))
    return product, float(between[category])


def _row_variance(default: Hyperprior, rows: Rows, evidence: Floats) -> float:
    """How far a product's segments differ, beyond the segments' own effects."""
    segmented, variances = rows.segment >= 0, default.variance * SEGMENTS.shares
    about_default = _on_grid(shift(evidence[:, segmented], -default.mean), variances)
    products = _sum_by(rows.product[segmented], about_default, len(rows.category_of_product))
    score = products[2] + _log_marginal_likelihood(products, default.variance)
    return float(variances[(_sum(score) + SEGMENTS.log_prior).argmax()])


def _segment_effects(default: Hyperprior, by_segment: Floats) -> Floats:
    """Posterior means. What all segments have in common belongs to the products, and is taken out."""
    precision, information = _sum(by_segment)
    centred = shift(by_segment, -information / (precision + 1e-12))
    variances = default.variance * SEGMENTS.shares
    score = _sum(_on_grid(centred, variances)[2]) + SEGMENTS.log_prior
    return np.asarray(centred[1] / (centred[0] + 1 / variances[score.argmax()]))


def _shop_prior(default: Hyperprior) -> Floats:
    precision = 1 / default.shop_variance
    return np.array([precision, precision * default.mean])


def _on_grid(gaussian: Floats, variances: Floats) -> Floats:
    """`spread` by each variance, in a new axis before the last. The log marginal likelihood comes third."""
    each, variances = gaussian[..., None, :], variances[:, None]
    scale = 1 + variances * each[0]
    on_grid = np.empty((3, *scale.shape))
    np.divide(each, scale, out=on_grid[:2])
    # In place, since with many products to allocate an array takes longer than to fill it.
    fit = np.multiply(variances, each[1] ** 2, out=on_grid[2])
    fit /= scale
    fit -= np.log(scale, out=scale)
    fit /= 2
    return on_grid


def _log_marginal_likelihood(gaussian: Floats, variance: float) -> Floats:
    """Of the evidence if the coefficient is N(0, variance), relative to that if it is 0."""
    return np.asarray(_on_grid(gaussian[:2], np.array([variance]))[2, ..., 0, :])


def _sum(values: Floats) -> Floats:
    """Over the last axis, in order. NumPy's pairwise sum along it would round otherwise."""
    return np.asarray(np.add.reduce(values.T.copy()).T)


def _sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    sums = np.empty((math.prod(values.shape[:-1]), groups))
    for at, amounts in enumerate(values.reshape(len(sums), len(group))):
        sums[at] = np.bincount(group, amounts, groups)
    return sums.reshape(*values.shape[:-1], groups)
