"""What the jobs share in working on a project's series, of which each may fail alone."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

from lagwise.config.fleet import FleetConfig
from lagwise.errors import Failure, InputError, Result, ShortHistoryError, attempt
from lagwise.jobs.results import Summary
from lagwise.parallel import cores, spread
from lagwise.report.export import csv_text
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.runs import TrackedRun, Unlogged

Job = TypeVar("Job")

SERIES_PER_PROCESS = 40
"""In quick work. With fewer, another process would take longer to start than it saves."""
TOO_NEW = "Too new for a model"
BORROWS = "Its forecasts are borrowed from other series until a retrain finds a better model."


def for_each(
    names: Sequence[str],
    call_for: Callable[[str], Callable[[], Result]],
    fleet: FleetConfig,
    what: str = "series",
) -> dict[str, Result]:
    """Do quick work for each series, in as many processes as are worth starting."""
    workers = min(cores(fleet.workers), len(names) // SERIES_PER_PROCESS)
    return dict(zip(names, spread(map(call_for, names), len(names), workers, what), strict=True))


def in_turn(
    chain: Callable[[Job], Result], jobs: Iterable[tuple[str, Job]]
) -> Iterator[tuple[str, Result | Failure]]:
    """Run `chain` on each series in this process, one after the other."""
    return ((name, attempt(chain, job)) for name, job in jobs)


@dataclass(eq=False)
class SeriesRuns:
    """The MLflow run of each series in a job: `parent` itself, or a child of it if `many`.

    As a context, it fails the children that are still open at its end.
    """

    parent: TrackedRun
    many: bool
    lean: bool = False
    may_be_new: bool = False
    """Too little load is then no failure, since the series can borrow its forecasts."""
    failures: dict[str, Failure] = field(default_factory=dict)
    new: dict[str, Failure] = field(default_factory=dict)
    _open: dict[str, TrackedRun] = field(default_factory=dict)

    def begin(
        self, names: Iterable[str], prepare: Callable[[str, TrackedRun], Job]
    ) -> Iterator[tuple[str, Job]]:
        """Start each series' run and `prepare` its job, only when that is asked for."""
        for name in names:
            run = self.parent
            if self.many:
                run = Unlogged(run) if self.lean else run.child(name)
            self._open[name] = run
            try:
                job = prepare(name, run)
            except InputError as error:
                self._fail(name, Failure.of(error))
            else:
                yield name, job

    def end(
        self, results: Iterable[tuple[str, Result | Failure]]
    ) -> Iterator[tuple[str, Result, TrackedRun]]:
        """Yield each series that has a result with its run, which ends once the caller goes on."""
        for name, result in results:
            if isinstance(result, Failure):
                self._fail(name, result)
            else:
                yield name, result, self._open[name]
                self._finish(name)

    def _fail(self, name: str, failure: Failure) -> None:
        run = self._open[name]
        if self.may_be_new and failure.kind is ShortHistoryError:
            self.new[name] = failure
            run.log(run.describe([failure.message], lead=f"{TOO_NEW}."))
        else:
            self.failures[name] = failure
            run.fail(failure)
        self._finish(name)

    def _finish(self, name: str) -> None:
        if (run := self._open.pop(name)) is not self.parent:
            run.finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for run in self._open.values() if self.many else ():
            run.fail(Failure("The parent run stopped before this one was done."))


def conclude(run: TrackedRun, summary: Summary, lead: str = "") -> None:
    """Log `summary` in the job's run, which fails if a series did."""
    summary.url, summary.total = run.url, len(summary.rows) + len(summary.failures)
    if summary.rows:
        files = {"summary.csv": csv_text(summary.frame)} if summary.total > 1 else {}
        run.log(LogEntry(files=files) | run.describe(summary.notes, lead=lead))
    if summary.failures:
        run.fail(summary.error())
