"""Gathering the results of a training or a backtest: of one series, or of many and their totals."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from lagwise.errors import Failure, attempt, some
from lagwise.forecasting.history import BaseForecast
from lagwise.forecasting.issuing import forecast_columns
from lagwise.forecasting.reconciliation import Reconciled
from lagwise.jobs.fleet import BORROWS, TOO_NEW, SeriesRuns, for_each
from lagwise.jobs.results import JobResult
from lagwise.jobs.series import Outcome, SeriesJob
from lagwise.pipeline.backtest import rescored
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.selection import Shared
from lagwise.report.export import write_files
from lagwise.report.files import OverviewWriter, SeriesFiles, pack
from lagwise.store.champions import Version
from lagwise.store.ingestion import Ingestion
from lagwise.store.locks import scratch
from lagwise.store.projects import remember
from lagwise.store.workspace import slug
from lagwise.tracking.entries import LogEntry, config_entry, summary_entry
from lagwise.tracking.runs import TrackedRun


@dataclass(eq=False, repr=False)
class Training(JobResult):
    """The `outcome` of a project's one series, or the `summary` of its many."""

    ingestion: Ingestion
    outcome: Outcome | None = None
    summary: pd.DataFrame | None = None
    versions: dict[str, Version] = field(default_factory=dict)


@dataclass(eq=False)
class Results:
    """Takes each series' outcome as it comes, so that few are in memory at once."""

    training: Training
    runs: SeriesRuns
    out: str | None
    room: Path = Path()
    overview: OverviewWriter | None = None
    """Of many series."""
    tied: dict[str, Path] = field(default_factory=dict)
    """The pickled runs that have yet to be reconciled."""
    borrowed: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The forecasts of new series that a total needs."""

    def jobs(self, shared: Mapping[str, Shared], *, fit: bool) -> Iterator[tuple[str, SeriesJob]]:
        found, alone = self.training.ingestion, not self.runs.many

        def prepare(name: str, run: TrackedRun) -> SeriesJob:
            job, tied = SeriesJob.of(found, name, found.config, run), name in found.hierarchy
            return replace(job, reuse=shared.get(name), fit=fit, alone=alone, tied=tied)

        return self.runs.begin(found.names, prepare)

    def add(self, name: str, outcome: Outcome, run: TrackedRun) -> None:
        found = self.training.ingestion
        if outcome.model and not self.training.versions:
            remember(found.config)  # First, so that no champion is without it.
        outcome.log(run, () if self.overview else found.notes)
        if self.overview:
            self._list(outcome.files)
        else:
            self.training.outcome = outcome
        if outcome.pickled:
            self.tied[name] = self.room / slug(name)
            self.tied[name].write_bytes(outcome.pickled)

    def own_forecasts(self) -> dict[str, BaseForecast]:
        """The backtests of the series that totals tie together."""
        tests = ((name, _opened(path).evaluation) for name, path in self.tied.items())
        return {name: BaseForecast(test.details, test.track) for name, test in tests}

    def rescore(self, own: Mapping[str, BaseForecast], result: Reconciled) -> None:
        """Score and report anew each series whose forecasts the totals have changed."""
        fleet, key = self.training.ingestion.config.fleet, ["forecast", "warnings"]
        for name in self.runs.new.keys() & result.tables.keys():
            self.borrowed[name] = result.tables[name][forecast_columns(result.tables[name])]
        changed = [n for n, one in own.items() if not one.table[key].equals(result.tables[n][key])]

        def repack(name: str) -> Callable[[], SeriesFiles | Failure]:
            page = bool(self.out) and not fleet.lean
            return partial(attempt, _repack, self.tied[name], result.with_peaks(name), page)

        # A few hundred at a time, since each may come back with a report of megabytes.
        for first in range(0, len(changed), 200):
            for name, files in for_each(changed[first : first + 200], repack, fleet).items():
                if isinstance(files, Failure):
                    self.runs.failures[name] = files
                else:
                    self._list(files)
        self.training.notes += result.told

    def summarise(self) -> None:
        """Enter the series that have no outcome."""
        training, runs = self.training, self.runs
        if len(runs.new) + len(runs.failures) == training.total:  # There is none to borrow from.
            runs.failures, runs.new = runs.failures | runs.new, {}
        training.failures = runs.failures
        if runs.new:
            training.notes.append(f"{TOO_NEW}: {some(list(runs.new))}. {BORROWS}")
        if self.overview:
            for name, failure in runs.new.items():
                self.overview.add_new(name, failure.message, self.borrowed.get(name))
            for name, failure in runs.failures.items():
                self.overview.fail(name, failure.message)
            training.summary = self.overview.summary()

    def _list(self, files: SeriesFiles) -> None:
        assert self.overview
        # Without --out only the summary is wanted; MLflow has each series' files.
        lags = {"lags.csv": files.tables["lags.csv"]}
        self.overview.add(files if self.out else replace(files, tables=lags, page=""))


@contextmanager
def gathering(found: Ingestion, run: TrackedRun, out: str | None) -> Iterator[Results]:
    """Gather a training's results. At the end they are in `out` and in `run`."""
    config, many = found.config, len(found.names) > 1
    training = Training(found, total=len(found.names), notes=found.notes, url=run.url)
    with ExitStack() as room:
        results = Results(training, SeriesRuns(run, many, config.fleet.lean, many), out)
        with results.runs, ExitStack() as writing:
            if many:
                run.log(config_entry(config) | run.describe(found.notes))
                results.room = room.enter_context(scratch())
                folder = Path(out or results.room / "out")
                results.overview = writing.enter_context(OverviewWriter(folder, title=config.name))
            yield results
            results.summarise()
        if training.outcome:
            write_files(training.outcome.files.by_name(), out)
        if training.summary is not None:
            names = ("lags.csv", "lags.json") if config.fleet.lean else ()
            lags = {name: (folder / name).read_bytes() for name in names}
            run.log(summary_entry(training.summary) | LogEntry(files=lags))
    if training.failures:
        run.fail(training.error())


def _opened(path: Path) -> SeriesRun:
    return cast(SeriesRun, pickle.loads(path.read_bytes()))


def _repack(path: Path, details: pd.DataFrame, page: bool) -> SeriesFiles:
    run = _opened(path)
    files = pack(replace(run, evaluation=rescored(run.problem, run.evaluation, details)), page=page)
    return replace(files, summary=files.summary | {"own_mae": run.metrics["mae"]})
