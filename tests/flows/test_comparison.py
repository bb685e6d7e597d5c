from pathlib import Path

import pandas as pd
import pytest

from lagwise.flows.comparison import compare
from support.commands import FLAGS, lagwise, project, write_load
from support.servers import mlflow_runs

pytestmark = pytest.mark.usefixtures("workspace")
IN_TURN = ["--set", "fleet.workers=1"]


def test_entries_are_ranked_under_one_run_and_a_failing_one_sinks_no_other():
    write_load()
    Path("unread.yaml").write_text("modle: ar")
    Path("unfit.yaml").write_text("model: {params: {colour: red}}")
    recipes = "naive,unread.yaml,auto,unfit.yaml"
    ended = lagwise("compare", "load.csv", *FLAGS, *IN_TURN, "--recipes", recipes, "--out", "out")
    assert ended.status == 0
    assert "unfit.yaml failed" in ended.out
    for text in (ended.out, Path("out/report.html").read_text(encoding="utf-8")):
        assert "same time yesterday" in text and "number of lags" in text

    board = pd.read_csv("out/leaderboard.csv").set_index("name")
    assert list(board.index[:2]) == ["auto", "naive"]
    assert board.at["naive", "dm_p_value"] < 0.05
    assert board.at["auto", "seconds"] > 0
    assert "colour" in board.at["unfit.yaml", "error"]
    origins = [pd.read_csv(f"out/entries/{name}/forecasts.csv") for name in ("auto", "naive")]
    assert origins[0][["issued", "time"]].equals(origins[1][["issued", "time"]])

    parent, *children = mlflow_runs()
    assert (parent.info.status, parent.data.params["leader"]) == ("FINISHED", "auto")
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent.info.run_id}
    failed = {run.info.run_name for run in children if run.info.status == "FAILED"}
    assert (len(children), failed) == (4, {"unread.yaml", "unfit.yaml"})

    assert lagwise("compare", "load.csv", *FLAGS, "--recipes", "unread.yaml").status == 2


def test_searches_share_one_selection_and_get_a_convergence_plot():
    write_load()
    compare(project(fleet__workers=1), vary="search=random,pso", out="out")
    _, first, second = mlflow_runs()
    assert first.data.metrics["trials"] == second.data.metrics["trials"] == 2
    assert second.data.tags["lagwise.reused"] == "select"
    assert "convergence" in Path("out/report.html").read_text()
