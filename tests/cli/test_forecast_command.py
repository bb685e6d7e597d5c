import subprocess
import sys

import pandas as pd
import pytest

from lagwise.forecasting.issuing import COLUMNS
from lagwise.store.forecasts import ForecastStore
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun
from support.commands import lagwise
from support.operated import write_config, write_load
from support.ports import free_port
from support.servers import mlflow_runs
from support.synthetic import make_series
from support.trained import model_until, scaled


@pytest.fixture
def stored(workspace, tmp_path):
    """A project whose champion has seen the load before 2021-03-10; reads its forecasts."""
    write_config(tmp_path, operations__forecast__file="latest.csv")
    write_load(tmp_path, "2021-03-15", weather_until="2021-03-16")
    with TrackedRun("grid", "train") as run:
        Registry("grid").register("load", model_until("2021-03-10"), run)
    return lambda name="load": ForecastStore(workspace.project("grid")).read(name)


def refused(*words, status=2):
    """The one message of a command that fails."""
    ended = lagwise("forecast", *words)
    assert ended.status == status
    assert ended.err.count("Error: ") == 1
    assert "Traceback" not in ended.err
    return ended.err


def test_it_prints_stores_delivers_and_logs_the_day_after_the_last_load(stored, tmp_path):
    ended = lagwise("forecast", "--out", "out")
    assert ended.status == 0
    assert "issued 2021-03-15 00:00 CET, model version 1" in ended.out
    written = pd.read_csv(tmp_path / "out/forecasts.csv")
    expected = model_until("2021-03-10").forecast(make_series(), "2021-03-15")["forecast"]
    assert list(written) == COLUMNS
    for table in (written, stored(), pd.read_csv(tmp_path / "latest.csv")):
        assert table["forecast"].tolist() == pytest.approx(expected.tolist(), rel=1e-3)
    assert pd.read_csv(tmp_path / "out/provenance.csv")["kind"].tolist() == ["live"]
    assert mlflow_runs("grid daily")[0].info.status == "FINISHED"
    assert lagwise("forecast").status == 0
    assert len(stored()) == 24


def test_missing_future_temperature_names_the_flag_that_does_without(stored, tmp_path):
    write_load(tmp_path, "2021-03-15", weather_until="2021-03-15")
    message = refused()
    assert "'temperature', which is missing" in message
    assert "--fallback" in message
    assert stored().empty
    assert "FALLBACK no-weather" in lagwise("forecast", "--fallback").out
    assert set(stored()["fallback"]) == {"no-weather"}

    write_load(tmp_path, "2021-03-15")
    lagwise("forecast")
    assert stored()["fallback"].tolist() == [""] * 24


def test_late_load_names_the_last_reading(stored, tmp_path):
    write_load(tmp_path, "2021-03-15")
    assert "last usable load is from 2021-03-14 23:00" in refused("--at", "2021-03-16")
    assert "FALLBACK late-load" in lagwise("forecast", "--at", "2021-03-16", "--fallback").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--at", "soon"], "'soon' is not a time"),
        (["--at", "1999-01-01"], "no load in the years before 1999-01-01"),
        (["--series", "lod"], "Did you mean 'load'?"),
        (["--out", "load.csv/x"], "not a folder"),
        (["--name", "other"], "no champion model in the project 'other'"),
        (["gone.csv"], "gone.csv"),
        (["--temperature", "heat"], "'heat'"),
    ],
)
def test_bad_input_gets_one_message_and_stores_nothing(stored, words, message):
    assert message in refused(*words)
    assert stored().empty


def test_an_empty_workspace_says_how_to_begin(workspace):
    assert "lagwise train" in refused()


def test_a_time_that_the_model_has_seen_is_shown_but_not_kept(stored, tmp_path):
    ended = lagwise("forecast", "--at", "2021-03-05")
    assert ended.status == 0
    assert "no fair test" in ended.out
    assert stored().empty
    assert not (tmp_path / "latest.csv").exists()


def test_a_forecast_whose_load_is_in_is_not_improved_on(stored, tmp_path):
    lagwise("forecast")
    before = stored()
    write_load(tmp_path, "2021-03-17", scaled(make_series(), 1.03, "2021-03-14"))
    assert "issued earlier for this time stands" in lagwise("forecast", "--at", "2021-03-15").out
    pd.testing.assert_frame_equal(stored(), before)


def test_with_source_and_mlflow_gone_the_champion_still_forecasts(stored, tmp_path, monkeypatch):
    lagwise("forecast", "--at", "2021-03-14")
    (tmp_path / "load.csv").unlink()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
    ended = lagwise("forecast", "--fallback")
    assert ended.status == 0
    assert "stored history stood in" in ended.out
    assert "last known champion" in ended.out
    assert stored()[["model_version", "fallback"]].iloc[-1].tolist() == ["1", ""]
    assert len(stored()) == 48


def test_a_forecast_that_cannot_be_stored_still_goes_out(stored, workspace, tmp_path):
    (workspace.project("grid") / "forecasts").write_text("in the way")
    assert "Cannot write" in refused(status=1)
    assert len(pd.read_csv(tmp_path / "latest.csv")) == 24


def test_a_series_without_a_model_borrows_or_fails_alone_also_in_a_helper(
    stored, tmp_path, monkeypatch
):
    frame = pd.read_csv(tmp_path / "load.csv")
    two_days = frame["load"].where(frame.index > frame["load"].last_valid_index() - 48)
    frame.assign(**{"../b": two_days, "c": frame["load"] / 2}).to_csv("load.csv", index=False)
    both = ["--target", "load", "--target", "../b", "--target", "c"]
    monkeypatch.setattr("lagwise.parallel.SERIES_PER_PROCESS", 1)
    assert "'../b' has no champion" in refused(*both, "--set=fleet.workers=2")
    assert len(stored()) == 24
    assert set(stored("c")["fallback"]) == {"borrowed"}
    assert lagwise("forecast", *both, "--fallback").status == 0
    assert set(stored("../b")["fallback"]) == {"last-week"}


def test_it_imports_nothing_that_only_a_training_needs(stored):
    heavy = "{'lagwise.pipeline', 'prefect', 'sklearn', 'optuna', 'scipy.stats'} & {*sys.modules}"
    code = f"import atexit, sys; atexit.register(lambda: print({heavy}))\n"
    code += "from lagwise.cli.main import main; main()"
    ended = subprocess.run([sys.executable, "-c", code, "forecast"], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout.splitlines()[-1]) == (0, "set()")
    assert len(stored()) == 24
