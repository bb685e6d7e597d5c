"""Programs as the docs of release 0.1.0 showed them. They are never changed, only added to."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest

import lagwise
from support.commands import SETTINGS, load_table, write_load
from support.operated import write_config


def test_the_api(tmp_path):
    from lagwise.report.figures import convergence_figure, run_figures

    calls = []
    run = lagwise.train(load_table(), settings=SETTINGS, progress=lambda *told: calls.append(told))
    assert isinstance(run, lagwise.Run)
    assert ("search", 2, 2) in calls
    assert run.metrics["baselines"]["yesterday"]["mape"] > run.metrics["mape"]
    assert {f"lag_{lag}" for lag in run.lags} < set(run.inputs)
    assert "C" in run.params
    assert list(run.changes) == ["time", "column", "raw", "cleaned", "reason"]
    assert ",".join(run.forecasts) == "series,issued,time,forecast,actual,q05,q10,q50,q90,q95"
    assert "perfect forecast" in run.notes[-1]
    run.write(tmp_path / "out")
    assert (tmp_path / "out/report.html").exists()
    run.model.save(tmp_path / "model")
    model = lagwise.load_model(tmp_path / "model")
    assert isinstance(model, lagwise.Forecaster)
    pd.testing.assert_frame_equal(model.forecast(load_table(), at=None), run.forecast(at=None))
    assert run_figures(run)["error_by_slot"].data
    assert convergence_figure({"tpe": run.tuning.trials}).data


def test_reading(tmp_path):
    from lagwise.config.data import DataConfig
    from lagwise.ingest import read_frame, read_series

    config = DataConfig(sources=[write_load(tmp_path / "load.csv")], timezone="Europe/Berlin")
    for reading in (read_series(config), read_frame(load_table(), config)):
        assert (reading.warnings, reading.failed, reading.config.target) == ([], {}, ["load"])
        assert reading.series[0].frame["load"].count() == 55 * 4


def test_selectors_and_models():
    from lagwise.features.lagmatrix import LagMatrix
    from lagwise.models import MODELS
    from lagwise.models.comparison import REGRESSORS, SERIES_MODELS
    from lagwise.selection import SELECTORS
    from lagwise.selection.chain import Chain

    load = np.sin(np.arange(600) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, 600)
    rows = np.arange(200, 600)
    candidates = LagMatrix(load, rows, lags=np.arange(1, 201))
    selector = SELECTORS.build("ffs", {"max_inputs": 4, "direction": "largest"})
    inputs = selector.fit(candidates, load[rows]).transform(candidates)
    assert len(candidates.lags[selector.order_]) == inputs.shape[1]
    assert (len(selector.scores_), selector.notes_) == (200, [])
    assert "error_by_inputs" in selector.diagnostics_
    assert len(Chain([selector]).fit(candidates, load[rows], validate=len).order_) == 1
    model = MODELS.build("plc-svm", {"C": 10}).fit(inputs, load[rows])
    assert model.describe()["beta"]
    assert (model.notes_, model.hit_iteration_cap_) == ([], False)
    restored = model.from_arrays(*model.to_arrays())
    np.testing.assert_array_equal(restored.predict_fast(inputs), model.predict(inputs))
    forest = REGRESSORS.build("random-forest", {"max_depth": 8}).fit(inputs, load[rows])
    assert forest.score(inputs, load[rows]) > 0.8
    history = pd.DataFrame({"load": load}, pd.date_range("2021", periods=600, freq="h"))
    arima = SERIES_MODELS.build("arima", {"max_models": 1}, seasons=(24,)).fit(history[:-24])
    assert len(arima.forecast(history[:-24], history[-24:][[]])) == 24


def test_searches_and_a_users_own():
    from lagwise.config.search import SearchConfig
    from lagwise.search import SAMPLERS
    from lagwise.search.population import PopulationSampler
    from lagwise.search.study import SearchResult, run_search

    class Own(PopulationSampler):
        def __init__(self, *, seed=None):
            super().__init__(population=None, budget=40, seed=seed)

        def evolve(self, dimensions, rng):
            while True:
                yield rng.random((self.population, dimensions))

    for sampler in (SAMPLERS.build("aho", {"population": 10}, budget=40, seed=0), Own(seed=0)):
        study = optuna.create_study(sampler=sampler)
        study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=40)
        assert study.best_value < 0.1
    result = run_search(lambda p: p["x"], SearchConfig(method="grid", space={"x": [2, 1]}), seed=0)
    assert isinstance(result, SearchResult)
    assert (result.best_params, result.best_value, len(result.trials)) == ({"x": 1}, 1, 2)


@pytest.mark.system
def test_the_flows_from_a_script(workspace, tmp_path):
    write_config(tmp_path)
    write_load()
    Path("script.py").write_text(
        """
import sys
from lagwise.flows.runtime import orchestrated
from lagwise.store.projects import Project

if __name__ == "__main__":
    assert "prefect" not in sys.modules
    with orchestrated():
        from lagwise.flows.comparison import compare
        from lagwise.flows.training import backtest, train

        project = Project(config_file="lagwise.yaml", settings={"search.trials": 2})
        train(project, out="trained")
        backtest(project=project, out="tested")
        compare(project=project, recipes=["naive", "auto"], vary=None, out="compared")
"""
    )
    subprocess.run([sys.executable, "script.py"], check=True)
    assert Path("trained/forecasts.csv").read_text() == Path("tested/forecasts.csv").read_text()
    assert len(pd.read_csv("compared/leaderboard.csv")) == 2
