"""Real processes, killed or started at the same moment."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import optuna
import psutil
import pytest
from prefect import flow, get_client, task
from prefect.runtime import flow_run
from prefect.states import Running

from lagwise.flows.frame import close_abandoned_flows, watched
from lagwise.flows.training import train
from lagwise.store import services
from lagwise.tracking.registry import Registry
from support.commands import FLAGS, LAGWISE, load_table, project, write_load
from support.ports import eventually
from support.servers import mlflow_runs

# Importing takes most of a run's time, so one process imports and its forks are killed.
KILLED_AT = """
import os, pkgutil, signal, sys
import lagwise.flows.training
from lagwise.cli.main import main

sys.argv[0] = "lagwise"
for line in sys.stdin:
    if child := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        continue
    owner, _, name = line.strip().rpartition(".")
    owner = pkgutil.resolve_name(owner)
    original = getattr(owner, name)

    def fatal(*args, **kwargs):
        original(*args, **kwargs)
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(owner, name, fatal)
    try:
        main()
    finally:
        os._exit(0)
"""
pytestmark = pytest.mark.system
MOMENTS = [
    "mlflow.MlflowClient.create_run",
    "lagwise.store.parquet.write",
    "optuna.Study.add_trial",
    "mlflow.MlflowClient.create_model_version",
    "mlflow.MlflowClient.set_registered_model_alias",
    "lagwise.store.champions.shutil.copyfile",
]


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process with many libraries loaded")
def test_a_training_killed_at_any_step_leaves_a_champion_and_the_next_one_tidies_up(workspace):
    write_load(days=55)
    train(project())
    write_load()
    command = [sys.executable, "-c", KILLED_AT, "train", "load.csv", *FLAGS]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        for moment in MOMENTS:
            print(moment, file=run.stdin, flush=True)
            assert run.stdout.readline() == "-9\n", moment
            assert mlflow_runs()[-1].info.status == "RUNNING"
            assert len(Registry("lagwise").load("load").model.forecast(load_table())) == 4

    results = train(project())
    runs = mlflow_runs()
    assert [run.info.status for run in runs] == ["FINISHED", *["FAILED"] * len(MOMENTS), "FINISHED"]
    assert Registry("lagwise").load("load").version == results.versions["load"]
    assert results.found.read("load").frame["load"].count() == 55 * 4
    for name in optuna.get_all_study_names(services.optuna_storage()):
        trials = optuna.load_study(study_name=name, storage=services.optuna_storage()).trials
        assert [trial.state.name for trial in trials] == ["COMPLETE"] * 2
    with get_client(sync_client=True) as client:
        for run in runs[1:-1]:
            assert client.read_flow_run(run.data.tags["prefect.flow_run_id"]).state.is_crashed()


def test_two_first_starts_at_once_both_end_well_and_leave_no_process(tmp_path):
    home = tmp_path / "a home, 100% new?"
    env = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "MLFLOW_"))}
    env |= {"LAGWISE_HOME": str(home), "HOME": str(tmp_path / "user"), "TZ": "Asia/Kathmandu"}
    command = [*LAGWISE, "train", write_load(tmp_path / "load.csv"), *FLAGS]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    runs = [subprocess.Popen(command, env=env, cwd=tmp_path, **pipes) for _ in range(2)]
    servers = [eventually(psutil.Process(run.pid).children, "its server")[0] for run in runs]
    outputs = [run.communicate() for run in runs]
    assert [run.returncode for run in runs] == [0, 0], outputs
    assert sorted("version 2" in out for out, _ in outputs) == [False, True]
    assert not any(server.is_running() for server in servers)
    assert {path.name for path in tmp_path.iterdir()} == {home.name, "load.csv"}
    with closing(sqlite3.connect(home / "prefect" / "prefect.db")) as database:
        assert (
            database.execute("SELECT state_name FROM flow_run").fetchall() == [("Completed",)] * 2
        )
        tasks = database.execute("SELECT state_type FROM task_run").fetchall()
    assert tasks == [("COMPLETED",)] * 18


def test_the_tasks_that_an_interrupted_flow_left_running_are_closed_by_the_next(workspace):
    @task
    def left_running():
        pass

    @flow
    def interrupted():
        with suppress(KeyboardInterrupt), watched():
            run = client.create_task_run(left_running, flow_run.id, "0", state=Running())
            raise KeyboardInterrupt
        return run.id

    with get_client(sync_client=True) as client:
        task_run = interrupted()
        close_abandoned_flows()
        assert client.read_task_run(task_run).state.is_crashed()
