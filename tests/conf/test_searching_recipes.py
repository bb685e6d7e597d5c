"""`aho-lasso` and `svr-bo` run by name, at any step, with or without temperature."""

import numpy as np
import pandas as pd
import pytest

from lagwise.config.loading import load_config
from lagwise.pipeline.chain import run_chain
from support.synthetic import make_frame, make_series

FEW = {"search.trials": 10, "validation.folds": 1, "backtest.refit": "56D"}


def run(recipe, series, **settings):
    return run_chain(series, load_config(None, {"recipe": recipe, **FEW, **settings}))


def monthly():
    times = pd.date_range("2000-01-01", periods=144, freq="MS", tz="UTC", unit="us", name="time")
    noise = np.random.default_rng(0).normal(0, 5, len(times))
    frame = pd.DataFrame({"load": 1000 + 200 * np.cos(times.month * np.pi / 6) + noise}, times)
    return make_series(frame, step="1M", zone="UTC")


def test_aho_lasso_finds_its_lags_at_whole_days():
    result = run("aho-lasso", make_series(step="2h", days=70))
    assert 84 in result.lags and all(lag % 12 == 0 for lag in result.lags)
    assert result.metrics["mae"] < result.metrics["baselines"]["yesterday"]["mae"]


def test_svr_bo_takes_the_papers_five_inputs_and_scores_against_both_loads():
    result = run("svr-bo", make_series(step="2h", days=133), **{"calendar.country": "DE"})
    assert tuple(sorted(result.selection.inputs, key=lambda name: name != "lag_12")) == (
        "lag_12", "lag_84", "temperature@yesterday", "temperature", "month"
    )  # fmt: skip
    assert result.metrics["mae"] < result.metrics["baselines"]["last_week"]["mae"]
    assert result.metrics["against_cleaned_load"]["mae"] != result.metrics["mae"]


def test_the_sample_thins_the_search_and_not_the_backtest():
    series = make_series(step="4h", days=70)
    one_point = {"search.space": {"C": [1], "gamma": [0.1], "epsilon": [0.01]}, "search.trials": 1}
    thin, full = (run("svr-bo", series, **one_point, **{"search.sample": s}) for s in (0.25, None))
    assert thin.tuning.error > full.tuning.error
    assert thin.forecasts.equals(full.forecasts)


def test_cross_validation_does_not_reward_memorising_days():
    frame = make_frame(days=42, zone="UTC")
    frame["load"] = np.repeat(np.random.default_rng(0).normal(1000, 100, 42), 24)
    memoriser = {"C": [10], "gamma": [5], "epsilon": [0.01]}
    settings = {
        "clean.faults": False,
        "features": {"lags": "1D", "inputs": "dom"},
        "select": [],
        "search": {"space": memoriser, "trials": 1},
        "validation.folds": 3,
    }
    result = run("aho-lasso", make_series(frame, zone="UTC"), **settings)
    assert result.tuning.error > 50


@pytest.mark.parametrize("recipe", ["aho-lasso", "svr-bo"])
@pytest.mark.parametrize("step", ["daily", "monthly"])
def test_longer_steps_without_temperature(recipe, step):
    daily = make_frame(step="1D", days=300)[["load"]]
    series = make_series(daily, step="1D") if step == "daily" else monthly()
    result = run(recipe, series, **{"backtest.refit": "48"})
    assert result.metrics["mape"] < 8
