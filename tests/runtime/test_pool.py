import os
from functools import partial

import psutil
import pytest

from lagwise.config.fleet import FleetConfig
from lagwise.errors import Failure, InputError, LagwiseError
from lagwise.jobs.results import one_error
from lagwise.runtime.pool import PoolRunner
from support.jobs import echo, pid_or_death, threads_or_death
from support.ports import free_port


def test_a_job_that_kills_its_process_fails_alone_and_threads_are_shared_out(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("lagwise.runtime.workers.cpu_count", lambda: 2)
    monkeypatch.setattr("lagwise.runtime.pool.cpu_count", lambda: 2)
    results = dict(PoolRunner().each(threads_or_death, ["fatal", "well"], str, FleetConfig()))
    assert "died twice" in results["fatal"].message
    assert results["well"][0] != os.getpid()
    # A job that went down with the pool is tried again alone, and then has every core.
    together = PoolRunner().each(threads_or_death, ["well", "also well"], str, FleetConfig())
    assert [threads for _, (_, threads) in together] == [{1}, {1}]


def test_series_are_prepared_only_as_they_are_needed():
    prepared = []
    results = PoolRunner().each(echo, list("abc"), prepared.append, FleetConfig(workers=1))
    next(results)
    assert prepared == ["a"]


def test_a_scheduler_that_is_down_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("lagwise.runtime.workers.CONNECT_SECONDS", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(LagwiseError, match=address):
        list(PoolRunner().each(echo, ["a"], str, FleetConfig(dask=address)))


def test_the_input_is_blamed_only_if_every_failure_is_its_fault():
    failures = {"a": Failure.of(InputError("too short"))}
    assert isinstance(one_error(failures, 9), InputError)
    assert not isinstance(one_error(failures | {"b": Failure.of(KeyError(1))}, 9), InputError)


def test_workers_that_cannot_start_lose_their_series_without_hanging(monkeypatch):
    def refuse(*given, **named):
        raise OSError("no semaphore")

    monkeypatch.setattr("lagwise.runtime.workers.ProcessPoolExecutor", refuse)
    results = dict(PoolRunner().each(echo, ["a", "b", "c"], str, FleetConfig(workers=2)))
    assert ["died" in each.message for each in results.values()] == [True] * 3


def test_this_process_shares_quick_jobs_and_does_what_a_worker_loses():
    names = ["fatal", "b", "c", "d"]
    job = partial(pid_or_death, os.getpid())
    results = list(PoolRunner().each(job, names, str, FleetConfig(workers=2), quick=True))
    assert sorted(name for name, _ in results) == sorted(names)
    assert dict(results)["fatal"] == dict(results)["c"] == os.getpid()


def test_the_steps_of_a_job_share_their_processes_and_an_error_is_raised_as_it_is():
    with PoolRunner() as runner:
        # A helper that has started may leave this process none of the work.
        first, second = (set(runner.spread(2, [os.getpid] * 4, "jobs")) for _ in range(2))
        [helper] = first - {os.getpid()}
        assert second - {os.getpid()} == {helper}
        with pytest.raises(ZeroDivisionError):
            runner.spread(2, [partial(divmod, 1, 0), os.getpid], "jobs")
    assert not psutil.pid_exists(helper)
