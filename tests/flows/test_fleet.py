import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

from lagwise.errors import InputError
from lagwise.flows.training import train
from lagwise.jobs.backfill import backfill
from lagwise.jobs.forecast import forecast
from lagwise.jobs.monitor import monitor
from lagwise.jobs.retrain import retrain
from lagwise.jobs.train import train as train_job
from lagwise.runtime.pool import PoolRunner
from lagwise.runtime.shared_workspace import shared_workspace
from lagwise.store import services
from lagwise.store.forecasts import ForecastStore
from lagwise.store.ingestion import Ingestion
from lagwise.store.projects import Project
from lagwise.tracking.registry import Registry
from support import network
from support.commands import FLAGS, lagwise, load_table, project
from support.needs import require
from support.ports import eventually
from support.servers import mlflow_runs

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
    import importlib.util

    require(importlib.util.find_spec("distributed"), "the extra `dask` is not installed")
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
    assert len(list((workspace.root / "cache").iterdir())) == 9

    train(project("feeders.csv", **data, fleet__workers=2, fleet__cache_mb=0), "local")
    for file in ("forecasts.csv", "lags.json", "metrics.json"):
        assert Path("local", file).read_text() == Path("remote", file).read_text()
    for name in STATION_OF:
        assert Registry("remote").load(name).version.number == 1


def test_every_daily_job_runs_on_a_cluster_and_totals_outlive_a_worker(workspace, cluster):
    scheduler, workers, homes = cluster
    network.trained()
    totals = {"north": ["a", "b"]}
    network.write_project(fleet__dask=scheduler.address, fleet__totals=totals)
    network.write_feeders("2021-03-09")
    grid, pool, done = Project(config_file="lagwise.yaml"), {"runner": PoolRunner()}, [0]

    def on_the_cluster(result):
        assert not result.failures
        done.append(scheduler.n_tasks)
        assert done[-1] >= done[-2] + 2
        return result

    on_the_cluster(backfill(grid, "2021-03-06", "2021-03-08", **pool))
    on_the_cluster(retrain(grid, ["c", "d"], **pool))
    kill_the_next_busy_worker(scheduler, workers)
    sent = on_the_cluster(forecast(grid, **pool)).table
    assert sorted(worker.poll() or 0 for worker in workers.values()) == [-9, 0]
    scores = on_the_cluster(monitor(grid, **pool)).data
    assert not (homes / "home").exists()

    remote = network.stored([*"abcd", *totals])
    network.assert_sums(remote, totals)
    assert remote.groupby("series")["issued"].nunique().tolist() == [4] * 5
    network.write_project(fleet__totals=totals)
    pd.testing.assert_frame_equal(forecast(grid).table, sent)
    backfill(grid, "2021-03-06", "2021-03-08", overwrite=True)
    pd.testing.assert_frame_equal(network.stored([*"abcd", *totals]), remote)
    assert monitor(grid).data["mae"].tolist() == scores["mae"].tolist()


def test_workers_that_share_the_workspace_open_log_and_store_their_series(
    workspace, tmp_path_factory, monkeypatch
):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", services.tracking_uri())
    here = []

    def noted(call):
        return lambda *given, **named: here.append(call.__name__) or call(*given, **named)

    for owner, method in ((Ingestion, "read"), (Registry, "register"), (ForecastStore, "put")):
        monkeypatch.setattr(owner, method, noted(getattr(owner, method)))

    def counts(result):
        assert not result.failures
        found = {method: here.count(method) for method in here}
        here.clear()
        return found

    grid, pool = Project(config_file="lagwise.yaml"), {"runner": PoolRunner()}
    alone = {"fleet__totals": {}, "fleet__lean": False}
    with two_workers(tmp_path_factory.mktemp("workers")) as (scheduler, _):
        network.write_project(**alone, fleet__dask=scheduler.address, fleet__shared_workspace=True)
        network.write_feeders("2021-03-08", new="2021-01-04")
        # Those that set out before the first champion exists come back to be registered.
        assert counts(train_job(grid, **pool)) == {"register": 3}
        network.write_feeders("2021-03-09", new="2021-01-04")
        assert counts(retrain(grid, **pool))["register"] == 3
        sent = forecast(grid, **pool)
        assert counts(sent).get("put", 0) < 5
        assert "put" not in counts(backfill(grid, "2021-03-07", "2021-03-07", **pool))

    children = [run for run in mlflow_runs("grid") if "series" in run.data.params]
    assert [run.info.status for run in children] == ["FINISHED"] * 15
    assert all("mae" in run.data.metrics for run in children)
    assert {Registry("grid").champion(name).number for name in network.SIZES} == {2}
    assert network.stored(network.SIZES).groupby("series")["issued"].nunique().tolist() == [2] * 5
    network.write_project(**alone)
    pd.testing.assert_frame_equal(forecast(grid).table, sent.table)


def test_a_worker_with_another_workspace_or_mlflow_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    with pytest.raises(InputError, match="needs MLFLOW_TRACKING_URI"), shared_workspace():
        pass
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "postgresql://me:hunter2@db/mlflow")
    with shared_workspace() as shared:
        shared.check()
        assert "hunter2" not in repr(shared)
        for name in ("LAGWISE_HOME", "MLFLOW_TRACKING_URI"):
            with monkeypatch.context() as patch, pytest.raises(InputError, match=f"with {name}="):
                patch.setenv(name, "other")
                shared.check()
    with pytest.raises(InputError, match="Mount it"):  # The same path, but not this job's disk.
        shared.check()
