import pickle
import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from lagwise.errors import InputError
from lagwise.models.comparison import REGRESSORS, SERIES_MODELS
from support.extras import every, needing

every_regressor = every(REGRESSORS.entries)


def small(name, **params):
    model = REGRESSORS.build(name, {}, n_lags=3, random_state=1)
    quick = {"n_estimators": 20, "learning_rate": 0.3} if "boost" in name or "gbm" in name else {}
    quick = quick or {"n_estimators": 20, "epochs": 30, "hidden": [12], "learning_rate": 0.03}
    own = model.get_params()
    return model.set_params(**{key: value for key, value in quick.items() if key in own} | params)


def load_rows(count=260):
    """Three lags and a temperature, in their own units."""
    inputs = np.random.default_rng(0).normal([5000] * 3 + [15], [300] * 3 + [5], (count, 4))
    return inputs, 0.8 * inputs[:, 0] + 40 * inputs[:, 3]


@every_regressor
def test_it_learns_repeats_itself_pickles_and_leaves_no_trace(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    inputs, target = load_rows()
    model = small(name).fit(inputs[:200], target[:200])
    assert model.score(inputs[200:], target[200:]) > 0.7
    for other in (pickle.loads(pickle.dumps(model)), clone(model).fit(inputs[:200], target[:200])):
        assert np.array_equal(other.predict(inputs), model.predict(inputs))
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


@every_regressor
def test_weights_decide_between_rows_that_disagree(name):
    inputs, target = load_rows(60)
    weights = np.repeat([1, 0.02], 60)
    model = small(name).fit(np.tile(inputs, (2, 1)), np.append(target, target + 1000), weights)
    assert abs(np.mean(model.predict(inputs) - target)) < 200


@every_regressor
def test_flat_load_and_a_single_row(name):
    inputs, target = load_rows(5)
    assert small(name).fit(inputs, np.zeros(5)).predict(inputs).tolist() == [0] * 5
    assert small(name).fit(inputs[:1], target[:1]).predict(inputs) == pytest.approx(target[0])
    assert np.isfinite(small(name).fit(inputs[:2], target[:2]).predict(inputs)).all()


def test_least_squares_on_the_latest_rows():
    inputs, target = load_rows()
    spoilt = np.append(np.zeros(200), target[200:])
    model = small("linear", alpha=0, max_rows=60).fit(inputs, spoilt)
    assert model.predict(inputs) == pytest.approx(target)


def test_the_shared_base_keeps_scikit_learns_conventions():
    check_estimator(small("linear"), on_skip=None)


@needing("gru")
def test_a_recurrent_network_reads_the_oldest_lag_first_and_spares_the_global_seed():
    model = small("gru", epochs=1)
    torch = sys.modules["torch"]
    state = torch.get_rng_state()
    network = model.fit(*load_rows(20)).estimator_
    assert torch.equal(state, torch.get_rng_state())

    seen = []
    network.layers[0].register_forward_pre_hook(lambda layer, args: seen.append(args[0]))
    network.predict(np.array([[1.0, 2.0, 3.0, 99.0]]))
    assert seen[0].flatten().tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [("mlp", {"hidden": [9, 0]}, "each layer"), ("random-forest", {"max_depth": 2.5}, "is 2.5")],
)
def test_a_bad_option_is_named(name, params, message):
    with pytest.raises(InputError, match=message):
        small(name, **params).fit(*load_rows())


@pytest.mark.parametrize(
    ("name", "package", "extra"),
    [
        ("lightgbm", "lightgbm", "baselines"),
        ("xgboost", "xgboost", "baselines"),
        ("catboost", "catboost", "baselines"),
        ("tbats", "tbats", "baselines"),
        ("lstm", "torch", "neural"),
    ],
)
def test_a_missing_extra_names_its_install_command(name, package, extra, monkeypatch):
    table = REGRESSORS if name in REGRESSORS else SERIES_MODELS
    monkeypatch.delitem(sys.modules, table.entries[name].partition(":")[0], raising=False)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf'{package}.*pip install "\.\[{extra}\]"'):
        table.build(name, {})
