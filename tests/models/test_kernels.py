import numpy as np
import pytest
from scipy.spatial.distance import cdist

from lagwise.models.kernels import KNOTS, Basis, Kernel, PairCache

A, B, C = np.random.default_rng(0).normal(size=(3, 10, 4))


def test_trials_share_distances_without_changing_them():
    for gamma in (0.1, 2.0):
        gram = Kernel("rbf", gamma).gram(A)
        np.testing.assert_allclose(gram, np.exp(-gamma * cdist(A, A, "sqeuclidean")))
        gram[:] = 0


def test_the_cache_goes_by_content_and_drops_the_least_recently_used():
    cache = PairCache(max_bytes=2 * 10 * 10 * 8)
    a, b = cache.pairs(A, distances=True), cache.pairs(B, distances=True)
    assert cache.pairs(A.copy(), distances=True) is a
    cache.pairs(C, distances=True)
    assert cache.pairs(A, distances=True) is a
    assert cache.pairs(B, distances=True) is not b
    np.testing.assert_allclose(cache.pairs(A, distances=False), A @ A.T)


@pytest.mark.parametrize("rows", [1, 2, 11, 366])
def test_the_knots_are_the_quantiles_of_the_scaled_inputs(rows):
    X = np.random.default_rng(rows).normal(size=(rows, 4))
    basis = Basis.of(X, [1, 3])
    scaled = (X - basis.centre) / basis.scale
    np.testing.assert_allclose(basis.knots, np.quantile(scaled[:, [1, 3]], KNOTS, axis=0))
