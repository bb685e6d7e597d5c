import datetime as dt
import importlib.util
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

from lagwise.flows.backfill import backfill
from lagwise.flows.retrain import retrain
from lagwise.flows.training import train
from lagwise.jobs.forecast import forecast
from lagwise.store.forecasts import ForecastStore
from lagwise.store.projects import Project
from lagwise.tracking.registry import Registry
from support import network
from support.commands import FLAGS, LAGWISE, lagwise, load_table, project
from support.needs import require
from support.ports import eventually, free_port
from support.servers import mlflow_runs

GRID, DAYS = Project(config_file="lagwise.yaml"), (dt.date(2021, 3, 6), dt.date(2021, 3, 8))
STATION_OF = {"../x": "t0", "a/b": "t1", "서울 {0}": "t1"}


def write_feeders(**more):
    """A long table of load, in which each feeder follows one of two stations."""
    weather = {f"t{seed}": load_table(seed=seed) for seed in (0, 1)}
    loads = {name: weather[station]["load"] for name, station in STATION_OF.items()} | more
    stations = {name: table["temperature"] for name, table in weather.items()}
    parts = [pd.DataFrame({"feeder": k, "load": v, **stations}) for k, v in loads.items()]
    pd.concat(parts).to_csv("feeders.csv")


def test_each_series_gets_its_own_station_run_and_champion_and_a_bad_one_fails_alone(workspace):
    load = load_table()["load"]
    write_feeders(flat=load * 0 + 5, young=load.where(load.index > "2021-02-10"))
    flags = ["--temperature", "t0", "--temperature", "t1", "--set", "data.series_column=feeder"]
    ended = lagwise(
        "train", "feeders.csv", *FLAGS, *flags, "--set", "fleet.workers=1", "--out", "o"
    )
    assert ended.status == 2
    assert "1 of 5 series failed" in ended.err
    assert "Registered 3 champions" in ended.out

    summary = pd.read_csv("o/summary.csv").set_index("series")
    assert summary.loc[["flat", "young"], "verdict"].tolist() == ["failed", "new"]
    assert summary["station"].dropna().to_dict() == STATION_OF
    assert set(pd.read_csv("o/forecasts.csv")["series"]) == set(STATION_OF)
    parent, *children = mlflow_runs()
    assert (parent.info.status, parent.data.metrics["failed_series"]) == ("FAILED", 1)
    statuses = {run.info.run_name: run.info.status for run in children}
    assert statuses == dict.fromkeys([*STATION_OF, "young"], "FINISHED") | {"flat": "FAILED"}
    for name in STATION_OF:
        assert Registry("lagwise").load(name).model.name == name
    assert {path.name for path in Path().iterdir()} == {"feeders.csv", "home", "o"}


@pytest.fixture
def cluster(tmp_path_factory):
    """Its workers have a home in which there is no workspace."""
    homes = tmp_path_factory.mktemp("workers")
    with two_workers(homes, LAGWISE_HOME=str(homes / "home")) as (scheduler, workers):
        yield scheduler, workers, homes


@contextmanager
def two_workers(folder, **variables):
    require(importlib.util.find_spec("prefect_dask"), "the extra `dask` is not installed")
    from distributed import LocalCluster

    env = os.environ | {"PREFECT_HOME": str(folder / "prefect")} | variables
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, protocol="tcp://"
    ) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        options = ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = {
            name: subprocess.Popen([*command, *options, f"--name={name}"], cwd=folder, env=env)
            for name in ("one", "two")
        }
        try:
            eventually(lambda: len(local.scheduler.workers) == 2, "the workers")
            yield local.scheduler, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def kill_the_next_busy_worker(scheduler, workers):
    """As it is given its task. Polling would miss a forecast, which is over in a moment."""
    from distributed import SchedulerPlugin

    class Killer(SchedulerPlugin):
        def transition(self, key, start, finish, *given, **named):
            if finish == "processing" and all(each.poll() is None for each in workers.values()):
                busy = workers[scheduler.tasks[key].processing_on.name]
                busy.kill()
                busy.wait()

    scheduler.add_plugin(Killer())


@pytest.mark.system
def test_a_cluster_that_loses_a_worker_gives_what_local_processes_give(workspace, cluster):
    scheduler, workers, homes = cluster
    write_feeders()
    data = {"data__temperature": ["t0", "t1"], "data__series_column": "feeder"}
    kill_the_next_busy_worker(scheduler, workers)
    address = scheduler.address
    train(project("feeders.csv", **data, name="remote", fleet__dask=address), "remote")
    assert sorted(worker.poll() or 0 for worker in workers.values()) == [-9, 0]
    assert not (homes / "home").exists()
    assert [run.info.status for run in mlflow_runs("remote")] == ["FINISHED"] * 4

    train(project("feeders.csv", **data, fleet__workers=2, fleet__cache_mb=0), "local")
    for file in ("forecasts.csv", "lags.json", "metrics.json"):
        assert Path("local", file).read_text() == Path("remote", file).read_text()
    for name in STATION_OF:
        assert Registry("remote").load(name).version.number == 1


@pytest.mark.system
def test_retrains_and_backfills_run_on_a_cluster_and_a_forecast_needs_none(workspace, cluster):
    scheduler, workers, homes = cluster
    network.trained()
    totals = {"north": ["a", "b"]}
    network.write_project(fleet__dask=scheduler.address, fleet__totals=totals)
    network.write_feeders("2021-03-09")
    kill_the_next_busy_worker(scheduler, workers)
    backfill(*DAYS, project=GRID)
    assert sorted(worker.poll() or 0 for worker in workers.values()) == [-9, 0]
    filled = scheduler.n_tasks
    assert retrain(GRID, series=["c", "d"]).count("promoted") == 2
    assert scheduler.n_tasks >= filled + 2 >= 4
    assert not (homes / "home").exists()

    network.write_project(fleet__dask=f"tcp://127.0.0.1:{free_port()}", fleet__totals=totals)
    forecast(GRID).check()
    remote = network.stored([*"abcd", *totals])
    network.assert_sums(remote, totals)
    assert remote.groupby("series")["issued"].nunique().tolist() == [4] * 5
    network.write_project(fleet__totals=totals)
    backfill(*DAYS, overwrite=True, project=GRID)
    pd.testing.assert_frame_equal(network.stored([*"abcd", *totals]), remote)


@pytest.mark.system
def test_workers_that_share_the_workspace_cache_and_store_their_series(
    workspace, tmp_path_factory, monkeypatch
):
    monkeypatch.setattr(ForecastStore, "put", None)  # In this process alone.
    with two_workers(tmp_path_factory.mktemp("workers")) as (scheduler, _):
        shared = {"fleet__dask": scheduler.address, "fleet__shared_workspace": True}
        network.write_project(**shared, fleet__totals={}, fleet__designs=None)
        network.write_feeders("2021-03-09")
        backfill(*DAYS, project=GRID)
    assert network.stored("abcd").groupby("series")["issued"].nunique().tolist() == [3] * 4
    assert len(list((workspace.root / "cache").iterdir())) == 8


@pytest.mark.system
def test_a_scheduler_that_is_lost_in_a_run_gets_one_message(workspace):
    require(importlib.util.find_spec("prefect_dask"), "the extra `dask` is not installed")
    from distributed import Client

    write_feeders()
    port = free_port()
    address, command = f"tcp://127.0.0.1:{port}", "distributed.cli.dask_scheduler"
    options = ["--host=127.0.0.1", f"--port={port}", "--no-dashboard"]
    options += [f"--dashboard-address=127.0.0.1:{free_port()}"]
    flags = ["--set=data.series_column=feeder", f"--set=fleet.dask={address}"]
    with subprocess.Popen([sys.executable, "-m", command, *options]) as scheduler:
        words = [*LAGWISE, "backtest", "feeders.csv", *FLAGS, "--temperature=t0", *flags]
        try:
            with Client(address, timeout=120) as client:
                run = subprocess.Popen(words, stderr=subprocess.PIPE, text=True)
                waiting = lambda dask_scheduler: len(dask_scheduler.tasks)  # noqa: E731
                eventually(lambda: client.run_on_scheduler(waiting), "a series for a worker")
        finally:
            scheduler.kill()
    said = run.communicate(timeout=300)[1]
    assert run.returncode == 1
    assert f"Error: No Dask scheduler answers at {address}." in " ".join(said.split()), said
    assert "Traceback" not in said, said
    assert {each.info.status for each in mlflow_runs()} == {"FAILED"}
