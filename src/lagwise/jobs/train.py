"""Gathering the results of a training or a backtest: of one series, or of many and their totals."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from lagwise.errors import Failure, some
from lagwise.forecasting.history import BaseForecast
from lagwise.forecasting.issuing import forecast_columns
from lagwise.forecasting.reconciliation import Reconciled
from lagwise.jobs.fleet import BORROWS, TOO_NEW, FleetJob
from lagwise.jobs.series import Outcome, SeriesJob
from lagwise.parallel import for_each
from lagwise.pipeline.backtest import rescored
from lagwise.pipeline.run import SeriesRun
from lagwise.report.export import write_files
from lagwise.report.files import OverviewWriter, SeriesFiles, pack
from lagwise.store.ingestion import Ingestion
from lagwise.store.locks import scratch
from lagwise.store.projects import remember
from lagwise.store.workspace import slug
from lagwise.tracking.entries import LogEntry, config_entry, summary_entry
from lagwise.tracking.runs import TrackedRun


class Training(FleetJob):
    """Takes each series' outcome as it comes, so that few are in memory at once.

    In the end it has the `outcome` of a project's one series, or the `summary` of its many.
    """

    outcome: Outcome | None = None
    summary: pd.DataFrame | None = None

    def __init__(self, found: Ingestion, out: str | None, *, fit: bool) -> None:
        super().__init__(found)
        self.out, self.fit, self.searching = out, fit, found.names
        self._tied: dict[str, Path] = {}
        """The pickled runs that have yet to be reconciled."""
        self._borrowed: dict[str, pd.DataFrame] = {}
        """The forecasts of new series that a total needs."""

    @contextmanager
    def tracked(self, parent: TrackedRun) -> Iterator[None]:
        """At the end the results are also in `out`."""
        with super().tracked(parent), self._overview() if self.many else nullcontext():
            yield
            write_files(self.outcome.files.by_name() if self.outcome else {}, self.out)

    @contextmanager
    def _overview(self) -> Iterator[None]:
        self.parent.log(config_entry(self.found.config) | self.parent.describe(self.notes))
        with scratch() as self._room:
            folder = Path(self.out or self._room / "out")
            with OverviewWriter(folder, title=self.config.name) as self._writer:
                yield
                self.settle_new(f"{TOO_NEW}: {some(list(self.new))}. {BORROWS}")
                for name, failure in self.new.items():
                    self._writer.add_new(name, failure.message, self._borrowed.get(name))
                for name, failure in self.failures.items():
                    self._writer.fail(name, failure.message)
                self.summary = self._writer.summary()
            names = ("lags.csv", "lags.json") if self.config.fleet.lean else ()
            lags = {name: (folder / name).read_bytes() for name in names}
        self.parent.log(summary_entry(self.summary) | LogEntry(files=lags))

    def prepare(self, name: str, run: TrackedRun) -> SeriesJob:
        job = self.job_of(self.found.read(name), run)
        page = job.page or not self.many  # A project's only series gets it even if it is lean.
        return replace(job, fit=self.fit, page=page, tied=name in self.found.hierarchy)

    def record(self, name: str, outcome: Outcome, run: TrackedRun) -> None:
        if outcome.model and not self.versions:
            remember(self.found.config)  # First, so that no champion is without it.
        outcome.log(run, () if self.many else self.notes)
        if not self.many:
            self.outcome = outcome
            return
        self._list(outcome.files)
        if outcome.pickled:
            self._tied[name] = self._room / slug(name)
            self._tied[name].write_bytes(outcome.pickled)

    def own_forecasts(self) -> dict[str, BaseForecast]:
        """The backtests of the series that totals tie together."""
        tests = ((name, _opened(path).evaluation) for name, path in self._tied.items())
        return {name: BaseForecast(test.details, test.track) for name, test in tests}

    def rescore(self, own: Mapping[str, BaseForecast], result: Reconciled) -> None:
        """Score and report anew each series whose forecasts the totals have changed."""
        fleet, key = self.config.fleet, ["forecast", "warnings"]
        for name in self.new.keys() & result.tables.keys():
            self._borrowed[name] = result.tables[name][forecast_columns(result.tables[name])]
        changed = [n for n, one in own.items() if not one.table[key].equals(result.tables[n][key])]

        def repack(name: str) -> Callable[[], SeriesFiles]:
            page = bool(self.out) and not fleet.lean
            return partial(_repack, self._tied[name], result.with_peaks(name), page)

        # A few hundred at a time, since each may come back with a report of megabytes.
        for first in range(0, len(changed), 200):
            batch = changed[first : first + 200]
            for name, files in for_each(batch, repack, fleet.workers).items():
                if isinstance(files, Failure):
                    self.failures[name] = files
                else:
                    self._list(files)
        self.notes += result.told

    def _list(self, files: SeriesFiles) -> None:
        # Without --out only the summary is wanted; MLflow has each series' files.
        lags = {"lags.csv": files.tables["lags.csv"]}
        self._writer.add(files if self.out else replace(files, tables=lags, page=""))


def _opened(path: Path) -> SeriesRun:
    return cast(SeriesRun, pickle.loads(path.read_bytes()))


def _repack(path: Path, details: pd.DataFrame, page: bool) -> SeriesFiles:
    run = _opened(path)
    files = pack(replace(run, evaluation=rescored(run.problem, run.evaluation, details)), page=page)
    return replace(files, summary=files.summary | {"own_mae": run.metrics["mae"]})
