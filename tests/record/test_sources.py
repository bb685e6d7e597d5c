"""A history belongs to its sources."""

import datetime as dt
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from support.commands import lagwise
from support.intact import done, message
from support.site import (
    FARMS,
    GRID,
    LOAD,
    TRAINED,
    assert_history,
    at,
    before,
    configure,
    configure_farms,
    export,
    farms,
    growing_until,
    history,
    trained,
)

pytestmark = pytest.mark.usefixtures("workspace")
DAY = "2021-03-01"
KNOWN = before(DAY)


def changed(load, first, last, factor):
    return load.mask((load.index >= at(first)) & (load.index < at(last)), load * factor).round(2)


def take_in(*words):
    return done("forecast", "--fallback", *words)


@pytest.mark.parametrize(
    "other",
    [
        (KNOWN * 0.91).round(2),
        KNOWN[-84:] / 40,
        changed(KNOWN, "2021-02-01", "2021-02-01 01:00", 1.0001),
    ],
    ids=["a neighbour", "a small feeder", "one value"],
)
def test_another_file_that_contradicts_it_stops_the_job(other):
    trained()
    export(before(TRAINED)[-4:])
    for command in ("train", "retrain", "forecast"):
        told = message(lagwise(command, export(other, "other.csv")), 2)
        assert "data.on_conflict=revise" in told, command
        assert "--name" in told, command
    assert_history(before(TRAINED))


def test_another_file_may_continue_it_but_revises_it_only_when_that_is_declared():
    trained()
    take_in(export(KNOWN[-40:], "other.csv"))
    assert_history(KNOWN)
    revised = changed(KNOWN, "2021-02-27", "2021-02-28", 1.1)
    export(revised[-40:], "other.csv")
    assert "differs in 4 of the 40 values" in message(lagwise("forecast", "other.csv"), 2)
    assert "The stored history stood in" in take_in("other.csv")
    assert_history(KNOWN)
    assert "revised 4 values by 10%" in take_in("other.csv", "--set", "data.on_conflict=revise")
    assert_history(revised)


def test_a_file_becomes_the_own_source_once_the_config_names_it_and_it_agrees():
    trained()
    configure(data__sources=export(before(TRAINED) + 1, "new.csv"))
    assert "not the project's own source" in message(lagwise("forecast"), 2)
    export(KNOWN, "new.csv")
    take_in()
    export(KNOWN + 1, "new.csv")
    assert "revised 224 values" in take_in()


def test_the_own_file_read_in_another_way_is_another_source():
    trained()
    assert "data.stamp=start" in message(lagwise("forecast", "--stamp", "end"), 2)
    assert_history(before(TRAINED))


def test_a_project_that_was_moved_keeps_its_source(tmp_path, monkeypatch):
    trained()
    moved = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-moved"))
    monkeypatch.chdir(moved)
    monkeypatch.setenv("LAGWISE_HOME", str(moved / "home"))
    export(before(TRAINED) + 1)
    assert "revised 196 values" in done("forecast")


def test_a_revision_is_told_listed_and_can_be_taken_back_and_that_too():
    trained()
    export(wrong := changed(KNOWN, "2021-02-10", "2021-02-15", 0.85))
    told = "revised 20 values by 15% in 'load', 2021-02-10 00:00 to 2021-02-14 18"
    assert told in take_in()
    export(LOAD["2021-03-01":"2021-03-01"])
    take_in()
    later = LOAD["2021-03-01":"2021-03-01"]
    listed = done("history")
    assert all(part in listed for part in ("added 196", "added 28", "revised 20", "load.csv"))

    assert "Mend the source" in done("history", "--undo", 2)
    assert_history(pd.concat([before(TRAINED), later]))
    assert "UNDONE" in done("history")
    assert "has been undone" in message(lagwise("history", "--undo", 2), 2)
    assert "no ingest 9" in message(lagwise("history", "--undo", 9), 2)
    done("history", "--undo", 4)
    assert_history(pd.concat([wrong, later]))


def test_a_history_that_was_begun_anew_comes_back_with_an_undo():
    trained()
    take_in(export(KNOWN * 7, "other.csv"), "--set", "data.on_conflict=replace")
    assert_history(KNOWN * 7)
    assert "set aside" in message(lagwise("history", "--undo", 1), 2)
    done("history", "--undo", 2)
    assert_history(before(TRAINED))


def test_an_undo_names_a_champion_that_has_learned_from_it():
    trained()
    export(changed(KNOWN, "2021-02-23", DAY, 1.02))
    assert "promoted" in done("retrain")
    assert "`lagwise rollback`" in done("history", "--undo", 2)


def test_load_that_is_blanked_is_withdrawn_and_the_forecast_is_as_if_it_had_never_come():
    trained()
    blanked = changed(KNOWN, "2021-02-23", "2021-02-28", np.nan)
    export(blanked)
    clean = api.forecast(dry_run=True, **GRID)
    export(changed(KNOWN, "2021-02-23", "2021-02-28", 0.85)[:-4])
    done("monitor")
    export(blanked)
    assert "withdrew 20 values" in done("forecast")
    assert_history(blanked)
    np.testing.assert_allclose(pd.read_csv("latest.csv")["forecast"], clean["forecast"])

    export(changed(blanked, "2021-02-28 18:00", DAY, np.nan))
    assert "withdrew 1 value" in take_in()


@pytest.mark.parametrize("how", ["rows left out", "an older export", "cut in its last line"])
def test_a_source_that_is_cut_short_withdraws_nothing(how):
    trained()
    tomorrow = LOAD[DAY:DAY] * np.nan
    export(KNOWN if how == "cut in its last line" else pd.concat([KNOWN, tomorrow]))
    take_in()
    if how == "rows left out":
        export(KNOWN.drop(KNOWN.index[100:120]))
    elif how == "an older export":
        export(changed(KNOWN, "2021-02-28", DAY, np.nan))
    else:
        text = Path("load.csv").read_text()
        Path("load.csv").write_text(text[: text.rindex(",") + 1])
    assert ("as if cut short" in take_in()) == (how == "an older export")
    assert_history(KNOWN)


def test_a_gap_of_the_own_source_does_not_withdraw_what_another_file_filled_in():
    export(changed(KNOWN, "2021-02-10", "2021-02-11", np.nan))
    configure()
    take_in()
    take_in(export(KNOWN["2021-02-09":"2021-02-11"], "patch.csv"))
    take_in()
    assert_history(KNOWN)


def test_the_own_source_is_whole_though_another_file_has_gone_further():
    trained()
    take_in(export(KNOWN[-40:], "other.csv"))
    own = changed(before(TRAINED), "2021-02-10", "2021-02-11", np.nan)
    export(pd.concat([own, LOAD[TRAINED:TRAINED] * np.nan]))
    assert "cut short" not in (told := take_in())
    assert "withdrew 4 values" in told
    assert_history(changed(KNOWN, "2021-02-10", "2021-02-11", np.nan))


def test_an_export_that_begins_within_a_resampled_interval_does_not_revise_it():
    configure(data__resample="1D", data__quantity="power")
    export(before(TRAINED))
    take_in()
    export(KNOWN[-43:])
    assert "revised" not in take_in()
    np.testing.assert_allclose(history(), KNOWN.resample("D").mean())


@pytest.mark.parametrize("alone", [False, True], ids=["beside the load", "alone"])
def test_a_day_of_gas_is_not_the_electricity_of_the_same_sites_in_a_long_table(alone):
    configure_farms(data__sources="in")
    export(farms(DAY), "in/all.csv")
    take_in()
    if alone:
        Path("in/all.csv").unlink()
    export({name: 3 * load[DAY:DAY] for name, load in FARMS.items()}, "in/gas.csv")
    assert "gas.csv" in take_in()
    assert_history(KNOWN, "farm_north")


def test_a_site_that_is_called_water_is_read_from_a_file_of_its_own():
    configure_farms(data__sources="in")
    export(farms(DAY), "in/all.csv")
    export({"Water": KNOWN / 3}, "in/water.csv")
    take_in()
    assert_history(KNOWN / 3, "Water")


@pytest.mark.parametrize("alone", [False, True], ids=["beside the load", "alone"])
@pytest.mark.parametrize(
    ("name", "header", "cell"),
    [
        ("gas_2021-03-01.csv", "time,kWh", ""),
        ("b.csv", "time,Gas (kWh)", ""),
        ("b.csv", "time,kWh,Type", ",Natural gas usage"),
    ],
    ids=["by its name", "by its column", "by its type"],
)
def test_a_day_of_gas_in_the_sources_folder_is_not_electricity(name, header, cell, alone):
    Path("in").mkdir()
    KNOWN.rename("kWh").to_csv("in/c.csv")
    configure(data__sources="in", data__target="kWh")
    take_in()
    if alone:
        Path("in/c.csv").unlink()
    rows = (f"{time},{3 * value:.2f}{cell}\n" for time, value in LOAD[DAY:DAY].items())
    Path("in", name).write_text(f"{header}\n{''.join(rows)}")
    assert "gas" in take_in().lower()
    assert_history(KNOWN, "kWh")


def test_load_that_is_dated_in_the_future_is_not_stored():
    today = pd.Timestamp.now("UTC").normalize().tz_localize(None)
    load = growing_until(today)
    stray = pd.Series(1000.0, load.index[-1:] + pd.Timedelta(days=60))
    configure(data__timezone="UTC")
    export(pd.concat([load, stray]))
    assert "left out 1 value of load" in " ".join(api.retrain(**GRID).attrs["notes"])
    export(load)
    assert history().index[-1] == load.index[-1]
    assert api.retrain(**GRID).at[0, "decision"] == "skipped"
    api.forecast(**GRID)
    api.adjust(f"{today + pd.Timedelta(days=1):%F}", add=5, reason="Fair", **GRID)
    assert pd.Timestamp(api.status(**GRID)["series"][0]["last_load"]) == load.index[-1]


def test_a_confirmed_factor_holds_no_retrain_up_once_the_file_is_corrected():
    trained()
    configure(clean__factors={dt.date(2021, 2, 24): 1000})
    export(changed(before("2021-02-26"), "2021-02-24", DAY, 1000))
    take_in()
    export(KNOWN)
    [row] = api.retrain(**GRID).itertuples()
    assert row.decision == "promoted", row.why
    day = api.forecast(**GRID)
    np.testing.assert_allclose(day["forecast"], LOAD[DAY:DAY], rtol=0.1)
    assert "the load did not change" in " ".join(day.attrs["notes"])
