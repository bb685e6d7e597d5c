"""Corrections by hand, from the command to the file, the table and the scores."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.store.forecasts import ForecastStore
from support import commands
from support.operated import write_config, write_load
from support.synthetic import make_series
from support.trained import local

DAY = "2021-03-10"
SETTINGS = {
    "fleet__lean": True,
    "model__members": ["steady"],
    "operations__forecast__file": "out/{date}.csv",
    "operations__forecast__sql__url": "sqlite:///sent.db",
}


@pytest.fixture
def issued(workspace, tmp_path):
    """The model's own forecast for `DAY`, which has gone out."""
    write_config(tmp_path, **SETTINGS)
    write_load(tmp_path, DAY)
    lagwise.retrain(config="lagwise.yaml")
    return lagwise.forecast(config="lagwise.yaml")


def adjust(*words, status=0):
    ended = commands.lagwise("adjust", *words)
    assert ended.status == status, ended.err
    return " ".join(f"{ended.out} {ended.err}".split())


def sent(day=DAY):
    """The day's file, which the table agrees with."""
    file = pd.read_csv(f"out/{day}.csv").fillna({"adjustment": ""})
    with closing(sqlite3.connect("sent.db")) as database:
        table = pd.read_sql("SELECT * FROM forecasts ORDER BY time", database)
    table = table[
        pd.to_datetime(table["time"], utc=True).isin(pd.to_datetime(file["time"], utc=True))
    ]
    np.testing.assert_allclose(
        table[["forecast", "model_forecast"]], file[["forecast", "model_forecast"]]
    )
    return file


def test_changes_go_out_in_order_beside_the_models_figure_and_can_be_taken_back(issued):
    own, evening = issued["forecast"].to_numpy(), ["--start", f"{DAY} 17:00", "--end", "20:00"]
    told = adjust(*evening, "--add", "100", "--reason", "=Cup final", "--by", "Control room")
    assert f"Adjustment 1: load, {DAY} 17:00 to 20:00, add 100." in told
    assert "counts once" in adjust(*evening, "--add", "100", "--reason", "=Cup final")
    adjust("--start", DAY, "--scale", "0.9", "--reason", "Strike")
    adjust("--start", f"{DAY} 23:00", "--set-to", "500", "--reason", "Test")

    added = own + 100 * np.isin(np.arange(24), [17, 18, 19])
    rows = sent()
    np.testing.assert_allclose(rows["forecast"], [*0.9 * added[:23], 500])
    np.testing.assert_allclose(rows["model_forecast"], own)
    np.testing.assert_allclose(rows["q95"] - rows["q05"], 0.9 * (issued["q95"] - issued["q05"]))
    assert rows["adjustment"][16:18].tolist() == ["Strike", "'=Cup final; Strike"]

    for number in (2, 3):
        adjust("--withdraw", number, "--reason", "Called off")
    np.testing.assert_allclose(sent()["forecast"], added)
    np.testing.assert_allclose(lagwise.forecast()["forecast"], added)
    assert adjust("--list").count("WITHDRAWN") == 2
    trail = lagwise.adjustments()
    assert (trail.at[1, "by"], trail.at[2, "withdrawn_reason"]) == ("Control room", "Called off")


def test_a_later_forecast_has_it_and_both_figures_are_scored(issued, tmp_path):
    ahead = lagwise.adjust("2021-03-11 06:00", "12:00", add=200, reason="New smelter")
    assert ahead.empty
    assert "once it is issued" in ahead.attrs["notes"][-1]
    write_load(tmp_path, "2021-03-11")
    assert "New smelter" in " ".join(lagwise.forecast().attrs["notes"])
    rows = sent("2021-03-11")
    assert (rows["forecast"] - rows["model_forecast"]).round().tolist() == [0] * 6 + [200] * 6 + [
        0
    ] * 12

    write_load(tmp_path, "2021-03-12")
    scores = lagwise.monitor().iloc[0]
    actual = make_series().frame["load"][local("2021-03-11 06:00") :][:6].round(2).to_numpy()
    for score, column in (("adjusted_mae", "forecast"), ("unadjusted_mae", "model_forecast")):
        assert scores[score] == pytest.approx(np.abs(rows[column][6:12] - actual).mean())
    for command in ("monitor", "status"):
        told = " ".join(commands.lagwise(command).out.split())
        assert all(f"{scores[key]:,.4g}" in told for key in ("adjusted_mae", "unadjusted_mae"))
    assert "has arrived" in adjust("--withdraw", 1, "--reason", "It was wrong", status=2)


def test_load_that_has_arrived_is_neither_adjusted_nor_freed(issued, tmp_path, workspace):
    change = ["--start", DAY, "--add", "50", "--reason", "Cold snap"]
    adjust(*change)
    frame = make_series().frame.tz_convert("Europe/Berlin").round(2)
    frame.loc[local(f"{DAY} 12:00") :, "load"] = None
    frame.to_csv("load.csv")
    lagwise.monitor()
    assert "counts once" in adjust(*change)
    assert "up to 2021-03-10 12:00 has arrived" in adjust(*change[:3], "7", "--reason", "More")
    assert "It stays up to" in adjust("--withdraw", 1, "--reason", "Mild")
    stored = ForecastStore(workspace.project("grid")).read("load")
    np.testing.assert_allclose(stored["adjusted"] - issued["forecast"], [50] * 12 + [7] * 12)


def test_a_day_on_which_the_clock_changes_is_adjusted_whole(issued, tmp_path):
    lagwise.adjust("2021-03-28", scale=1.1, reason="Spring")
    write_load(tmp_path, "2021-03-28")
    day = lagwise.forecast()
    assert len(day) == 23
    np.testing.assert_allclose(day["forecast"], 1.1 * day["model_forecast"])


def test_a_bad_adjustment_gets_one_message_and_changes_nothing(issued):
    before, why = Path(f"out/{DAY}.csv").read_bytes(), ["--reason", "Why not"]
    day = ["--start", DAY, *why]
    for words, message in [
        ([], "Give --start"),
        (day, "Give one of --add, --scale and --set-to"),
        ([*day, "--add", "1", "--scale", "2"], "Give one of"),
        (["--start", DAY, "--add", "5", "--reason", " "], "Give a reason"),
        (["--start", DAY, "--add", "5", "--reason", "x" * 300], "Keep it to 255"),
        ([*day, "--add", "nan"], "not a number"),
        ([*day, "--scale", "-1"], "0.95 is 5% less"),
        ([*day, "--scale", "1"], "would change nothing"),
        ([*day, "--scale", "105"], "1.05 is 5% more"),
        ([*day, "--add", "-5000"], "Check the unit"),
        ([*day, "--add", "5", "--series", "laod"], "Did you mean 'load'"),
        ([*day, "--add", "5", "--end", "2021-03-09"], "does not end after it starts"),
        ([*day, "--add", "5", "--end", "25:00"], "--end: '25:00' is not a time"),
        ([*why, "--add", "5", "--start", "10/03/2021"], "is not a time"),
        ([*why, "--add", "5", "--start", "0001-01-01"], "1-01-01"),
        ([*why, "--add", "5", "--start", "9999-12-31"], "9999-12-31"),
        ([*why, "--add", "5", "--start", "2021-03-01"], "has arrived"),
        ([*why, "--add", "5", "--start", "2031-03-10"], "Check the year"),
        ([*why, "--add", "5", "--start", f"{DAY} 17:10", "--end", "17:20"], "a whole step"),
        ([*why, "--withdraw", "1"], "There is no adjustment 1"),
    ]:
        told = adjust(*words, status=2)
        assert message in told
        assert told.count("Error") == 1
    assert Path(f"out/{DAY}.csv").read_bytes() == before
    assert lagwise.adjustments().empty
    adjust(*day, "--scale", "3", "--force")
    np.testing.assert_allclose(sent()["forecast"], 3 * issued["forecast"])


def test_a_failed_delivery_is_repeated_and_a_damaged_record_stops_no_forecast(issued, workspace):
    change = ["--start", DAY, "--add", "50", "--reason", "Cold snap"]
    assert "same command again" in adjust(
        *change, "--set=operations.forecast.file=load.csv/x.csv", status=1
    )
    adjust(*change)
    np.testing.assert_allclose(sent()["forecast"], issued["forecast"] + 50)

    (workspace.project("grid") / "adjustments.json").write_text("{")
    np.testing.assert_allclose(lagwise.forecast()["forecast"], issued["forecast"] + 50)
    (workspace.project("grid") / "adjustments.spare").write_text("{")
    assert "No adjustment could be applied" in " ".join(lagwise.forecast().attrs["notes"])
    assert "damaged" in adjust(*change, status=2)


def test_of_many_series_only_those_named_change(workspace, tmp_path):
    write_config(tmp_path, data__target=["load", "town"], **SETTINGS)
    write_load(tmp_path, DAY)
    pd.read_csv("load.csv").eval("town = load / 10").to_csv("load.csv", index=False)
    lagwise.forecast(config="lagwise.yaml", at=DAY, fallback=True)
    change = ["--start", DAY, "--add", "500", "--reason", "Festival"]
    assert "--series NAME, or --all" in adjust(*change, status=2)
    assert "town: to add 500" in adjust(*change, "--all", status=2)
    assert lagwise.adjustments(config="lagwise.yaml").empty
    adjust(*change, "--series", "load")
    rows = pd.read_csv(f"out/{DAY}.csv").eval("added = forecast - model_forecast")
    assert rows.groupby("series")["added"].mean().round().to_dict() == {"load": 500, "town": 0}
