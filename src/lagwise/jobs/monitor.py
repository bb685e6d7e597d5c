"""Monitoring: scoring the stored forecasts, and acting on what they show."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import pandas as pd

from lagwise.errors import Failure, LagwiseError
from lagwise.evaluation.drift import adjustment_notes
from lagwise.evaluation.metrics import wape
from lagwise.jobs.delivery import deliver
from lagwise.jobs.forecast import daily_experiment
from lagwise.jobs.health import NOT_JUDGED, Health, check_health, health_table, window
from lagwise.jobs.job_runner import IN_PROCESS, JobRunner, Later, attempt, for_quick_work
from lagwise.jobs.reporting import Report, reported
from lagwise.jobs.results import Summary
from lagwise.jobs.retrain import retrain
from lagwise.report.score_tables import SCORE_HEADER, score_cells
from lagwise.report.tables import csv_text
from lagwise.store.forecasts import ForecastStore, HeldForecasts
from lagwise.store.ingestion import Ingestion
from lagwise.store.projects import Project
from lagwise.store.retrains import RetrainStates
from lagwise.tracking.entries import Entry
from lagwise.tracking.registry import Registry

EVENTS = {
    "drift": "lagwise.drift.detected",
    "stale": "lagwise.data.stale",
    "fallbacks": "lagwise.monitor.fallbacks",
    "warnings": "lagwise.monitor.warnings",
}
COUNTS = ("forecasts", "fallbacks", "warnings")
Retrain = Callable[[Project, list[str], bool], Summary | None]
"""Retrains some series, with a search; None if it only starts that."""


def monitor(
    project: Project,
    series: Sequence[str] = (),
    *,
    retrain: Retrain = retrain,
    runner: JobRunner = IN_PROCESS,
) -> Summary:
    """Score the latest forecasts. Each finding emits an event, and drift starts a retrain."""
    with reported("monitor", project, series, runner.emit if runner.in_prefect else None) as report:
        return _monitor(project, series, retrain, runner, report)


def _monitor(
    project: Project, series: Sequence[str], retrain: Retrain, runner: JobRunner, report: Report
) -> Summary:
    config = project.recall()
    with runner.start_run(daily_experiment(config), "monitor") as run:
        found = runner.ingest(config, series, one_off=project.one_off, tolerant=True)
        header = ["series", "state", *COUNTS, *SCORE_HEADER]
        summary = Summary(header, notes=found.notes)
        checks, summary.failures = runner.run("score", _score, found, runner)
        # What a killed job or a failed destination has left behind.
        places, failures = runner.run("deliver", deliver, config, summary.notes.append)
        summary.notes += [f"Wrote the forecasts that {place} lacked." for place in places]
        summary.notes += [failure.message for failure in failures.values()]
        report.ended(found.names, summary.failures)
        report.checks = checks
        for health in checks:
            _announce(health, config.name, summary, runner)
        summary.data = table = health_table(checks)
        metrics = table.select_dtypes("number").mean().to_dict() | {
            key: sum(word in health.findings for health in checks)
            for key, word in (("drifting", "drift"), ("stale", "stale"), ("not_judged", NOT_JUDGED))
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
    registry = Registry(config.name, found.for_one(config))

    def prepare(name: str) -> Later[Callable[[], Health]]:
        return Later(partial(_fetch, found.of(name), registry, now))

    fleet = for_quick_work(config.fleet, len(found.names))
    results = dict(runner.each(_check, found.names, partial(attempt, prepare), fleet, quick=True))
    failures = {name: each for name, each in results.items() if isinstance(each, Failure)}
    return [one for name in found.names if isinstance(one := results[name], Health)], failures


def _fetch(found: Ingestion, registry: Registry, now: pd.Timestamp) -> Callable[[], Health]:
    config, series, usual = found.config, found.read(name := found.names[0]), None
    with suppress(LagwiseError):  # Without it, there is only no usual error to compare with.
        record = registry.load(name).model.record
        usual = wape(record.actual.ravel(), record.forecast.ravel())
    store = ForecastStore.of(config)
    held = HeldForecasts(store.read(name, first=window(series, config)[2]))
    return partial(check_health, series, held, usual, config, now)


def _check(check: Callable[[], Health], _: object) -> Health:
    return check()


def _announce(health: Health, project: str, summary: Summary, runner: JobRunner) -> None:
    name, scores = health.series, health.scores
    for word, reason in health.findings.items():
        if word in EVENTS:
            runner.emit(EVENTS[word], project, name, {"reason": reason, **scores})
        summary.notes.append(f"{name}: {word}. {reason}")
        runner.log(summary.notes[-1], warning=word in EVENTS)
    summary.notes += [f"{name}: {note}" for note in adjustment_notes(scores)]
    counts = (f"{scores[key]:,.0f}" for key in COUNTS)
    summary.rows.append([name, health.state, *counts, *score_cells(scores, health.mape_fault)])


def _drifting(project: str, checks: Sequence[Health]) -> list[str]:
    """Not while the window still holds forecasts from before the last search."""
    states = RetrainStates(project)
    return [
        health.series
        for health in checks
        if "drift" in health.findings
        and not ((last := states.read(health.series)) and last.searched_since(health.since))
    ]
