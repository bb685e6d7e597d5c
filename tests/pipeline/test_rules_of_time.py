import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagwise.forecasting.ensemble import fits, refit
from lagwise.pipeline.backtest import calibrate
from lagwise.pipeline.chain import run_chain
from lagwise.pipeline.run import fit_model
from lagwise.quantiles import quantile_levels
from support.synthetic import make_frame, make_series, quick_config

ZONE = "Europe/Berlin"
NUMBERS = ["forecast", *quantile_levels()]
RELEVANCE = [{"method": "relevance", "params": {"steps": 12}}]
RECIPES = {
    "auto": {"select": RELEVANCE},
    "morning": {"select": RELEVANCE, "forecast__issue_time": "10:00", "forecast__delay": "2h"},
    "week-ahead": {"forecast__horizon": "3D", "backtest__window": "40D"},
    "hour-ahead": {"forecast__horizon": "2h", "backtest__test_end": "2021-04-01"},
    "weekly": {"backtest__refit": "7D", "model__members": ["steady", "latest", "ls-svm"]},
    "single": {"backtest__refit": "7D", "model": {"members": [], "feedback": True}},
    "recursive": {
        "backtest__refit": "7D",
        "model": {"method": "ls-svm", "strategy": "recursive"},
        "search__space": {"C": [1, 30]},
        "features": {"lags": ["1..30"], "inputs": ["temperature"]},
        "rows__last": 300,
        "clean": {"band": 1.6, "holidays": "replace"},
        "select": ["pacf", {"method": "ffs", "params": {"max_inputs": 4}}],
    },
}


def config(recipe, **settings):
    dates = {"backtest__test_start": "2021-03-25"}
    return quick_config(calendar__country="DE", **dates | RECIPES[recipe] | settings)


@pytest.fixture(scope="module")
def series():
    frame = make_frame(days=92)
    frame.iloc[[600, 1930], 0] = 30_000
    frame.iloc[1985:1995, 0] = np.nan
    frame.iloc[2075:, 0] *= 3
    return make_series(frame)


@pytest.fixture(scope="module", params=RECIPES)
def run(request, series):
    return run_chain(series, config(request.param))


@pytest.mark.parametrize("origin", [0, -3])
def test_load_after_the_issue_time_changes_nothing(run, series, origin):
    issued = run.forecasts["issued"].unique()[origin]
    frame = series.frame.copy()
    unseen = frame.index >= issued - pd.Timedelta(run.problem.config.forecast.delay)
    frame.loc[unseen, "load"] *= np.random.default_rng(0).uniform(0.7, 1.5, unseen.sum())
    other = run_chain(replace(series, frame=frame), run.problem.config)
    assert other.selection.summary() == run.selection.summary()
    assert other.params == run.params
    before = run.forecasts["issued"] <= issued
    # Later anomalies decide which forecasts are computed together, and so their last bits.
    np.testing.assert_allclose(
        *(one.forecasts[before][NUMBERS] for one in (other, run)), rtol=1e-12
    )
    assert not other.forecasts[NUMBERS].equals(run.forecasts[NUMBERS])


def test_the_live_forecast_equals_the_backtests(run, series):
    """For every kind of recipe. tests/jobs/test_daily_operation.py does it through the jobs."""
    spec, record = run.tuning.spec, calibrate(run.problem, run.tuning.spec)
    model, template = None, fit_model(run.problem.cleaned, spec, record)
    for block in fits(spec, run.problem.timeline.blocks):
        record = model.record_until(series, block.issued[0]) if model else record
        grid, ensemble = run.problem.aligned.grid, refit(spec, run.problem.cleaned, block)
        until = grid.instants[grid.positions >= block.cutoff[0]][0]
        model = replace(template, ensemble=ensemble, record=record, trained_until=until)
        for at in block.issued[[0, len(block) // 2, -1]]:
            known = series.frame.assign(load=series.frame["load"][series.frame.index < at])
            tested = run.forecasts[run.forecasts["issued"] == at]
            ahead = known.reindex(make_frame(days=96).index).fillna(
                make_frame(days=96)[["temperature"]]
            )
            live = model.issue(replace(series, frame=ahead), at, allow_late=True).table[
                : len(tested)
            ]
            assert live["time"].tolist() == tested["time"].tolist()
            np.testing.assert_allclose(live[NUMBERS], tested[NUMBERS], rtol=1e-9)


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [(ZONE, "2021-03-28", 23), (ZONE, "2021-10-31", 25), ("America/Santiago", "2021-09-05", 23)],
)
def test_a_clock_change_day_is_whole(zone, day, hours):
    start = pd.Timestamp(day) - pd.Timedelta(days=58)
    whole = make_series(start=start, days=62, zone=zone)
    run = run_chain(whole, quick_config(search="none"), fit=True)
    local = whole.frame.index.tz_convert(zone)
    expected = local[local.date == pd.Timestamp(day).date()]
    assert len(expected) == hours
    tested = run.forecasts[run.forecasts["issued"] == expected[0]]
    for table in (tested, run.model.forecast(whole, expected[0])):
        assert table["time"].tolist() == expected.tolist()
        np.testing.assert_allclose(table["forecast"], whole.frame["load"][expected], rtol=0.05)


def test_versioned_weather_is_seen_as_it_stood(series):
    times = series.frame.index
    early = times.tz_convert(ZONE).normalize().tz_convert("UTC") - pd.Timedelta(hours=6)
    truth = series.frame["temperature"].to_numpy()

    def backtest(later):
        first = pd.DataFrame({"issued": early, "time": times, "temperature": truth})
        second = first.assign(issued=times + pd.Timedelta(days=200), temperature=later)
        frame = series.frame.assign(temperature=later)
        return run_chain(
            replace(series, frame=frame, vintages=pd.concat([first, second])), config("auto")
        )

    honest, spoilt = backtest(truth), backtest(truth[::-1])
    assert spoilt.forecasts.equals(honest.forecasts)
    assert honest.metrics["mape"] < 0.5 * honest.metrics["baselines"]["last_week"]["mape"]
    assert not any("perfect forecast" in note for note in honest.notes)


def test_the_seed_decides_the_result_and_the_host_does_not():
    script = (
        "from support.synthetic import *; from lagwise.pipeline.chain import run_chain\n"
        f"config = quick_config(select={RELEVANCE}, calendar__country='DE', search__trials=3)\n"
        "for seed in (1, 1, 2):\n"
        "    run = run_chain(make_series(days=70, step='6h'), config.updated({'seed': seed}))\n"
        "    print(pd.util.hash_pandas_object(run.forecasts).sum(), run.lags, run.params)"
    )
    hosts = [
        {"TZ": "UTC", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        {
            "TZ": "Pacific/Auckland",
            "LANG": "de_DE",
            "OMP_NUM_THREADS": "2",
            "OPENBLAS_NUM_THREADS": "2",
        },
    ]
    path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    here, there = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | path | host
        ).splitlines()
        for host in hosts
    )
    assert here == there
    assert here[0] == here[1] != here[2]
