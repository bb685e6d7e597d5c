import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lagwise
from support.synthetic import QUICK, make_frame

ZONE = "Europe/Berlin"
FIXED = QUICK | {"search": "none"}


def backtest(frame, **settings):
    weather = "temperature" if "temperature" in frame else None
    return lagwise.backtest(frame, timezone=ZONE, temperature=weather, settings=FIXED | settings)


def monthly():
    months = pd.date_range("2005", periods=150, freq="MS")
    season = 1 + 0.2 * np.cos(2 * np.pi * months.month / 12)
    noise = np.random.default_rng(0).normal(0, 3, 150)
    return pd.DataFrame({"load": np.linspace(400, 900, 150) * season + noise}, index=months)


def test_the_whole_job_in_a_few_lines(tmp_path):
    make_frame(tomorrow=True).to_csv(tmp_path / "load.csv")
    run = lagwise.train(
        tmp_path / "load.csv", timezone=ZONE, country="DE", temperature="temperature"
    )
    run.write(tmp_path / "out")
    assert run.metrics["mape"] < 0.4 * run.metrics["baselines"]["last_week"]["mape"]
    assert run.lags
    assert len(run.forecast()) == 23
    written = pd.read_csv(tmp_path / "out" / "forecasts.csv")
    assert ",".join(written) == "series,issued,time,forecast,actual,q05,q10,q50,q90,q95"
    assert written["time"][0].endswith("T00:00:00+01:00")


@pytest.mark.parametrize(
    ("frame", "settings"),
    [
        (make_frame(days=50, step="5min"), {}),
        (make_frame()[["load"]], {}),
        (make_frame() - [1000, 0], {}),
        (make_frame(days=120, step="3h"), {"forecast.horizon": "7D"}),
        (make_frame(days=60, step="30min"), {"forecast.horizon": "1h"}),
        (make_frame(days=400, step="1D"), {}),
        (monthly(), {"forecast.horizon": "12M"}),
    ],
    ids=["5 minutes", "no temperature", "net load", "week ahead", "hour ahead", "daily", "monthly"],
)
def test_auto_beats_every_naive_forecast(frame, settings):
    run = backtest(frame, **settings)
    assert np.isfinite(run.forecasts.drop(columns=["series", "issued", "time"])).all(axis=None)
    assert (np.diff(run.forecasts.iloc[:, -5:]) >= 0).all()
    assert all(run.metrics["mae"] < naive["mae"] for naive in run.metrics["baselines"].values())


def test_fahrenheit_gives_the_same_forecast():
    celsius, fahrenheit = make_frame(), make_frame() * [1, 1.8] + [0, 32]
    forecasts = (backtest(frame).forecasts["forecast"] for frame in (celsius, fahrenheit))
    np.testing.assert_allclose(*forecasts, rtol=1e-4)


def test_impossible_readings_are_counted_and_not_scored():
    frame = make_frame()
    frame.iloc[[-100, -200], 0] = [0, 80_000]
    run = backtest(frame)
    assert (run.metrics["impossible_readings"], run.forecasts["actual"].isna().sum()) == (2, 2)
    assert run.metrics["mape"] < 1.05 * backtest(make_frame()).metrics["mape"]


def test_validation_ends_before_the_test_period():
    timeline = backtest(make_frame(), **{"validation.folds": 3}).problem.timeline
    assert len(timeline.folds) == 3
    assert timeline.folds[-1].start[-1] + 24 == timeline.blocks[0].start[0]


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (make_frame(days=20), {}, "history is too short"),
        (make_frame(days=2), {}, "history is too short"),
        (make_frame().assign(load=7.0), {}, "constant"),
        (make_frame(), {"backtest.test_start": "2030-01-01"}, "earlier --test-start"),
        (make_frame(), {"backtest.test_start": "2020-01-01"}, "history is too short"),
        (make_frame(), {"backtest.train_start": "2030-01-01"}, "history is too short"),
        (make_frame(), {"model": "eps-svm"}, "Did you mean 'eps-svr'"),
        (make_frame(), {"model.params.gama": 1}, "Did you mean 'gamma'"),
        (make_frame(), {"select": ["laso"]}, "Did you mean 'lasso'"),
        (make_frame(), {"backtest.window": "1h"}, "more history"),
    ],
)
def test_bad_input_gets_one_message(frame, settings, message):
    with pytest.raises(lagwise.InputError, match=message):
        backtest(frame, **settings)


def test_importing_and_training_load_neither_prefect_nor_mlflow():
    script = "import sys, lagwise; lagwise.train; print({'prefect', 'mlflow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("file", "flags", "reasons"),
    [
        ("entsoe_MK_2018.csv", {"timezone": "Europe/Skopje", "country": "MK"}, {"spike", "zero"}),
        (
            "eia930_PJM.csv",
            {"timezone": "America/New_York", "file_timezone": "UTC", "country": "US"},
            {"spike"},
        ),
    ],
)
def test_real_spikes_and_zeros_do_not_wreck_a_backtest(real_data, file, flags, reasons):
    run = lagwise.backtest(real_data / "layouts" / file, settings=FIXED, refit="183D", **flags)
    assert reasons <= set(run.changes["reason"])
    assert run.metrics["mape"] < 0.85 * run.metrics["baselines"]["yesterday"]["mape"]
