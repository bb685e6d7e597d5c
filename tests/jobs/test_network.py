"""Totals, new series and retired ones, through the real jobs."""

from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest

import lagwise
from lagwise.flows.training import train
from lagwise.jobs.versions import rollback
from lagwise.store.forecasts import ForecastStore
from lagwise.store.projects import Project
from lagwise.store.services import optuna_storage
from lagwise.tracking.registry import Registry
from support.network import (
    TOTALS,
    WITH_NEW,
    assert_sums,
    feeders,
    stored,
    trained,
    write_feeders,
    write_project,
)
from support.servers import mlflow_runs

GRID = {"config": "lagwise.yaml"}
PROJECT = Project(config_file="lagwise.yaml")


def start(until="2021-03-08", **settings):
    write_project(**settings)
    write_feeders(until)
    return lagwise.retrain(**GRID).set_index("series")


def marks(table, column):
    return {name: mark for name, mark in table.groupby("series")[column].first().items() if mark}


def test_a_backtest_adds_up_and_scores_what_it_reconciled(workspace):
    write_project(fleet__lean=False, fleet__totals=WITH_NEW, backtest__test_start="2021-02-22")
    write_feeders("2021-03-08", new="2021-02-12")
    result = train(PROJECT, "out")
    assert not result.failures
    assert result.versions.keys() == {*"abcd", *TOTALS}
    table = pd.read_csv("out/forecasts.csv")
    assert_sums(table, WITH_NEW)
    assert_sums(table, WITH_NEW, "actual")

    summary = pd.read_csv("out/summary.csv").set_index("series")
    errors = (table["actual"] - table["forecast"]).abs().groupby(table["series"]).mean()
    np.testing.assert_allclose(summary["mae"], errors[summary.index])
    assert summary.at["new", "verdict"] == "new"
    assert summary.at["all", "own_mae"] != summary.at["all", "mae"]
    assert "reconciled" in next(Path("out/series").glob("all*.html")).read_text()
    widths = (table["q95"] - table["q05"]).groupby(table["series"]).mean()
    assert 0 < widths["north"] != pytest.approx(widths["a"] + widths["b"])


def test_what_goes_out_adds_up_and_still_does_when_a_member_is_adjusted(workspace):
    trained()
    first = lagwise.forecast(**GRID)
    assert set(first["series"]) == {*"abcd", *TOTALS}
    assert not marks(first, "warnings")
    for table in (first, stored(), pd.read_csv("latest.csv")):
        assert_sums(table)
    assert len(lagwise.forecast(series="a", dry_run=True, **GRID)) == len(first)
    warmer = lagwise.forecast(shift={"temperature": 3}, **GRID)
    assert_sums(warmer)
    assert_sums(warmer, column="unshifted")

    with pytest.raises(lagwise.InputError, match="'north' is a total"):
        lagwise.adjust("2021-03-08", add=5, reason="Fair", series="north", **GRID)
    sent = lagwise.adjust("2021-03-08", add=50, reason="Fair", series=["a", "c"], **GRID)
    moves = (sent["forecast"] - sent["model_forecast"]).groupby(sent["series"]).mean()
    assert moves.round(6).to_dict() == {"a": 50, "c": 50, "north": 50, "south": 50, "all": 100}
    assert_sums(pd.read_csv("latest.csv"))
    assert_sums(lagwise.forecast(**GRID))
    lagwise.adjust(withdraw=1, reason="Rained off", **GRID)
    delivered = pd.read_csv("latest.csv")
    assert_sums(delivered)
    assert marks(delivered.dropna(subset="adjustment"), "adjustment").keys() == {
        "c",
        "south",
        "all",
    }


def test_a_member_that_falls_back_or_fails_marks_its_totals_until_it_is_retired(workspace):
    trained()
    write_feeders("2021-03-09", ends={"d": "2021-03-08"})
    with pytest.warns(UserWarning, match="d"):
        strict = lagwise.forecast(**GRID)
    assert set(strict["series"]) == {*"abc", "north"}
    assert_sums(strict, {"north": TOTALS["north"]})

    write_feeders("2021-03-10", ends={"d": "2021-03-08"})
    table = lagwise.forecast(fallback=True, **GRID)
    assert_sums(table)
    assert "d" in marks(table, "fallback")
    assert all("member-fallback" in marks(table, "warnings")[name] for name in ("south", "all"))
    assert "north" not in marks(table, "warnings")
    assert "d" in {one["series"] for one in lagwise.status(**GRID)["attention"]}

    write_project(fleet__retired=["d"])
    status = lagwise.status(**GRID)
    assert "d" not in {one["series"] for one in status["attention"]}
    assert "d" not in {one["name"] for one in status["series"]}
    write_feeders("2021-03-11", ends={"d": "2021-03-08"})
    table = lagwise.forecast(fallback=True, **GRID)
    assert_sums(table, TOTALS | {"south": ["c"]})
    assert not any("member" in mark for mark in marks(table, "warnings").values())
    assert "d" not in set(lagwise.monitor(**GRID)["series"])
    assert len(stored("d"))


def test_a_new_series_borrows_and_then_gets_its_own_model(workspace):
    trained()
    write_project(fleet__totals=WITH_NEW)
    write_feeders("2021-03-09", new="2021-03-02")
    assert lagwise.retrain(series="new", **GRID).at[0, "decision"] == "new"
    table = lagwise.forecast(**GRID)
    assert_sums(table, WITH_NEW)
    assert marks(table, "fallback") == {"new": "borrowed"}
    own = table[table["series"] == "new"].set_index("time")
    np.testing.assert_allclose(own["forecast"], feeders()["new"][own.index], rtol=0.05)
    assert (own["q05"] < own["q95"]).all()
    status = lagwise.status(series="new", **GRID)
    assert {one["kind"] for one in status["attention"]} <= {"stale", "missing"}  # It is from 2021.
    assert "borrows" in status["series"][0]["notes"][0]

    write_project(fleet__totals={})
    write_feeders("2021-05-10", new="2021-03-02")
    assert lagwise.retrain(series="new", **GRID).at[0, "decision"] == "promoted"
    assert not marks(lagwise.forecast(at="2021-05-09", series="new", **GRID), "fallback")


def test_a_first_model_is_refused_while_the_borrowed_forecasts_are_better(workspace):
    write_project(fleet__totals={})
    write_feeders("2021-03-08")
    load = feeders()["a"].loc["2021-02-22":"2021-03-07"]
    borrowed = pd.DataFrame({"time": load.index, "issued": load.index.normalize()}).assign(
        series="a", forecast=load.to_numpy() + 1, kind="live", model_version="", fallback="borrowed"
    )
    ForecastStore(workspace.project("grid")).put(borrowed)
    [row] = lagwise.retrain(series="a", **GRID).itertuples()
    assert (row.decision, row.champion) == ("refused", "")
    assert row.why.endswith("and that of the borrowed forecasts 1.")


def test_a_project_of_nothing_but_new_series_fails(workspace):
    with pytest.raises(lagwise.LagwiseError, match="7 of 7"):
        start("2021-01-12")


def test_a_backfill_adds_up_keeps_what_it_has_and_leaves_a_live_day_alone(workspace):
    trained()
    live = lagwise.forecast(**GRID)
    write_project(fleet__totals=WITH_NEW)
    write_feeders("2021-03-10", new="2021-02-24")
    table = lagwise.backfill("2021-03-04", "2021-03-09", series="a", **GRID)
    made = table[table["kind"] == "backfill"]
    assert made["issued"].nunique() == 5
    assert_sums(made, WITH_NEW)
    assert_sums(made, WITH_NEW, "actual")
    assert marks(made, "fallback") == {"new": "borrowed"}
    kept = table[table["kind"] == "live"].sort_values(["series", "time"])
    assert kept["forecast"].tolist() == live.sort_values(["series", "time"])["forecast"].tolist()

    before = stored()
    lagwise.backfill("2021-03-04", "2021-03-09", **GRID)
    lagwise.backfill("2021-03-04", "2021-03-09", overwrite=True, **GRID)
    pd.testing.assert_frame_equal(stored(), before)


def test_totals_are_not_backfilled_beside_members_that_they_would_disagree_with(workspace):
    write_project(fleet__totals={})
    write_feeders("2021-03-10")
    lagwise.backfill("2021-03-07", "2021-03-09", **GRID)
    write_project(model__members=["latest"])
    notes = lagwise.backfill("2021-03-07", "2021-03-09", **GRID).attrs["notes"]
    assert any("3 forecasts would not add up" in note and "--overwrite" in note for note in notes)
    assert stored(TOTALS).empty
    lagwise.backfill("2021-03-07", "2021-03-09", overwrite=True, **GRID)
    assert_sums(stored())


def test_a_lean_fleet_shares_designs_logs_one_run_and_can_roll_back(workspace):
    rows = start(fleet__totals={}, fleet__designs=1, search__method="tpe")
    assert (rows["decision"] == "promoted").all()
    assert len(mlflow_runs("grid")) == 1
    designs = [Registry("grid").load(name).model.spec for name in "abcd"]
    assert all(design.params == designs[0].params for design in designs)
    assert len(optuna.get_all_study_names(optuna_storage())) == 1

    write_feeders("2021-03-09")
    assert lagwise.retrain(**GRID)["champion"].tolist() == ["2"] * 4
    rollback(PROJECT, series=["a"])
    assert marks(lagwise.forecast(**GRID), "model_version") == {
        "a": "1",
        "b": "2",
        "c": "2",
        "d": "2",
    }
