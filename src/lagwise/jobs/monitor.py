"""Monitoring: scoring the stored forecasts, and acting on what they show."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, LagwiseError
from lagwise.evaluation.drift import adjustment_notes
from lagwise.evaluation.metrics import wape
from lagwise.jobs.forecast import send
from lagwise.jobs.pages import daily_experiment
from lagwise.jobs.results import JobResult, Summary
from lagwise.jobs.retrain import retrain
from lagwise.operations.incidents import Report, reported
from lagwise.operations.monitoring import NOT_JUDGED, Health, check_health, health_table
from lagwise.parallel import for_each
from lagwise.report.export import csv_text
from lagwise.report.tables import SCORE_HEADER, score_cells
from lagwise.store.forecasts import ForecastStore
from lagwise.store.ingestion import Ingestion
from lagwise.store.intake import ingest
from lagwise.store.projects import Project
from lagwise.store.retrains import RetrainStates
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun

COUNTS = ("forecasts", "fallbacks", "warnings")
Checks = Mapping[str, Health | Failure]


def monitor(project: Project, series: Sequence[str] = ()) -> Summary:
    """Score the latest forecasts, and retrain the series that drift."""
    with reported("monitor", project, series) as report:
        config = project.recall()
        with TrackedRun(daily_experiment(config), "monitor") as run:
            found = ingest(config, series, one_off=project.one_off, tolerant=True)
            checks = score(found)
            summary = summarise(found, checks, send(config), report, run)
            if names := drifting(config, report.checks):
                add_retrain(summary, retrain(project, names, search=True))
            summary.conclude(run)
    return summary


def score(found: Ingestion) -> Checks:
    """Hold each series' latest forecasts against the load that has arrived since."""
    config, now = found.config, pd.Timestamp.now("UTC")
    check = partial(_check, Registry(config.name, found.for_one(config)), now)
    return for_each(found.names, lambda name: partial(check, found.of(name)), config.fleet.workers)


def _check(registry: Registry, now: pd.Timestamp, found: Ingestion) -> Health:
    config, series, usual = found.config, found.read(name := found.names[0]), None
    with suppress(LagwiseError):  # Without it, there is only no usual error to compare with.
        record = registry.load(name).model.record
        usual = wape(record.actual.ravel(), record.forecast.ravel())
    return check_health(series, ForecastStore.of(config), usual, config, now)


def summarise(
    found: Ingestion, checks: Checks, sent: JobResult, report: Report, run: TrackedRun
) -> Summary:
    """Enter the findings in `report` and `run`. `sent` is what earlier jobs left undelivered."""
    summary = Summary(["series", "state", *COUNTS, *SCORE_HEADER], notes=found.notes)
    summary.failures = {name: one for name, one in checks.items() if isinstance(one, Failure)}
    summary.notes += sent.notes
    summary.notes += [f"Wrote the forecasts that {place} lacked." for place in sent.places]
    summary.notes += [failure.message for failure in sent.failures.values()]
    report.ended(found.names, summary.failures)
    report.checks = [one for one in checks.values() if isinstance(one, Health)]
    for health in report.checks:
        name, scores = health.series, health.scores
        summary.notes += [f"{name}: {word}. {why}" for word, why in health.findings.items()]
        summary.notes += [f"{name}: {note}" for note in adjustment_notes(scores)]
        counts = (f"{scores[key]:,.0f}" for key in COUNTS)
        summary.rows.append([name, health.state, *counts, *score_cells(scores, health.mape_fault)])
    summary.data = table = health_table(report.checks)
    metrics = table.select_dtypes("number").mean().to_dict() | {
        key: sum(word in health.findings for health in report.checks)
        for key, word in (("drifting", "drift"), ("stale", "stale"), ("not_judged", NOT_JUDGED))
    }
    run.log(LogEntry(metrics=metrics, files={"monitor.csv": csv_text(table)}))
    return summary


def drifting(config: Config, checks: Sequence[Health]) -> list[str]:
    """The series to search anew. Not while the window reaches back before the last search."""
    states = RetrainStates(config.name, config.filed_as)
    return [
        health.series
        for health in (checks if config.operations.monitor.retrain else ())
        if "drift" in health.findings
        and not ((last := states.read(health.series)) and last.searched_since(health.since))
    ]


def add_retrain(summary: Summary, done: Summary) -> None:
    summary.notes += [f"{name}: retrain {word}. {why}" for name, word, _, why in done.rows]
    summary.failures |= {f"retrain of {name}": one for name, one in done.failures.items()}
