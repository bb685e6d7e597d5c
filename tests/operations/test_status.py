"""`lagwise status`, on a project whose load reaches the present."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from support.commands import lagwise
from support.intact import done, files, message
from support.operated import write_config
from support.synthetic import make_frame

pytestmark = pytest.mark.usefixtures("workspace")
DAY = pd.Timedelta(days=1)
TODAY = pd.Timestamp.now("UTC").normalize()
FRAME = make_frame((TODAY - 70 * DAY).tz_localize(None), days=73, step="6h", zone="UTC")
PROJECT = {"config": "lagwise.yaml"}


def arrive(until, frame=FRAME):
    frame.assign(load=frame["load"].where(frame.index < until)).to_csv("load.csv")


def operate(folder, days, late=0 * DAY, **settings):
    """From `days` ago, through today. No schedule makes a forecast missing after midnight."""
    settings |= {"model__members": ["steady"], "fleet__lean": True}
    write_config(folder, data__timezone="UTC", operations__forecast__cron="off", **settings)
    arrive(TODAY - days * DAY - late)
    api.retrain(**PROJECT)
    for day in pd.date_range(TODAY - days * DAY, TODAY):
        arrive(day - late)
        yield api.forecast(at=day, fallback=True, **PROJECT)


def test_a_sound_project_shows_each_days_error_and_nothing_is_changed(tmp_path, workspace):
    sent = pd.concat(operate(tmp_path, 6, operations__monitor__max_error_ratio=5))
    before = files(workspace.root / "projects")
    assert "all is well" in (shown := done("status"))
    assert f"forecast for {TODAY:%Y-%m-%d} 00:00" in shown
    assert "champion version 1" in shown

    found = json.loads(lagwise("status", "--json").out)
    assert (found["healthy"], found["attention"]) == (True, [])
    errors = (sent.set_index("time")["forecast"] - FRAME["load"]).dropna()[:-4]
    days = found["series"][0]["judged"]["days"]
    assert [day["date"] for day in days] == sorted({f"{time:%Y-%m-%d}" for time in errors.index})
    assert np.allclose([day["mae"] for day in days], errors.abs().resample("D").mean())
    # As in the report and the tracking signal, a forecast that is too low has a positive bias.
    assert np.allclose([day["bias"] for day in days], -errors.resample("D").mean())
    scores = found["series"][0]["judged"]["scores"]
    assert sum(day["bias"] for day in days) * scores["tracking_signal"] > 0
    assert "load - forecast" in shown
    assert files(workspace.root / "projects") == before

    heavy = "{'mlflow', 'prefect', 'sklearn', 'optuna', 'plotly', 'scipy'} & {*sys.modules}"
    code = f"import atexit, sys; atexit.register(lambda: print({heavy}))\n"
    code += "from lagwise.cli.main import main; main()"
    ended = subprocess.run([sys.executable, "-c", code, "status"], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout.splitlines()[-1]) == (0, "set()")


def test_each_first_step_is_named_until_the_project_is_judged(tmp_path):
    def needs():
        ended = lagwise("status", "--json")
        assert ended.status == 3
        return [one["kind"] for one in json.loads(ended.out)["attention"]]

    assert "lagwise train" in message(lagwise("status"), 2)
    write_config(tmp_path, data__timezone="UTC", operations__forecast__cron="off")
    arrive(TODAY)
    assert needs() == ["no champion"]
    api.retrain(**PROJECT)
    assert needs() == ["never forecast"]
    api.forecast(**PROJECT)
    assert needs() == ["not judged"]
    assert "There is no series 'lod'" in message(lagwise("status", "--series", "lod"), 2)


def test_load_that_is_always_late_gets_the_setting_that_ends_its_fallbacks(tmp_path):
    tables = list(operate(tmp_path, 4, late=DAY))
    assert set(pd.concat(tables)["fallback"]) == {"late-load"}
    ended = lagwise("status")
    assert (ended.status, "--delay 24h" in " ".join(ended.out.split())) == (3, True)

    done("retrain", "--delay", "24h")
    assert set(api.forecast(at=TODAY, delay="24h", **PROJECT)["fallback"]) == {""}


@pytest.mark.parametrize(("days", "advice"), [(0, False), (1, True), (30, False)])
def test_inspect_suggests_a_delay_for_a_fresh_file_that_is_behind(days, advice):
    arrive(pd.Timestamp.now("UTC").normalize() - days * DAY)
    flags = ["load.csv", "--timezone", "UTC", "--temperature", "temperature"]
    assert ("--delay 24h" in (shown := done("inspect", *flags))) == ("--delay" in shown) == advice
    assert "--delay" not in done("inspect", *flags, "--delay", "1D")


def test_of_many_series_those_that_need_a_look_come_first(tmp_path):
    write_config(tmp_path, data__timezone="UTC", data__target=[*"abcd"])
    load = FRAME["load"].where(FRAME.index < TODAY)
    frame = FRAME[["temperature"]].assign(a=load, b=load * 2, c=load * 3, d=load * 4)
    frame.loc[: load.dropna().index[-3], "c"] = None  # Too little to borrow by.
    frame.to_csv("load.csv")
    api.retrain(series=[*"abd"], **PROJECT)
    api.forecast(at=TODAY, fallback=True, **PROJECT)
    ended = lagwise("status")
    table = ended.out.partition("4 series")[2].splitlines()
    assert (ended.status, table[3].split()[0], "last-week" in table[3]) == (3, "c", True)
