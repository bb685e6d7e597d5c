import datetime as dt
import re

import pandas as pd
import pytest

from lagwise.flows import deployments
from lagwise.servers import served
from lagwise.store.projects import Project
from lagwise.tracking.connection import connected
from lagwise.tracking.registry import Registry
from support import operated
from support.commands import STEP, lagwise
from support.operated import write_config
from support.servers import mlflow_runs
from support.synthetic import make_series
from support.trained import scaled

SERIES = make_series(step=STEP)


def write_load(folder, until, series=SERIES):
    operated.write_load(folder, until, series)


@pytest.fixture
def project(workspace, tmp_path):
    write_config(tmp_path)
    write_load(tmp_path, "2021-03-10")
    return tmp_path


def done(*words):
    ended = lagwise(*words)
    assert ended.status == 0, ended.err
    return " ".join(ended.out.split())


def champion():
    return Registry("grid").champion("load")


def test_a_backfill_works_straight_after_init_and_equals_the_backtest(workspace, tmp_path):
    write_load(tmp_path, "2021-03-10")
    done("init", "load.csv", "--timezone", "Europe/Berlin", "--name", "grid")
    quick = ["--set=search.trials=2", "--set=validation.folds=1", "--set=fleet.cache_mb=0"]
    days = ["--start", "2021-03-03", "--end", "2021-03-09"]
    assert "7 made" in done("backfill", *days, *quick, "--out", "a")
    done("backtest", "--test-start", days[1], "--test-end", days[3], *quick, "--out", "b")
    assert (tmp_path / "a/forecasts.csv").read_text() == (tmp_path / "b/forecasts.csv").read_text()
    assert champion() is None

    out = done("backfill", *days[:3], "2021-03-20", *quick)
    assert re.search(r"1 made, (.* )?7 (.* )?kept", out)  # The cell may wrap.
    assert "up to 2021-03-10 only" in out
    assert "7 made" in done("backfill", *days, *quick, "--overwrite")


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("3 March", "2021-03-09", "--start: '3 March' is not a date"),
        ("2021-03-09", "2021-03-03", "lies before the start"),
        ("2021-01-05", "2021-01-06", "later --start"),
    ],
)
def test_bad_backfill_dates_get_one_message(project, start, end, message):
    ended = lagwise("backfill", "--start", start, "--end", end)
    assert ended.status == 2
    assert message in ended.err


def test_retrain_skips_promotes_and_stays_rolled_back_until_there_is_news(project):
    assert lagwise("rollback").status == 2
    assert "promoted 1" in done("retrain")
    assert "skipped 1 Nothing is new" in done("retrain")
    assert "no earlier champion" in lagwise("rollback").err
    write_load(project, "2021-03-11")
    assert "promoted 2" in done("retrain")
    assert Registry("grid").load("load").model.trained_until == pd.Timestamp("2021-03-10 23:00Z")
    assert [run.data.params["retrain"] for run in mlflow_runs("grid")] == ["search", "reuse"]

    assert "now version 1 (it was version 2)" in done("rollback")
    assert "skipped" in done("retrain")
    assert "model version 1" in done("forecast")
    assert "no version 9" in lagwise("rollback", "--to", "9").err
    done("rollback", "--to", "2")
    assert champion().number == 2


def test_monitor_by_hand_retrains_on_drift_but_once(project):
    done("retrain")
    write_load(project, "2021-03-18")
    for day in range(11, 18):
        done("forecast", "--at", f"2021-03-{day}")
    assert "drift" not in done("monitor")
    write_load(project, "2021-03-18", scaled(SERIES, 1.08, "2021-03-11"))
    assert "load: retrain" in done("monitor")
    again = done("monitor")
    assert "drift" in again
    assert "retrain" not in again


def test_the_backtest_and_compare_forms_reach_their_flows(project, monkeypatch):
    described = Project(config_file=str(project / "lagwise.yaml"))
    for name, value in served.environment(described).items():
        monkeypatch.setenv(name, value)
    deployments.backtest(test_start=dt.date(2021, 3, 7))
    deployments.compare(recipes=["auto", "svr-bo"], test_start=dt.date(2021, 3, 8))
    backtest, compare, *entries = mlflow_runs("grid")
    assert backtest.data.params["test_first"].startswith("2021-03-07")
    assert compare.data.params["entries"] == "auto,svr-bo"
    assert entries[0].data.params["test_first"].startswith("2021-03-08")


def test_a_refit_says_so_a_pin_holds_and_models_go_only_when_asked(project):
    def retrain(day):
        write_load(project, f"2021-03-{day}")
        return done("retrain")

    def versions():
        with connected() as client:
            return sorted(int(one.version) for one in client.search_model_versions())

    assert "refit" not in retrain(10)
    assert "only a refit" in retrain(11)
    assert [run.data.tags["refit"] for run in mlflow_runs("grid")] == ["False", "True"]
    assert "It is pinned" in done("rollback", "--pin", "--reason", "Bad meter")
    assert "skipped 1 Version 1 was pinned" in retrain(12)
    assert "Bad meter" in done("retrain", "--search")
    assert "no longer pinned" in done("rollback", "--unpin")
    assert "promoted 3" in done("retrain")
    assert "promoted 4" in retrain(13)

    done("forecast")
    kept = {path: path.read_bytes() for path in project.rglob("*.parquet")}
    assert "nothing to delete" in done("prune")
    assert "would delete 2 models" in done("prune", "--keep", "1", "--dry-run")
    assert versions() == [1, 2, 3, 4]
    assert "Deleted 1 model" in done("prune", "--keep", "3")
    assert {path: path.read_bytes() for path in kept} == kept
    write_config(project, operations__retrain__keep_models=1)
    assert "deleted 2 old models" in retrain(14)
    assert versions() == [4, 5]
    assert "now version 4" in done("rollback")
