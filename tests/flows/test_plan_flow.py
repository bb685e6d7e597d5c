"""`lagwise plan`, with Prefect and MLflow."""

from pathlib import Path

import pandas as pd
import pytest

import lagwise
from lagwise.store.history import History
from support.commands import lagwise as command
from support.planned import years_of_load
from support.servers import mlflow_runs

FLAGS = ["--timezone", "UTC", "--temperature", "temperature", "--test-start", "2022-11-01"]


def test_the_command_gives_what_python_does_logs_it_and_stores_no_load(workspace):
    name = "<b>load</b>"
    years_of_load().rename(columns={"load": name}).to_csv("load.csv")
    own = ["--months", "2", "--growth", "3", "--warming", "1", "--new-load", "2023-02-01=7"]
    ended = command("plan", "load.csv", *FLAGS, *own, "--set", "plan.trials=2", "--out", "out")
    assert ended.status == 0, ended.err
    for text in (f"Plan of {name}", "2023-02", "last 5 years, with +1 degrees", "plan.html"):
        assert text in ended.out

    flags = {"timezone": "UTC", "temperature": "temperature", "test_start": "2022-11-01"}
    assumed = {"growth": 3, "warming": 1, "new_load": {"2023-02-01": 7}}
    lagwise.plan("load.csv", months=2, trials=2, **assumed, **flags).write("python")
    files = sorted(path.name for path in Path("out").iterdir())
    assert {"forecasts.csv", "periods.csv", "normalised.csv", "plan.html"} <= {*files}
    for file in files:
        assert Path("out", file).read_bytes() == Path("python", file).read_bytes(), file
    assert name not in Path("out/plan.html").read_text(encoding="utf-8")

    [run] = mlflow_runs("lagwise")
    assert (run.data.params["plan.months"], run.data.metrics["lead_1/months"]) == ("2", 2)
    assert "used.half_life" in run.data.params
    assert History(workspace.project("lagwise")).names() == []

    for words, message in (
        (["--new-load", "7"], "2027-03-01=40"),
        (["--months", "0"], "plan.months"),
        (["--train-start", "2022-06-01"], "needs a year of load"),
    ):
        ended = command("plan", "load.csv", *FLAGS, *words)
        assert (ended.status, message in ended.err) == (2, True), ended.err


def test_a_series_that_is_too_new_fails_with_its_total_and_the_rest_are_planned(workspace):
    table = years_of_load().rename(columns={"load": "a"})
    table.assign(b=2 * table["a"], new=table["a"]["2022-09":] + 1).to_csv("load.csv")
    settings = ["fleet.totals={old: [a, b], all: [old, new]}", "fleet.workers=1", "plan.trials=0"]
    words = [word for one in settings for word in ("--set", one)]
    words += [word for one in ("a", "b", "new") for word in ("--target", one)]
    ended = command("plan", "load.csv", *FLAGS, *words, "--months", "1", "--out", "out")
    assert ended.status == 2
    assert "new: a plan needs a year of load" in ended.err
    assert "all: there is no plan of 'new'" in ended.err
    peaks = pd.read_csv("out/summary.csv", index_col="series")["peak_q90"]
    assert peaks.to_dict() == pytest.approx(
        {"a": peaks["a"], "b": 2 * peaks["a"], "old": 3 * peaks["a"]}, rel=1e-3
    )
    page = Path("out/plan.html").read_text(encoding="utf-8")
    assert "2 of 5 series failed" in page and "a plan needs a year of load" in page
    assert "of the last 5 years" in page
    assert "of the last 5 years" in ended.out
    states = [run.info.status for run in mlflow_runs("lagwise")]
    assert (states.count("FINISHED"), states.count("FAILED")) == (3, 3)
