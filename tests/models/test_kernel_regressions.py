import json

import numpy as np
import pytest
from sklearn import svm
from sklearn.decomposition import PCA
from sklearn.metrics.pairwise import pairwise_kernels

from lagwise.errors import InputError, LagwiseError
from lagwise.models import MODELS

NAMES = ["eps-svr", "nu-svr", "ls-svm", "plc-svm"]
KERNELS = ["rbf", "linear", "poly"]
RANDOM = np.random.default_rng(0)
X, NEW = RANDOM.normal(1, [1, 0.6, 0.3, 0.05], size=(2, 80, 4))
Y = np.sin(2 * X[:, 0]) + X[:, 1] + RANDOM.normal(0, 0.1, 80)
WEIGHTS = RANDOM.uniform(0.5, 2, 80)


def build(name, **params):
    return MODELS.build(name, params, tol=1e-8)


def reference_kernel(left, right, kernel):
    return pairwise_kernels(left, right, kernel, filter_params=True, gamma=0.3, coef0=1, degree=3)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("name", "reference"), [("eps-svr", svm.SVR), ("nu-svr", svm.NuSVR)])
def test_svr_agrees_with_libsvm_computing_its_own_kernel(name, reference, kernel):
    expected = reference(kernel=kernel, gamma=0.3, coef0=1, C=2, tol=1e-8).fit(X, Y, WEIGHTS)
    model = build(name, kernel=kernel, gamma=0.3, C=2).fit(X, Y, WEIGHTS)
    np.testing.assert_allclose(model.predict(NEW), expected.predict(NEW), atol=2e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_ls_svm_solves_the_bordered_system(kernel):
    system = np.ones((81, 81))
    system[0, 0] = 0
    system[1:, 1:] = reference_kernel(X, X, kernel) + np.diag(1 / (5 * WEIGHTS))
    intercept, *dual = np.linalg.solve(system, [0, *Y])
    model = build("ls-svm", kernel=kernel, gamma=0.3, C=5).fit(X, Y, WEIGHTS)
    expected = reference_kernel(NEW, X, kernel) @ dual + intercept
    np.testing.assert_allclose(model.predict(NEW), expected, atol=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
def test_plc_svm_is_an_svr_on_the_summed_kernel(kernel):
    pca = PCA(0.95).fit(X)

    def summed(left):
        return pca.transform(left) @ pca.transform(X).T + reference_kernel(left, X, kernel)

    expected = svm.SVR(kernel="precomputed", tol=1e-8).fit(summed(X), Y)
    model = build("plc-svm", kernel=kernel, gamma=0.3).fit(X, Y)
    np.testing.assert_allclose(model.predict(NEW), expected.predict(summed(NEW)), atol=2e-3)
    told = json.loads(json.dumps(model.describe()))
    assert told["components"] == pca.n_components_ == 3
    np.testing.assert_allclose(told["loadings"], pca.components_, atol=1e-9)
    beta = expected.dual_coef_[0] @ pca.transform(X)[expected.support_]
    np.testing.assert_allclose(told["beta"], beta, atol=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("name", NAMES)
def test_survives_storage_without_pickle(name, kernel, tmp_path):
    model = MODELS.build(name, {"kernel": kernel, "C": np.float64(2)}).fit(X, Y)
    meta, arrays = model.to_arrays()
    np.savez(tmp_path / "model.npz", **arrays)
    with np.load(tmp_path / "model.npz", allow_pickle=False) as stored:
        loaded = type(model).from_arrays(json.loads(json.dumps(meta)), dict(stored))
    np.testing.assert_array_equal(loaded.predict_fast(NEW), model.predict(NEW))
    assert loaded.describe() == model.describe()


def test_a_newer_stored_format_is_refused():
    model = build("ls-svm").fit(X, Y)
    meta, arrays = model.to_arrays()
    with pytest.raises(LagwiseError, match="Upgrade"):
        type(model).from_arrays(meta | {"format": 99}, arrays)


@pytest.mark.parametrize("name", ["eps-svr", "nu-svr", "plc-svm"])
def test_hitting_the_iteration_cap_is_reported(name):
    model = build(name, max_iter=5).fit(X, Y)
    assert model.hit_iteration_cap_
    assert "cap of 5 iterations" in model.notes_[0]
    model.set_params(max_iter=100_000).fit(X, Y)
    assert not model.hit_iteration_cap_
    assert model.notes_ == []


@pytest.mark.parametrize("name", NAMES)
def test_past_the_row_cap_the_latest_rows_are_used(name):
    model = build(name, max_rows=30).fit(X, Y)
    assert "latest 30 rows" in model.notes_[0]
    np.testing.assert_allclose(model.predict(NEW), build(name).fit(X[-30:], Y[-30:]).predict(NEW))


def test_gamma_per_input_divides_by_their_number():
    assert build("ls-svm", gamma=2.0, gamma_per_input=True).fit(X, Y).kernel_.gamma == 0.5


@pytest.mark.parametrize("name", NAMES)
def test_a_constant_load_is_forecast_as_it_is(name):
    model = build(name).fit(np.ones((20, 3)), np.full(20, 7.0))
    np.testing.assert_allclose(model.predict(np.ones((2, 3))), 7.0)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"C": -1}, "C is -1. It must be a number above 0"),
        ({"kernel": "gauss"}, "'rbf' or 'linear' or 'poly'"),
        ({"gamma": "auto"}, "a number above 0 or 'scale'"),
        ({"max_iter": -1}, "a whole number from 1"),
    ],
)
def test_a_bad_option_says_what_is_allowed(params, message):
    with pytest.raises(InputError, match=message):
        build("eps-svr", **params).fit(X, Y)
