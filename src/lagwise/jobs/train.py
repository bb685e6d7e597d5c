"""Testing a project's series, and training and registering their models."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from lagwise.errors import Failure, some
from lagwise.evaluation.timeline import TEST
from lagwise.forecasting.issuing import forecast_columns
from lagwise.forecasting.track_record import Own
from lagwise.jobs.job_runner import IN_PROCESS, TOO_NEW, JobRunner, Later, for_quick_work
from lagwise.jobs.past_totals import reconciled
from lagwise.jobs.results import JobResult
from lagwise.jobs.series import BORROWS, Outcome, SeriesJob, study
from lagwise.jobs.sharing import shared_designs
from lagwise.pipeline.backtest import rescored
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.selection import Shared
from lagwise.report.files import RESULTS, SeriesFiles, pack, write_files
from lagwise.report.overview import OverviewWriter
from lagwise.report.score_tables import fleet_table, score_table
from lagwise.store.champions import Version
from lagwise.store.ingestion import Ingestion, without_lists
from lagwise.store.projects import Project, remember
from lagwise.store.scratch import scratch
from lagwise.store.sources import protect_results
from lagwise.store.workspace import slug
from lagwise.tracking.entries import Entry, config_entry, summary_entry
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun


@dataclass(eq=False, repr=False)
class Training(JobResult):
    """The `outcome` of a project's one series, or the `summary` of its many."""

    ingestion: Ingestion
    outcome: Outcome | None = None
    summary: pd.DataFrame | None = None
    versions: dict[str, Version] = field(default_factory=dict)


def train(
    project: Project, out: str | None = None, *, fit: bool = True, runner: JobRunner = IN_PROCESS
) -> Training:
    """Backtest each series. With `fit`, fit it on all its data and make the model its champion."""
    config = project.load()
    registry = Registry(config.name, without_lists(config))
    protect_results(config, out, *RESULTS, "summary.csv")
    with runner.start_run(config.name, "train" if fit else "backtest") as run:
        run.log(Entry(files=config_entry(config).files))
        found = runner.ingest(config, (), "train" if fit else "study", one_off=project.one_off)
        result = Training(found, total=len(found.names), notes=found.notes, url=run.url)
        job = _Training(result, registry, run, runner, out, fit)
        if result.total > 1:
            with scratch() as folder:
                job.many(folder)
        else:
            job.one()
        if result.failures:
            run.fail(result.error())
    return result


@dataclass(eq=False)
class _Training:
    result: Training
    registry: Registry
    run: TrackedRun
    runner: JobRunner
    out: str | None
    fit: bool

    def one(self) -> None:
        found, run = self.result.ingestion, self.run

        def keep(name: str, outcome: Outcome, _: TrackedRun) -> None:
            self._store(outcome, run, found.notes, self.runner)
            self.result.outcome = outcome
            self.runner.publish(run, f"Scores of {name}", score_table(outcome.files.metrics))
            write_files(outcome.files.by_name(), self.out)

        self.result.failures = self.runner.each_tracked(
            partial(study, fit=self.fit, plots=True),
            found.names,
            lambda name, own: SeriesJob.of(name, found, found.config, own),
            keep,
            found.config.fleet,
            run,
            nested=False,
        )

    def many(self, room: Path) -> None:
        result, found, run, runner = self.result, self.result.ingestion, self.run, self.runner
        config, folder = found.config, Path(self.out or room / "out")
        run.log(config_entry(config) | run.describe(found.notes))
        slim = found.for_one(config)
        shared = shared_designs(found, found.names, lambda _: slim, TEST, runner)
        new: dict[str, Failure] = {}
        tied: dict[str, Path] = {}

        def prepare(name: str, own: TrackedRun) -> Later[SeriesJob]:
            fetch = partial(_job, found.of(name), own, shared.get(name), name in found.network)
            # The first champion is registered here, after the config that belongs to it.
            first = self.fit and not result.versions
            return Later(fetch, None if first else partial(_stored, self.registry, own))

        def keep(name: str, outcome: Outcome, own: TrackedRun) -> None:
            self._store(outcome, own, [], IN_PROCESS)
            self._add(overview, outcome.files)
            if outcome.pickled:
                tied[name] = room / slug(name)
                tied[name].write_bytes(outcome.pickled)

        with OverviewWriter(folder, title=config.name) as overview:
            work = partial(study, fit=self.fit, plots=False)
            result.failures = runner.each_tracked(
                work, found.names, prepare, keep, config.fleet, run, nested=True, new=new
            )
            if len(new) + len(result.failures) == result.total:  # There is none to borrow from.
                result.failures, new = result.failures | new, {}
            for name, failure in new.items():
                overview.add_new(name, failure.message)
            if new:
                result.notes.append(f"{TOO_NEW}: {some(list(new))}. {BORROWS}")
            if tied:
                runner.run("reconcile", self._reconcile, tied, new, overview)
            for name, failure in result.failures.items():
                overview.fail(name, failure.message)
            result.summary = overview.summary()
        lags = {"lags.json": (folder / "lags.json").read_bytes()} if config.fleet.lean else {}
        run.log(summary_entry(result.summary) | Entry(files=lags))
        runner.publish(run, f"Scores of {config.name}", fleet_table(result.summary))

    def _store(
        self, outcome: Outcome, own: TrackedRun, notes: list[str], runner: JobRunner
    ) -> None:
        if outcome.model and not self.result.versions:
            remember(self.result.ingestion.config)  # First, so that no champion is without it.
        if not outcome.stored:
            outcome = _stored(self.registry, own, outcome, notes, runner)
        if outcome.version:
            self.result.versions[outcome.files.name] = outcome.version

    def _add(self, overview: OverviewWriter, files: SeriesFiles) -> None:
        # Without --out only the summary is wanted; MLflow has each series' files.
        overview.add(files if self.out else replace(files, forecasts="", page=""))

    def _reconcile(
        self, tied: dict[str, Path], new: dict[str, Failure], overview: OverviewWriter
    ) -> None:
        """Score and report anew each series whose forecasts the totals have changed."""
        found = self.result.ingestion
        tests = ((name, _opened(path.read_bytes()).evaluation) for name, path in tied.items())
        own = {name: Own(test.details, test.track) for name, test in tests}
        result = reconciled(own, new, found, found.config)
        for name in new.keys() & result.tables.keys():
            table = result.tables[name]
            overview.add_new(name, new[name].message, table[forecast_columns(table)])
        key = ["forecast", "warnings"]
        changed = [n for n, one in own.items() if not one.table[key].equals(result.tables[n][key])]

        def prepare(name: str) -> tuple[bytes, pd.DataFrame, bool]:
            page = bool(self.out) and not found.config.fleet.lean
            return tied[name].read_bytes(), result.tables[name], page

        fleet = for_quick_work(found.config.fleet, len(changed))
        for name, files in self.runner.each(_repack, changed, prepare, fleet, quick=True):
            if isinstance(files, Failure):
                self.result.failures[name] = files
            else:
                self._add(overview, files)
        self.result.notes += result.told


def _job(found: Ingestion, run: TrackedRun, shared: Shared | None, tied: bool) -> SeriesJob:
    return replace(SeriesJob.of(found.names[0], found, found.config, run, shared), tied=tied)


def _stored(
    registry: Registry,
    run: TrackedRun,
    outcome: Outcome,
    notes: Sequence[str] = (),
    runner: JobRunner = IN_PROCESS,
) -> Outcome:
    outcome.log(run, notes)
    name, version = outcome.files.name, None
    if outcome.model:
        version = runner.run("register", registry.register, name, outcome.model, run)
    return replace(outcome, entry=Entry(), model={}, stored=True, version=version)


def _opened(pickled: bytes) -> SeriesRun:
    return cast(SeriesRun, pickle.loads(pickled))


def _repack(given: tuple[bytes, pd.DataFrame, bool], _: object) -> SeriesFiles:
    run, details, page = _opened(given[0]), *given[1:]
    files = pack(replace(run, evaluation=rescored(run.problem, run.evaluation, details)), page=page)
    return replace(files, summary=files.summary | {"own_mae": run.metrics["mae"]})
