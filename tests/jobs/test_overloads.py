"""Peaks and the capacity, through the real jobs."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.operations.incidents import LatestForecast, _review_overloads
from lagwise.store.alerts import AlertState
from support.commands import lagwise as command
from support.inbox import received, webhook
from support.network import WITH_NEW, stored, trained, write_feeders, write_project

GRID = {"config": "lagwise.yaml"}


def days(table):
    return table.dropna(subset="hours").set_index("series")


def test_an_adjustment_moves_the_peaks_of_its_totals_and_is_notified(workspace):
    trained()
    with webhook() as server:
        capacity = {"a": 1800, "north": [0, 2600], "nowhere": 1}
        told = {"operations__notify": f"json://{server.place}", "operations__forecast__cron": "off"}
        write_project(forecast__capacity=capacity, **told)
        table = lagwise.forecast(**GRID)
        before = days(table)
        assert any("capacity names series that do not" in note for note in table.attrs["notes"])
        assert before.loc[["a", "north"], "overload_chance"].max() < 0.01
        assert np.isnan(before.at["b", "overload_chance"])
        assert not received(server)

        change = {"add": 2000, "reason": "Fair", "series": ["a"], "force": True}
        after = days(lagwise.adjust("2021-03-08 00:00", "06:00", **change, **GRID))
        assert after.index.sort_values().tolist() == ["a", "all", "north"]
        assert (after["time"].dt.hour == 0).all()
        gain = after["energy_q95"] - before["energy_q95"][after.index]
        assert gain.tolist() == pytest.approx([6 * 2000] * 3)
        assert after.loc[["a", "north"], "above_chance"].min() > 0.99
        [message] = received(server)
        assert "overload risk (2 series)" in message["title"]
        assert "on 2021-03-08" in message["message"]

        figures = ["peak_q05", "energy_q50", "month_high", "overload_chance"]
        for again in (lagwise.forecast(**GRID), stored()):
            pd.testing.assert_frame_equal(days(again).loc[after.index, figures], after[figures])
        back = days(lagwise.adjust(withdraw=1, reason="Rain", **GRID))
        pd.testing.assert_frame_equal(back[figures], before.loc[back.index, figures])
        assert "resolved" in received(server)[-1]["title"]


def test_the_overview_ranks_by_the_chance_and_stand_ins_have_peaks(workspace):
    trained()
    peaks = days(lagwise.forecast(dry_run=True, **GRID))
    limits = {"c": float(peaks.at["c", "peak_q90"]), "b": float(peaks.at["b", "peak_q10"])}
    write_project(forecast__capacity=limits, fleet__totals=WITH_NEW)
    write_feeders("2021-03-08", new="2021-03-01", ends={"d": "2021-03-03"})
    command("forecast", "--config", "lagwise.yaml", "--fallback", "--out", "out")
    table = pd.read_csv("out/peaks.csv").set_index("series")
    assert {*table.index} == {*"abcd", "new", *WITH_NEW}
    assert (table["peak_q05"] < table["peak_q95"]).all()
    page = Path("out/forecast.html").read_text()
    assert page.index(">b</a>") < page.index(">c</a>") < page.index(">d</a>")
    assert "Above" in next(Path("out/series").glob("b*.html")).read_text()


def test_a_backfill_counts_a_total_from_its_members(workspace):
    write_project(forecast__capacity=2000)
    write_feeders("2021-03-08")
    rows = lagwise.backfill("2021-03-03", "2021-03-04", **GRID).dropna(subset="hours")
    energy = rows.pivot(index="issued", columns="series", values="energy_q50")
    assert energy["all"].tolist() == pytest.approx(energy[[*"abcd"]].sum(axis=1), rel=0.005)
    assert rows.groupby("series")["above_chance"].mean().round()[["d", "all"]].tolist() == [0, 1]
    assert rows["month_high"].notna().all()


def test_tomorrow_s_forecast_does_not_call_today_s_overload_off():
    def review(issued, chance):
        now = pd.Timestamp(issued, tz="UTC").to_pydatetime()
        start = now.replace(hour=0) + dt.timedelta(days=1)
        marks = dict.fromkeys(["model_version", "fallback", "warnings"], "")
        chances = {start.date(): chance}
        one = LatestForecast(issued=now, start=start, end=start, overload_chances=chances, **marks)
        _review_overloads(state, {"a": one}, 0.1, now)
        return [one.marks for one in state.incidents if not one.ended]

    state = AlertState()
    assert review("2021-03-01 10:00", 0.5) == review("2021-03-02 10:00", 0) == [["2021-03-02"]]
    assert review("2021-03-03 10:00", 0) == []
