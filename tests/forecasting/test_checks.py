"""Each mishap gets its mark, and the numbers that go with it."""

import datetime as dt
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from lagwise.cleaning import special_days
from lagwise.cleaning.clean import clean
from lagwise.config import load_config
from lagwise.forecasting.checks.inputs import ClockChecks
from lagwise.forecasting.ensemble import Ensemble
from lagwise.pipeline.chain import run_chain
from lagwise.quantiles import quantile_levels
from support.synthetic import make_frame, make_series, quick_config
from support.trained import FAST, local, model_until, scaled, without

AT, SERIES = local("2021-03-20"), make_series()
NUMBERS = ["forecast", *quantile_levels()]


@cache
def single():
    series = without(SERIES, "load", "2021-03-10")
    return run_chain(series, quick_config(**FAST, model__members=[]), fit=True).model


def issue(series, at=AT, model=None, **options):
    return (model or model_until("2021-03-10")).issue(series, at, **options)


def changed(column, since, how, until="2100"):
    frame = SERIES.frame.copy()
    rows = (frame.index >= local(since)) & (frame.index < local(until))
    frame.loc[rows, column] = pd.Series(how(frame[column]), frame.index)[rows]
    return replace(SERIES, frame=frame)


def level(made):
    """The forecast over the load as it really was."""
    return made.table["forecast"].sum() / SERIES.frame["load"][made.table["time"]].sum()


@pytest.mark.parametrize("model", [None, single], ids=["members", "single"])
@pytest.mark.parametrize(("factor", "mark"), [(1000, "new-unit"), (0.7, "new-level")])
def test_after_a_jump_a_forecast_is_right_at_the_old_level_and_marked_or_at_the_new(
    model, factor, mark
):
    series = scaled(SERIES, factor, "2021-03-15 17:00")
    made = [issue(series, local(f"2021-03-{day}"), model and model()) for day in (16, 17, 20, 25)]
    assert [one.marks["warnings"] for one in made] == ["sudden-change", mark, mark, ""]
    assert [one.fallbacks for one in made] == [()] * 4
    assert [*map(level, made)] == pytest.approx([1, factor, factor, factor], rel=0.04)
    assert 'clean.factors: {2021-03-15: {"grid": ' in made[1].told[0]


def test_the_advice_to_confirm_a_jump_works_as_a_line_of_the_config(tmp_path):
    series = scaled(SERIES, 1000, "2021-03-15 17:00")
    advice = issue(series).told[0].partition("confirm it as ")[2]
    (tmp_path / "lagwise.yaml").write_text(f"clean:\n  max_gap: 3h\n{advice}\n")
    project = load_config(tmp_path / "lagwise.yaml")
    assert (project.clean.max_gap, project.clean.factors_of("another")) == ("3h", {})
    assert not issue(series, project=project).flags


@pytest.mark.parametrize("model", [None, single], ids=["members", "single"])
@pytest.mark.parametrize(
    ("given", "true", "told"),
    [
        (1000, 1, "did not change"),
        (0.001, 1, "did not change"),
        (2, 1, "did not change"),
        (1000, 10, "factor of 10."),
        (0.001, 1000, "factor of 1,000."),
    ],
)
def test_a_confirmed_factor_that_the_load_belies_is_not_followed(model, given, true, told):
    project = quick_config(clean={"factors": {dt.date(2021, 3, 12): given}})
    series = scaled(SERIES, true, "2021-03-12")
    days = (local(f"2021-03-{day}") for day in (13, 14, 18, 22))
    made = [issue(series, at, model and model(), project=project) for at in days]
    assert [*map(level, made)] == pytest.approx([true] * 4, rel=0.04)
    assert [bool(one.flags) for one in made] == [True, True, True, False]
    assert f"clean.factors gives {given:,} from 2021-03-12" in made[1].told[0]
    assert told in " ".join(made[1].told)
    assert all((one.table["q95"] < 1.2 * one.table["forecast"]).all() for one in made)


@pytest.mark.parametrize("members", [{}, {"model__members": []}], ids=["members", "single"])
def test_a_model_that_was_trained_on_a_wrong_unit_does_no_harm_once_the_file_is_mended(members):
    spoilt = without(scaled(SERIES, 1000, "2021-03-12"), "load", "2021-03-18")
    made = issue(SERIES, model=run_chain(spoilt, quick_config(**FAST, **members), fit=True).model)
    assert made.marks["fallback"] == ("last-week" if members else "")
    assert level(made) == pytest.approx(1, abs=0.05)
    assert (made.table["q95"] < 1.2 * made.table["forecast"]).all()


def test_a_factor_that_the_project_confirms_counts_at_once_and_needs_no_mark():
    project = quick_config(clean={"factors": {dt.date(2021, 3, 19): 1000}})
    made = issue(scaled(SERIES, 1000, "2021-03-19 17:00"), project=project)
    assert not made.flags
    np.testing.assert_allclose(made.table[NUMBERS], 1000 * issue(SERIES).table[NUMBERS], rtol=0.01)


def test_zeros_are_a_meters_fault_then_a_shutdown_and_the_load_is_expected_back_as_it_was():
    series = scaled(SERIES, 0, "2021-03-14 10:00", "2021-03-19 10:00")
    made = [issue(series, local(f"2021-03-{day}")) for day in (15, 18, 20, 21)]
    marks = [one.marks["warnings"] for one in made]
    assert marks == ["meter-fault", "switched-off", "sudden-change", ""]
    assert [*map(level, made)] == pytest.approx([1, 0, 1, 1], abs=0.04)
    # The site may come back on any day.
    off = made[1].table
    assert not off[["forecast", "q05", "q50"]].any(axis=None)
    assert (off["q95"] > 0.9 * SERIES.frame["load"][off["time"]].to_numpy()).all()


@pytest.mark.parametrize(
    ("how", "mark", "words"),
    [
        (lambda load: load.shift(24), "meter-fault", "repeat an earlier day"),
        (lambda load: 0 * load + 1000, "meter-fault", "stand still"),
        (lambda load: load.shift(2), "clock-shift", "2 h later"),
    ],
)
def test_doubtful_load_is_marked_and_is_not_late(how, mark, words):
    made = issue(changed("load", "2021-03-18 23:00", how))
    assert (made.marks["warnings"].split("+")[0], made.fallbacks) == (mark, ())
    assert words in made.told[0]


@pytest.mark.parametrize("how", [lambda c: c * 1.8 + 32, lambda c: 0 * c - 20])
def test_wrong_weather_is_done_without_even_if_no_fallback_was_asked_for(how):
    series, model = changed("temperature", "2021-03-20", how), model_until("2021-03-10")
    with pytest.warns(UserWarning, match="wrong-weather: 'temperature' is"):
        table = model.forecast(series, AT)
    assert (table.attrs["fallback"], table.attrs["warnings"]) == ("no-weather", "wrong-weather")
    pd.testing.assert_frame_equal(table, model.backup.forecast(SERIES, AT))


@pytest.mark.parametrize(("late", "expected", "hours"), [(1, 0, 1), (-1, 0, -1), (1, 1, 0)])
def test_around_a_holiday_a_clock_is_judged_by_what_the_forecast_expected(late, expected, hours):
    config = quick_config(calendar={"holidays": {dt.date(2021, 3, 19): "Fair"}})
    aligned = clean(SERIES, config).aligned
    cutoff, shape = aligned.grid.start_of(pd.Timestamp("2021-03-20")), np.repeat([2, 9, 7, 4], 6)
    load, forecast = (np.resize(shape, len(aligned.grid)) * 1.0 for _ in range(2))
    load[cutoff - 24 : cutoff], forecast[cutoff - 24 : cutoff] = (
        np.roll(shape, by) for by in (late, expected)
    )
    load += np.random.default_rng(0).normal(0, 0.05, len(load))
    flags = [*ClockChecks(replace(aligned, measured=load), forecast).flags(cutoff)]
    assert [("1 h later" in one.text) - ("1 h earlier" in one.text) for one in flags] == (
        [hours] if hours else []
    )


def test_yesterdays_weather_again_is_marked():
    made = issue(changed("temperature", "2021-03-20", lambda degrees: degrees.shift(24)))
    assert made.marks == {"fallback": "", "warnings": "old-weather"}


@pytest.mark.parametrize(
    ("since", "value", "mark"),
    [("00:00", -40, "old-weather"), ("00:00", np.nan, "old-weather"), ("10:00", np.nan, "")],
)
def test_a_forecast_is_marked_if_the_day_before_had_no_true_weather(since, value, mark):
    made = issue(changed("temperature", f"2021-03-19 {since}", lambda _: value, "2021-03-20"))
    assert made.marks == {"fallback": "", "warnings": mark}


@pytest.mark.parametrize(("missed", "mark"), [(False, ""), (True, "old-weather")])
def test_a_weather_version_that_missed_its_renewal_is_marked(missed, mark):
    times = SERIES.frame.index
    days = times.tz_convert("Europe/Berlin").normalize().tz_convert("UTC")
    rows = SERIES.frame[["temperature"]].reset_index()
    old, new = (rows.assign(issued=days - pd.Timedelta(hours=hours)) for hours in (30, 6))
    vintages = pd.concat([old, new[days < AT] if missed else new])
    assert issue(replace(SERIES, vintages=vintages)).marks["warnings"] == mark


def test_a_column_that_was_constant_in_training_is_marked_when_it_is_not():
    event = (SERIES.frame.index >= AT) * 1.0
    series = replace(SERIES, frame=SERIES.frame.assign(**{"known:event": event}))
    assert not issue(series, local("2021-03-19")).flags
    assert "unusual-input: 'event' is 1 over the horizon, but was always 0" in issue(series).told[0]


@pytest.mark.parametrize(
    ("factor", "marks"),
    [
        (2, {"fallback": "", "warnings": "unusual-forecast"}),
        (500, {"fallback": "last-week", "warnings": "absurd-forecast"}),
        (0.001, {"fallback": "last-week", "warnings": "absurd-forecast"}),
        (np.nan, {"fallback": "last-week", "warnings": "absurd-forecast"}),
    ],
)
def test_a_doubtful_forecast_is_marked_and_an_absurd_one_replaced(monkeypatch, factor, marks):
    def forecasts(self, view, sound=Ensemble.forecasts):
        made = sound(self, view)
        for one in made if self.stored else ():  # Not the naive forecast that stands in.
            one.values[-1] *= factor
        return made

    model = model_until("2021-03-10")
    monkeypatch.setattr(Ensemble, "forecasts", forecasts)
    made = issue(SERIES, model=model)
    assert made.marks == marks
    if made.fallbacks:
        last_week = SERIES.frame["load"].shift(168)[made.table["time"]]
        np.testing.assert_array_equal(made.table["forecast"], last_week)
        assert (made.table["q05"] < made.table["q95"]).all()


def test_errors_that_nothing_explains_are_marked():
    ramp = np.interp(np.arange(len(SERIES.frame)), [73 * 24, 75 * 24], [1, 1.3])
    made = issue(changed("load", "2021", lambda load: load * ramp))
    assert "large-errors" in made.marks["warnings"]


def test_a_small_step_in_a_wandering_load_is_marked_until_it_is_gone():
    wandering = changed("load", "2021", lambda x: x * (1 + np.sin(np.arange(len(x)) / 5) / 8))
    series = scaled(wandering, 0.85, "2021-03-17 17:00", "2021-03-18 03:00")
    during, after = (issue(series, local(f"2021-03-{day}")) for day in (18, 20))
    assert (during.marks["warnings"], after.marks["warnings"]) == ("sudden-change", "")
    assert "The load leapt at 2021-03-17 17:00" in during.told[0]


def test_a_charger_that_starts_at_any_hour_has_neither_a_moved_clock_nor_steps():
    frame, random = make_frame()[["load"]] * 0, np.random.default_rng(0)
    for day in range(len(frame) // 24 - 1):
        start = 24 * day + random.integers(17, 22)
        frame.iloc[start : start + random.integers(2, 5)] = 11
    run = run_chain(make_series(frame), quick_config(**FAST, backtest__test_start="2021-02-10"))
    assert not run.evaluation.details["warnings"].str.contains("clock-shift|large-errors").any()


@pytest.mark.parametrize(("swing", "mark"), [(1, ""), (6, "unusual-input")])
def test_whole_degrees_may_stand_still_for_a_day_only_in_even_weather(swing, mark):
    hours = np.arange(len(SERIES.frame))
    degrees = np.round(5 + swing * np.sin(hours * np.pi / 12) + np.sin(hours / 37))
    series = changed("temperature", "2020", lambda _: np.where(SERIES.frame.index < AT, degrees, 5))
    names = [flag.name for flag in issue(series).flags if "'temperature'" in str(flag)]
    assert "".join(names) == mark


def test_a_model_that_loses_to_the_naive_forecast_says_so():
    weekly = np.resize(SERIES.frame["load"].to_numpy()[:168], len(SERIES.frame))
    series = changed("load", "2021", lambda load: weekly + np.sin(np.arange(len(load))))
    lagless = {"features__lags": ["1D"], "features__inputs": [], "model__members": []}
    run = run_chain(series, quick_config(**FAST, **lagless))
    assert "worse-than-naive" in run.evaluation.details["warnings"].iloc[-1]


@pytest.mark.parametrize("shift", [0, -0.2], ids=["never negative", "at times negative"])
def test_nothing_is_below_zero_unless_the_load_has_been(shift):
    frame = make_frame(step="3h")[["load"]]
    frame["load"] = np.random.default_rng(0).lognormal(-1.3, 1, len(frame)) + shift
    run = run_chain(make_series(frame, step="3h"), quick_config(**FAST))
    assert (run.forecasts[NUMBERS].min(axis=None) < 0) == (shift < 0)


def test_a_backtest_of_a_site_that_is_switched_off_says_what_it_left_out():
    config = quick_config(**FAST, backtest__test_start="2021-03-01")
    run = run_chain(scaled(SERIES, 0, "2021-03-08"), config)
    assert run.metrics["left_out_of_mape"] == pytest.approx(75, abs=0.1)
    assert any("The MAPE leaves out 75% of the test" in note for note in run.notes)
    assert any("19 switched-off (from 2021-03-10)" in note for note in run.notes)


def test_a_renamed_holiday_is_known_by_its_date(monkeypatch):
    frame = make_frame(start="2020-01-01", days=470, step="6h")
    dates = frame.index.tz_convert("Europe/Berlin").strftime("%Y-%m-%d")
    frame.loc[dates.isin(["2020-04-13", "2021-04-05"]), "load"] *= 0.5
    series, monday = make_series(frame, step="6h"), local("2021-04-05")
    config = quick_config(**FAST, calendar__country="DE", backtest__test_start="2021-03-25")
    model = run_chain(without(series, "load", "2021-04-01"), config, fit=True).model
    before = model.issue(series, monday)

    def renamed(*arguments, now=special_days.public_calendar):
        calendar = now(*arguments)
        names = {day: (f"The {own[0]}",) for day, own in calendar.holidays.items()}
        return replace(calendar, holidays=names)

    monkeypatch.setattr(special_days, "public_calendar", renamed)
    pd.testing.assert_frame_equal(model.issue(series, monday).table, before.table)
    unaware = replace(model, holidays={}).issue(series, monday)
    assert unaware.table["forecast"].sum() > 1.005 * before.table["forecast"].sum()
