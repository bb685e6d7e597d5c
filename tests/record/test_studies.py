"""A study changes nothing, and no output overwrites a source."""

from pathlib import Path

import pandas as pd
import pytest

import lagwise as api
from support.commands import lagwise
from support.intact import done, files, message
from support.site import GRID, LOAD, TRAINED, assert_history, before, configure, export, trained

pytestmark = pytest.mark.usefixtures("workspace")
STUDIES = [["backtest"], ["compare", "--recipes", "naive,auto"], ["inspect"]]


def test_no_study_of_any_file_changes_the_project(workspace):
    trained()
    export(before(TRAINED)[-4:])
    export(before("2021-03-01") * 0.91, "neighbour.csv")
    export(before("2021-03-01"), "later.csv")
    stored = files(workspace.project("grid"))
    for words in STUDIES:
        assert ("uses the files alone" in done(*words, "neighbour.csv")) == (words != ["inspect"])
    done("backtest", "later.csv", "--set", "data.on_conflict=replace")
    done("forecast", "later.csv", "--dry-run")
    message(lagwise("forecast", "neighbour.csv", "--dry-run"), 2)
    export(before(TRAINED)[-4:] + 1)
    assert "for this run only" in done("forecast", "--dry-run")
    assert files(workspace.project("grid")) == stored
    assert_history(before(TRAINED))


def test_a_backtest_goes_on_from_the_history_and_begins_none(workspace):
    trained()
    export(before("2021-03-01")["2021-02-20":], "week.csv")
    done("backtest", "week.csv", "--test-start", "2021-02-15", "--out", "out")
    actual = pd.read_csv("out/forecasts.csv")["actual"]
    assert actual.tolist() == LOAD["2021-02-15":"2021-02-28"].tolist()
    done("backtest", "--name", "other")
    assert not workspace.project("other").exists()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("series.csv", ["inspect", "--out", "."]),
        ("forecasts.csv", ["train", "--out", "."]),
        ("cleaning.csv", ["backtest", "--out", "."]),
        ("leaderboard.csv", ["compare", "--recipes", "naive", "--out", "."]),
        ("provenance.csv", ["forecast", "--fallback", "--out", "."]),
        ("adjustments.csv", ["forecast", "--fallback", "--dry-run", "--out", "."]),
        ("forecasts.csv", ["backfill", "--start=2021-02-20", "--end=2021-02-21", "--out=."]),
        ("load.csv", ["history", "--out", "load.csv"]),
        ("latest.csv", ["forecast", "--fallback"]),
    ],
)
def test_no_output_overwrites_a_source(source, words):
    configure(data__sources=export(before(TRAINED), source))
    content = Path(source).read_bytes()
    assert f"{source} would overwrite a source" in message(lagwise(*words), 2)
    assert Path(source).read_bytes() == content


@pytest.mark.parametrize("source", ["in", "in/*.csv", "**/*.csv", "link.csv"])
def test_no_output_lands_where_a_folder_a_glob_or_a_link_leads(source):
    export(before(TRAINED), "in/series.csv" if source == "link.csv" else "in/load.csv")
    Path("link.csv").symlink_to("in/series.csv") if source == "link.csv" else None
    configure(data__sources=source)
    assert "a source" in message(lagwise("inspect", "--out", "in"), 2)
    assert len(list(Path("in").iterdir())) == 1


def test_no_output_overwrites_the_delivery_and_an_export_only_an_export():
    trained()
    configure(operations__forecast__file="out/forecasts.csv", calendar__holidays="days.csv")
    Path("days.csv").write_text("2021-12-24,Eve\n")
    assert "is operations.forecast.file" in message(lagwise("backtest", "--out", "out"), 2)
    assert "no earlier export" in message(lagwise("history", "--out", "days.csv"), 2)
    for _ in range(2):
        done("history", "--out", "stored.csv")


def test_the_source_of_the_project_is_safe_from_a_study_of_another_file_and_from_python():
    configure(data__sources=export(before(TRAINED), "forecasts.csv"))
    api.retrain(**GRID)
    other = export(before(TRAINED), "other.csv")
    assert "overwrite a source" in message(lagwise("backtest", other, "--out", "."), 2)
    with pytest.raises(api.InputError, match="overwrite a source"):
        api.backtest(**GRID).write(".")
    assert "Wrote" in done("inspect", "--out", ".")
