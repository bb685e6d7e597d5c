import os
import subprocess
import sys

import pytest
from prefect import flow

from lagwise.config.fleet import FleetConfig
from lagwise.errors import Failure, InputError, LagwiseError
from lagwise.jobs.results import one_error
from lagwise.store.locks import scratch
from lagwise.tasks.batches import DaskWorker, Workers
from lagwise.version import code_version
from support.ports import free_port
from support.workers import threads_or_death


@flow
def mapped(names: list[str], **fleet):
    with Workers(FleetConfig(**fleet)) as workers:
        return dict(workers.map(threads_or_death, zip(names, names, strict=True), len(names), None))


@pytest.mark.system
def test_a_series_that_kills_its_process_fails_alone_and_threads_are_shared_out(
    workspace, monkeypatch
):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("lagwise.parallel.cpu_count", lambda: 2)
    results = mapped(["fatal", "well", "also well"])
    assert "died twice" in results.pop("fatal").message
    assert [(pid != os.getpid(), threads) for pid, threads in results.values()] == [(True, {1})] * 2


def test_series_are_prepared_a_batch_at_a_time_and_one_fails_alone(workspace):
    prepared = []

    @flow
    def inverses():
        jobs = (prepared.append(number) or (str(number), number) for number in range(100))
        with Workers(FleetConfig(workers=1, lean=True)) as workers:
            results = workers.map(lambda number: 1 / number, jobs, 100, None)
            return next(results), next(results)

    (_, failure), second = inverses()
    assert ("ZeroDivisionError" in failure.message, second, prepared) == (True, ("1", 1), [0, 1])


def test_a_scheduler_that_is_down_is_named(workspace, monkeypatch):
    pytest.importorskip("prefect_dask")
    monkeypatch.setattr("lagwise.tasks.batches.CONNECT_SECONDS", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(LagwiseError, match=f"No Dask scheduler answers at {address}"):
        mapped(["a"], dask=address)


def test_a_worker_with_other_code_or_another_workspace_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    with pytest.raises(LagwiseError, match="Install the same on both"):
        DaskWorker("0.0.1", None).prepare()
    with scratch() as proof, monkeypatch.context() as patch:
        patch.setenv("LAGWISE_HOME", "other")
        with pytest.raises(InputError, match=f"with LAGWISE_HOME={tmp_path}"):
            DaskWorker(code_version(), proof).prepare()
    with pytest.raises(InputError, match="Mount it"):  # The same path, but not this job's disk.
        DaskWorker(code_version(), proof).prepare()


def test_the_input_is_blamed_only_if_every_failure_is_its_fault():
    failures = {"a": Failure.of(InputError("too short"))}
    assert isinstance(one_error(failures, 9), InputError)
    assert not isinstance(one_error(failures | {"b": Failure.of(KeyError(1))}, 9), InputError)


def test_a_worker_loads_no_mlflow():
    program = "import sys, lagwise.flows.deployments; sys.exit('mlflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
