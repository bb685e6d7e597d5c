"""The one way to run many series side by side, so that a bad one fails alone."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, Self

from joblib import cpu_count
from threadpoolctl import threadpool_limits

from lagwise.config.fleet import FleetConfig
from lagwise.errors import Failure
from lagwise.jobs.job_runner import JobRunner, Work
from lagwise.runtime.shared_workspace import shared_workspace
from lagwise.runtime.workers import DaskWorkers, LocalWorkers

_DIED = Failure("Its process died twice, perhaps for lack of memory.")
_MANY = 4
"""So many workers would lose more by waiting than this process gains by working."""


@dataclass(eq=False)
class PoolRunner(JobRunner):
    """Runs the series on this machine's cores, or on the Dask cluster of `fleet.dask`.

    Within `with`, a job's steps share their processes, which take seconds to start.
    """

    _kept: dict[tuple[int, bool], LocalWorkers] | None = field(default=None, init=False)

    def __enter__(self) -> Self:
        self._kept = {}
        return self

    def __exit__(self, *_: object) -> None:
        self._dismiss()
        self._kept = None

    def execute(
        self, names: Sequence[str], work_for: Callable[[str], Work], fleet: FleetConfig, quick: bool
    ) -> Generator[tuple[str, Any], None, None]:
        """A process that dies takes its pool's other work along. Each is tried again, alone."""
        if not fleet.dask and _count(fleet, len(names)) <= 1:
            yield from super().execute(names, work_for, fleet, quick)
            return
        waiting = deque(names)
        while waiting:
            lost = yield from self._pool(waiting, work_for, fleet, quick)
            for name in lost:
                if quick:
                    yield name, lost[name]()
                elif (yield from self._pool(deque([name]), lost.__getitem__, fleet, quick)):
                    yield name, _DIED

    def _pool(
        self, waiting: deque[str], work_for: Callable[[str], Work], fleet: FleetConfig, quick: bool
    ) -> Generator[tuple[str, Any], None, dict[str, Work]]:
        """Run what is waiting until none is left or the pool breaks. Return the work lost."""
        if fleet.dask:
            with (
                shared_workspace() if fleet.shared_workspace else nullcontext() as shared,
                DaskWorkers(fleet.dask, shared) as cluster,
            ):
                return (yield from _feed(cluster, waiting, work_for, quick))
        key = max(1, _count(fleet, len(waiting)) - quick), quick
        workers = (self._kept or {}).pop(key, None) or LocalWorkers(key[0], helping=quick)
        self._dismiss()
        try:
            with threadpool_limits(workers.threads) if quick else nullcontext():
                lost = yield from _feed(workers, waiting, work_for, quick)
        except BaseException:  # Nobody will take the results that are still to come.
            workers.close(kill=True)
            raise
        if lost or self._kept is None:
            workers.close()
        else:
            self._kept[key] = workers
        return lost

    def _dismiss(self) -> None:
        while self._kept:
            self._kept.popitem()[1].close(kill=True)  # They are idle, and slow to wind up.


def _feed(
    workers: LocalWorkers | DaskWorkers,
    waiting: deque[str],
    work_for: Callable[[str], Work],
    quick: bool,
) -> Generator[tuple[str, Any], None, dict[str, Work]]:
    running: dict[Future[Any], tuple[str, Work]] = {}
    lost: dict[str, Work] = {}
    while running or (waiting and not lost):
        helping = quick and workers.slots() < _MANY
        # One more than slots, so that no worker waits while a result is being logged.
        room = workers.slots() + (len(waiting) > 2 or not helping)
        if len(running) < room and waiting and not lost:
            name = waiting.popleft()
            work = work_for(name)
            running[workers.submit(work)] = name, work
            continue
        if helping and waiting and not any(future.done() for future in running):
            yield waiting[0], work_for(waiting.popleft())()
            continue
        for future in list(wait(running, 1, FIRST_COMPLETED).done)[:1]:
            (name, work), error = running.pop(future), future.exception()
            if isinstance(error, BrokenExecutor):
                lost[name] = work
            else:
                yield name, Failure.of(error) if error else future.result()
    return lost


def _count(fleet: FleetConfig, jobs: int) -> int:
    return min(fleet.workers or int(cpu_count()), jobs)
