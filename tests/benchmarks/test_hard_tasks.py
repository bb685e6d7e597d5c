"""The hard tasks' files, dates and scores, and the file that the scores are kept in."""

import shutil
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import accuracy
import command
import hard
import hard_cases
import naive
import page
import scoreboard
import scoring
from peers.runner import PEERS
from suite import HARD, NO_HOLIDAYS, Task

WEEKS = replace(
    hard_cases.GFC14,
    train_start=date(2014, 1, 1),
    test_start=date(2014, 2, 13),
    test_end=date(2014, 2, 26),
)
WEEKS_TASK = Task(title="Weeks", cases=(WEEKS,), measure="MASE")
QUICK = {"search": "none", "select": []}


@pytest.fixture
def measured():
    times = pd.date_range("2014-01-01", "2014-03-01", freq="h", tz="UTC")
    noise = np.random.default_rng(0).normal(size=len(times)) * np.linspace(1, 9, len(times))
    return WEEKS.measured(pd.DataFrame({"load": 100 + noise}, index=times))


def write(folder, case, table):
    path = folder / case.files
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)


@pytest.fixture
def city(tmp_path):
    """A folder with the pandemic's file, at four readings a day, and a short task on it."""
    times = pd.date_range("2020-01-01", "2020-03-20 18:00", freq="6h")
    weather = np.random.default_rng(0).normal(10, 3, (len(times), 3))
    table = pd.DataFrame(weather, columns=["temp_fc", "cloud_fc", "wind_speed_fc"])
    table.insert(0, "time", times)
    case = replace(
        hard_cases.PANDEMIC,
        issue_time="06:00",
        train_start=date(2020, 1, 1),
        test_start=date(2020, 3, 14),
        test_end=date(2020, 3, 20),
    )
    write(tmp_path, case, table.assign(load_kw=1000 + 5 * times.hour + 20 * table["temp_fc"]))
    return tmp_path, replace(HARD["pandemic"], cases=(case,))


def test_the_test_periods_have_their_published_lengths():
    days = {name: {case.test_days for case in task.cases} for name, task in HARD.items()}
    assert (days["gfc12"], days["gfc14"], days["HAL"], days["287"]) == ({70}, {140}, {28}, {28})
    assert len(HARD["gfc12"].cases) == 11
    assert {case.country for task in NO_HOLIDAYS.values() for case in task.cases} == {None}


@pytest.mark.parametrize("name", HARD)
def test_a_trial_ends_before_its_test_period(name):
    task = HARD[name]
    for real, trial in zip(task.cases, task.trial().cases, strict=True):
        assert trial.train_start < trial.test_start <= trial.test_end < real.test_start
        assert trial.test_days == real.test_days
    if task.days:
        assert task.trial().days == (date(2019, 3, 17), date(2019, 5, 17))


def test_the_first_window_of_gfc12_starts_at_six(tmp_path):
    times = pd.date_range("2008-04-01", "2008-06-30 05:00", freq="h")
    table = pd.DataFrame({"hour_start": times, "load_2": 100 + times.hour, "temp_2": times.day})
    case = hard_cases.GFC12[1]
    write(tmp_path, case, table)
    load = scoring.scored_load(HARD["gfc12"], case, case.read(tmp_path))
    assert (len(load), load.iloc[0], load.iloc[-1]) == (1680, 106, 105)


def test_no_observed_temperature_reaches_the_test_of_real_forecasts():
    table = pd.DataFrame(
        {"DATE": ["31-Dec-17", "1-Jan-18"], "Hour": [24, 1], "LDC1": 9, "T1": [30, 31]}
    )
    arranged = hard_cases.distributor(table.assign(T1_forecast=[np.nan, 35]))
    assert arranged["temperature"].to_dict() == {
        pd.Timestamp("2017-12-31 23:00"): 30,
        pd.Timestamp("2018-01-01 00:00"): 35,
    }


@pytest.mark.parametrize(
    ("rules", "time", "source"),
    [
        ({"horizon_days": 1}, "2014-02-15 23:00", "2014-02-14 23:00"),
        ({"horizon_days": 1, "issue_time": "08:00"}, "2014-02-15 07:00", "2014-02-14 07:00"),
        ({"horizon_days": 1, "issue_time": "08:00"}, "2014-02-15 08:00", "2014-02-13 08:00"),
        ({}, "2014-02-19 05:00", "2014-02-12 05:00"),
        ({}, "2014-02-20 05:00", "2014-02-19 05:00"),
    ],
)
def test_the_latest_known_load_had_arrived_at_the_issue_time(measured, rules, time, source):
    load = measured["load"]
    assert naive.latest_known(load, replace(WEEKS, **rules))[time] == load[source]


def test_mase_and_sql_equal_their_definitions_window_by_window(measured):
    load = measured["load"].to_numpy()
    levels = np.arange(1, 10) / 10
    quantiles = 95 + 10 * levels
    mase, sql = [], []
    for start in (len(load) - 336, len(load) - 168):
        scale = np.abs(load[24:start] - load[: start - 24]).mean()
        window = load[start : start + 168]
        mase.append(np.abs(window - 100).mean() / scale)
        misses = window[:, None] - quantiles
        sql.append(2 * np.maximum(levels * misses, (levels - 1) * misses).mean() / scale)

    bands = pd.DataFrame(dict(zip(scoring.DECILES, quantiles, strict=True)), index=measured.index)
    assert scoring.error(WEEKS_TASK, WEEKS, measured, bands["q50"]) == pytest.approx(np.mean(mase))
    scores = scoring.band_scores(WEEKS_TASK, WEEKS, measured, bands)
    assert scores == pytest.approx({"sql": np.mean(sql)})


def test_slices_of_a_run_add_up_to_it(city):
    folder, task = city
    parts = [(date(2020, 3, 14), date(2020, 3, 15)), (date(2020, 3, 16), date(2020, 3, 20))]
    whole, early, late = (
        scoring.score_lagwise(replace(task, days=days), folder, QUICK)["lagwise"]
        for days in (None, *parts)
    )
    assert early != late
    assert 7 * whole == pytest.approx(2 * early + 5 * late)
    assert whole < scoring.score_naive(task, folder)["latest-known"] / 2


@pytest.mark.parametrize("flags", [[], ["--trial"], ["--set", "search=none"]])
def test_only_a_run_by_the_protocol_is_kept(city, monkeypatch, capsys, flags):
    folder, task = city
    peer = PEERS["lightgbm"].label
    monkeypatch.setattr(page, "PAGE", Path(shutil.copy(page.PAGE, folder)))
    monkeypatch.setattr(scoreboard, "FILE", folder / "scores.json")
    scoreboard.FILE.write_text(f'{{"pandemic": {{"{peer}": 4321}}}}')
    before = scoreboard.FILE.read_text(), page.PAGE.read_text()

    monkeypatch.setattr(sys, "argv", ["hard.py", str(folder), *flags, "--only", "naive"])
    command.main("", {"pandemic": task}, hard.blocks)

    assert "pandemic, MAE: latest-known" in capsys.readouterr().out
    if flags:
        assert (scoreboard.FILE.read_text(), page.PAGE.read_text()) == before
    else:
        assert set(scoreboard.read(scoreboard.FILE)["pandemic"]) == {peer, *scoring.NAIVE}
        assert f"| {peer} | 4,321 | – | – | – | – |" in page.PAGE.read_text()


def test_a_missing_score_leaves_a_dash_in_its_cell_and_in_the_mean():
    first, second = (PEERS[name].label for name in ("openstef", "lightgbm"))
    board = {"287": {first: 4.0, second: 2.0, "lagwise": 1.0}, "435": {second: 6.0}}
    tasks = {name: HARD[name] for name in board}
    assert scoreboard.table("", tasks, scoreboard.ERRORS, board, mean=True).splitlines()[2:] == [
        f"| {first} | 4.000 | – | – |",
        f"| {second} | 2.000 | 6.000 | 4.000 |",
        "| **Lagwise `auto`** | 1.000 | – | – |",
        "| Lagwise ÷ best peer | 0.500 | – | – |",
    ]


def test_the_manual_shows_the_kept_scores():
    board, text = scoreboard.read(), page.PAGE.read_text(encoding="utf-8")
    for block in (accuracy.blocks(board) | hard.blocks(board)).values():
        assert block in text
