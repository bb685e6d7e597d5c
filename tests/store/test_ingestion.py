from pathlib import Path

import pandas as pd
import pytest

from lagwise.store.intake import ingest
from lagwise.store.projects import Project
from support.commands import load_table, project
from support.load_files import assert_same, plain_csv
from support.meter_files import ZONE, home_use, totals


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))


def read(table, purpose="train", **settings):
    table.to_csv("load.csv")
    return ingest(project(**settings).load(), (), purpose).read("load").frame


def test_the_history_gives_the_past_and_the_files_the_columns_and_a_trainings_end():
    table = load_table()
    whole = read(table)
    pd.testing.assert_frame_equal(read(table.iloc[-40:]), whole)
    assert list(read(table, data__temperature=[])) == ["load"]

    earlier = table.iloc[:100].copy()
    earlier.iloc[-4:, 0] = None
    frame = read(earlier)
    assert (len(frame), frame["load"].count()) == (100, 96)
    pd.testing.assert_frame_equal(read(earlier, "operate"), whole)


def test_leave_to_replace_the_history_is_not_remembered():
    load_table().to_csv("load.csv")
    assert ingest(project(data__on_conflict="replace").load()).config.data.on_conflict == "refuse"


def take_in(total, name="kWh", **settings):
    Path("meter.csv").write_text(plain_csv(total, f"time,{name}"))
    given = {"data.sources": ["meter.csv"], "data.timezone": ZONE}
    found = ingest(Project(settings=given | {f"data.{k}": v for k, v in settings.items()}).load())
    return found, found.read(name)


def test_overlapping_exports_of_a_running_total_revise_nothing():
    use = home_use(days=6)
    take_in(totals(use)[:200])
    found, series = take_in(totals(use)[100:])
    assert found.added["kWh"].ingest.revised == 0
    assert_same(series, use)
