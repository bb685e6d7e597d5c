import os
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

from lagwise.config.fleet import FleetConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.flows.fleet import Failure, fleet_error, map_series
from lagwise.flows.training import train
from lagwise.tracking.registry import Registry
from support.commands import FLAGS, lagwise, load_table, project
from support.jobs import threads_or_death
from support.needs import require
from support.ports import eventually, free_port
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
    assert "2 of 5 series failed" in ended.err
    assert "Registered 3 champions" in ended.out

    summary = pd.read_csv("o/summary.csv").set_index("series")
    assert summary["station"].dropna().to_dict() == STATION_OF
    assert set(pd.read_csv("o/forecasts.csv")["series"]) == set(STATION_OF)
    parent, *children = mlflow_runs()
    assert (parent.info.status, parent.data.metrics["failed_series"]) == ("FAILED", 2)
    statuses = {run.info.run_name: run.info.status for run in children}
    assert statuses == dict.fromkeys(STATION_OF, "FINISHED") | {"flat": "FAILED", "young": "FAILED"}
    for name in STATION_OF:
        assert Registry("lagwise").load(name).model.name == name
    assert {path.name for path in Path().iterdir()} == {"feeders.csv", "home", "o"}


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, each with a home in which there is no workspace."""
    import importlib.util

    require(importlib.util.find_spec("prefect_dask"), "the extra `dask` is not installed")
    from distributed import LocalCluster

    homes = tmp_path_factory.mktemp("workers")
    env = {
        **os.environ,
        "LAGWISE_HOME": str(homes / "home"),
        "PREFECT_HOME": str(homes / "prefect"),
    }
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, protocol="tcp://"
    ) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        options = ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = {
            name: subprocess.Popen([*command, *options, f"--name={name}"], cwd=homes, env=env)
            for name in ("one", "two")
        }
        try:
            eventually(lambda: len(local.scheduler.workers) == 2, "the workers")
            yield local.scheduler, workers, homes
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_what_local_processes_give(workspace, cluster):
    scheduler, workers, homes = cluster
    write_feeders()
    data = {"data__temperature": ["t0", "t1"], "data__series_column": "feeder"}

    def kill_a_busy_worker():
        known = scheduler.workers.values()
        busy = eventually(lambda: [each.name for each in known if each.executing], "work")
        workers[busy[0]].kill()

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    address = scheduler.address
    train(project("feeders.csv", **data, name="remote", fleet__dask=address), "remote")
    killer.join()
    assert sorted(worker.poll() or 0 for worker in workers.values()) == [-9, 0]
    assert not (homes / "home").exists()
    assert [run.info.status for run in mlflow_runs("remote")] == ["FINISHED"] * 4
    assert len(list((workspace.root / "cache").iterdir())) == 9

    train(project("feeders.csv", **data, fleet__workers=2, fleet__cache_mb=0), "local")
    for file in ("forecasts.csv", "lags.json", "metrics.json"):
        assert Path("local", file).read_text() == Path("remote", file).read_text()
    for name in STATION_OF:
        assert Registry("remote").load(name).version.number == 1


def test_a_job_that_kills_its_process_fails_alone_and_threads_are_shared_out(
    workspace, monkeypatch
):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("lagwise.flows.workers.cpu_count", lambda: 2)
    results = dict(map_series(threads_or_death, ["fatal", "well"], str, FleetConfig()))
    assert "died twice" in str(results["fatal"])
    assert results["well"][0] != os.getpid()
    # A job that went down with the pool is tried again alone, and then has every core.
    together = map_series(threads_or_death, ["well", "also well"], str, FleetConfig())
    assert [threads for _, (_, threads) in together] == [{1}, {1}]


def test_series_are_prepared_only_as_they_are_needed(workspace):
    prepared = []
    results = map_series(str, list("abc"), prepared.append, FleetConfig(workers=1))
    next(results)
    assert prepared == ["a"]


def test_a_scheduler_that_is_down_is_named(workspace, monkeypatch):
    pytest.importorskip("prefect_dask")
    monkeypatch.setattr("lagwise.flows.workers.CONNECT_SECONDS", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(LagwiseError, match=address):
        list(map_series(str, ["a"], str, FleetConfig(dask=address)))


def test_the_input_is_blamed_only_if_every_failure_is_its_fault():
    failures = {"a": Failure.of(InputError("too short"))}
    assert isinstance(fleet_error(failures, 9), InputError)
    assert not isinstance(fleet_error(failures | {"b": Failure.of(KeyError(1))}, 9), InputError)
