"""Forecasts issued day by day, through the real jobs, are the backtest's."""

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.store.forecast_rows import NUMBERS
from support.intact import FRAME, arrive
from support.operated import SETTINGS, write_config

pytestmark = pytest.mark.usefixtures("workspace")


def operate(folder, days, retrain_on, **settings):
    """Each day the load arrives, a retrain may run, and the forecast goes out."""
    write_config(folder, operations__retrain__tolerance=1000, **settings)
    tables = []
    for day in days:
        arrive(day)
        if day in retrain_on:
            assert lagwise.retrain(config="lagwise.yaml").at[0, "decision"] == "promoted"
        tables.append(lagwise.forecast(config="lagwise.yaml"))
    live = pd.concat(tables, ignore_index=True)
    assert live["model_version"].nunique() == len(retrain_on)
    assert set(live["kind"] + live["fallback"]) == {"live"}
    return live


def backtest(start, refit, **settings):
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    run = lagwise.backtest(FRAME, test_start=start, refit=refit, settings=SETTINGS | dotted)
    return run.forecasts


def assert_same(live, tested, columns):
    both = live.merge(tested, on=["issued", "time"])
    assert len(both) == len(live)
    for column in columns:
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], rtol=1e-9)


def days(first, last):
    return list(pd.date_range(first, last).strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    "timing",
    [{}, {"forecast__horizon": "2D", "data__temperature": []}],
    ids=["day ahead", "two days ahead"],
)
@pytest.mark.parametrize("every", [1, 7], ids=["daily retrains", "one retrain"])
def test_every_number_is_the_backtests_however_often_it_is_retrained(tmp_path, every, timing):
    """The backtest begins where the first retrain's errors do: with its holdout."""
    week = days("2021-03-01", "2021-03-03")
    settings = {"operations__retrain__holdout": "4D", "forecast__quantiles": [0.25], **timing}
    live = operate(tmp_path, week, week[::every], **settings)
    assert_same(live, backtest("2021-02-25", None, **settings), [*NUMBERS, "q25"])


def test_a_single_model_with_daily_retrains_gives_a_backtest_with_daily_refits(tmp_path):
    week = days("2021-03-01", "2021-03-03")
    # The first retrain has two weeks less to choose on, which would cost it the longest lag.
    settings = {"model__members": [], "features__lags": ["1D..7D by 1D"]}
    live = operate(tmp_path, week, week, **settings)
    assert_same(live, backtest(week[0], "1D", **settings), ["forecast"])


def test_from_python_a_job_raises_only_if_it_can_do_nothing(tmp_path):
    write_config(tmp_path)
    arrive("2021-03-01")
    with pytest.raises(lagwise.InputError, match="no champion"):
        lagwise.forecast(config="lagwise.yaml")
    lagwise.retrain(config="lagwise.yaml")
    frame = pd.read_csv("load.csv")
    frame.assign(new=frame["load"].dropna()[-6:] / 2).to_csv("load.csv", index=False)
    with pytest.warns(UserWarning, match="'new' has no champion"):
        table = lagwise.forecast(target=["load", "new"])
    assert set(table["series"]) == {"load"}
    with pytest.raises(lagwise.LagwiseError, match="Cannot write"):
        lagwise.forecast(settings={"operations.forecast.file": "load.csv/latest.csv"})
