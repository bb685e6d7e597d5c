"""Where the jobs of many series run: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from joblib import cpu_count
from prefect.task_runners import ProcessPoolTaskRunner
from threadpoolctl import threadpool_limits

from lagwise.config.data import redact
from lagwise.config.fleet import FleetConfig
from lagwise.errors import InputError, LagwiseError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
CONNECT_SECONDS = 20
WORKERLESS_SECONDS = 300
"""How long a cluster may be without any worker."""


class LocalWorkers:
    """Processes that share the cores, and end when this one does."""

    def __init__(self, count: int) -> None:
        asked = [os.environ.get(name, "") for name in THREAD_VARIABLES]
        limits = [int(text) for text in asked if text.isdigit() and int(text)]
        self.threads = min([max(1, cpu_count() // count), *limits])
        self.runner: Any = ProcessPoolTaskRunner(count, initializer=_start_worker)
        self._count = count

    def slots(self) -> int:
        return self._count


class DaskWorkers:
    """Each of a worker's threads takes one series, so BLAS gets one thread."""

    threads = 1

    def __init__(self, address: str) -> None:
        try:
            from prefect_dask import DaskTaskRunner
        except ImportError:
            raise InputError('fleet.dask needs an extra: pip install ".[dask]"') from None
        self.runner: Any = DaskTaskRunner(
            address=address, client_kwargs={"timeout": CONNECT_SECONDS}
        )
        self._address, self._slots = redact(address), 0
        self._asked, self._manned = -float("inf"), time.monotonic()

    def slots(self) -> int:
        """Asked anew each second, since workers come and go."""
        if time.monotonic() - self._asked > 1:
            try:
                self._slots = sum(self.runner.client.nthreads().values())
            except (OSError, ValueError, RuntimeError, AttributeError):
                raise LagwiseError(
                    f"No Dask scheduler answers at {self._address}. Start it, or leave fleet.dask "
                    "out to use this machine's cores."
                ) from None
            self._asked = time.monotonic()
            self._manned = self._asked if self._slots else self._manned
        if self._asked - self._manned > WORKERLESS_SECONDS:
            raise LagwiseError(f"The Dask cluster at {self._address} has no worker. Start one.")
        return self._slots


def local_count(fleet: FleetConfig, jobs: int) -> int:
    return min(fleet.workers or int(cpu_count()), jobs)


@contextmanager
def open_workers(fleet: FleetConfig, jobs: int) -> Iterator[LocalWorkers | DaskWorkers]:
    workers = DaskWorkers(fleet.dask) if fleet.dask else LocalWorkers(local_count(fleet, jobs))
    with workers.runner:
        workers.slots()
        try:
            yield workers
        except BaseException:
            if isinstance(workers, LocalWorkers):
                _stop_processes(workers.runner)
            raise


def limit_threads(count: int) -> None:
    """Limit the thread pools that are loaded, and through the environment those still to come."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(count)))
    threadpool_limits(count)


def _stop_processes(runner: Any) -> None:
    """Else leaving would wait for series whose results nobody will take."""
    processes = getattr(getattr(runner, "_executor", None), "_processes", None) or {}
    for process in list(processes.values()):
        process.kill()


def _start_worker() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the parent ends it, without noise.
