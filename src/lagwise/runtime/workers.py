"""Where the work on many series runs: on this machine's cores, or on a Dask cluster."""

import gc
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Self

import psutil
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from lagwise.config.addresses import redact
from lagwise.errors import InputError, LagwiseError
from lagwise.jobs.job_runner import Work
from lagwise.runtime.shared_workspace import SharedWorkspace
from lagwise.store.cache import code_version

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
CONNECT_SECONDS = 20
WORKERLESS_SECONDS = 300
"""How long a cluster may be without any worker."""


class LocalWorkers:
    """Processes that share the cores, and end when this one does."""

    def __init__(self, count: int, *, helping: bool = False) -> None:
        """If they are `helping`, this process works too, and takes as many `threads`."""
        asked = [os.environ.get(name, "") for name in THREAD_VARIABLES]
        limits = [int(text) for text in asked if text.isdigit() and int(text)]
        self.threads: int = min([max(1, cpu_count() // (count + helping)), *limits])
        self._env = dict.fromkeys(THREAD_VARIABLES, str(self.threads)) | {"PYTHONSAFEPATH": "1"}
        self._count = count
        self._pool: Any = None

    def close(self, *, kill: bool = False) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=kill)

    def slots(self) -> int:
        return self._count

    def submit(self, work: Work) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            self._pool = self._pool or ProcessPoolExecutor(
                self._count, initializer=_follow, initargs=(os.getpid(),), env=self._env
            )
            future = self._pool.submit(work)
        except (BrokenExecutor, OSError):
            future.set_exception(BrokenExecutor())
        return future


class DaskWorkers:
    """Each of a worker's threads takes one series."""

    def __init__(self, address: str, shared: SharedWorkspace | None = None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('fleet.dask needs an extra: pip install ".[dask]"') from None
        self._address, self._shared, self._slots = redact(address), shared, 0
        self._asked, self._manned = -float("inf"), time.monotonic()
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError):
            raise self._unreachable() from None
        self._pool = self._client.get_executor(pure=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def slots(self) -> int:
        """Asked anew each second, since workers come and go."""
        if time.monotonic() - self._asked > 1:
            try:
                self._slots = sum(self._client.nthreads().values())
            except (OSError, ValueError, RuntimeError, AttributeError):
                raise self._unreachable() from None
            self._asked = time.monotonic()
            self._manned = self._asked if self._slots else self._manned
        if self._asked - self._manned > WORKERLESS_SECONDS:
            raise LagwiseError(f"The Dask cluster at {self._address} has no worker. Start one.")
        return self._slots

    def submit(self, work: Work) -> Future[Any]:
        future: Future[Any] = self._pool.submit(_on_dask, work, code_version(), self._shared)
        return future

    def _unreachable(self) -> LagwiseError:
        return LagwiseError(
            f"No Dask scheduler answers at {self._address}. Start it, or leave fleet.dask out to "
            "use this machine's cores."
        )


def _on_dask(work: Work, code: str, shared: SharedWorkspace | None) -> Any:
    if code != code_version():
        raise LagwiseError(
            f"A worker has Lagwise {code_version()}, and this run has {code}. "
            "Install the same on both."
        )
    if shared:
        shared.check()
    # The variables limit the thread pools that are still to be loaded.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    threadpool_limits(1)
    return work()


def _follow(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent and psutil.pid_exists(parent):  # Windows keeps the number.
            time.sleep(0.2)
        os._exit(1)

    gc.freeze()  # The collector need never walk the modules that are loaded by now.
    threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the parent ends it, without noise.
