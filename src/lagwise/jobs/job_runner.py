"""What a job asks of its caller: to run its stages and its series, and to show how it went.

This one does all in the calling process. `PoolRunner` adds workers, and `PrefectRunner` Prefect.
"""

import gc
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

from joblib import cpu_count

from lagwise.config.fleet import FleetConfig
from lagwise.config.project import Config
from lagwise.errors import Failure, InputError, ShortHistoryError
from lagwise.errors import attempt as attempt
from lagwise.jobs.results import JobResult, Summary
from lagwise.pipeline.stage_runner import Result, StageRunner
from lagwise.progress import silent
from lagwise.report.score_tables import TextTable
from lagwise.report.tables import csv_text
from lagwise.store.cache import trim
from lagwise.store.ingestion import Ingestion
from lagwise.store.intake import Purpose, ingest
from lagwise.tracking.entries import Entry
from lagwise.tracking.runs import TrackedRun, Unlogged

Argument = TypeVar("Argument")
Work = Callable[[], Any]
"""One series' part of a job. It can be pickled, and gives a `Failure` rather than raise."""

COLLECT_EVERY = {False: 5, True: 100}
"""Futures hold their series and results in cycles, too few for Python to look for unasked.

By `fleet.lean`, whose results are small."""
SERIES_PER_PROCESS = 40
"""In quick work. With fewer, another process would take longer to start than it saves."""
TRIM_EVERY = 50
"""Series between two trims of the cache."""
TOO_NEW = "Too new for a model"


@dataclass(frozen=True)
class Later(Generic[Argument]):
    """What a worker that has the workspace does there itself, to spare this process."""

    fetch: Callable[[], Argument]
    """For any other worker, it is called here."""
    then: Callable[[Any], Any] | None = None
    """Stores the job's result, and returns what is left of it. Any other worker skips it."""


class JobRunner(StageRunner):
    in_prefect = False
    """Whether `log` and `emit` reach anyone."""

    def each(
        self,
        job: Callable[[Argument, StageRunner], Result],
        names: Sequence[str],
        prepare: Callable[[str], Argument | Later[Argument] | Failure],
        fleet: FleetConfig,
        what: str = "series",
        *,
        quick: bool = False,
    ) -> Generator[tuple[str, Result | Failure], None, None]:
        """Yield each name with the result of `job`, or its `Failure`, as they end.

        `prepare` runs here, just before a worker is free, so only a few series are in memory at
        once. `job` is a module's function, and may run elsewhere. If it is `quick`, and safe to do
        twice, this process is one of the workers, and also does what the others lose.
        """

        def work_for(name: str) -> Work:
            try:
                argument = prepare(name)
            except InputError as error:
                argument = Failure.of(error)
            if isinstance(argument, Later) and fleet.apart:
                argument = attempt(argument.fetch)
            if isinstance(argument, Failure):
                return lambda: argument
            work = partial(_with_fetched, job, argument)
            if len(names) == 1 and not fleet.dask:
                return partial(attempt, work, self)
            # In a lean fleet a series is no task of Prefect's either.
            return (IN_PROCESS if fleet.lean else self).package(name, work)

        progress = self.progress if len(names) > 1 else silent
        progress(what, 0, len(names))
        for done, result in enumerate(self.execute(names, work_for, fleet, quick), 1):
            yield result
            progress(what, done, len(names))
            if done % COLLECT_EVERY[fleet.lean] == 0 and not quick:
                gc.collect()

    def spread(
        self, workers: int | None, jobs: Sequence[Callable[[], Result]], what: str
    ) -> list[Result]:
        """Each job's result, from up to `workers` processes on this machine, this one included.

        The jobs must be safe to do twice: one that raises is done again here, to raise its own.
        """
        names = [str(number) for number in range(len(jobs))]
        return [*self._side_by_side(workers, names, lambda n: jobs[int(n)], what).values()]

    def spread_over(
        self, found: Ingestion, names: Sequence[str], job: Callable[[Ingestion], Result], what: str
    ) -> dict[str, Result]:
        """`spread`, for a quick `job` on each series. It gets `found.of` that one."""
        workers = for_quick_work(found.config.fleet, len(names)).workers
        return self._side_by_side(workers, names, lambda name: partial(job, found.of(name)), what)

    def _side_by_side(
        self,
        workers: int | None,
        names: Sequence[str],
        job_for: Callable[[str], Callable[[], Result]],
        what: str,
    ) -> dict[str, Result]:
        fleet, results = FleetConfig(workers=workers), dict[str, Result]()
        each = self.execute(
            names, lambda name: partial(attempt, _boxed, job_for(name)), fleet, True
        )
        with closing(each):
            for name, box in each:
                results[name] = job_for(name)() if isinstance(box, Failure) else box[0]
                if len(names) > 1:
                    self.progress(what, len(results), len(names))
        return {name: results[name] for name in names}

    def ingest(
        self, config: Config, only: Sequence[str] = (), purpose: Purpose = "operate", **how: Any
    ) -> Ingestion:
        """The stage of that name, with this machine's cores for a fleet."""
        spread = partial(self.spread, config.fleet.workers)
        return self.run("ingest", ingest, config, only, purpose, spread=spread, **how)

    def each_tracked(
        self,
        job: Callable[[Argument, StageRunner], Result],
        names: Sequence[str],
        prepare: Callable[[str, TrackedRun], Argument | Later[Argument]],
        keep: Callable[[str, Result, TrackedRun], object],
        fleet: FleetConfig,
        parent: TrackedRun,
        *,
        nested: bool,
        what: str = "series",
        new: dict[str, Failure] | None = None,
    ) -> dict[str, Failure]:
        """`each`, in an MLflow run for each name: a child of `parent` if `nested`, else `parent`.

        `keep` gets each result while its run is open. The failures are returned. If `new` is
        given, a series with too little load goes there instead, and its run does not fail.
        """
        runs: dict[str, TrackedRun] = {}
        failures: dict[str, Failure] = {}

        def begin(name: str) -> Argument | Later[Argument]:
            runs[name] = parent
            if nested:
                runs[name] = Unlogged(parent) if fleet.lean else parent.child(name)
            return prepare(name, runs[name])

        work = job if new is None else partial(_unless_new, job)
        try:
            with closing(self.each(work, names, begin, fleet, what)) as results:
                for done, (name, result) in enumerate(results, 1):
                    run = runs[name]
                    if isinstance(result, Failure):
                        failures[name] = result
                        run.fail(result)
                    elif isinstance(result, _TooNew) and new is not None:
                        new[name] = result.failure
                        run.log(run.describe([result.failure.message], lead=f"{TOO_NEW}."))
                    else:
                        keep(name, cast(Result, result), run)
                    if nested:
                        run.finish()
                    del runs[name]
                    if fleet.cache_mb and (done % TRIM_EVERY == 0 or done == len(names)):
                        trim(fleet.cache_mb)
        finally:
            for run in runs.values() if nested else ():
                run.fail(Failure("The parent run stopped before this one was done."))
        return failures

    def conclude(self, run: TrackedRun, title: str, summary: Summary) -> None:
        """Show `summary` in the dashboards. The run fails if a series did."""
        summary.url, summary.total = run.url, len(summary.rows) + len(summary.failures)
        self.publish(run, title, summary.table)
        if summary.rows:
            files = {"summary.csv": csv_text(summary.frame)} if summary.total > 1 else {}
            run.log(Entry(files=files) | run.describe(summary.notes))
        if summary.failures:
            run.fail(summary.error())

    def package(self, name: str, job: Callable[[StageRunner], Any]) -> Work:
        """The work for one of many series."""
        return partial(attempt, job, replace(self, display=silent))

    def execute(
        self, names: Sequence[str], work_for: Callable[[str], Work], fleet: FleetConfig, quick: bool
    ) -> Generator[tuple[str, Any], None, None]:
        return ((name, work_for(name)()) for name in names)

    def start_run(self, project: str, kind: str, name: str | None = None) -> TrackedRun:
        return TrackedRun(project, kind, name=name)

    def publish(self, run: Any, title: str, table: TextTable) -> None:
        """Show a table beside the job."""

    def show(self, result: JobResult, job: str) -> None:
        """Show the picture, and a link to the page, beside the job."""

    def tags(self) -> dict[str, str]:
        return {}

    def log(self, text: str, *, warning: bool = False) -> None:
        """Add a line to the job's log."""

    def emit(self, event: str, project: str, series: str, payload: Mapping[str, Any]) -> None:
        """Tell of something that a user may want to act on."""


@dataclass(frozen=True)
class _TooNew:
    """A result and no exception, so that the series' task does not fail."""

    failure: Failure


def _unless_new(
    job: Callable[[Argument, StageRunner], Result], argument: Argument, runner: StageRunner
) -> Result | _TooNew:
    try:
        return job(argument, runner)
    except ShortHistoryError as error:
        return _TooNew(Failure.of(error))


def _with_fetched(
    job: Callable[[Argument, StageRunner], Result],
    argument: Argument | Later[Argument],
    runner: StageRunner,
) -> Result:
    if not isinstance(argument, Later):
        return job(argument, runner)
    result = job(argument.fetch(), runner)
    if argument.then and not isinstance(result, Failure | _TooNew):
        return cast(Result, argument.then(result))
    return result


def _boxed(job: Callable[[], Result]) -> tuple[Result]:
    """So that a result which is a `Failure` is not taken for one of the job."""
    return (job(),)


def for_quick_work(fleet: FleetConfig, count: int) -> FleetConfig:
    """With no more processes than are worth starting for `count` series."""
    workers = min(fleet.workers or cpu_count(), count // SERIES_PER_PROCESS)
    return fleet.model_copy(update={"workers": workers or 1})


IN_PROCESS = JobRunner()
