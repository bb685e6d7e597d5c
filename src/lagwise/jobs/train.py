"""Testing a project's series, and training and registering their models."""

import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

import pandas as pd

from lagwise.jobs.job_runner import IN_PROCESS, JobRunner
from lagwise.jobs.results import JobResult
from lagwise.jobs.series import Outcome, SeriesJob, study
from lagwise.report.files import write_files
from lagwise.report.overview import OverviewWriter
from lagwise.report.score_tables import fleet_table, score_table
from lagwise.store.champions import Version
from lagwise.store.ingestion import Ingestion, ingest
from lagwise.store.projects import Project, remember
from lagwise.store.workspace import Workspace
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
    registry = Registry(config.name)

    def on_conflict(name: str) -> Literal["refuse", "replace", "bypass"]:
        if not fit:
            return "bypass"
        return "refuse" if registry.champion(name) else "replace"

    with runner.start_run(config.name, "train" if fit else "backtest") as run, ExitStack() as stack:
        run.log(Entry(files=config_entry(config).files))
        found = runner.run("ingest", ingest, config, on_conflict=on_conflict)
        result = Training(found, total=len(found.names), notes=found.notes, url=run.url)
        overview = None
        if result.total > 1:
            run.log(config_entry(found.config) | run.describe(found.notes))
            scratch = partial(
                tempfile.TemporaryDirectory, ".partial", ".", Workspace.current().root
            )
            folder = Path(out or stack.enter_context(scratch()))
            overview = stack.enter_context(OverviewWriter(folder, title=config.name))

        def keep(name: str, outcome: Outcome, own: TrackedRun) -> None:
            outcome.log(own, [] if overview else found.notes)
            if outcome.model:
                if not result.versions:
                    remember(found.config)  # First, so that no champion is without its config.
                version = runner.run("register", registry.register, name, outcome.model, own)
                result.versions[name] = version
            if overview:
                # Without --out only the summary is wanted; MLflow has each series' files.
                overview.add(
                    outcome.files if out else replace(outcome.files, forecasts="", page="")
                )
                return
            result.outcome = outcome
            runner.publish(run, f"Scores of {name}", score_table(outcome.files.metrics))
            write_files(outcome.files.by_name(), out)

        result.failures = runner.each_tracked(
            partial(study, fit=fit, plots=not overview),
            found.names,
            lambda name, own: SeriesJob.of(name, found, found.config, own),
            keep,
            config.fleet,
            run,
            nested=bool(overview),
        )
        if overview:
            for name, failure in result.failures.items():
                overview.fail(name, failure.message)
            result.summary = overview.summary()
            stack.close()
            run.log(summary_entry(result.summary))
            runner.publish(run, f"Scores of {config.name}", fleet_table(result.summary))
        if result.failures:
            run.fail(result.error())
    return result
