import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from lagwise.models.kernels import Basis
from lagwise.models.partially_linear import PartiallyLinearSVM
from lagwise.selection.relevance import RelevanceSelector, evidence_gradient


def test_the_gradient_against_finite_differences_of_the_likelihood(monkeypatch):
    monkeypatch.setattr("lagwise.selection.relevance.OUTLYING", np.inf)
    random = np.random.default_rng(1)
    X, y = random.normal(size=(40, 3)), random.normal(size=40)
    basis = Basis.of(X, [2])
    points = basis.points(X)
    terms = basis.expand(points)

    def evidence(logs):
        weights, (amplitude, noise) = np.exp(logs[:12]).reshape(4, 3), np.exp(logs[12:])
        smooth = np.exp(-((points[:, None] - points) ** 2) @ weights[0])
        linear = terms * np.r_[weights[1], weights[2:, 2]] @ terms.T
        return multivariate_normal(cov=amplitude * smooth + linear + 1 + noise * np.eye(40)).logpdf(
            y
        )

    logs = random.normal(-1, 0.5, 14)
    expected = [(evidence(logs + h) - evidence(logs - h)) / 2e-5 for h in 1e-5 * np.eye(14)]
    weights = np.exp(logs[:12]).reshape(4, 3)
    slopes, *rest = evidence_gradient(basis, points, y, weights, *np.exp(logs[12:]))
    np.testing.assert_allclose(np.r_[slopes.ravel(), rest], expected, atol=1e-6)


@pytest.fixture(scope="module")
def needle():
    random = np.random.default_rng(2)
    X = random.normal(size=(900, 16))
    X[:, 15] = 3
    phases = np.tile([0, 0.25, 1], 300)
    y = np.sin(2 * X[:, 4]) + X[:, 9] * (phases == 1) + random.normal(0, 0.1, 900)
    return X, y, phases, RelevanceSelector().fit(X[:600], y[:600], phases[:600])


def test_the_inputs_that_matter_lead_and_a_constant_goes(needle):
    order = needle[-1].order_.tolist()
    assert order[:2] == [4, 9]
    assert 15 not in order
    assert len(order) < 12


def test_the_weights_beat_even_ones_on_new_rows(needle):
    X, y, phases, selector = needle
    X, y = X[phases == 1], y[phases == 1]
    learned = selector.relevance_.along([f"lag_{k}" for k in range(1, 17)], 0)(1.0)
    errors = [
        np.abs(
            PartiallyLinearSVM(**options).fit(X[:200], y[:200]).predict(X[200:]) - y[200:]
        ).mean()
        for options in (learned, {})
    ]
    assert errors[0] < 0.4 * errors[1]


def test_two_lags_stay_even_if_a_covariate_explains_everything():
    X = np.random.default_rng(3).normal(size=(200, 6))
    frame = pd.DataFrame(X, columns=["lag_1", "lag_2", "lag_3", "lag_4", "lag_5", "weather"])
    order = RelevanceSelector(threshold=3).fit(frame, X[:, 5]).order_
    assert (order[0], len(order)) == (5, 3)
