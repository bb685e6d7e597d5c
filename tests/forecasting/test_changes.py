"""What is forecast after the load has changed, and when the user knows of a change ahead."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.cleaning.clean import clean
from lagwise.errors import InputError
from lagwise.forecasting.bias import recent_bias
from lagwise.pipeline.chain import run_chain
from support.synthetic import make_frame, make_series, quick_config
from support.trained import FAST, local, model_until, scaled, without

SERIES, AT = make_series(), local("2021-03-22")
TRUE = SERIES.frame["load"][AT : local("2021-03-22 23:00")].mean()


def next_day(load):
    """The forecast for a Monday, from a model of the `load` before it."""
    series = without(replace(SERIES, frame=SERIES.frame.assign(load=load)), "load", "2021-03-22")
    return run_chain(series, quick_config(**FAST), fit=True).model.issue(series, AT)


def during(since, until="2100"):
    return (SERIES.frame.index >= local(since)) & (SERIES.frame.index < local(until))


def weekday_site_after_a_shutdown(load):
    weekend = load.index.tz_convert(SERIES.timezone).day_of_week >= 5
    return load.mask(weekend | during("2021-02-13", "2021-03-08"), 0)


def last_reading_is_a_spike(load):
    return load.mask(during("2021-03-21 23:00"), 800 * load)


def near_zero_and_back(load):
    noise = np.random.default_rng(0).uniform(0.05, 0.2, len(load))
    return load.mask(during("2021-03-15 14:00", "2021-03-21 10:00"), noise)


def dip_that_ends_at_once(load):
    hours = (load.index - local("2021-03-21")) / pd.Timedelta(hours=1)
    return load * np.interp(hours, [-30, -10, -1, 0], [1, 0.7, 0.7, 1])


@pytest.mark.parametrize(
    "spoil",
    [
        weekday_site_after_a_shutdown,
        last_reading_is_a_spike,
        near_zero_and_back,
        dip_that_ends_at_once,
    ],
)
def test_what_has_passed_does_not_spoil_the_next_day(spoil):
    made = next_day(spoil(SERIES.frame["load"]))
    assert made.table["forecast"].mean() == pytest.approx(TRUE, rel=0.06)


def test_a_load_that_has_stood_still_for_days_is_forecast_to_stay_and_is_marked():
    made = next_day(SERIES.frame["load"].mask(during("2021-03-14"), 400))
    assert made.marks["warnings"] == "meter-fault"
    assert (made.table["forecast"] == 400).all()


@pytest.mark.parametrize("factor", [0.001, 0.6, 1000])
def test_while_a_shift_is_in_doubt_the_forecast_is_at_one_level_and_its_interval_covers_both(
    factor,
):
    for hours, level, both in ((5, 1, True), (14, factor, True), (72, factor, False)):
        since = f"{AT - pd.Timedelta(hours=hours):%Y-%m-%d %H:%M}"
        made = model_until("2021-03-10").issue(scaled(SERIES, factor, since), AT)
        mean = made.table[["forecast", "q05", "q95"]].mean() / TRUE
        assert made.flags and mean["forecast"] == pytest.approx(level, rel=0.05)
        assert (mean["q05"] < min(1, factor) and max(1, factor) < mean["q95"]) == both


def test_zeros_are_covered_at_once_but_are_as_likely_as_the_load_only_after_two_days():
    project = quick_config(forecast__quantiles=[0.3, 0.45, 0.55, 0.7])
    for hours, at_zero in ((2, 1), (14, 2), (24, 3), (47, 4), (49, 5), (72, 7)):
        since = f"{AT - pd.Timedelta(hours=hours):%Y-%m-%d %H:%M}"
        made = model_until("2021-03-10").issue(scaled(SERIES, 0, since), AT, project=project)
        mean = made.table[["q05", "q10", "q30", "q45", "q50", "q55", "q70", "q95"]].mean() / TRUE
        assert (mean[:at_zero] == 0).all() and (mean[at_zero:] > 0.9).all(), hours


def test_a_backtest_through_anomalies_gives_what_was_forecast_live():
    series = scaled(SERIES, 0.6, "2021-03-12 17:00", "2021-03-15 08:00")
    series = scaled(
        scaled(series, 0, "2021-03-16 22:00", "2021-03-17 06:00"), 1000, "2021-03-19 20:00"
    )
    config = quick_config(**FAST, backtest__test_start="2021-03-05")
    model = run_chain(without(series, "load", "2021-03-10"), config, fit=True).model
    tested = run_chain(series, config).evaluation.details
    columns = ["forecast", "q05", "q95"]
    for day in (13, 14, 16, 17, 18, 20, 21, 24):
        made, then = (
            model.issue(series, at := local(f"2021-03-{day}")),
            tested[tested["issued"] == at],
        )
        np.testing.assert_allclose(made.table[columns], then[columns], rtol=1e-4)
        assert made.marks["warnings"] == then["warnings"].iloc[0]


def test_a_filled_value_stays_within_what_the_series_can_do():
    frame = make_frame()[["load"]] - 800
    frame["load"] = frame["load"].clip(lower=10) + np.random.default_rng(0).random(len(frame))
    frame.iloc[1210:1213], frame.iloc[1213:1260] = 12, np.nan
    filled = clean(make_series(frame), quick_config(clean__faults=False)).aligned.filled
    assert frame["load"].min() <= filled.min() and filled.max() <= frame["load"].max()


@pytest.mark.parametrize("factor", [1.15, 1000])
def test_a_factor_counts_from_its_date_before_any_load_has_shown_it(factor):
    settings = {**FAST, "forecast__delay": "33h", "backtest__test_start": "2021-03-10"}
    plain = run_chain(SERIES, quick_config(**settings)).forecasts
    config = quick_config(**settings, clean__factors={dt.date(2021, 3, 17): factor})
    run = run_chain(scaled(SERIES, factor, "2021-03-17"), config)
    expected = plain["forecast"] * np.where(plain["time"] >= local("2021-03-17"), factor, 1)
    np.testing.assert_allclose(run.forecasts["forecast"], expected, rtol=0.02)
    assert (run.evaluation.details["warnings"] == "").all()


def portfolio():
    customers = 1000 + np.arange(len(SERIES.frame)) // 24 + 500 * during("2021-03-17")
    return SERIES.frame.assign(load=SERIES.frame["load"] * customers, customers=customers)


def test_load_per_customer_is_that_of_the_divided_load_times_the_customers(tmp_path):
    frame, flags = portfolio(), {"timezone": SERIES.timezone, "temperature": "temperature"}
    flags |= {"target": "load", "test_start": "2021-03-10"}
    settings = {"select": [], "search": "none"}
    divided = lagwise.backtest(SERIES.frame, **flags, settings=settings).forecasts
    settings["data.per"] = "customers"
    run = lagwise.backtest(frame, **flags, settings=settings)
    columns, sizes = (
        ["forecast", "actual", "q05", "q95"],
        frame["customers"][divided["time"]].to_numpy(),
    )
    np.testing.assert_allclose(run.forecasts[columns], divided[columns] * sizes[:, None], rtol=1e-4)
    assert run.changes.empty and (run.evaluation.details["warnings"] == "").all()
    assert run.metrics["baselines"]["last_week"]["mape"] < 20

    past = frame.assign(load=frame["load"].mask(during("2021-03-17")))
    lagwise.train(past, **flags, settings=settings).model.save(tmp_path)
    made = lagwise.load_model(tmp_path).forecast(past[local("2021-03-01") :], "2021-03-17")
    then = run.forecasts[run.forecasts["issued"] == local("2021-03-17")]
    np.testing.assert_allclose(made["forecast"], then["forecast"], rtol=1e-4)


@pytest.mark.parametrize("horizon", ["1D", "3D"])
def test_a_forecast_sees_the_size_as_it_stood_at_its_issue_time(horizon):
    """500 more customers come on the 17th, and that becomes known at noon on the day before."""
    name, told = "known:customers", local("2021-03-16 12:00")
    first, later = SERIES.frame.index[0], local("2021-03-17").tz_convert("UTC")
    issued = [first, told.tz_convert("UTC")]
    rows = pd.DataFrame({"issued": issued, "time": [first, later], name: [1000.0, 1500.0]})
    sizes = np.where(during("2021-03-17"), 1500.0, 1000.0)
    frame = SERIES.frame.assign(load=SERIES.frame["load"] * sizes, **{name: sizes})
    series = replace(SERIES, frame=frame, vintages=rows)
    settings = {**FAST, "backtest__test_start": "2021-03-05", "forecast__horizon": horizon}
    settings["forecast__stride"] = "1D"
    plain = run_chain(SERIES, quick_config(**settings)).forecasts
    config = quick_config(**settings, data__per="customers")
    tested = run_chain(series, config).forecasts
    knew = (plain["issued"] > told) & (plain["time"] >= local("2021-03-17"))
    expected = plain["forecast"] * np.where(knew, 1500, 1000)
    np.testing.assert_allclose(tested["forecast"], expected, rtol=1e-3)

    model = run_chain(without(series, "load", "2021-03-10"), config, fit=True).model
    for at in (local("2021-03-16"), local("2021-03-18")):
        then = tested["forecast"][tested["issued"] == at]
        np.testing.assert_allclose(model.issue(series, at).table["forecast"], then, rtol=1e-3)


def test_a_correction_of_all_sizes_changes_no_forecast():
    name, first = "known:customers", SERIES.frame.index[0]
    issued = [first, local("2021-03-16 12:00").tz_convert("UTC")]
    rows = pd.DataFrame({"issued": issued, "time": first, name: [1000.0, 1100.0]})
    series = replace(SERIES, frame=SERIES.frame.assign(**{name: 1100.0}), vintages=rows)
    settings = {**FAST, "backtest__test_start": "2021-03-12"}
    plain = run_chain(SERIES, quick_config(**settings)).forecasts
    tested = run_chain(series, quick_config(**settings, data__per="customers")).forecasts
    np.testing.assert_allclose(tested["forecast"], plain["forecast"], rtol=1e-3)


def test_sizes_below_zero_are_refused():
    frame = SERIES.frame.assign(**{"known:customers": -1.0})
    with pytest.raises(InputError, match=r"data\.per needs sizes"):
        clean(replace(SERIES, frame=frame), quick_config(data__per="customers"))


@pytest.mark.parametrize("seed", range(3))
def test_a_bias_is_taken_out_only_where_chance_cannot_account_for_it(seed):
    errors = np.random.default_rng(seed).normal(0, 1, (200, 24))
    calm = np.array([recent_bias(errors[:day], 24) for day in range(200)])
    assert calm.any(axis=1).mean() < 0.1 and np.abs(calm).max() < 0.2
    errors[-10:, 6:12] -= 2
    errors[-1, 10:] = np.nan
    bias = recent_bias(errors, 24)
    assert bias[8] < -1 and np.abs(bias[17:]).max() < 0.5


def test_while_a_unit_is_in_doubt_the_bid_is_in_that_of_the_forecast():
    project = quick_config(forecast__costs={"short": 9, "long": 1})
    series = scaled(SERIES, 1000, "2021-03-21 14:00")
    made = model_until("2021-03-10").issue(series, AT, project=project).table
    assert (made["q90"] > 500 * made["forecast"]).all()
    assert (made["bid"] / made["forecast"]).between(0.98, 1.1).all()
