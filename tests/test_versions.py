from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from support.synthetic import make_frame, make_series

HOUR = pd.Timedelta(hours=1)
FRAME = make_frame(days=120, zone="UTC")
TIMES = FRAME.index
DUE = pd.Series(TIMES.normalize() - 14 * HOUR, TIMES)
ARCHIVE = TIMES[24 * 60]


def versioned(forecast, column="temperature"):
    """Observed throughout, and forecast from `ARCHIVE` on."""
    observed = pd.DataFrame({"issued": TIMES + HOUR, "time": TIMES, column: FRAME["temperature"]})
    ahead = observed.assign(issued=TIMES - 48 * HOUR, **{column: forecast})
    vintages = pd.concat([observed, ahead[TIMES >= ARCHIVE]], ignore_index=True)
    series = make_series(FRAME.rename(columns={"temperature": column}), zone="UTC")
    return replace(series, vintages=vintages)


def seen(series, days):
    return series.with_covariates_at(ARCHIVE + 24 * days * HOUR, DUE).frame.iloc[:, 1]


def test_each_time_gets_the_version_that_a_search_of_the_rows_finds():
    random = np.random.default_rng(0)
    times = TIMES[random.integers(0, 200, 600)]
    rows = pd.DataFrame({"issued": times + random.uniform(-60, 20, 600) * HOUR, "time": times})
    rows["known:price"] = np.where(random.random(600) < 0.1, np.nan, np.arange(600))
    series = replace(make_series(FRAME.assign(**{"known:price": 0.0})), vintages=rows)
    now = TIMES[150]
    for due in (None, DUE):
        expected = pd.Series(np.nan, TIMES)
        for time, own in rows[rows["issued"] <= now].dropna().sort_values("issued").groupby("time"):
            timely = own if due is None else own[own["issued"] <= due[time]]
            expected[time] = (timely.iloc[-1] if len(timely) else own.iloc[0])["known:price"]
        found = series.with_covariates_at(now, due).frame["known:price"]
        np.testing.assert_array_equal(found, expected)


def test_observations_stand_in_before_the_archive_and_never_after():
    series, truth = versioned(FRAME["temperature"] + 1), FRAME["temperature"]
    assert seen(series, -20)[: ARCHIVE - HOUR].equals(truth[: ARCHIVE - HOUR])
    gap = series.vintages["time"].between(*TIMES[[2000, 2023]]) & (
        series.vintages.index >= len(TIMES)
    )
    holed = replace(series, vintages=series.vintages[~gap])
    assert holed.with_covariates_at(TIMES[1990], DUE).frame["temperature"][2000:2024].isna().all()


def test_they_take_on_the_bias_of_each_hour_once_it_has_shown():
    truth, bias = FRAME["temperature"], np.sin(TIMES.hour.to_numpy() / 4) * 3
    series = versioned(truth + bias)
    assert seen(series, 6)[: ARCHIVE - HOUR].equals(truth[: ARCHIVE - HOUR])
    np.testing.assert_allclose(seen(series, 7)[:ARCHIVE], (truth + bias)[:ARCHIVE])
    assert series.bias_changes[0] == ARCHIVE + 24 * 7 * HOUR


def test_wind_errs_by_a_factor():
    forecast = 1.5 * FRAME["temperature"]
    found = seen(versioned(forecast, "wind"), 30)[:ARCHIVE]
    assert found.to_numpy() == pytest.approx(forecast[:ARCHIVE].to_numpy(), rel=0.01)


def test_noise_is_not_taken_for_a_bias():
    truth = FRAME["temperature"]
    series = versioned(truth + np.random.default_rng(0).normal(0, 3, len(truth)))
    assert seen(series, 8)[: ARCHIVE - HOUR].equals(truth[: ARCHIVE - HOUR])
