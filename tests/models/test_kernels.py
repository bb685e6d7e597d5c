import numpy as np
import pytest
from scipy.spatial.distance import cdist

from lagwise.models.kernels import KNOTS, Basis, Kernel, all_pairs

A, B = np.random.default_rng(0).normal(size=(2, 10, 4))


def test_trials_share_distances_without_changing_them():
    for gamma in (0.1, 2.0):
        gram = Kernel("rbf", gamma).gram(A)
        np.testing.assert_allclose(gram, np.exp(-gamma * cdist(A, A, "sqeuclidean")))
        gram[:] = 0


def test_the_cache_goes_by_content_and_is_bounded_in_bytes():
    all_pairs.cache.clear()
    a, b = all_pairs(A, rbf=True), all_pairs(B, rbf=True)
    assert all_pairs(A.copy(), rbf=True) is a is not b
    assert (all_pairs.cache.currsize, all_pairs.cache.maxsize) == (2 * a.nbytes, 300_000_000)
    np.testing.assert_allclose(all_pairs(A, rbf=False), A @ A.T)


@pytest.mark.parametrize("rows", [1, 2, 11, 366])
def test_the_knots_are_the_quantiles_of_the_scaled_inputs(rows):
    X = np.random.default_rng(rows).normal(size=(rows, 4))
    basis = Basis.of(X, [1, 3])
    scaled = (X - basis.centre) / basis.scale
    np.testing.assert_allclose(basis.knots, np.quantile(scaled[:, [1, 3]], KNOTS, axis=0))
