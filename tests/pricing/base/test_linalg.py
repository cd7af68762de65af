import numpy as np
import pytest

from streamer.pricing.base import linalg
from tests.pricing.driving import plain


def everything(matrices, vectors):
    return [
        linalg.product(matrices, linalg.transposed(matrices)),
        linalg.times(matrices, vectors),
        linalg.inverse(matrices),
        linalg.solve(matrices, vectors),
        linalg.cholesky(matrices),
    ]


@pytest.mark.parametrize("size", [2, 8, linalg.SMALL, linalg.SMALL + 1])
def test_each_result_is_right_and_the_same_alone_as_in_a_stack(size):
    rng = np.random.default_rng(size)
    roots, vectors = rng.standard_normal((40, size, size)), rng.standard_normal((40, size))
    matrices = roots @ roots.mT + np.eye(size)
    found = everything(matrices, vectors)
    inverses = np.linalg.inv(matrices)
    by_vector = [(each @ vectors[:, :, None])[:, :, 0] for each in (matrices, inverses)]
    expected = matrices @ matrices, by_vector[0], inverses, by_vector[1], np.linalg.cholesky(matrices)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-10)
    assert plain(everything(matrices[:1], vectors[:1])) == plain([each[:1] for each in found])


def test_a_matrix_that_is_not_positive_definite_spoils_nothing():
    matrices = np.array([[[0.0, 1], [1, 0]], [[0, 0], [0, 0]], [[4, 0], [0, 1]]])
    _, _, inverses, solutions, roots = found = everything(matrices, np.array([[1.0, 2]] * 3))
    assert all(np.isfinite(each).all() for each in found)
    assert inverses[0].tolist() == [[0, 1], [1, 0]]
    assert solutions[[0, 2]].tolist() == [[2, 1], [0.25, 2]]
    assert roots[2].tolist() == [[2, 0], [0, 1]]
