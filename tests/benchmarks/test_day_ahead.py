"""The rules of the day-ahead benchmark, without any peer installed."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import naive
import page
import scoring
import speed
from peers.runner import PEERS, Job, without_gaps
from peers.scripts import walk
from protocol import CASES
from suite import Task

AUTUMN = replace(
    CASES["new-england"],
    train_start=date(2014, 9, 1),
    test_start=date(2014, 10, 20),
    test_end=date(2014, 11, 20),
)
TASK = Task(title="Autumn", cases=(AUTUMN,), measure="MAPE")


@pytest.fixture
def measured():
    times = pd.date_range("2014-08-01", "2014-12-01", freq="h", tz="UTC")
    return AUTUMN.measured(pd.DataFrame({"load": 1000.0 + np.arange(len(times))}, index=times))


def walk_with(predict, measured):
    plan = walk.Plan(**json.loads(Job.of(PEERS["lightgbm"], "latest", AUTUMN, measured).plan))
    table = without_gaps(measured, AUTUMN).tz_convert(AUTUMN.timezone)
    fitted_until = []

    def fit(history, plan):
        fitted_until.append(str(history.index[-1]))
        return predict

    return walk.walk(fit, table, plan)[0], fitted_until


def test_the_doubled_hour_is_not_scored(measured):
    scored = scoring.scored_load(TASK, AUTUMN, measured).tz_convert(AUTUMN.timezone)
    assert len(scored) == 32 * 24 - 1
    assert list(scored.loc["2014-11-02"].index.hour) == [0, *range(2, 24)]


def test_a_peer_is_refitted_every_28_days_and_forecasts_whole_days(measured):
    forecast, fitted_until = walk_with(lambda t, start: t["load"].shift(25).loc[start:], measured)
    assert fitted_until == ["2014-10-19 23:00:00-04:00", "2014-11-16 23:00:00-05:00"]
    assert len(forecast) == 32 * 24 + 1


def test_a_lag_of_24_rows_is_caught_leaking_on_the_longest_day(measured):
    with pytest.raises(RuntimeError, match="2014-11-02"):
        walk_with(lambda table, start: table["load"].shift(24).loc[start:], measured)


@pytest.mark.parametrize("issue_time", ["00:00", "08:00"])
def test_a_gap_before_the_issue_time_is_not_filled_from_after_it(issue_time):
    times = pd.date_range(end=f"2020-01-02 {issue_time}", periods=5, freq="h", tz="Asia/Seoul")
    case = replace(CASES["korea"], issue_time=issue_time)
    frame = pd.DataFrame({"load": [1, np.nan, 3, np.nan, 99]}, index=times.tz_convert("UTC"))
    assert list(without_gaps(frame, case)["load"]) == [1, 2, 3, 3, 99]


def test_last_week_follows_the_local_clock(measured):
    load = measured["load"]
    noon = pd.Timestamp("2014-11-05 12:00", tz=AUTUMN.timezone)
    assert load[noon] - naive.last_week(load, AUTUMN)[noon] == 169


def test_a_forecast_that_skips_intervals_gets_no_score(measured):
    actual = scoring.scored_load(TASK, AUTUMN, measured)
    assert scoring.error(TASK, AUTUMN, measured, measured["load"] * 1.02) == pytest.approx(2)
    with pytest.raises(SystemExit, match="3 of the 767"):
        scoring.error(TASK, AUTUMN, measured, actual[3:])


def test_kept_forecasts_follow_the_data_and_the_plan(measured):
    def path(variant="daily", case=AUTUMN, frame=measured):
        return Job.of(PEERS["mlforecast"], variant, case, frame).path

    assert path() == path(frame=measured.copy())
    assert len({path(), path("recent"), path(case=AUTUMN.trial(7)), path(frame=measured + 1)}) == 4


def test_a_lengthened_history_keeps_its_weekdays_and_the_real_data():
    times = pd.date_range("2014-01-01", periods=40 * 24, freq="h", tz="UTC", name="time")
    frame = pd.DataFrame({"load": 2.0**times.day_of_week}, index=times)
    long = speed.lengthen(frame, times[30 * 24], times=10)
    assert long.index.equals(pd.date_range(end=times[-1], periods=310 * 24, freq="h"))
    assert np.allclose(long["load"], 2.0**long.index.day_of_week, rtol=0.06)
    assert long.tail(len(frame)).equals(frame)


def test_only_the_marked_block_is_rewritten(tmp_path):
    path = tmp_path / "page.md"
    path.write_text("a\n<!-- speed:start -->\nold\n<!-- speed:end -->\nb\n")
    page.rewrite("speed", "new", page=path)
    with pytest.raises(SystemExit, match="lacks the markers"):
        page.rewrite("accuracy", "other", page=path)
    assert path.read_text() == "a\n<!-- speed:start -->\n\nnew\n\n<!-- speed:end -->\nb\n"
