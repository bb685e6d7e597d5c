from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagwise.errors import LateLoadError
from lagwise.forecasting.fallbacks import issue_with_fallbacks, last_week
from support.synthetic import make_series, quick_config
from support.trained import local, model_until, scaled, without

AT = local("2021-03-20")


def issue(series, model=None):
    return issue_with_fallbacks(model or model_until("2021-03-10"), series, AT, quick_config())


def load_on(day, series=None):
    load = (series or make_series()).frame["load"].tz_convert("Europe/Berlin")
    return load.loc[day].to_numpy()


def test_with_nothing_wrong_it_is_the_models_own_forecast():
    issued = issue(make_series())
    assert (issued.fallbacks, issued.flags) == ((), ())
    assert "have 0 of the 14 days" in issued.notes[0]
    pd.testing.assert_frame_equal(
        issued.table, model_until("2021-03-10").forecast(make_series(), AT)
    )


def test_without_weather_the_model_without_covariates_stands_in():
    issued = issue(without(make_series(), "temperature", "2021-03-20"))
    assert issued.fallbacks == ("no-weather",)
    assert "'temperature'" in issued.notes[0]
    expected = model_until("2021-03-10").backup.forecast(make_series(), AT)
    pd.testing.assert_frame_equal(issued.table, expected)


def test_load_that_is_some_hours_late_is_filled_in():
    late = without(make_series(), "load", "2021-03-19 08:00")
    issued = issue(late)
    assert issued.fallbacks == ("late-load",)
    np.testing.assert_allclose(issued.table["forecast"], load_on("2021-03-20"), rtol=0.1)
    both = issue(without(late, "temperature", "2021-03-19"))
    assert both.fallbacks == ("no-weather", "late-load")


def test_load_that_is_days_late_gives_last_week():
    issued = issue(without(make_series(), "load", "2021-03-16"))
    assert issued.fallbacks == ("last-week",)
    np.testing.assert_array_equal(issued.table["forecast"], load_on("2021-03-13"))
    assert (issued.table["q05"] < issued.table["q95"]).all()


def test_a_model_that_breaks_gives_last_week_and_says_why():
    issued = issue(make_series(), replace(model_until("2021-03-10"), record=None))
    assert issued.fallbacks == ("last-week",)
    assert "AttributeError" in issued.notes[0]


def test_last_week_goes_further_back_for_a_missing_or_impossible_reading():
    series = make_series()
    series.frame.loc[local("2021-03-13 05:00"), "load"] = np.nan
    series.frame.loc[local("2021-03-13 12:00"), "load"] *= 50
    expected = load_on("2021-03-13").copy()
    expected[[5, 12]] = load_on("2021-03-06")[[5, 12]]
    np.testing.assert_array_equal(
        last_week(series, AT, quick_config(), cause="").table["forecast"], expected
    )


def test_last_week_sees_nothing_after_the_issue_time_even_for_a_long_horizon():
    config = quick_config(forecast__horizon="10D")
    tables = [
        last_week(series, AT, config, cause="").table
        for series in (make_series(), scaled(make_series(), 2, "2021-03-20"))
    ]
    pd.testing.assert_frame_equal(*tables)
    assert len(tables[0]) == 10 * 24 - 1


@pytest.mark.parametrize(("day", "hours"), [("2021-03-28", 23), ("2021-10-31", 25)])
def test_last_week_covers_a_clock_change_by_the_clock(day, hours):
    series = make_series(days=310)
    table = last_week(series, local(day), quick_config(), cause="").table
    before = load_on(f"{pd.Timestamp(day) - pd.Timedelta(days=7):%Y-%m-%d}", series)
    assert len(table) == hours
    np.testing.assert_array_equal(table["forecast"], before[table["time"].dt.hour])


def test_two_days_of_history_still_give_a_forecast_and_none_gives_a_message():
    table = last_week(make_series(days=2), local("2021-01-06"), quick_config(), cause="").table
    assert table["forecast"].notna().sum() == 24
    with pytest.raises(LateLoadError, match="not even a fallback"):
        last_week(make_series(), local("2020-01-01"), quick_config(), cause="")
