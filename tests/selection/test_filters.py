import numpy as np
import pytest

from lagwise.selection.filters import CorrelationFilter, MutualInformationFilter
from support.planted import chosen, planted


def test_scores_are_pearson_correlations_and_either_sign_passes():
    matrix, y = planted({5: -0.9}, lags=8)
    selector = CorrelationFilter().fit(matrix, y)
    expected = [np.corrcoef(column, y)[0, 1] for column in np.asarray(matrix).T]
    np.testing.assert_allclose(selector.scores_, expected)
    assert chosen(selector) == ["lag_5"]


def test_the_best_input_is_kept_when_none_passes():
    selector = CorrelationFilter().fit(*planted({5: 0.4}))
    assert chosen(selector) == ["lag_5"]
    assert "threshold of 0.8" in selector.notes_[0]


def test_mutual_information_sees_what_correlation_cannot():
    inputs = np.random.default_rng(0).normal(size=(500, 6))
    selector = MutualInformationFilter().fit(inputs, inputs[:, 4] ** 2)
    assert selector.order_.tolist() == [4]
    assert selector.scores_[4] == pytest.approx(1)
