"""Running one job for each of many series, so that a bad one fails alone."""

import gc
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, TypeVar

from lagwise.config.fleet import FleetConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.flows.workers import limit_threads, local_count, open_workers
from lagwise.progress import silent
from lagwise.store.cache import code_version
from lagwise.tasks.stage import progress, shown_by, stage
from lagwise.tracking.causes import describe, trace_of

Argument = TypeVar("Argument")
Result = TypeVar("Result")
Work = Callable[[], Any]
POLL_SECONDS = 0.02
COLLECT_EVERY = 5
"""Futures hold their series and results in cycles, too few for Python to look for unasked."""
NAMED = 3
"""Failures that a message spells out."""


class Failure(LagwiseError):
    """Why one series failed, in a form that any process can open."""

    def __init__(self, message: str, is_input: bool = False, trace: str | None = None) -> None:
        super().__init__(message)
        self.is_input, self.trace = is_input, trace

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, Failure):
            return error
        return cls(describe(error), isinstance(error, InputError), trace_of(error))


def fleet_error(failures: Mapping[str, Failure], total: int, what: str = "series") -> LagwiseError:
    """One error for a whole run. It is an `InputError` if every failure is the input's fault."""
    kind = InputError if all(each.is_input for each in failures.values()) else LagwiseError
    traced = any(each.trace for each in failures.values())
    hint = ["The traceback is in the MLflow run, as error.txt."] if traced else []
    if total == 1:
        return kind("\n".join([*map(str, failures.values()), *hint]))
    lines = [
        f"  {name}: {str(failure).removeprefix(f'{name}: ')}"
        for name, failure in list(failures.items())[:NAMED]
    ]
    if len(failures) > NAMED:
        lines.append(f"  and {len(failures) - NAMED} more, which the run's summary lists.")
    return kind("\n".join([f"{len(failures)} of {total} {what} failed:", *lines, *hint]))


def map_series(
    job: Callable[[Argument], Result],
    names: Sequence[str],
    prepare: Callable[[str], Argument],
    fleet: FleetConfig,
    *,
    what: str = "series",
) -> Generator[tuple[str, Result | Failure], None, None]:
    """Yield each name with `job(prepare(name))`, or with its `Failure`, as they end.

    `prepare` runs here, just before a worker is free, so only a few series are in memory at once.
    `job` is a module's function, and may run elsewhere: it gets all it needs from its argument.
    """
    report = progress(what) if len(names) > 1 else silent
    if fleet.dask or local_count(fleet, len(names)) > 1:
        results = _spread(job, names, prepare, fleet)
    else:
        results = ((name, _here(job, name, prepare, alone=len(names) == 1)) for name in names)
    if len(names) > 1:
        report(what, 0, len(names))
    for done, result in enumerate(results, 1):
        yield result
        report(what, done, len(names))
        if done % COLLECT_EVERY == 0:
            gc.collect()


@stage
def series(work: Work, code: str | None = None, threads: int | None = None) -> Any:
    """`work` is a partial, in which neither Prefect nor Dask searches for futures."""
    if code and code != code_version():
        raise Failure(
            f"A worker has Lagwise {code_version()}, and this run has {code}. "
            "Install the same on both."
        )
    if threads:
        limit_threads(threads)
    try:
        return work()
    except Exception as error:
        raise Failure.of(error) from None


def _here(
    job: Callable[[Any], Any], name: str, prepare: Callable[[str], Any], *, alone: bool
) -> Any:
    work = _work(job, name, prepare)
    if isinstance(work, Failure):
        return work
    try:
        if alone:
            return work()
        with shown_by(silent):
            return _named(name)(work)
    except Exception as error:
        return Failure.of(error)


def _spread(
    job: Callable[[Any], Any],
    names: Sequence[str],
    prepare: Callable[[str], Any],
    fleet: FleetConfig,
) -> Iterator[tuple[str, Any]]:
    """A local process that dies takes its pool's other jobs along. Each is tried again, alone."""
    waiting = deque(names)
    while waiting:
        lost = yield from _pool(waiting, lambda name: _work(job, name, prepare), fleet)
        for name, work in lost.items():
            if (yield from _pool(deque([name]), {name: work}.__getitem__, fleet)):
                yield name, Failure("Its process died twice, perhaps for lack of memory.")


def _pool(
    waiting: deque[str], work_for: Callable[[str], Work | Failure], fleet: FleetConfig
) -> Generator[tuple[str, Any], None, dict[str, Work]]:
    """Run what is waiting until none is left or the pool breaks. Return the work lost with it."""
    running: dict[str, tuple[Any, Work]] = {}
    lost: dict[str, Work] = {}
    code = code_version() if fleet.dask else None
    with open_workers(fleet, len(waiting)) as workers:
        while running or (waiting and not lost):
            # One job more than slots, so that no worker waits while a result is being logged.
            if len(running) <= workers.slots() and waiting and not lost:
                name = waiting.popleft()
                work = work_for(name)
                if isinstance(work, Failure):
                    yield name, work
                    continue
                given = {"work": work, "code": code, "threads": workers.threads}
                running[name] = workers.runner.submit(_named(name), given), work
            elif ended := [key for key, each in running.items() if each[0].wrapped_future.done()]:
                future, work = running.pop(ended[0])
                try:
                    result = future.result()
                except BrokenProcessPool:
                    lost[ended[0]] = work
                    continue
                except Exception as error:
                    result = Failure.of(error)
                yield ended[0], result
            else:
                time.sleep(POLL_SECONDS)
    return lost


def _work(job: Callable[[Any], Any], name: str, prepare: Callable[[str], Any]) -> Work | Failure:
    try:
        return partial(job, prepare(name))
    except InputError as error:
        return Failure.of(error)


def _named(name: str) -> Any:
    # As a function, since Prefect takes text for a format string.
    return series.with_options(task_run_name=lambda: name[:200])
