"""`--dry-run` and `--shift`: they show a forecast, and leave no trace."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun
from support.commands import lagwise
from support.operated import write_config, write_load
from support.pages import Page
from support.servers import mlflow_runs
from support.synthetic import make_series
from support.trained import local, model_until

DAY = "2021-03-15"


@pytest.fixture
def project(workspace, tmp_path):
    """One that has forecast the day before, and whose file has load that no job has read."""
    write_config(tmp_path, operations__forecast__file="latest.csv")
    write_load(tmp_path, "2021-03-14")
    with TrackedRun("grid", "train") as run:
        Registry("grid").register("load", model_until("2021-03-10"), run)
    assert lagwise("forecast").status == 0
    write_load(tmp_path, DAY)


def every_byte():
    """Of the workspace, the sources and the deliveries."""
    paths = (path for path in Path().rglob("*") if path.parts[0] != "out")
    return {path: path.is_file() and path.read_bytes() for path in paths}


def test_a_dry_run_shows_what_would_go_out_and_changes_no_byte(project):
    before = every_byte()
    ended = lagwise("forecast", "--dry-run", "--out", "out")
    shown = api.forecast(dry_run=True, config="lagwise.yaml")
    assert ended.status == 0
    assert "Nothing was stored or delivered" in ended.out
    assert "Not sent" in Page(Path("out/forecast.html").read_text(encoding="utf-8")).text
    assert every_byte() == before
    assert len(mlflow_runs("grid daily")) == 1
    assert set(shown["kind"]) == {"dry-run"}
    np.testing.assert_array_equal(
        shown["forecast"], api.forecast(config="lagwise.yaml")["forecast"]
    )


def test_a_shift_is_the_forecast_from_a_warmer_file_and_changes_no_byte(project, tmp_path):
    before = every_byte()
    ended = lagwise("forecast", "--shift", "Temperature=+3", "--out", "out")
    what_if = api.forecast(shift={"temperature": 3}, config="lagwise.yaml")
    assert "Without the shift" in ended.out
    assert every_byte() == before
    assert len(mlflow_runs("grid daily")) == 1
    written = pd.read_csv("out/what-if.csv")
    np.testing.assert_allclose(
        written[["forecast", "unshifted"]], what_if[["forecast", "unshifted"]]
    )

    plain = api.forecast(dry_run=True, config="lagwise.yaml")
    np.testing.assert_allclose(what_if["unshifted"], plain["forecast"])
    warmer = make_series()
    warmer.frame.loc[local(DAY) :, "temperature"] += 3
    write_load(tmp_path, DAY, warmer)
    assert lagwise("forecast", "--out", "out").status == 0
    np.testing.assert_allclose(what_if["forecast"], pd.read_csv("latest.csv")["forecast"])
    assert (what_if["forecast"] - what_if["unshifted"]).mean() < -10  # Less heating.
    assert not Path("out/what-if.csv").exists()


def test_a_bad_shift_gets_one_message_and_changes_no_byte(project):
    before = every_byte()
    for shifts, message in (
        (["temperature"], "like temperature=+3"),
        (["temperature=warm"], "like temperature=+3"),
        (["temperature=nan"], "like temperature=+3"),
        (["temprature=3"], "Did you mean 'temperature'?"),
        (["load=3"], "`lagwise adjust` corrects it"),
        (["temperature=1", "temperature=2"], "twice"),
        (["temperature=500"], "--shift: with temperature +500"),
    ):
        ended = lagwise("forecast", *(f"--shift={shift}" for shift in shifts))
        assert (ended.status, ended.err.count("Error: ")) == (2, 1), shifts
        assert message in " ".join(ended.err.split())
    assert every_byte() == before
