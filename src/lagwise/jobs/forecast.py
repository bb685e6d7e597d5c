"""The forecast job: take in what is new, forecast every series, store and deliver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd
from joblib import cpu_count

from lagwise.clock.grid import instant
from lagwise.config.fleet import FleetConfig
from lagwise.config.project import Config
from lagwise.errors import Failure
from lagwise.jobs.delivery import deliver
from lagwise.jobs.job_runner import IN_PROCESS, JobRunner, attempt
from lagwise.jobs.live import LiveForecast, Request, issue_live
from lagwise.jobs.reporting import Report, reported
from lagwise.jobs.results import JobResult
from lagwise.outages import patience
from lagwise.report.issued import forecast_files, overview_table
from lagwise.store.ingestion import Ingestion, ingest
from lagwise.store.projects import Project
from lagwise.tracking.connection import TrackingError, in_time
from lagwise.tracking.entries import Entry, weights_entry
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun

SERIES_PER_PROCESS = 40
"""With fewer, another process would take longer to start than it saves."""


@dataclass(eq=False, repr=False)
class Forecasts(JobResult):
    series: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Each series' forecast."""
    weights: dict[str, Mapping[str, float]] = field(default_factory=dict)
    """The weights of the members behind it."""
    places: list[str] = field(default_factory=list)
    """Where they were written."""

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat(self.tables.values(), ignore_index=True)

    @property
    def fallbacks(self) -> dict[str, str]:
        return self._marked("fallback")

    @property
    def warnings(self) -> dict[str, str]:
        return self._marked("warnings")

    def _marked(self, column: str) -> dict[str, str]:
        marks = {name: table[column].iloc[0] for name, table in self.tables.items()}
        return {name: mark for name, mark in marks.items() if mark}


def forecast(
    project: Project,
    at: str | None = None,
    series: Sequence[str] = (),
    *,
    fallback: bool = False,
    scheduled: pd.Timestamp | None = None,
    runner: JobRunner = IN_PROCESS,
) -> Forecasts:
    """A series that fails does so alone. The issue time `now` is the one that has just passed."""
    if at is not None and at.strip().lower() == "now":
        at, scheduled = None, pd.Timestamp.now("UTC").floor("s")
    elif at is not None:
        instant(at, "UTC")  # Refused before any work is done.
    with reported("forecast", project, series, runner) as report:
        request = Request(at, scheduled, fallback)
        return _forecast(project.recall(), series, request, runner, report)


def _forecast(
    config: Config, series: Sequence[str], request: Request, runner: JobRunner, report: Report
) -> Forecasts:
    fallback = request.fallback
    seconds = config.operations.forecast.timeout if fallback else math.inf
    with patience(seconds, "operations.forecast.timeout"):
        found = runner.run("ingest", ingest, config, series, tolerant=fallback)
    result = Forecasts(found.names, notes=list(found.notes))
    registry = Registry(config.name, config)
    request = replace(request, feed_failed=bool(found.feed and found.feed.outdated))
    issued = runner.run("issue", _issue, found, request, registry, runner)
    for name, live in issued.items():
        if failure := live if isinstance(live, Failure) else live.unstored:
            # Lagwise's own messages name their series.
            named = replace(failure, message=f"{name}: {failure.message}")
            result.failures[name] = named if failure.trace else failure
        if isinstance(live, Failure):
            continue
        result.tables[name], result.weights[name] = live.table, live.weights
        if not live.withheld:
            report.sent[name] = live
        prefix = f"{name}: " if len(issued) > 1 else ""
        result.notes += [prefix + note.removeprefix(prefix) for note in live.notes]
    if report.sent:
        table = pd.concat([live.table for live in report.sent.values()], ignore_index=True)
        result.places, failures = runner.run(
            "deliver", deliver, table, config.operations.forecast, result.notes.append
        )
        result.failures |= failures
    report.ended(found.names, result.failures)
    # MLflow comes last, so that nothing about it can hold the forecast up.
    if not registry.outage and (result.tables or fallback):
        _track(result, config, runner)
    for note in [*result.notes, *([] if result.url else ["The run is not in MLflow."])]:
        runner.log(note, warning=True)
    return result


def daily_experiment(config: Config) -> str:
    """Forecasts and their monitoring lie apart, so as not to bury the runs that train."""
    return f"{config.name} daily"


def _issue(
    found: Ingestion, request: Request, registry: Registry, runner: JobRunner
) -> dict[str, LiveForecast | Failure]:
    names, config = found.names, found.config
    job = partial(issue_live, config=config, request=request, registry=registry)
    read = partial(attempt, found.read)  # Whatever keeps one series from being read.
    workers = min(config.fleet.workers or cpu_count(), len(names) // SERIES_PER_PROCESS)
    results: dict[str, LiveForecast | Failure] = {}
    for name, live in runner.each(job, names, read, FleetConfig(workers=workers or 1), quick=True):
        results[name] = live
        if isinstance(live, LiveForecast):
            registry.outage = registry.outage or live.outage
    return {name: results[name] for name in names}


def _track(result: Forecasts, config: Config, runner: JobRunner) -> None:
    def log() -> TrackedRun:
        with runner.start_run(daily_experiment(config), "forecast") as run:
            if result.tables:
                run.log(_entry(result))
            if failures := result.failures.values():
                trace = "\n".join(failure.trace or failure.message for failure in failures)
                run.fail(Failure("\n".join(each.message for each in failures), trace=trace))
        return run

    try:
        run = in_time(config.operations.forecast.timeout, log)
    except TrackingError as error:
        result.notes.append(f"The run was not logged. {error}")
    else:
        result.url = run.url
        runner.publish(run, "Forecasts", overview_table(result.tables))


def _entry(result: Forecasts) -> Entry:
    table, notes = result.table, {"notes.txt": "\n".join(result.notes)} if result.notes else {}
    marks = {"fallback": result.fallbacks, "warnings": result.warnings}
    return Entry(
        params={"issued": table["issued"].max().isoformat()},
        metrics={
            "series": len(result.tables),
            "fallbacks": len(result.fallbacks),
            "warnings": len(result.warnings),
        },
        tags={key: ", ".join(sorted({*found.values()})) or "none" for key, found in marks.items()},
        files=forecast_files(table) | notes,
    ) | weights_entry(result.weights)
