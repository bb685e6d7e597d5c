import tracemalloc

import numpy as np
import pytest
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.svm import SVR

from lagwise.features.lagmatrix import LagMatrix
from lagwise.models.kernels import Kernel
from lagwise.selection.base import Candidates
from lagwise.selection.ffs import ForwardSelector, norm_changes, rbf_lag_changes
from support.planted import chosen, planted, with_covariates

GAMMA = 0.3
ROWS = {
    "unbroken": np.arange(200, 290),
    "dropped": np.delete(np.arange(200, 310), [3, 4, 5, 40, 77, 108]),
    "far apart": np.r_[200:230, 1900:1930],
}


def norm(points, dual, kind="rbf", gamma=GAMMA):
    """Eq. 6, with the kernel matrix built anew."""
    return dual @ pairwise_kernels(points, metric=kind, filter_params=True, gamma=gamma) @ dual


def case(rows):
    random = np.random.default_rng(0)
    dual = random.normal(size=len(rows)) * (random.random(len(rows)) < 0.9)
    return random.normal(size=2000), random.normal(size=(len(rows), 2)), dual


@pytest.mark.parametrize("lags", [np.arange(1, 201), np.array([168, 3, 24])], ids=["all", "some"])
@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_fft_gives_eq_7(rows, lags):
    values, points, dual = case(rows)
    weights = Kernel("rbf", GAMMA).between(points, points) * np.outer(dual, dual)
    expected = [norm(np.column_stack([points, values[rows - lag]]), dual) for lag in lags]
    scores = weights.sum() + rbf_lag_changes(weights, values, rows, lags, GAMMA)
    np.testing.assert_allclose(scores, expected, rtol=1e-9)


@pytest.mark.parametrize("kind", ["rbf", "linear"])
@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_every_way_of_scoring_gives_eq_7_for_lags_and_covariates(rows, kind):
    values, points, dual = case(rows)
    matrix = with_covariates(LagMatrix(values, rows, np.arange(1, 201)), wave=np.sin(rows))
    kernel = Kernel(kind, GAMMA)
    gram = kernel.between(points, points)
    changes = norm_changes(kernel, gram, dual, Candidates.of(matrix))
    expected = [norm(np.column_stack([points, x]), dual, kind) for x in np.asarray(matrix).T]
    np.testing.assert_allclose(norm(points, dual, kind) + changes, expected, rtol=1e-9)


@pytest.mark.parametrize("kind", ["rbf", "linear"])
@pytest.mark.parametrize("direction", ["smallest", "largest"])
def test_follows_algorithm_1(direction, kind):
    matrix, y = planted({1: 0.4, 9: 0.4}, rows=80, lags=20)
    inputs, target = (np.asarray(matrix) - y.mean()) / y.std(), (y - y.mean()) / y.std()
    order = [0]
    for batch in (1, 2, 2):
        gamma, points = 0.1 / len(order), inputs[:, order]
        svr = SVR(kernel=kind, C=10, epsilon=0.01, gamma=gamma).fit(points, target)
        dual, support = svr.dual_coef_[0], inputs[svr.support_]
        before = norm(support[:, order], dual, kind, gamma)
        after = {p: norm(support[:, [*order, p]], dual, kind, gamma) for p in range(20)}
        key = after.get if direction == "smallest" else lambda p: -abs(after[p] - before)  # noqa: B023
        order += sorted(set(after) - set(order), key=key)[:batch]
    selector = ForwardSelector(max_inputs=6, direction=direction, kernel=kind, choose_size=False)
    assert selector.fit(matrix, y).order_.tolist() == order


def test_validation_chooses_the_number_of_inputs():
    matrix, y = planted({1: 0.5}, rows=80)
    steps = []
    selector = ForwardSelector(max_inputs=12, progress=lambda *step: steps.append(step))
    selector.fit(
        matrix, y, validate=lambda columns: abs(len(columns) - 4) if len(columns) > 1 else np.nan
    )
    assert selector.order_.tolist() == selector.ranking_[:4].tolist()
    curve = selector.diagnostics_["error_by_inputs"]
    assert curve["inputs"].tolist() == [1, 2, 4, 8, 12]
    assert curve["error"].tolist()[1:] == [2, 0, 4, 8]
    assert steps == [("select", done, 5) for done in range(1, 6)]


def test_the_holdout_does_not_steer_the_ranking():
    matrix, y = planted({1: 0.4, 9: 0.4}, rows=150)
    reversed_end = np.r_[y[:120], y[:119:-1]]
    first, second = (ForwardSelector(max_inputs=8).fit(matrix, each) for each in (y, reversed_end))
    assert first.ranking_.tolist() == second.ranking_.tolist()
    assert not first.diagnostics_["error_by_inputs"].equals(second.diagnostics_["error_by_inputs"])


def test_a_covariate_that_drives_the_load_is_picked():
    matrix, y = planted({1: 0.5}, rows=200)
    heat = np.random.default_rng(1).normal(20, 5, size=200)
    selector = ForwardSelector(max_inputs=2, direction="largest")
    assert chosen(selector.fit(with_covariates(matrix, heat=heat), y + 20 * heat))[1] == "heat"


def test_the_matrix_of_candidates_is_never_built():
    matrix, y = planted({1: 0.5}, rows=400, lags=20_000)
    tracemalloc.start()
    ForwardSelector(max_inputs=2, choose_size=False).fit(matrix, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 20_000 * 8 / 2


def test_limits_that_were_met_are_noted():
    selector = ForwardSelector(max_inputs=2, max_rows=50, max_iter=3).fit(*planted({1: 0.5}))
    assert "latest 50 of 600 rows" in selector.notes_[0]
    assert "cap of 3 iterations" in selector.notes_[1]
