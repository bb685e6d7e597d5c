"""Mapping a chain over many series, in batches, on Prefect's process pool or a Dask cluster."""

import gc
import math
import multiprocessing
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from types import SimpleNamespace
from typing import Any, Self

from prefect import get_run_logger
from prefect.futures import PrefectFuture
from prefect.task_runners import ProcessPoolTaskRunner
from prefect.transactions import CommitMode, transaction
from threadpoolctl import threadpool_limits

from lagwise.config.addresses import redact
from lagwise.config.fleet import FleetConfig
from lagwise.errors import Failure, InputError, LagwiseError, Result, attempt
from lagwise.parallel import THREAD_VARIABLES, cores, follow, stop_helpers, worker_environment
from lagwise.servers.session import environment
from lagwise.store.locks import scratch
from lagwise.store.workspace import Workspace
from lagwise.tasks import task
from lagwise.tasks.cache import trim
from lagwise.tasks.dashboard import progress
from lagwise.version import code_version

LEAN_BATCH = 10
"""A lean series takes too little time to be worth a task of its own."""
TRIM_EVERY = 50
CONNECT_SECONDS = 20
WORKERLESS_SECONDS = 300
"""How long a cluster may be without any worker."""
_DIED = Failure("Its process died twice, perhaps for lack of memory.")
Batch = dict[str, Any]


@dataclass(frozen=True)
class DaskWorker:
    """What a worker on a cluster must have in common with the flow."""

    code: str
    proof: Path | None
    """Of a shared workspace: it is there only while this flow runs, so no other disk has it."""

    def prepare(self) -> None:
        if self.code != code_version():
            raise LagwiseError(
                f"A worker has Lagwise {code_version()}, and this run has {self.code}. "
                "Install the same on both."
            )
        root = self.proof and self.proof.parent
        if self.proof and (Workspace.current().root != root or not self.proof.exists()):
            raise InputError(
                f"fleet.shared_workspace: a worker does not have {root}. Mount it there at that "
                f"path, and start the worker with LAGWISE_HOME={root}."
            )
        # Each of its threads takes a series. The variables limit the pools still to be loaded.
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
        threadpool_limits(1)


@task(name="series")
def run_batch(
    chain: Callable[[Any], Result], batch: SimpleNamespace, worker: DaskWorker | None
) -> dict[str, Result | Failure]:
    """Run `chain` on each series of a batch. One that fails does so alone.

    Its `jobs` come in a namespace, which neither Prefect nor Dask searches for futures.
    """
    if worker and (refusal := attempt(worker.prepare)):
        return dict.fromkeys(batch.jobs, refusal)
    results = {}
    for name, job in batch.jobs.items():
        # Otherwise its stages would be cached only once the whole batch had ended well.
        with transaction(commit_mode=CommitMode.EAGER):
            results[name] = result = attempt(chain, job)
        if isinstance(result, Failure):
            get_run_logger().warning("%s: %s", name, result.message)
    return results


class Workers:
    """The task runner that `fleet` asks for. As a context, it serves several maps."""

    def __init__(self, fleet: FleetConfig) -> None:
        self.fleet, self._stack = fleet, ExitStack()
        self._runner: Any = None
        self._worker: DaskWorker | None = None
        self._processes, self._manned = 0, time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        gc.unfreeze()
        self._stop()
        if self.fleet.cache_mb:
            trim(self.fleet.cache_mb)

    def map(
        self,
        chain: Callable[..., Result],
        jobs: Iterable[tuple[str, object]],
        count: int,
        after: object,
        what: str = "series",
    ) -> Iterator[tuple[str, Result | Failure]]:
        """Yield each series' name with the result of `chain`, or its `Failure`, as they end.

        Unlike `Task.map`, this takes a job only when a worker is about to be free, so that few of
        the `count` series are in memory at once. A lone series runs in the flow itself, where its
        first stage follows the task that gave `after`.
        """
        if count == 1 and not self.fleet.dask:
            yield from ((name, attempt(chain, job, after)) for name, job in jobs)
            return
        gc.freeze()  # Or each collection below would walk all modules.
        processes, jobs = min(cores(self.fleet.workers), count), iter(jobs)
        size = min(LEAN_BATCH, math.ceil(count / 50)) if self.fleet.lean else 1
        batches = iter(lambda: dict(islice(jobs, size)), {})
        if processes > 1 or self.fleet.dask:
            results = self._on_workers(chain, batches, processes)
        else:
            results = (_named(batch)(chain, SimpleNamespace(jobs=batch), None) for batch in batches)
        for done, result in enumerate((one for batch in results for one in batch.items()), 1):
            yield result
            progress(what, done, count)
            if done % (5 * size) == 0:
                gc.collect()  # Futures hold their series in cycles, too few for Python to look for.
            if self.fleet.cache_mb and done % TRIM_EVERY == 0:
                trim(self.fleet.cache_mb)

    def _on_workers(
        self, chain: Callable[..., Any], batches: Iterator[Batch], processes: int
    ) -> Iterator[Batch]:
        """A process that dies takes its pool's other work along. Each is tried again, alone."""
        while lost := (yield from self._feed(chain, batches, processes)):
            for name, job in lost.items():
                if (yield from self._feed(chain, iter([{name: job}]), processes)):
                    yield {name: _DIED}

    def _feed(
        self, chain: Callable[..., Any], batches: Iterator[Batch], processes: int
    ) -> Generator[Batch, None, Batch]:
        """Run batches until none is left or a worker dies, and return the jobs that were lost."""
        running: dict[PrefectFuture[Batch], Batch] = {}
        ended, lost = SimpleQueue[PrefectFuture[Batch]](), Batch()
        while True:
            # One more than there are workers, so that none waits while a result is being stored.
            room = 0 if lost else (self._slots() if self._runner else 0) + 1 - len(running)
            if room > 0 and (batch := next(batches, None)):
                self._start(processes)
                given = {
                    "chain": chain,
                    "batch": SimpleNamespace(jobs=batch),
                    "worker": self._worker,
                }
                future = self._on_cluster(partial(self._runner.submit, _named(batch), given))
                running[future] = batch
                future.add_done_callback(ended.put)
            elif not running:
                break
            else:
                with suppress(Empty):
                    future = ended.get(timeout=1)
                    batch = running.pop(future)
                    if (results := _results(future, batch)) is None:
                        lost |= batch
                    else:
                        yield results
        if lost:
            self._slots()  # Raises if it is the scheduler that is gone.
            self._stop()
        return lost

    def _start(self, processes: int) -> None:
        if self._runner and (self.fleet.dask or self._processes >= processes):
            return
        self._stop()
        stop_helpers()
        if self.fleet.dask:
            try:
                from prefect_dask import DaskTaskRunner
            except ImportError:
                raise InputError('fleet.dask needs an extra: pip install ".[dask]"') from None
            proof = self._stack.enter_context(scratch()) if self.fleet.shared_workspace else None
            self._worker, self._manned = DaskWorker(code_version(), proof), time.monotonic()
            options = {"timeout": CONNECT_SECONDS}
            runner: Any = DaskTaskRunner(address=self.fleet.dask, client_kwargs=options)
            # Its client can fail to close once the scheduler is gone, which would hide that fault.
            self._stack.enter_context(suppress(Exception))
            self._runner = self._stack.enter_context(runner)
            return
        self._stack.enter_context(environment(worker_environment(processes)))
        runner = ProcessPoolTaskRunner(processes, initializer=follow, initargs=(os.getpid(),))
        self._runner, self._processes = self._stack.enter_context(runner), processes
        self._stack.callback(_kill_all_but, multiprocessing.active_children())

    def _stop(self) -> None:
        self._runner = None
        self._stack.close()

    def _slots(self) -> int:
        """How many batches can run at once. A cluster's workers come and go."""
        if not self.fleet.dask:
            return self._processes
        slots: int = sum(self._on_cluster(lambda: self._runner.client.nthreads()).values())
        if slots:
            self._manned = time.monotonic()
        elif time.monotonic() - self._manned > WORKERLESS_SECONDS:
            address = redact(self.fleet.dask)
            raise LagwiseError(f"The Dask cluster at {address} has no worker. Start one.")
        return slots

    def _on_cluster(self, call: Callable[[], Result]) -> Result:
        try:
            return call()
        except Exception:
            if not self.fleet.dask:
                raise
            raise LagwiseError(
                f"No Dask scheduler answers at {redact(self.fleet.dask)}. Start it and run the "
                "command again, or leave fleet.dask out to use this machine's cores."
            ) from None


def _results(future: PrefectFuture[Batch], batch: Batch) -> Batch | None:
    """None if the batch was lost with its worker or its scheduler."""
    try:
        return future.result()
    except (BrokenExecutor, CancelledError):
        return None
    except Exception as error:
        died = type(error).__name__ == "KilledWorker"
        return None if died else dict.fromkeys(batch, Failure.of(error))


def _named(batch: Batch) -> Any:
    first, *others = batch
    name = f"{first[:200]} and {len(others)} more" if others else first[:200]
    # As a function, since Prefect takes text for a format string.
    return run_batch.with_options(task_run_name=lambda: name)


def _kill_all_but(spared: list[Any]) -> None:
    """The pool would wait for batches whose results nobody takes, and is slow to wind up."""
    for process in {*multiprocessing.active_children()} - {*spared}:
        process.kill()
