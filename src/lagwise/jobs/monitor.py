"""Monitoring: scoring the stored forecasts, and acting on drift and on stale data."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import pandas as pd

from lagwise.config.fleet import FleetConfig
from lagwise.errors import Failure, LagwiseError
from lagwise.jobs.forecast import daily_experiment
from lagwise.jobs.health import Health, check_health, health_table
from lagwise.jobs.job_runner import IN_PROCESS, JobRunner
from lagwise.jobs.results import Summary
from lagwise.jobs.retrain import retrain
from lagwise.report.score_tables import SCORE_HEADER, score_cells
from lagwise.report.tables import csv_text
from lagwise.store.forecasts import ForecastStore
from lagwise.store.ingestion import Ingestion, ingest
from lagwise.store.projects import Project
from lagwise.store.retrains import RetrainStates
from lagwise.store.workspace import Workspace
from lagwise.tracking.entries import Entry
from lagwise.tracking.registry import Registry

DRIFT, STALE = "lagwise.drift.detected", "lagwise.data.stale"
Retrain = Callable[[Project, list[str], bool], Summary | None]
"""Retrains some series, with a search; None if it only starts that."""


def monitor(
    project: Project,
    series: Sequence[str] = (),
    *,
    retrain: Retrain = retrain,
    runner: JobRunner = IN_PROCESS,
) -> Summary:
    """Score the latest forecasts. Drift emits an event and starts a retrain."""
    config = project.recall()
    with runner.start_run(daily_experiment(config), "monitor") as run:
        found = runner.run("ingest", ingest, config, series, tolerant=True)
        header = ["series", "state", "forecasts", "fallbacks", *SCORE_HEADER]
        summary = Summary(header, notes=found.notes)
        checks, summary.failures = runner.run("score", _score, found, runner)
        for health in checks:
            _announce(health, config.name, summary, runner)
        summary.data = table = health_table(checks)
        metrics = table.select_dtypes("number").mean().to_dict() | {
            "drifting": sum(bool(health.drift) for health in checks),
            "stale": sum(bool(health.stale) for health in checks),
        }
        run.log(Entry(metrics=metrics, files={"monitor.csv": csv_text(table)}))
        if config.operations.monitor.retrain and (names := _drifting(config.name, checks)):
            if done := retrain(project, names, True):
                summary.notes += [
                    f"{name}: retrain {word}. {why}" for name, word, _, why in done.rows
                ]
                summary.failures |= {f"retrain of {k}": v for k, v in done.failures.items()}
            else:
                summary.notes.append(
                    f"Started a retrain with a new search for {len(names):,} series."
                )
        runner.conclude(run, "The latest forecasts", summary)
    return summary


def _score(found: Ingestion, runner: JobRunner) -> tuple[list[Health], dict[str, Failure]]:
    config, now = found.config, pd.Timestamp.now("UTC")
    registry, store = Registry(config.name), ForecastStore(Workspace.current().project(config.name))

    def check(name: str, _: object) -> Health:
        champion = None
        with suppress(LagwiseError):  # Without it, there is only no usual error to compare with.
            champion = registry.load(name).model
        return check_health(found.read(name), store, champion, config, now)

    results = dict(runner.each(check, found.names, str, FleetConfig(workers=1), quick=True))
    failures = {name: each for name, each in results.items() if isinstance(each, Failure)}
    return [each for each in results.values() if isinstance(each, Health)], failures


def _announce(health: Health, project: str, summary: Summary, runner: JobRunner) -> None:
    name, scores = health.series, health.scores
    findings = {"drift": (DRIFT, " ".join(health.drift)), "stale": (STALE, health.stale)}
    for word, (event, reason) in findings.items():
        if reason:
            runner.emit(event, project, name, {"reason": reason, **scores})
            summary.notes.append(f"{name}: {word}. {reason}")
            runner.log(summary.notes[-1], warning=True)
    state = ", ".join(word for word, (_, reason) in findings.items() if reason)
    counts = (f"{scores[key]:,.0f}" for key in ("forecasts", "fallbacks"))
    calm = "sound" if scores["forecasts"] else "nothing to score"
    summary.rows.append([name, state or calm, *counts, *score_cells(scores)])


def _drifting(project: str, checks: Sequence[Health]) -> list[str]:
    """Not while the window still holds forecasts from before the last search."""
    states = RetrainStates(project)
    return [
        health.series
        for health in checks
        if health.drift
        and not ((last := states.read(health.series)) and last.searched_since(health.since))
    ]
