"""One record of what was sent, with which the file, the table, the page and the status agree."""

import datetime as dt
import signal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from lagwise.flows import deployments
from lagwise.jobs import forecast as job
from lagwise.servers import served
from lagwise.store.forecasts import ForecastStore
from lagwise.store.projects import Project
from support.commands import lagwise
from support.forks import Command, die_at, linux_only
from support.intact import done, message
from support.network import assert_sums
from support.pages import Page
from support.servers import mlflow_runs
from support.site import (
    GRID,
    LOAD,
    TRAINED,
    assert_all_agree,
    at,
    before,
    configure,
    configure_farms,
    export,
    farms,
    growing_until,
    in_file,
    in_table,
    trained,
)

pytestmark = pytest.mark.usefixtures("workspace")
NEXT = "2021-02-23"
SUM = {"total": ["farm_north", "farm_south"]}


def added(rows):
    return (rows["forecast"] - rows["model_forecast"]).groupby(rows["series"]).mean().round(6)


@pytest.mark.parametrize("stage", ["keep", "deliver"])
def test_an_adjustment_made_while_the_fleet_is_forecast_goes_out(stage, monkeypatch):
    trained(fleet=True)

    original = getattr(job, stage)

    def after_adjusting(*arguments):
        monkeypatch.setattr(job, stage, original)
        api.adjust(TRAINED, add=50, reason="Harvest", series="farm_north", **GRID)
        return original(*arguments)

    monkeypatch.setattr(job, stage, after_adjusting)
    done("forecast")
    assert added(assert_all_agree()).to_dict() == {"farm_north": 50, "farm_south": 0, "total": 50}


@pytest.mark.system
@linux_only
def test_forecasts_and_adjustments_that_race_lose_nothing():
    trained(fleet=True)
    change = ["adjust", "--start", TRAINED, "--series", "farm_south", "--reason", "Race", "--add"]
    commands = [Command(*words) for n in "123" for words in (["forecast"], [*change, n])]
    assert [one.wait().status for one in commands] == [0] * 6
    assert added(assert_all_agree()).to_dict() == {"farm_north": 0, "farm_south": 6, "total": 6}


@pytest.mark.system
@linux_only
@pytest.mark.parametrize(
    "words",
    [["forecast"], ["adjust", f"--start={TRAINED}", "--all", "--add=5", "--reason=Kill"]],
    ids=["forecast", "adjust"],
)
def test_whenever_a_job_is_killed_the_next_one_brings_all_into_line(words):
    trained(fleet=True)
    done("forecast")
    export(farms(NEXT))
    for place, write in [("/forecasts/.", 3), ("/forecasts/total", 2), ("/outbox/file.lock", 1)]:
        export(farms(NEXT if words == ["forecast"] else TRAINED))
        ended = Command(*words, before=partial(die_at, place, write, 0)).wait()
        assert ended.status == -signal.SIGKILL, (place, ended)
    assert "operations.forecast.sql lacks 3 forecasts" in lagwise("status").out
    done("monitor")
    sent = assert_all_agree()
    assert_sums(sent, SUM)
    assert set(sent["issued"]) == {at(NEXT if words == ["forecast"] else TRAINED)}
    assert added(sent)["total"] == 5 * len(api.adjustments(**GRID)) == 10 * (words != ["forecast"])


def test_a_damaged_file_of_one_series_keeps_no_other_off_the_record(workspace):
    trained(fleet=True)
    configure_farms(fleet__totals={})
    done("forecast")
    for path in (workspace.project("grid") / "forecasts/farm_north").glob("2021-02.*"):
        path.write_bytes(b"PAR1")
    export(farms(NEXT))
    assert "2021-02.parquet is damaged" in message(lagwise("forecast"), 2)
    assert in_file()["issued"].tolist() == [at(NEXT)] * 8
    assert ForecastStore(workspace.project("grid")).read("farm_south")["issued"].nunique() == 2


def test_a_table_that_was_down_gets_all_that_it_missed():
    trained()
    Path("sent.db").mkdir()
    for day in (TRAINED, NEXT):
        export(before(day))
        message(lagwise("forecast"))
    Path("sent.db").rmdir()
    export(before("2021-02-24"))
    done("forecast")
    assert in_table()["issued"].nunique() == 3
    assert_all_agree()


@pytest.mark.parametrize("whole", [False, True], ids=["from a day on", "the whole file"])
@pytest.mark.parametrize("how", ["add", "set_to"])
def test_an_adjustment_follows_a_change_of_unit(how, whole):
    trained()
    done("forecast")
    api.adjust(TRAINED, "2021-03-15", **{how: 300}, reason="Smelter", **GRID)
    giga = LOAD.where((LOAD.index < at("2021-02-24")) & (not whole), LOAD / 1000)
    for day in ("2021-02-26", "2021-03-08"):
        export(before(day, giga))
        told = " ".join(api.forecast(fallback=True, **GRID).attrs["notes"])
        sent = assert_all_agree()
        np.testing.assert_allclose(sent["forecast"] - sent["model_forecast"] * (how == "add"), 0.3)
        assert set(sent["warnings"]) == {"new-unit" if day < "2021-03" else ""}
        assert "which is 0.3 in the load's new unit" in told
    api.adjust("2021-03-08", add=0.1, reason="In the new unit", **GRID)
    np.testing.assert_allclose(in_file()["forecast"], sent["forecast"] + 0.1)
    with pytest.raises(api.InputError, match="Check the unit"):
        api.adjust("2021-03-09", add=100, reason="In the old unit", **GRID)


@pytest.mark.parametrize(
    "flags", [[], ["--fallback"], ["--at", TRAINED], ["--at", "2021-02-21 20:00"]]
)
def test_a_forecast_on_record_is_not_rewritten_when_the_source_is_cut_back(flags, workspace):
    trained()
    done("forecast")
    first = in_file()
    export(before("2021-02-27") * 1.03)
    done("monitor")
    export(before(TRAINED) * 1.03)
    done("forecast", *flags)
    table = in_table()
    pd.testing.assert_frame_equal(table[table["time"] < at(NEXT)], first)
    sent = assert_all_agree()
    assert set(sent["fallback"]) == {""}
    assert set(sent["issued"]) == {at(TRAINED if "--at" in flags else "2021-02-27")}
    assert len(ForecastStore(workspace.project("grid")).read("load", every_version=True)) == len(
        table
    )


def test_nothing_is_issued_from_the_future():
    now = pd.Timestamp.now("UTC")
    today = now.normalize().tz_localize(None)
    export(growing_until(today))
    configure(data__timezone="UTC", forecast__delay="30h")
    api.retrain(**GRID)
    ahead = f"{today + pd.Timedelta(days=3):%F}"
    assert "lies in the future" in message(lagwise("forecast", "--at", ahead, "--fallback"), 2)
    done("forecast", "--at", ahead, "--fallback", "--dry-run")
    assert not Path("latest.csv").exists()
    # The last load is not due for another six hours or more.
    done("forecast")
    job.forecast(
        Project(config_file="lagwise.yaml"), fallback=True, scheduled=now + dt.timedelta(9)
    )
    assert (in_table()["issued"] <= pd.Timestamp.now("UTC")).all()
    assert_all_agree()


def test_a_run_that_sends_nothing_does_not_end_as_completed(monkeypatch):
    trained()
    for name, value in served.environment(Project(config_file="lagwise.yaml")).items():
        monkeypatch.setenv(name, value)
    assert deployments.forecast(at=TRAINED, return_state=True).name == "Completed"
    export(before(NEXT)[:-2])
    done("retrain")
    state = deployments.forecast(at=TRAINED, return_state=True)
    assert (state.name, state.is_completed()) == ("Not sent", False)
    assert "neither stored nor delivered" in state.message


def test_the_file_has_every_series_of_the_project_and_no_other():
    trained(fleet=True)
    done("forecast")
    configure_farms(fleet__totals={})
    done("forecast")
    assert set(assert_all_agree()["series"]) == {"farm_north", "farm_south"}

    export(farms(NEXT))
    for words in (["--series", "farm_north"], ["--set", "data.series=farm_north"]):
        done("forecast", *words)
        issued = in_file().groupby("series")["issued"].max().to_dict()
        assert issued == {"farm_north": at(NEXT), "farm_south": at(TRAINED)}
    configure_farms(fleet__totals={}, data__series=["farm_north"])
    done("forecast")
    assert set(assert_all_agree()["series"]) == {"farm_north"}


@pytest.mark.parametrize(("horizon", "rows"), [("2D", 8), ("6h", 1)])
def test_another_horizon_is_refused_until_a_retrain_obeys_it(horizon, rows):
    trained()
    configure(forecast__horizon=horizon)
    assert f"forecast.horizon is {horizon}" in message(lagwise("forecast"), 2)
    assert api.forecast(fallback=True, **GRID)["fallback"].tolist() == ["last-week"] * rows
    done("retrain")
    assert api.forecast(**GRID)["fallback"].tolist() == [""] * rows
    assert len(assert_all_agree()) == rows


def test_a_setting_that_waits_for_a_retrain_is_named_and_quantiles_count_at_once():
    trained()
    configure(calendar__country="DE", forecast__quantiles=[0.001, 0.0001, 0.999, 0.9999])
    day = api.forecast(**GRID)
    assert "other settings in 'calendar'" in " ".join(day.attrs["notes"])
    levels = day[["q00_01", "q00_1", "q05", "q95", "q99_9", "q99_99"]]
    assert (levels.diff(axis="columns").iloc[:, 1:] > 0).all(axis=None)


def test_the_page_after_a_withdrawal_says_what_changed(workspace):
    def page():
        folder = mlflow_runs("grid daily")[-1].info.artifact_uri.removeprefix("file://")
        return Page(Path(folder, "forecast.html").read_text(encoding="utf-8")).text

    trained()
    done("forecast")
    api.adjust(TRAINED, add=50, reason="Harvest", **GRID)
    assert "Against the last version, issued Mon 22 Feb 00:00: +50 on average" in page()
    api.adjust(withdraw=1, reason="Rain", **GRID)
    assert "Against the last version, issued Mon 22 Feb 00:00: −50 on average" in page()
    versions = ForecastStore(workspace.project("grid")).read("load", every_version=True)
    assert versions.groupby("made")["adjustment"].first().tolist() == ["", "Harvest", ""]
