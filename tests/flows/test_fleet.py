import os
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

from lagwise.flows.training import train
from lagwise.tracking.registry import Registry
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

    require(importlib.util.find_spec("distributed"), "the extra `dask` is not installed")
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
