import pandas as pd
import pytest

from lagwise.store.ingestion import ingest
from support.commands import load_table, project


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))


def read(table, **settings):
    table.to_csv("load.csv")
    return ingest(project(**settings).load()).read("load").frame


def test_the_history_gives_the_past_and_the_files_give_the_end_and_the_columns():
    table = load_table()
    whole = read(table)
    pd.testing.assert_frame_equal(read(table.iloc[-40:]), whole)
    assert list(read(table, data__temperature=[])) == ["load"]

    earlier = table.iloc[:100].copy()
    earlier.iloc[-4:, 0] = None
    frame = read(earlier)
    assert (len(frame), frame["load"].count()) == (100, 96)


def test_leave_to_replace_the_history_is_not_remembered():
    load_table().to_csv("load.csv")
    assert ingest(project(data__on_conflict="replace").load()).config.data.on_conflict == "refuse"
