"""Linear algebra on stacks of small matrices, one per product.

Each product's result is computed on its own, so it does not depend on the others in the stack. Matrices up to
`SMALL` are worked in plain arithmetic, which `tracing` can follow. Larger ones go to BLAS and LAPACK.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.table import Array

SMALL = 16  # rows and columns
_FEW = 16  # products, for which it does not pay to rearrange an array


def some(flags: Array) -> bool:
    """`flags.any()`, at a fifth of its cost on small arrays."""
    return bool(np.count_nonzero(flags))


def every(flags: Array) -> bool:
    return bool(np.count_nonzero(flags) == flags.size)


# NumPy is slow along short rows, so the next few work down the columns of a transposed copy.


def total(by_arm: Floats) -> Floats:
    """The sum over the second axis, which is kept."""
    summed: Floats
    # From eight numbers on, NumPy adds up a row in another order than a column, which rounds otherwise.
    if len(by_arm) > _FEW and by_arm.ndim == 2 and by_arm.shape[1] < 8:
        summed = np.add.reduce(by_arm.T.copy())[:, None]
    else:
        summed = np.add.reduce(by_arm, axis=1, keepdims=True)
    return summed


def last_axis_total(values: Floats) -> Floats:
    return total(values.reshape(-1, values.shape[-1])).reshape(values.shape[:-1])


def highest(by_arm: Floats) -> Floats:
    """A column: the greatest of each row."""
    greatest: Floats = np.maximum.reduce(by_arm.T.copy())[:, None]
    return greatest


def lowest(by_arm: Floats) -> Floats:
    least: Floats = np.minimum.reduce(by_arm.T.copy())[:, None]
    return least


def some_in_row(flags: Bools) -> Bools:
    found: Bools = np.logical_or.reduce(flags.T.copy())
    return found


def side_by_side(*columns: Floats) -> Floats:
    """`numpy.hstack`, at a third of its cost on small arrays."""
    return np.concatenate(columns, axis=1)


def clamp(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """`numpy.clip`, at a third of its cost on small arrays."""
    return np.minimum(np.maximum(values, low), high)


def times(matrix: Floats, vector: Floats) -> Floats:
    if max(matrix.shape[1:]) > SMALL:
        return (matrix @ vector[:, :, None])[:, :, 0]
    return _sum_of_products(transposed(matrix), vector[:, :, None])


def product(left: Floats, *others: Floats) -> Floats:
    """Of matrices, from left to right."""
    for right in others:
        if max(*left.shape[1:], right.shape[2]) > SMALL:
            left = left @ right
        else:
            left = _sum_of_products(transposed(left)[..., None], right[:, :, None])
    return left


def _sum_of_products(left: Floats, right: Floats) -> Floats:
    """Over the second axis. It is not the last in memory, so NumPy adds the terms in their order."""
    if len(left) <= _FEW:
        summed: Floats = np.add.reduce(np.multiply(left, right, order="C"), axis=1)
        return summed
    return np.ascontiguousarray(np.add.reduce(_working_copy(left) * _working_copy(right), axis=1))


def _working_copy(stack: Floats) -> Floats:
    """With the longest axis last in memory."""
    return stack.copy("C" if len(stack) <= _FEW else "F")


def transposed(matrix: Floats) -> Floats:
    return matrix.transpose(0, 2, 1)


def outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]


def diagonal(entries: Floats) -> Floats:
    rows, width = entries.shape
    matrix = np.zeros((rows, width * width), like=entries)
    matrix[:, :: width + 1] = entries
    return matrix.reshape(rows, width, width)


def diagonal_of(matrix: Floats) -> Floats:
    return matrix.diagonal(axis1=1, axis2=2)


@cache
def identity(width: int) -> Floats:
    return np.eye(width)


def square_root(covariance: Floats) -> Floats:
    return cholesky(covariance + 1e-7 * identity(covariance.shape[1]))


def cholesky(matrices: Floats) -> Floats:
    if matrices.shape[1] > SMALL:
        return _or_diagonal(np.linalg.cholesky, matrices)
    left, lower = _working_copy(matrices), np.zeros(matrices.shape, like=matrices)
    with np.errstate(all="ignore"):
        for at in range(matrices.shape[1]):
            column = lower[:, at:, at] = left[:, at:, at] / np.sqrt(left[:, at, at, None])
            left[:, at:, at:] -= outer(column, column)
    if len(failed := _not_positive(diagonal_of(lower))):
        lower[failed] = _or_diagonal(np.linalg.cholesky, matrices[failed])
    return lower


def inverse(matrices: Floats) -> Floats:
    """Of positive definite matrices."""
    if matrices.shape[1] > SMALL:
        return _or_diagonal(np.linalg.inv, matrices)
    inverses, failed = _eliminate(matrices, identity(matrices.shape[1])[None].repeat(len(matrices), axis=0))
    if len(failed):
        inverses[failed] = _or_diagonal(np.linalg.inv, matrices[failed])
    return inverses


def solve(matrices: Floats, vectors: Floats) -> Floats:
    """For positive definite matrices."""
    if matrices.shape[1] > SMALL:
        return _solve_with_pivoting(matrices, vectors)
    solutions, failed = _eliminate(matrices, vectors[:, :, None])
    if len(failed):
        solutions[failed, :, 0] = _solve_with_pivoting(matrices[failed], vectors[failed])
    return solutions[:, :, 0]


def _eliminate(matrices: Floats, right: Floats) -> tuple[Floats, Ints]:
    """Gaussian elimination with no pivoting. Also returns which matrices proved to need it."""
    size, both = matrices.shape[1], _working_copy(np.concatenate([matrices, right], axis=2))
    with np.errstate(all="ignore"):
        for at in range(size):
            row = both[:, at, at + 1 :]
            row /= both[:, at, at, None]
            both[:, at + 1 :, at + 1 :] -= outer(both[:, at + 1 :, at], row)
        solutions = _working_copy(both[:, :, size:])
        for at in range(size - 1, 0, -1):
            solutions[:, :at] -= outer(both[:, :at, at], solutions[:, at])
    return solutions.copy(), _not_positive(diagonal_of(both))


def _not_positive(pivots: Floats) -> Ints:
    return some_in_row(~(pivots > 0)).nonzero()[0]


def _solve_with_pivoting(matrices: Floats, vectors: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0], np.float64)
    except np.linalg.LinAlgError:
        if len(matrices) > 1:
            return np.vstack([*map(_solve_with_pivoting, matrices[:, None], vectors[:, None])])
        return times(_or_diagonal(np.linalg.inv, matrices), vectors)


def _or_diagonal(factorise: Callable[[Floats], Array], matrices: Floats) -> Floats:
    """Absurd data can leave a matrix indefinite by rounding. Its diagonal then stands in for it."""
    try:
        return factorise(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim > 2:
            return np.array([_or_diagonal(factorise, matrix) for matrix in matrices])
        return factorise(np.diag(np.abs(matrices.diagonal()) + 1e-7))
