"""What the jobs share in working on a project's series, of which each may fail alone."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from lagwise.config.project import Config
from lagwise.errors import Failure, InputError, Result, ShortHistoryError, attempt
from lagwise.evaluation.validation import TEST, Period
from lagwise.jobs.results import Summary
from lagwise.jobs.series import SeriesJob
from lagwise.pipeline.challenger import HOLDOUT, holdout_config
from lagwise.pipeline.selection import Shared
from lagwise.series import LoadSeries
from lagwise.store.champions import Version
from lagwise.store.ingestion import Ingestion
from lagwise.tracking.entries import LogEntry, config_entry, series_entry
from lagwise.tracking.runs import TrackedRun, Unlogged

TOO_NEW = "Too new for a model"
BORROWS = "Its forecasts are borrowed from other series until a retrain finds a better model."


def config_for(series: LoadSeries, config: Config, period: Period) -> Config:
    """`config` for a test on `period`. A holdout's days depend on where the series ends."""
    return holdout_config(config, series) if period == HOLDOUT else config


class FleetJob(Summary):
    """A job that hands each series to a worker, and what has come of that so far.

    Each of many series has an MLflow run under the job's, unless the fleet is lean.
    """

    period = TEST

    def __init__(self, found: Ingestion, *header: str) -> None:
        super().__init__(list(header), total=len(found.names), notes=found.notes)
        self.found, self.config = found, found.for_one(found.config)
        self.names, self.many = found.names, len(found.names) > 1
        self.searching: list[str] = []
        """The series that need a spec, and may share one."""
        self.shared: dict[str, Shared] = {}
        self.may_be_new = self.many
        """Too little load is then no failure, since the series can borrow its forecasts."""
        self.new: dict[str, Failure] = {}
        self.versions: dict[str, Version] = {}
        """The champions that it has made."""
        self._open: dict[str, TrackedRun] = {}

    @contextmanager
    def tracked(self, parent: TrackedRun) -> Iterator[None]:
        """Put around the work. At its end the result is complete, and in the job's run `parent`."""
        self.parent = parent
        try:
            yield
        finally:
            for run in self._open.values() if self.many else ():
                run.fail(Failure("The parent run stopped before this one was done."))
        self.conclude(parent)

    def prepare(self, name: str, run: TrackedRun) -> object:
        """All that a worker needs for the series."""
        return replace(self.job_of(self.found.read(name), run), tied=name in self.found.hierarchy)

    def job_of(
        self, series: LoadSeries, run: TrackedRun | None = None, config: Config | None = None
    ) -> SeriesJob:
        """The job of training on `series`. Its `run` is shown the series and its settings."""
        config = config_for(series, config or self.config, self.period)
        if run and run.logs:
            run.log(config_entry(config) | series_entry(series))
        shared, page = self.shared.get(series.name), not config.fleet.lean
        return SeriesJob(series, config.for_workers(), self.period, shared, page=page)

    def begin(self) -> Iterator[tuple[str, object]]:
        """Start the run of each of `names` and `prepare` it, only when that is asked for."""
        for name in self.names:
            run = self.parent
            if self.many:
                run = Unlogged(run) if self.config.fleet.lean else run.child(name)
            self._open[name] = run
            try:
                job = self.prepare(name, run)
            except InputError as error:
                if name in self.found.failed:
                    run.log(LogEntry(tags={"lagwise.series": name}))
                self._finish(name, Failure.of(error))
            else:
                yield name, job

    def end(
        self, results: Iterable[tuple[str, Result | Failure]]
    ) -> Iterator[tuple[str, Result, TrackedRun]]:
        """Yield each series that has a result with its run, which ends once the caller goes on."""
        for name, result in results:
            if isinstance(result, Failure):
                self._finish(name, result)
            else:
                yield name, result, self._open[name]
                self._finish(name)

    def in_turn(self, chain: Callable[[Any], Result]) -> Iterator[tuple[str, Result, TrackedRun]]:
        """`begin`, run `chain` and `end` for one series after the other, in this process."""
        return self.end((name, attempt(chain, job)) for name, job in self.begin())

    def _finish(self, name: str, failure: Failure | None = None) -> None:
        run = self._open[name]
        if failure and self.may_be_new and failure.kind is ShortHistoryError:
            self.new[name] = failure
            run.log(run.describe([failure.message], lead=f"{TOO_NEW}."))
        elif failure:
            self.failures[name] = failure
            run.fail(failure)
        if self._open.pop(name) is not self.parent:
            run.finish()

    def settle_new(self, note: str) -> None:
        """`note` the series that are too new. They have failed if there is none to borrow from."""
        if len(self.new) + len(self.failures) == self.total:
            self.failures, self.new = self.failures | self.new, {}
        elif self.new:
            self.notes.append(note)
