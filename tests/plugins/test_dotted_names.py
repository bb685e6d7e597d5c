import json
import sys

import numpy as np
import pytest
from sklearn.feature_selection import SelectKBest, f_regression

import lagwise
from lagwise.jobs.entries import plan_entries
from lagwise.selection.chain import Chain, build_chain
from lagwise.version import method_version
from support.commands import SETTINGS, load_table, project
from support.planted import chosen, planted
from support.synthetic import quick_config

MATRIX, Y = planted({7: 0.45, 17: 0.45}, rows=900)
SELECT = "sklearn.feature_selection"


def train(**settings):
    return lagwise.train(load_table(), settings=SETTINGS | settings)


def test_a_stock_regressor_selector_and_sampler_run_together():
    run = train(
        select=[{"method": f"{SELECT}.SelectKBest", "params": {"k": 9}}],
        model="sklearn.linear_model.Ridge",
        search={"method": "optuna.samplers.RandomSampler", "space": {"alpha": [0.1, 1]}},
    )
    assert len(run.inputs) == 9
    assert run.params["alpha"] in (0.1, 1)
    assert run.metrics["mape"] < run.metrics["baselines"]["yesterday"]["mape"]


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("SelectKBest", {"k": 2}),
        ("SelectKBest", {"k": 2, "score_func": "mutual_info_regression"}),
        ("RFE", {"estimator": "sklearn.linear_model.Ridge", "n_features_to_select": 2}),
        (
            "SelectFromModel",
            {"estimator": {"method": "sklearn.linear_model.Lasso", "params": {"alpha": 400}}},
        ),
    ],
)
def test_a_stock_selector_finds_planted_lags(name, params):
    chain = build_chain([(f"{SELECT}.{name}", params)]).fit(MATRIX, Y)
    assert set(chosen(chain)) == {"lag_7", "lag_17"}


def test_a_chain_keeps_what_scikit_learn_would():
    own = SelectKBest(f_regression, k=5).fit(np.asarray(MATRIX), Y)
    assert (Chain([SelectKBest(k=5)]).fit(MATRIX, Y).get_support() == own.get_support()).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "sklearn.linear_model.Rigde"}, "cannot be imported"),
        ({"model": "nowhere.Model"}, "No module named 'nowhere'"),
        ({"model": "pathlib.Path"}, "is no model"),
        ({"model": "os.system"}, "Unknown model"),
        ({"model": {"method": "sklearn.svm.SVR", "params": {"c": 1}}}, "Did you mean 'C'"),
        ({"model": {"method": "sklearn.svm.SVR", "params": {"C": -1}}}, "'C' parameter"),
        ({"select": "sklearn.svm.SVR"}, "is no selector"),
        ({"select": f"{SELECT}.RFE"}, "cannot be built.*estimator"),
        ({"search.method": "sklearn.svm.SVR"}, "no Optuna sampler"),
    ],
)
def test_a_wrong_name_or_option_gets_one_message(settings, message):
    with pytest.raises(lagwise.InputError, match=message):
        train(**settings)


def test_a_model_without_pickles_imports_nothing_that_it_names(tmp_path):
    train(search="none").model.save(tmp_path)
    stored = json.loads((tmp_path / "model.json").read_text())
    stored["model"]["config"]["model"]["method"] = "wave.Error"
    (tmp_path / "model.json").write_text(json.dumps(stored))
    sys.modules.pop("wave", None)
    with pytest.raises(lagwise.InputError, match="no whole Lagwise model"):
        lagwise.load_model(tmp_path)
    assert "wave" not in sys.modules


def test_an_edit_of_a_users_model_is_not_answered_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    config, keys = quick_config(model="my_model.Mine"), []
    for text in ("class Mine: pass", "class Mine: edited = True"):
        (tmp_path / "my_model.py").write_text(text)
        keys.append(method_version(config))
    assert keys[0] != keys[1]


def test_a_comparison_takes_dotted_names():
    entries = plan_entries(project(), ["auto", "sklearn.svm.SVR"])
    assert entries["sklearn.svm.SVR"].model.method == "sklearn.svm.SVR"
