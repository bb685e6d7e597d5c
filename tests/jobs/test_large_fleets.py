"""What only a large fleet does, on a small one: reading, storing and planning side by side."""

import pandas as pd
import pytest

from lagwise.errors import InputError
from lagwise.ingest import partitions
from lagwise.jobs.forecast import forecast
from lagwise.jobs.monitor import monitor
from lagwise.jobs.retrain import retrain
from lagwise.parallel import helper_processes
from lagwise.store.intake import ingest
from lagwise.store.locks import Lease, scratch
from lagwise.store.projects import Project
from support.intact import files
from support.network import assert_sums, trained, write_feeders, write_project

PROJECT = Project(config_file="lagwise.yaml")


@pytest.fixture(autouse=True)
def small(workspace, monkeypatch):
    monkeypatch.setattr(partitions, "CHUNK_BYTES", 15_000)
    monkeypatch.setattr(partitions, "FLEET", 2)
    monkeypatch.setattr(partitions, "BATCH", 1)
    monkeypatch.setattr("lagwise.parallel.SERIES_PER_PROCESS", 1)


def test_the_daily_jobs_give_in_two_processes_what_they_give_in_one(workspace):
    trained()
    write_project(fleet__workers=2)
    write_feeders("2021-03-10")
    alone, steps = forecast(PROJECT, dry_run=True).table, set()
    with helper_processes(lambda name, *_: steps.add(name)):
        together = forecast(PROJECT).table
        states = monitor(PROJECT)
        write_project(fleet__workers=2, operations__retrain__refit_every="9999D")
        retrains = retrain(PROJECT)
    pd.testing.assert_frame_equal(together.drop(columns="kind"), alone.drop(columns="kind"))
    assert_sums(together)
    assert {"batches read", "batches stored", "plans"} <= steps
    assert (len(states.rows), states.failures) == (7, {})
    assert [why for *_, why in retrains.rows] == ["It is refitted every 9999D, and not today."] * 7
    assert not list(workspace.root.glob(".*.partial"))


def test_a_conflict_in_one_batch_stops_all_unless_the_config_settles_it():
    write_project(fleet__totals={})
    write_feeders("2021-03-08")
    history = ingest(PROJECT.load()).history
    first, before = history.read("c").frame["load"], files(history.folder)
    write_feeders("2021-03-09")
    table = pd.read_csv("load.csv")
    table.loc[table["feeder"] == "c", "load"] *= 7
    table.to_csv("other.csv", index=False)
    write_project(fleet__totals={}, data__sources="other.csv")
    with pytest.raises(InputError, match="history of 'c'"):
        ingest(PROJECT.load())
    assert files(history.folder) == before
    write_project(fleet__totals={}, data__sources="other.csv", data__on_conflict="replace")
    assert ingest(PROJECT.load()).names == list("abcd")
    assert history.read("c").frame["load"].iloc[:-8].sum() == pytest.approx(7 * first.sum())


def test_a_series_stays_one_whichever_piece_or_batch_its_names_are_in():
    write_project(fleet__totals={}, fleet__renamed={"d": "e"})
    write_feeders("2021-03-08")
    table = pd.read_csv("load.csv").sort_values("time", kind="stable")
    later = table["time"] >= "2021-03"
    table["feeder"] = table["feeder"].mask(later, table["feeder"].replace({"a": "A", "d": "e"}))
    table.to_csv("load.csv", index=False)
    found = ingest(PROJECT.load())
    counts = {name: found.read(name).frame["load"].count() for name in found.names}
    assert counts == dict.fromkeys("abce", 63 * 4)


def test_the_scratch_of_a_killed_job_goes_and_that_of_a_running_one_stays(workspace):
    Lease("scratch", "dead").abandon()
    (left := workspace.root / ".dead.partial").mkdir()
    with scratch() as first, scratch() as second:
        assert (first.is_dir(), second.is_dir(), left.exists()) == (True, True, False)
    assert not list(workspace.root.glob(".*.partial"))
