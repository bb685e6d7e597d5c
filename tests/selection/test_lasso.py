import numpy as np
from sklearn.linear_model import Lasso

from lagwise.features.lagmatrix import LagMatrix
from lagwise.selection.filters import LassoSelector
from support.planted import chosen, planted, with_covariates

MATRIX, Y = planted({2: 0.3, 7: 0.6}, lags=8)


def test_scores_are_the_coefficients_on_unscaled_inputs():
    weekend = np.arange(len(Y)) % 7 > 4
    matrix = with_covariates(MATRIX, weekend=weekend, odd=np.arange(len(Y)) % 2)
    y = Y - 200 * weekend
    selector = LassoSelector().fit(matrix, y)
    expected = Lasso(10).fit(np.asarray(matrix), y).coef_
    np.testing.assert_allclose(selector.scores_, expected, rtol=1e-3, atol=1e-4)
    assert "weekend" in chosen(selector)
    assert "odd" not in chosen(selector)


def test_load_in_gigawatts_falls_back_on_cross_validation():
    small = LagMatrix(MATRIX.values / 1000, MATRIX.rows, MATRIX.lags)
    selector = LassoSelector().fit(small, Y / 1000)
    assert chosen(selector)[:2] == ["lag_7", "lag_2"]
    assert "cross-validation" in selector.notes_[0]
