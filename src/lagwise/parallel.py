"""Sharing quick work on many series out over this machine's cores.

Prefect's task runners do that for trainings. Reading and forecasting cannot use them, since
`lagwise forecast` must work without a server.
"""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import psutil
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from lagwise.errors import Failure, Result, attempt
from lagwise.progress import Progress, silent

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
SERIES_PER_PROCESS = 40
"""In quick work. With fewer, another process would take longer to start than it saves."""


@dataclass
class _Helpers:
    progress: Progress
    pool: Any = None
    size: int = 0


_helpers: ContextVar[_Helpers | None] = ContextVar("helpers", default=None)


@contextmanager
def helper_processes(progress: Progress = silent) -> Iterator[None]:
    """Within, `spread` may start processes. They take seconds to start, so its calls share them."""
    token = _helpers.set(_Helpers(progress))
    try:
        yield
    finally:
        stop_helpers()
        _helpers.reset(token)


def stop_helpers() -> None:
    """Free their memory."""
    if (helpers := _helpers.get()) and helpers.pool:
        helpers.pool.shutdown(kill_workers=True)
        helpers.pool, helpers.size = None, 0


def for_each(
    names: Sequence[str],
    call_for: Callable[[str], Callable[[], Result]],
    workers: int | None,
    what: str = "series",
) -> dict[str, Result | Failure]:
    """Do quick work for each series, in as many of the `workers` as are worth starting."""
    workers = min(cores(workers), len(names) // SERIES_PER_PROCESS)
    calls = (partial(attempt, call_for(name)) for name in names)
    return dict(zip(names, spread(calls, len(names), workers, what), strict=True))


def spread(
    calls: Iterable[Callable[[], Result]], count: int, workers: int, what: str
) -> list[Result]:
    """The results of `count` calls, in order, from up to `workers` processes with this one.

    The calls must be picklable and safe to repeat: one that raises elsewhere, or whose process
    dies, is made again here.
    """
    helpers, size = _helpers.get(), min(workers, count) - 1
    if not helpers or size < 1:
        return [call() for call in calls]
    if helpers.size < size:
        stop_helpers()
        options = {"initargs": (os.getpid(),), "env": worker_environment(size + 1)}
        try:
            helpers.pool = ProcessPoolExecutor(size, initializer=follow, **options)
        except OSError:  # The system has no semaphores to spare.
            return [call() for call in calls]
        helpers.size = size
    results: dict[int, Result] = {}
    sent: dict[int, tuple[Future[Result], Callable[[], Result]]] = {}

    def collect(numbers: list[int]) -> None:
        for number in numbers:
            future, call = sent.pop(number)
            results[number] = call() if future.exception() else future.result()
        helpers.progress(what, len(results), count)

    with threadpool_limits(_threads(size + 1)):
        for number, call in enumerate(calls):
            collect([each for each, (future, _) in sent.items() if future.done()])
            # A call in reserve for each, so that none waits while this process works.
            if len(sent) < size * (2 if count - number > 2 * size else 1):
                with suppress(BrokenExecutor, OSError):
                    sent[number] = helpers.pool.submit(call), call
            if number not in sent:
                results[number] = call()
        collect(list(sent))
    return [results[number] for number in range(count)]


def cores(workers: int | None) -> int:
    """`workers`, or else one for each core that this process may use."""
    return workers or int(cpu_count())


def worker_environment(processes: int) -> dict[str, str]:
    """The processes share the cores out, and import nothing from the project's folder."""
    return dict.fromkeys(THREAD_VARIABLES, str(_threads(processes))) | {"PYTHONSAFEPATH": "1"}


def _threads(processes: int) -> int:
    asked = [os.environ.get(name, "") for name in THREAD_VARIABLES]
    limits = [int(text) for text in asked if text.isdigit() and int(text)]
    return min([max(1, cores(None) // processes), *limits])


def follow(parent: int) -> None:
    """Make this worker end with its parent, even if that is killed."""

    def watch() -> None:
        while os.getppid() == parent and psutil.pid_exists(parent):  # Windows keeps the number.
            time.sleep(0.2)
        os._exit(1)

    gc.freeze()  # The collector need never walk the modules that are loaded by now.
    threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the parent ends it, without noise.
