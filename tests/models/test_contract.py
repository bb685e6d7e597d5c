"""What every model must do."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

import lagwise
from lagwise.methods import ALL_MODELS, MODELS, SERIES_MODELS
from lagwise.models.protocols import Estimator, Regressor, StoredAsArrays, WholeSeriesModel
from support.extras import every
from support.synthetic import QUICK, make_frame

X = np.random.default_rng(0).normal(size=(120, 3))
Y = np.sin(X[:, 0]) + X[:, 1]
FRAME = make_frame(days=50, step="6h", tomorrow=True)
SMALL = {"n_estimators": 20, "epochs": 3, "max_models": 2, "harmonics": 2}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@every(MODELS.entries)
def test_a_support_vector_model_is_a_scikit_learn_regressor(name):
    check_estimator(MODELS.build(name, {}))


@every(MODELS.entries)
def test_a_support_vector_model_tells_of_itself_and_is_stored_as_arrays(name):
    model = MODELS.build(name, {"max_rows": 100}).fit(X, Y)
    assert isinstance(model, Regressor)
    assert isinstance(model, StoredAsArrays)
    assert model.score(X, Y) > 0.8
    assert "100" in model.notes()[0]
    assert not model.hit_iteration_cap_
    assert json.loads(json.dumps(model.describe()))["support_vectors"] > 0
    meta, arrays = model.to_arrays()
    restored = type(model).from_arrays(json.loads(json.dumps(meta)), arrays)
    np.testing.assert_array_equal(restored.predict_fast(X), model.predict(X))
    assert restored.notes() == model.notes()


@every([*ALL_MODELS.names(), "sklearn.neighbors.KNeighborsRegressor"])
def test_any_model_goes_through_the_chain_and_forecasts_the_same_once_stored(name, tmp_path):
    protocol = WholeSeriesModel if name in SERIES_MODELS.entries else Estimator
    assert issubclass(ALL_MODELS.load(name), protocol)
    params = {key: value for key, value in SMALL.items() if key in ALL_MODELS.options(name)}
    settings = QUICK | {"search": "none", "model": {"method": name, "params": params}}
    settings["select"] = [{"method": "relevance", "params": {"steps": 2}}]
    run = lagwise.train(FRAME, timezone="Europe/Berlin", settings=settings)
    assert run.metrics["mape"] < 30
    run.model.save(tmp_path)
    stored = lagwise.load_model(tmp_path, allow_pickle=name not in MODELS.entries)
    pd.testing.assert_frame_equal(stored.forecast(FRAME), run.forecast())
