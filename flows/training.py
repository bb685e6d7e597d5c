"""The flows that test a project's series, and that train and register their models."""

import tempfile
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import pandas as pd
from prefect import flow

from lagwise.config.project import Config
from lagwise.flows.fleet import Failure, fleet_error
from lagwise.flows.recovery import watched
from lagwise.flows.studies import tracked_studies
from lagwise.report.files import write_files
from lagwise.report.overview import OverviewWriter
from lagwise.store.champions import Version
from lagwise.store.intake import Intake
from lagwise.store.projects import Project, remember
from lagwise.store.workspace import Workspace
from lagwise.tasks.ingest import ingest
from lagwise.tasks.register import register
from lagwise.tasks.reporting import Outcome
from lagwise.tasks.tracking import notes_entry, publish_table, start_run
from lagwise.tracking.entries import Entry, config_entry, summary_entry
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun
from lagwise.tracking.tables import fleet_table, score_table


@dataclass(eq=False, repr=False)
class Results:
    """What a flow found: the `outcome` of its one series, or the `summary` of many."""

    intake: Intake
    url: str
    """Of the MLflow run."""
    outcome: Outcome | None = None
    summary: pd.DataFrame | None = None
    versions: dict[str, Version] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)


@flow(name="backtest", persist_result=False)
def backtest(project: Project, out: str | None = None) -> Results:
    """Select, search and test on the latest part of each series. Nothing is registered."""
    return run_project(project.load(), out, final_fit=False)


@flow(name="train", persist_result=False)
def train(project: Project, out: str | None = None) -> Results:
    """Backtest each series, fit it on all its data, and register the model as its champion."""
    return run_project(project.load(), out, final_fit=True)


def run_project(config: Config, out: str | None, *, final_fit: bool) -> Results:
    """The body of both flows. If only some series fail, the error holds the `results`."""

    def on_conflict(name: str) -> Literal["refuse", "replace", "bypass"]:
        if not final_fit:
            return "bypass"
        return "refuse" if Registry(config.name).champion(name) else "replace"

    with watched(), start_run(config.name, "train" if final_fit else "backtest") as run:
        run.log(Entry(files=config_entry(config).files))
        intake = ingest(config, on_conflict=on_conflict)
        results = Results(intake, run.url)
        if len(intake.names) + len(intake.failed) == 1:
            _run_one(results, run, out, final_fit)
        else:
            _run_many(results, run, out, final_fit)
        if results.failures:
            error = fleet_error(results.failures, len(intake.names) + len(intake.failed))
            error.results = results  # type: ignore[attr-defined]
            raise error
    return results


def _run_one(results: Results, run: TrackedRun, out: str | None, final_fit: bool) -> None:
    intake = results.intake
    plans = {name: (name, intake.config) for name in intake.names}
    for name, result, _ in tracked_studies(run, intake, plans, nested=False, final_fit=final_fit):
        if isinstance(result, Failure):
            results.failures[name] = result
            continue
        results.outcome = result
        _keep(results, result, run)
        publish_table(run, f"Scores of {name}", *score_table(result.files.metrics))
        if out:
            write_files(result.files, Path(out))


def _run_many(results: Results, run: TrackedRun, out: str | None, final_fit: bool) -> None:
    intake = results.intake
    run.log(config_entry(intake.config) | notes_entry(run, intake.notes))
    for name, message in intake.failed.items():
        results.failures[name] = Failure(message, is_input=True)
        run.child(name, tags={"lagwise.series": name}).fail(message)
    plans = {name: (name, intake.config) for name in intake.names}
    studies = tracked_studies(run, intake, plans, nested=True, final_fit=final_fit)
    with (
        tempfile.TemporaryDirectory(".partial", ".", Workspace.current().root) as scratch,
        OverviewWriter(Path(out or scratch), title=intake.config.name) as writer,
        closing(studies),
    ):
        for name, result, child in studies:
            if isinstance(result, Failure):
                results.failures[name] = result
                continue
            _keep(results, result, child)
            # Without --out only the summary is wanted; MLflow has each series' files.
            writer.add(result.files if out else replace(result.files, forecasts="", page=""))
        for name, failure in results.failures.items():
            writer.fail(name, str(failure))
        results.summary = writer.summary()
    run.log(summary_entry(results.summary))
    publish_table(run, f"Scores of {intake.config.name}", *fleet_table(results.summary))


def _keep(results: Results, outcome: Outcome, run: TrackedRun) -> None:
    """Register the model. The config is remembered first, so that no champion is without one."""
    config, name = results.intake.config, outcome.files.name
    if outcome.model:
        if not results.versions:
            remember(config)
        results.versions[name] = register(name, outcome.model, run)
