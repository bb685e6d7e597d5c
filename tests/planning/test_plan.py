"""`lagwise.plan`, on load whose response to the weather is known."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise import InputError
from support.open_meteo import made_up_weather, service  # noqa: F401
from support.planned import PER_DEGREE, years_of_load
from support.synthetic import QUICK

FLAGS = {"timezone": "UTC", "stamp": "start", "temperature": "temperature"}
EARLY_TEST = {"test_start": "2021-01-01", "test_end": "2021-01-31"}
"""It leaves selection no months to work on, which saves most of a plan's time."""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))


def plan(table=None, **flags):
    table = years_of_load() if table is None else table
    return lagwise.plan(table, **FLAGS | {"trials": 0, "test_start": "2022-11-01"} | flags)


@pytest.fixture(scope="module")
def plain():
    return plan(months=24, test_start=None)


def test_a_plan_covers_the_months_after_the_load_and_holds_what_then_comes(plain):
    real = years_of_load(end="2025").loc["2023":, "load"].tz_localize("UTC")
    table, periods = plain.forecasts.set_index("time"), plain.periods.set_index("period")
    assert table.index.equals(real.index)
    assert [*table] == ["series", "forecast", "q05", "q10", "q50", "q90", "q95"]
    assert 0.72 < real.between(table["q10"], table["q90"]).mean() < 0.92
    assert [*periods.index[[0, 23, 24, 25]]] == ["2023-01", "2024-12", "2023", "2024"]
    assert periods.loc["2023", "energy_q50"] == pytest.approx(6 * real["2023"].sum(), rel=0.02)
    assert periods.loc["2023", "peak_q50"] > table.loc["2023", "q50"].max() + 8
    widths = periods["energy_q90"] - periods["energy_q10"]
    assert widths["2024"] > widths["2023"]
    assert "of the last 5 years" in plain.notes["load"][0]


def test_the_backtest_is_scored_against_the_real_months(plain):
    tested, load = plain.backtest, years_of_load()["load"]
    assert {*tested["lead"]} == {1, 12}
    for row in tested.itertuples():
        assert row.start.tz_localize(None) == row.origin + pd.DateOffset(months=row.lead - 1)
        month = load[f"{row.start:%Y-%m}"]
        assert (row.peak, row.energy) == pytest.approx((month.max(), 6 * month.sum()))
    assert tested["mae"].mean() < 0.85 * tested["naive_mae"].mean()


def test_the_past_in_normal_weather_has_lost_its_cold_spell():
    table = years_of_load()
    table.loc["2022-02"] += [PER_DEGREE * 5, -5]
    made, usual = plan(table, months=1), plan(months=1)
    cold, normal = (one.normalised.set_index("time").loc["2022-02"] for one in (made, usual))
    assert (cold["load"] - normal["load"]).mean() == pytest.approx(10)
    # That February is one of the five that make the normal.
    assert (cold["normalised"] - normal["normalised"]).mean() == pytest.approx(2, abs=0.7)
    row = made.normalised_periods.set_index("period").loc["2022-02"]
    assert row["energy"] == pytest.approx(6 * cold["load"].sum())
    assert row["normal_energy"] < row["energy"]


def test_growth_warming_and_new_load_are_obeyed():
    def mean(**flags):
        made = plan(months=13, **EARLY_TEST | {"growth": 0} | flags)
        return made.forecasts.set_index("time")["forecast"]

    base = mean()
    assert (mean(growth=10) / base)["2024-01-01"].mean() == pytest.approx(1.1, rel=1e-3)
    warmer = mean(warming=2) - base
    assert warmer["2023-02"].mean() == pytest.approx(-2 * PER_DEGREE, rel=0.15)
    added = mean(new_load={"2023-03-01": 40, "2023-06-01": -15}) - base
    by_month = added.groupby(added.index.month).mean()
    assert by_month[[2, 3, 5, 6]].tolist() == pytest.approx([0, 40, 40, 25], abs=1e-3)


def test_without_weather_it_works_and_says_what_that_costs():
    made = plan(years_of_load()[["load"]], temperature=None)
    assert "There is no weather" in made.notes["load"][0]
    assert made.normalised["normalised"].equals(made.normalised["load"])
    made.write("out")
    assert "normal weather" not in Path("out/plan.html").read_text(encoding="utf-8")
    peaks = made.periods.set_index("period")["peak_q50"]
    assert peaks["2023-01"] == pytest.approx(years_of_load()["load"]["2022-01"].max(), rel=0.08)


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda t: t["2022-04":], {}, "needs a year of load.* 330 .* has them on 275"),
        (
            lambda t: t.assign(temperature=t["temperature"]["2022-10":]),
            {},
            "needs a year of temperature.* has them on 92",
        ),
        (lambda t: t[["load"]], {"temperature": None, "warming": 1}, "--warming needs"),
        (lambda t: t.resample("7D").mean(), {}, "a step of up to 1D"),
        (lambda t: t["2021":].resample("MS").mean(), {}, "needs 36 monthly values, and has 24"),
        (None, {"months": 121}, "plan.months"),
        (None, {"new_load": {"2022-05-01": 3}}, "would count twice"),
        (None, {"new_load": {"2023-05-01": {"lead": 3}}}, "Did you mean 'load'"),
        (
            lambda t: t.assign(b=t["load"] + 1),
            {"new_load": {"2023-05-01": 3}, "target": ["load", "b"]},
            "say which series gets it",
        ),
        (None, {"test_start": "2024-01-01"}, "no month of the test period"),
        (None, {"recipe": "fast"}, "no option 'recipe'"),
    ],
)
def test_what_cannot_be_planned_gets_one_message(change, flags, message):
    with pytest.raises(InputError, match=message):
        plan(change and change(years_of_load()), **flags)


@pytest.mark.parametrize("step", ["1D", "MS"])
def test_daily_and_monthly_energy(step):
    whole = (
        years_of_load("2012", "2015", "2024")
        .resample(step)
        .agg({"load": "sum", "temperature": "mean"})
    )
    whole["load"] = whole["load"].replace(0, np.nan)
    made = plan(whole[:"2022"].rename(columns={"load": "MWh"}), target="MWh")
    year = made.periods.set_index("period").loc["2023"]
    assert year["energy_q50"] == pytest.approx(whole["load"]["2023"].sum(), rel=0.02)
    assert len(made.forecasts) == len(whole["2023":])
    made.write("out")


def test_one_year_of_net_load_with_clock_changes_and_a_last_day_cut_short():
    table = years_of_load("2022", "2022", "2023-03-20 14:00", "1h").tz_localize("UTC")
    made = plan(table - [130, 0], months=8, timezone="Europe/Berlin", test_start=None)
    times, hours = made.forecasts["time"], made.periods.set_index("period")["hours"]
    assert (times.iloc[0] - table.index[-1], *times.diff().dropna().unique()) == (
        pd.Timedelta("1h"),
    ) * 2
    assert (hours["2023-03"], hours["2023-10"], hours.index[-2]) == (272, 745, "2023-11")
    assert made.forecasts["q50"].min() < 0
    assert "no trend" in " ".join(made.notes["load"])


def test_a_month_that_the_load_has_only_just_begun_is_the_first_of_the_plan():
    made = plan(years_of_load(end="2023-01-01 06:00"), months=2, **EARLY_TEST)
    assert made.periods["period"].tolist() == ["2023-01", "2023-02", "2023"]


def test_the_large_errors_of_holidays_make_no_peaks_on_working_days():
    table = years_of_load()
    turn = table.index.strftime("%m-%d") >= "12-24"
    wild = table["load"] + turn * np.random.default_rng(0).normal(0, 10, len(table))
    calm, made = (
        plan(one, months=12, settings={"clean.faults": False}).forecasts.set_index("time")
        for one in (table, table.assign(load=wild))
    )
    wider = (made["q95"] - made["q05"]) / (calm["q95"] - calm["q05"])
    assert wider["2023-12-18":"2023-12-22"].mean() < 1.1 < 1.5 < wider["2023-12-24":].mean()


def test_older_weather_may_come_from_a_table_of_its_own(plain):
    table = years_of_load()
    table["load"].dropna().to_csv("load.csv")
    table["temperature"].to_csv("weather.csv")
    weather = {"data.weather": {"sources": "weather.csv", "temperature": "temperature"}}
    made = plan("load.csv", temperature=None, settings=weather, months=24)
    assert made.forecasts["q90"].to_numpy() == pytest.approx(plain.forecasts["q90"], rel=0.02)
    assert "of the last 5 years" in made.notes["load"][0]
    assert "of the last 4 years" in plan(weather_years=4, months=1, **EARLY_TEST).notes["load"][0]


def test_a_location_fetches_weather_from_before_the_load(service):  # noqa: F811
    times = pd.date_range("2014", "2015-03", freq="h", inclusive="left", tz="UTC")
    load = 500 - 10 * made_up_weather(times, (52.5, 13.4))["temperature"]
    flags = {"temperature": None, "location": "52.5,13.4", "test_start": None, "weather_years": 4}
    settings = {"data.feed.url": service.url, "data.feed.variables": "temperature"}
    made = plan(load.resample("6h").mean().rename("load"), months=1, settings=settings, **flags)
    assert min(query["start_date"] for _, query in service.asked) == "2011-03-01"
    assert "of the last 4 years" in made.notes["load"][0]
    made.write("out")
    assert "Weather data by Open-Meteo" in Path("out/plan.html").read_text(encoding="utf-8")


def test_monthly_load_with_a_location_asks_for_no_weather_forecasts(service):  # noqa: F811
    times = pd.date_range("2018", "2022", freq="h", inclusive="left", tz="UTC")
    load = 500 - 10 * made_up_weather(times, (52.5, 13.4))["temperature"]
    flags = {"temperature": None, "location": "52.5,13.4", "test_start": None, "weather_years": 5}
    settings = {"data.feed.url": service.url, "data.feed.variables": "temperature"}
    made = plan(load.resample("MS").sum().rename("MWh"), settings=settings, **flags)
    assert "of the last 5 years" in made.notes["MWh"][0]
    assert not any("previous_day" in query["hourly"] for _, query in service.asked)


def test_a_total_adds_up_paths_and_so_peaks_below_the_sum_of_the_peaks():
    table = years_of_load()
    table = table.assign(**{"=summer": 300 - years_of_load(seed=1)["load"]})
    settings = {"fleet.totals": {"both": ["load", "=summer"]}}
    new = {"2023-02-01": {"load": 5}}
    made = plan(table, target=["load", "=summer"], settings=settings, new_load=new)
    means = made.forecasts.pivot(index="time", columns="series", values="forecast")
    assert means["both"].to_numpy() == pytest.approx(means["load"] + means["=summer"], rel=1e-5)
    assert means["both"]["2023-03"].mean() == pytest.approx(305, abs=1.5)
    peaks = made.periods.query("period == '2023'").set_index("series")["peak_q50"]
    assert peaks["both"] < 0.93 * (peaks["load"] + peaks["=summer"])
    assert made.backtest.query("series == 'both'")["peak"].mean() == pytest.approx(303, abs=2)
    made.write("out")
    assert {*pd.read_csv("out/periods.csv")["series"]} == {"load", "'=summer", "both"}
    links = re.findall('href="(series/.*?)"', Path("out/plan.html").read_text(encoding="utf-8"))
    assert [Path("out", link).exists() for link in links] == [True] * 3


def test_members_errors_of_level_add_up_as_far_as_they_went_together():
    table = years_of_load(load_from="2018")
    months = (table.index.year - 2018) * 12 + table.index.month - 1
    a, b = (
        table["load"] + 6 * one[months] for one in np.random.default_rng(1).normal(size=(2, 60))
    )
    table = table.assign(a=a, twin=a + 1, b=b).drop(columns="load")
    totals = {"fleet.totals": {"alike": ["a", "twin"], "apart": ["a", "b"]}, "clean.faults": False}
    made = plan(table, target=["a", "twin", "b"], settings=totals, months=7)
    july = made.periods.query("period == '2023-07'").set_index("series")
    width = july["energy_q90"] - july["energy_q10"]
    assert width["alike"] == pytest.approx(width["a"] + width["twin"], rel=0.03)
    assert width["apart"] < 0.88 * (width["a"] + width["b"])


def test_a_horizon_beyond_the_weather_points_to_the_plan():
    table = years_of_load("2022", "2022").resample("1D").mean()
    settings = QUICK | {"search.method": "none", "forecast.horizon": "30D"}
    run = lagwise.train(table, settings=settings, **FLAGS)
    assert "`lagwise plan`" in run.notes[-1]
    with pytest.raises(InputError, match="`lagwise plan`"):
        run.forecast()
