"""Histories and configs in the layout of formats 1 and 2."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from lagwise.errors import InputError
from lagwise.store import parquet
from lagwise.store.history import History
from lagwise.store.intake import ingest
from lagwise.store.projects import Project, remember, remembered
from support.synthetic import make_frame


def write_old(folder, frame, revisions, versioned=None):
    rows = pd.concat([frame.reset_index(), *revisions], ignore_index=True)
    rows = rows.reindex(columns=["time", *frame, "arrived", "issued"])
    for column in ("arrived", "issued"):
        rows[column] = pd.to_datetime(rows[column], utc=True).astype(parquet.TIME)
    about = {"format_version": 2, "name": "load", "timezone": "UTC", "step": "6h", "labels": {}}
    about |= {"columns": list(frame), "versioned": versioned, "literal": False}
    (folder / "history").mkdir()
    table = parquet.as_table(rows).replace_schema_metadata({"lagwise": json.dumps(about)})
    pq.write_table(table, folder / "history/load.parquet")


def test_every_revision_of_every_column_keeps_its_time(tmp_path):
    random, frame = np.random.default_rng(0), make_frame(days=5, step="6h", zone="UTC")
    times = pd.date_range("2021-02-01", periods=6, tz="UTC")
    states, revisions = [frame], []
    for arrived in times[1:]:
        hit = random.random(frame.shape) < 0.4
        revisions.append(
            states[-1].where(hit).dropna(how="all").reset_index().assign(arrived=arrived)
        )
        states.append(states[-1] + hit * random.uniform(1, 9, frame.shape))
    write_old(tmp_path, states[-1], revisions)

    log = History(tmp_path).log("load")
    assert log.revision_times.tolist() == times[1:].tolist()
    for time, state in zip(times, states, strict=True):
        np.testing.assert_array_equal(log.as_of(time).frame, state)


def test_versions_of_the_weather_are_kept_also_once_the_file_is_rewritten(tmp_path):
    frame = make_frame(days=2, step="6h", zone="UTC")
    runs = frame[["temperature"]].reset_index().assign(issued=frame.index[0])
    write_old(tmp_path, frame, [runs], list(runs))
    history = History(tmp_path)
    for _ in range(2):
        pd.testing.assert_frame_equal(history.read("load").vintages, runs, check_dtype=False)
        np.testing.assert_array_equal(history.read("load").frame, frame)
        history.log("load").write(history.folder / "load.parquet", spare=True)


def test_load_that_was_stored_with_a_future_date_is_withdrawn(tmp_path):
    today = pd.Timestamp.now("UTC").normalize().tz_localize(None)
    frame = make_frame(today - pd.Timedelta(days=3), days=63, step="6h", zone="UTC")[["load"]]
    frame.iloc[8:-1] = np.nan
    write_old(tmp_path, frame, [])
    log = History(tmp_path).log("load")
    np.testing.assert_array_equal(log.series.frame, frame[:8])
    assert (log.last_read, log.ingests[-1].withdrawn) == (frame.index[7], 1)


released = pytest.mark.parametrize(
    "kept", [Path(__file__).with_name(f"format-{n}") for n in (1, 2)], ids=["1", "2"], indirect=True
)


def edit_config(project, **changes):
    """Change the keys under `data` that the stored format has."""
    stored = json.loads((project / "project.json").read_text())
    data = stored["config"]["data"]
    data |= {key: value for key, value in changes.items() if key in data}
    (project / "project.json").write_text(json.dumps(stored))


@pytest.fixture
def literal(kept):
    """A project on `literal`, whose file would now be taken for a running total and for tenths."""
    edit_config(kept, literal=True, readings=None, temperature_unit=None)
    table = pd.read_csv("load.csv", index_col="time")
    table = table.assign(**{"Last Süd": table["Last Süd"].cumsum()})
    table["temperature"] = (table["temperature"] * 10 + 150).round()
    table.to_csv("load.csv")
    return table


@released
def test_a_project_that_ran_on_literal_goes_on_reading_its_rows_as_they_stand(literal):
    for _ in range(2):  # From the old file, and from the one that takes its place.
        found = ingest(Project().recall())
        np.testing.assert_allclose(found.read("Last Süd").frame, literal, rtol=1e-12)
        assert "data.readings=total" in found.notes[0]
        remember(found.config)
    assert "literal" not in Path("home/projects/grid/project.json").read_text()


@released
def test_its_own_config_file_need_not_say_so_for_the_daily_jobs(kept, literal):
    edit_config(kept, sources=[str(Path("load.csv").resolve())])
    Path("lagwise.yaml").write_text("name: grid\ndata: {sources: load.csv, stamp: start}\n")
    found = ingest(Project(config_file="lagwise.yaml").recall())
    np.testing.assert_allclose(found.read("Last Süd").frame, literal, rtol=1e-12)


@released
def test_new_guesses_do_not_rewrite_the_history_of_such_a_project(literal):
    ingest(Project().recall())
    given = {"name": "grid", "data.sources": "load.csv", "data.timezone": "Europe/Berlin"}
    with pytest.raises(InputError, match=r"not read as before.* data.readings=interval"):
        ingest(Project(settings=given).load(), purpose="train")
    found = ingest(Project(settings=given | {"data.readings": "interval"}).load(), purpose="train")
    assert found.added["Last Süd"].ingest is None


@released
def test_a_weather_table_of_such_a_project_keeps_its_degrees(kept):
    edit_config(kept, literal=True, weather={"sources": ["weather.csv"]})
    assert remembered("grid").data.weather.temperature_unit == "degrees"


@pytest.mark.parametrize("kept", [Path(__file__).with_name("format-2")], indirect=True)
def test_a_project_that_guessed_for_each_series_goes_on_guessing(kept):
    edit_config(kept, literal=False, readings=None, temperature_unit=None)
    data = remembered("grid").data
    assert (data.readings, data.temperature_unit) == (None, None)


@pytest.mark.parametrize("lines", ["literal: true", "weather: {sources: w.csv, literal: false}"])
def test_a_config_file_with_literal_is_told_what_to_write_instead(tmp_path, lines):
    (path := tmp_path / "lagwise.yaml").write_text(f"data:\n  sources: load.csv\n  {lines}\n")
    with pytest.raises(InputError, match=r"lagwise.yaml: data.*Remove it.*readings: interval"):
        Project(config_file=str(path)).as_given()
