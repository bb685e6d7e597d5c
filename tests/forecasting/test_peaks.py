"""Paths in the order of past errors, and the figures that are counted from them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import lagwise
from lagwise.errors import InputError
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.peaks import peak_table, peaks_of, with_peaks
from lagwise.forecasting.shuffle import PATHS, template_of
from lagwise.quantiles import quantile_levels
from support.synthetic import QUICK, make_frame, make_series, quick_config
from support.trained import local, model_until

ZONE = "Europe/Berlin"
SERIES, CONFIG = make_series(days=2), quick_config()


def normal(seed, count=PATHS, leads=24, common=0.0):
    """Errors of size one, of whose variance the share `common` is that of the whole forecast."""
    random = np.random.default_rng(seed)
    own, shared = random.normal(size=(count, leads)), random.normal(size=(count, 1))
    return np.sqrt(1 - common) * own + np.sqrt(common) * shared


def template(errors, high=np.nan):
    start, actual = 24 * np.arange(len(errors) + 1), np.r_[errors, errors[:1] * np.nan]
    track = ForecastHistory.of(start, start, np.zeros(actual.shape), actual)
    return template_of(track, -1, SERIES, CONFIG, high)


def forecast(values, name="grid", start="2021-02-10", more=()):
    """With the quantiles of a standard normal error."""
    times = pd.date_range(start, periods=len(values), freq="h", tz=ZONE)
    bands = {q: values + norm.ppf(level) for q, level in quantile_levels(more).items()}
    columns = {"series": name, "issued": times[0], "time": times, "forecast": values}
    return pd.DataFrame(columns | {"actual": np.nan} | bands)


def figures(rows, capacity=None, totals=None, **templates):
    own = {name: {rows["time"].iloc[0]: one}.get for name, one in templates.items()}
    return peak_table(with_peaks(rows, peaks_of(rows, own, capacity, totals)))


@pytest.mark.parametrize("common", [0, 0.5, 1])
def test_the_figures_are_those_of_a_simulation(common):
    curve = 100 + 2 * np.sin(np.arange(24) / 4)
    days = [
        figures(forecast(curve), (96, 104), grid=template(normal(seed, common=common), high=103))
        for seed in range(20)
    ]
    found = pd.concat(days).mean(numeric_only=True)
    real = curve + normal(99, 100_000, common=common)
    peak, energy, low = real.max(axis=1), real.sum(axis=1), real.min(axis=1)
    for name, level in quantile_levels().items():
        assert found[f"peak_{name}"] == pytest.approx(np.quantile(peak, level), abs=0.2)
        wanted = pytest.approx(np.quantile(energy, level), abs=0.15 * energy.std())
        assert found[f"energy_{name}"] == wanted
    events = [peak > 103, peak > 104, low < 96, (peak > 104) | (low < 96)]
    chances = found[["month_high_chance", "above_chance", "below_chance", "overload_chance"]]
    assert chances.tolist() == pytest.approx(np.mean(events, axis=1), rel=0.1, abs=0.01)
    assert {day.at[0, "peak_time"].hour for day in days} <= {4, 5, 6, 7, 8}


def test_one_interval_s_peak_has_that_interval_s_quantiles():
    rows = forecast(np.array([-5.0]), more=[0.25])
    day = figures(rows, grid=template(normal(0, leads=1))).iloc[0]
    for name in quantile_levels([0.25]):
        assert day[f"peak_{name}"] == pytest.approx(rows.at[0, name], abs=0.01)


def test_what_is_rarer_than_the_paths_lies_on_a_tail():
    rows, own = forecast(np.zeros(24), more=[0.999]), template(normal(0))
    day = figures(rows, (None, 8), grid=own).iloc[0]
    assert day["peak_q99_9"] > day["peak_q95"] > 2
    assert 0 < day["above_chance"] < 0.001


@pytest.mark.parametrize(("start", "hours"), [("2021-03-27", 23), ("2021-10-30", 25)])
def test_days_keep_their_real_length_and_a_new_month_starts_afresh(start, hours):
    rows = forecast(np.full(24 + hours + 6, 100.0), start=start)
    days = figures(rows, grid=template(normal(0, leads=54), high=200))
    assert days["hours"].tolist() == [24, hours, 6]
    assert days["energy_q50"].tolist() == pytest.approx(100 * days["hours"], abs=3)
    assert days["month_high_chance"].round(2).tolist() == [0, 0, int(hours == 25)]


def test_a_later_day_must_also_pass_the_earlier_days_of_its_forecast():
    days = figures(forecast(np.zeros(72)), grid=template(normal(0, leads=72), high=-9))
    assert days["month_high_chance"].tolist() == pytest.approx([1, 1 / 2, 1 / 3], abs=0.1)


@pytest.mark.parametrize(("other", "width"), [(1, 2), (-1, 0)])
def test_a_total_s_paths_are_the_sums_of_its_members(other, width):
    errors, curve = normal(0, common=1), np.full(24, 10.0)
    parts = [forecast(curve, "a"), forecast(curve, "b"), forecast(2 * curve, "all")]
    own = {"a": template(errors), "b": template(other * errors), "all": template(errors)}
    for rows, wanted in ((parts, width), (parts[1:], 1)):  # Without a member, it has its own.
        days = figures(pd.concat(rows, ignore_index=True), totals={"all": ["a", "b"]}, **own)
        total = days.set_index("series").loc["all"]
        assert total["peak_q95"] == pytest.approx(20 + wanted * norm.ppf(0.95), abs=0.05)


def test_few_errors_with_gaps_still_give_an_order():
    errors = normal(0, count=12, common=0.9)
    errors[3], errors[-1, 10:], errors[:, 2] = np.nan, np.nan, np.nan
    day = figures(forecast(np.zeros(24)), grid=template(errors)).iloc[0]
    apart, together = np.sqrt([24, 24 * 24]) * norm.ppf(0.95)
    assert 3 * apart < day["energy_q95"] < together


def test_a_forecast_without_intervals_has_no_figures():
    rows = forecast(np.zeros(24)).assign(**dict.fromkeys(quantile_levels(), np.nan))
    assert figures(rows, grid=template(normal(0))).empty


def test_a_backtest_scores_its_peaks_and_sees_no_later_load():
    frame = make_frame()
    settings = QUICK | {"search.method": "none", "forecast.capacity": 1400, "clean.faults": False}
    flags = {"timezone": ZONE, "issue_time": "10:00", "test_start": "2021-03-01"}
    frame.loc[local("2021-03-10 18:00"), "load"] = 1550
    run = lagwise.backtest(frame, settings=settings, **flags)
    days = run.peaks.set_index(run.peaks["day"].astype(str))
    highs = days["month_high"]
    assert np.isnan(highs["2021-03-01"])
    assert highs["2021-03-11"] < highs["2021-03-12"] == 1550
    held = days["actual_peak"].between(days["peak_q05"], days["peak_q95"])
    assert run.metrics["peak_coverage_90"] == pytest.approx(100 * held.mean())
    assert held.mean() > 0.7
    assert days["above_chance"].between(0, 1).all()


def test_a_model_gives_the_peaks_of_its_forecast():
    model, series = model_until("2021-03-01"), make_series()
    table, [day] = model.forecast(series, "2021-03-05"), model.peaks(series, "2021-03-05").iloc
    assert day["peak_q05"] < table["forecast"].max() < day["peak_q95"]
    assert day["month_high"] == series.frame["load"][local("2021-03-01") :][:96].max()
    later = replace(series, frame=series.frame.copy())
    later.frame.loc[local("2021-03-05") :, "load"] *= 2
    assert model.peaks(later, "2021-03-05").iloc[0].equals(day)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (40, (None, 40)),
        ([-10, 40], (-10, 40)),
        ({"lower": 0}, (0, None)),
        ({"a": "4", 7: [0, None]}, {"a": (None, 4), "7": (0, None)}),
    ],
)
def test_a_capacity_is_read_and_voids_no_model(given, meant):
    config = quick_config(forecast__capacity=given)
    assert config.forecast.capacity == config.updated({}).forecast.capacity == meant
    assert config.training_settings() == CONFIG.training_settings()


@pytest.mark.parametrize("given", ["40 MW", [40, 10], [1, 2, 3], True, {"a": "nan"}, [[1], 2]])
def test_what_is_no_capacity_is_refused(given):
    with pytest.raises(InputError, match=r"forecast\.capacity: .* is no limit"):
        quick_config(forecast__capacity=given)
