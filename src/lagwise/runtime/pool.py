"""The one way to run many series side by side, so that a bad one fails alone."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from joblib import cpu_count

from lagwise.config.fleet import FleetConfig
from lagwise.errors import Failure
from lagwise.jobs.job_runner import JobRunner, Work
from lagwise.runtime.workers import DaskWorkers, LocalWorkers

_DIED = Failure("Its process died twice, perhaps for lack of memory.")


class PoolRunner(JobRunner):
    """Runs the series on this machine's cores, or on the Dask cluster of `fleet.dask`."""

    def execute(
        self, names: Sequence[str], work_for: Callable[[str], Work], fleet: FleetConfig, quick: bool
    ) -> Iterator[tuple[str, Any]]:
        """A process that dies takes its pool's other work along. Each is tried again, alone."""
        if not fleet.dask and _count(fleet, len(names)) <= 1:
            yield from super().execute(names, work_for, fleet, quick)
            return
        waiting = deque(names)
        while waiting:
            lost = yield from _pool(waiting, work_for, fleet, quick)
            for name in lost:
                if quick:
                    yield name, lost[name]()
                elif (yield from _pool(deque([name]), lost.__getitem__, fleet, quick)):
                    yield name, _DIED


def _pool(
    waiting: deque[str], work_for: Callable[[str], Work], fleet: FleetConfig, quick: bool
) -> Generator[tuple[str, Any], None, dict[str, Work]]:
    """Run what is waiting until none is left or the pool breaks. Return the work lost with it."""
    running: dict[Future[Any], tuple[str, Work]] = {}
    lost: dict[str, Work] = {}
    count = max(1, _count(fleet, len(waiting)) - quick)
    with DaskWorkers(fleet.dask) if fleet.dask else LocalWorkers(count) as workers:
        while running or (waiting and not lost):
            # One more than slots, so that no worker waits while a result is being logged.
            if len(running) <= workers.slots() and waiting and not lost:
                name = waiting.popleft()
                work = work_for(name)
                running[workers.submit(work)] = name, work
                continue
            if quick and waiting and not any(future.done() for future in running):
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
