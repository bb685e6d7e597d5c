"""The forecast job: take in what is new, forecast every series, store and deliver."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from lagwise.clock.grid import instant
from lagwise.config.project import Config
from lagwise.errors import Failure, LagwiseError, some
from lagwise.forecasting.what_if import Shift, parse_shifts
from lagwise.jobs.delivery import deliver
from lagwise.jobs.job_runner import IN_PROCESS, JobRunner, attempt
from lagwise.jobs.keeping import keep
from lagwise.jobs.live import LiveForecast, Request, grounds_of
from lagwise.jobs.live_fleet import issue_all
from lagwise.jobs.pages import Pages
from lagwise.jobs.pages import daily_experiment as daily_experiment
from lagwise.jobs.reporting import Report, reported
from lagwise.jobs.results import JobResult
from lagwise.outages import patience
from lagwise.report.issued import forecast_files, overview_table
from lagwise.report.outlook import Outlook
from lagwise.store.grounds import Grounds
from lagwise.store.ingestion import Ingestion
from lagwise.store.intake import Purpose
from lagwise.store.projects import Project
from lagwise.tracking.connection import TrackingError, in_time
from lagwise.tracking.entries import Entry, weights_entry
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun

_NAMED = 3


@dataclass(eq=False, repr=False)
class Forecasts(JobResult):
    series: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Each series' forecast."""
    weights: dict[str, Mapping[str, float]] = field(default_factory=dict)
    """The weights of the members behind it."""
    withheld: dict[str, str] = field(default_factory=dict)
    """Why some of them did not go out."""
    places: list[str] = field(default_factory=list)
    """Where they were written."""
    pages: Pages = field(default_factory=Pages)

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
    dry_run: bool = False,
    shift: str | Sequence[str] | Mapping[str, float] | None = (),
    runner: JobRunner = IN_PROCESS,
) -> Forecasts:
    """A series that fails does so alone. The issue time `now` is the one that has just passed.

    A `dry_run` leaves no trace. Any `shift`, such as `temperature=+3`, makes it one.
    """
    shifts = parse_shifts(shift or ())
    if at is not None and at.strip().lower() == "now":
        at, scheduled = None, pd.Timestamp.now("UTC").floor("s")
    elif scheduled is not None:  # A scheduled run can be started ahead of its time.
        scheduled = min(scheduled, pd.Timestamp.now("UTC").floor("s"))
    if at is not None:
        instant(at, "UTC")  # Refused before any work is done.
    request = Request(at, scheduled, fallback, dry_run=dry_run or bool(shifts), shifts=shifts)
    if request.dry_run:
        return _forecast(project, series, request, runner, Report("forecast"))
    with reported(
        "forecast", project, series, runner.emit if runner.in_prefect else None
    ) as report:
        return _forecast(project, series, request, runner, report)


def _forecast(
    project: Project, series: Sequence[str], request: Request, runner: JobRunner, report: Report
) -> Forecasts:
    config, fallback, stored = project.recall(), request.fallback, not request.dry_run
    seconds = config.operations.forecast.timeout if fallback else math.inf
    with patience(seconds, "operations.forecast.timeout"):
        purpose: Purpose = "operate" if stored else "dry run"
        how = {"one_off": project.one_off, "tolerant": fallback, "together": True}
        found = runner.ingest(config, series, purpose, **how)
    _check_shifts(request.shifts, found)
    result = Forecasts(found.names, notes=list(found.notes))
    registry = Registry(config.name, found.for_one(config), keep=stored)
    request = replace(request, feed_failed=bool(found.feed and found.feed.outdated))
    issued = runner.run("issue", issue_all, found, request, registry, runner)
    made = {name: live for name, live in issued.items() if isinstance(live, LiveForecast)}
    unstored = keep(made, found, request)
    for name, live in issued.items():
        if failure := live if isinstance(live, Failure) else live.unstored:
            # Lagwise's own messages name their series.
            named = replace(failure, message=f"{name}: {failure.message}")
            result.failures[name] = named if failure.trace else failure
        if isinstance(live, Failure):
            continue
        result.tables[name], result.weights[name] = live.table, live.weights
        if live.withheld:
            result.withheld[name] = live.withheld
        else:
            report.sent[name] = live
    result.notes += _notes(issued)
    if stored:
        zone = next((str(one.table["time"].dt.tz) for one in made.values()), "UTC")
        result.places, failures = runner.run(
            "deliver", deliver, config, result.notes.append, unstored, zone
        )
        result.failures |= failures
    report.ended(found.names, result.failures)
    # The pages and MLflow come last, so that nothing about them can hold the forecast up.
    result.pages = _pages(issued, result.failures, found, request, registry)
    tracked = stored and not registry.outage and (result.tables or fallback)
    result.pages.show(result, _track(result, config, runner) if tracked else None)
    runner.show(result, "forecast")
    result.notes += result.pages.faults
    for note in [*result.notes, *([] if result.url else ["The run is not in MLflow."])]:
        runner.log(note, warning=True)
    return result


def _notes(issued: Mapping[str, LiveForecast | Failure]) -> Iterator[str]:
    """Each after its series' name, if there are several. One that many share is told once."""
    sharing: dict[str, list[str]] = defaultdict(list)
    for name, live in issued.items():
        for note in [*live.notes, *live.adjustments] if isinstance(live, LiveForecast) else ():
            sharing[note.removeprefix(f"{name}: ") if len(issued) > 1 else note].append(name)
    for note, names in sharing.items():
        for whose in [some(names, _NAMED)] if len(names) > _NAMED else names:
            yield f"{whose}: {note}" if len(issued) > 1 else note


def _check_shifts(shifts: Sequence[Shift], found: Ingestion) -> None:
    """A column that no series has is refused once, not for each of them."""
    for shift in shifts:
        last = None
        for one in map(partial(attempt, found.read), found.names):
            if not isinstance(one, Failure) and shift.columns(last := one):
                break
        else:
            if last:
                raise shift.unknown_in(last)


def _pages(
    issued: Mapping[str, LiveForecast | Failure],
    failures: Mapping[str, Failure],
    found: Ingestion,
    request: Request,
    registry: Registry,
) -> Pages:
    config, what_if = found.config, ", ".join(map(str, request.shifts))
    made = {name: live for name, live in issued.items() if isinstance(live, LiveForecast)}
    undelivered = [failure.message for name, failure in failures.items() if name not in issued]
    outlooks, faults = {}, []
    for name, live in made.items():
        if isinstance(live.past, Failure):
            faults.append(f"{name}: the page could not be made. {live.past.message}")
            continue
        failed = [*([live.unstored.message] if live.unstored else []), *undelivered]
        told = live.notes, live.adjustments, live.withheld, failed, what_if
        outlooks[name] = Outlook(live.table, live.past, config, *told)

    def grounds(name: str) -> Grounds | None:
        own = grounds_of(made[name], found.read(name), config, request, registry)
        if own and not made[name].withheld:
            with suppress(LagwiseError, OSError):  # Only the page after an adjustment needs them.
                own.write(config.name, name)
        return own

    pages = Pages.of(
        outlooks, grounds, found.notes, {n: failures[n] for n in issued if n not in made}
    )
    pages.faults += faults
    return pages


def _track(result: Forecasts, config: Config, runner: JobRunner) -> TrackedRun | None:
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
        return None
    result.url = run.url
    runner.publish(run, "Forecasts", overview_table(result.tables))
    return run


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
        files=forecast_files(table) | notes | result.pages.files,
    ) | weights_entry(result.weights)
