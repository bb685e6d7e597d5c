"""The forecast job: take in what is new, forecast every series, store and deliver."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import pandas as pd

from lagwise.clock.grid import instant
from lagwise.config.project import Config
from lagwise.errors import Failure, InputError, LagwiseError, attempt, some
from lagwise.forecasting.what_if import Shift, parse_shifts
from lagwise.jobs.keeping import keep
from lagwise.jobs.live import LiveForecast, Request, explanation_of, issue_live
from lagwise.jobs.pages import Pages
from lagwise.jobs.results import JobResult
from lagwise.operations.delivery import deliver
from lagwise.operations.incidents import Report, reported
from lagwise.operations.schedule import within_day
from lagwise.outages import deadline
from lagwise.parallel import for_each
from lagwise.report.export import forecast_files
from lagwise.report.forecast_view import ForecastView
from lagwise.store.attachments import Explanation
from lagwise.store.forecast_rows import with_product
from lagwise.store.ingestion import Ingestion
from lagwise.store.intake import Purpose, ingest
from lagwise.store.projects import Project
from lagwise.tracking.entries import LogEntry, weights_entry
from lagwise.tracking.registry import NoModelError, Registry
from lagwise.tracking.runs import DAY, NEWEST

LENDERS = 200
"""Of the series that were not asked for, so many are forecast for a new one to borrow from."""
_NAMED = 3


@dataclass(eq=False, repr=False)
class Forecasts(JobResult):
    """A run's forecasts. They are the models' own until `record` has had them."""

    found: Ingestion
    request: Request
    registry: Registry
    made: dict[str, LiveForecast] = field(default_factory=dict)
    unstored: pd.DataFrame | None = None
    """What could not be put on record, and is still to go out."""
    pages: Pages = field(default_factory=Pages)

    def tell(self, report: Report) -> None:
        """Enter what went out, and what failed, for the alerts."""
        report.sent = {name: live for name, live in self.made.items() if not live.withheld}
        report.ended(self.found.names, self.failures)

    def enter(self, name: str, failure: Failure) -> None:
        """Note that a series failed. Only Lagwise's own messages name it already."""
        named = replace(failure, message=f"{name}: {failure.message}")
        self.failures[name] = named if failure.trace else failure

    @property
    def within_day(self) -> bool:
        return any(within_day(self.found.config, live.step) for live in self.made.values())

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each series' forecast, as it is on record."""
        return {name: live.table for name, live in self.made.items()}

    @property
    def withheld(self) -> dict[str, str]:
        """Why some of them did not go out."""
        return {name: live.withheld for name, live in self.made.items() if live.withheld}

    @property
    def table(self) -> pd.DataFrame:
        rows = pd.concat(self.tables.values(), ignore_index=True)
        return with_product(rows, self.found.config.product)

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
) -> Forecasts:
    """Take in new data, and issue, store and deliver each series' forecast.

    A `dry_run` leaves no trace. Any `shift`, such as `temperature=+3`, makes it one.
    """
    request = request_for(at, scheduled, fallback, dry_run, parse_shifts(shift or ()))
    watch = reported("forecast", project, series)
    with nullcontext(Report("forecast")) if request.dry_run else watch as report:
        config = project.recall()
        purpose: Purpose = "dry run" if request.dry_run else "operate"
        with ingest_deadline(config, request):
            found = ingest(
                config, series, purpose, one_off=project.one_off, tolerant=fallback, together=True
            )
        day = record(issue(found, request))
        if not request.dry_run:
            day.add(send(config, day))
        day.tell(report)
        publish(day, config)
    return day


def request_for(
    at: str | None,
    scheduled: pd.Timestamp | None,
    fallback: bool,
    dry_run: bool = False,
    shifts: Sequence[Shift] = (),
) -> Request:
    """Which forecast is meant. The issue time `now` is the one that has just passed."""
    if at is not None and at.strip().lower() == "now":
        at, scheduled = None, pd.Timestamp.now("UTC").floor("s")
    elif scheduled is not None:  # A scheduled run can be started ahead of its time.
        scheduled = min(scheduled, pd.Timestamp.now("UTC")).floor("s")
    if at is not None:
        instant(at, "UTC")  # Refused before any work is done.
    return Request(at, scheduled, fallback, dry_run=dry_run or bool(shifts), shifts=shifts)


def ingest_deadline(config: Config, request: Request) -> AbstractContextManager[None]:
    """Put around the ingest. With fallbacks, the stored history stands in for a slow source."""
    seconds = config.operations.forecast.timeout if request.fallback else math.inf
    return deadline(seconds, "operations.forecast.timeout")


def issue(found: Ingestion, request: Request) -> Forecasts:
    """Forecast each series with its champion, and check that. One that fails does so alone."""
    _check_shifts(request.shifts, found)
    config, last_loads = found.config, _last_loads(found) if request.by_hand else {}
    registry = Registry(config.name, found.for_one(config), keep=not request.dry_run)
    request = replace(request, feed_failed=bool(found.feed and found.feed.outdated))

    def call_for(name: str) -> partial[LiveForecast | Failure]:
        own = replace(request, last_load=last_loads.get(name))
        return partial(issue_live, found.of(name), own, registry)

    results = for_each(found.names, call_for, config.fleet.workers)
    if new := [name for name, one in results.items() if getattr(one, "kind", None) is NoModelError]:
        every = results | for_each(found.others[:LENDERS], call_for, config.fleet.workers)
        others = {name: one for name, one in every.items() if isinstance(one, LiveForecast)}
        results |= {name: attempt(call_for(name), others) for name in new}
    day = Forecasts(found, request, registry, notes=list(found.notes))
    for name, one in results.items():
        if isinstance(one, Failure):
            day.enter(name, one)
        else:
            day.made[name], registry.outage = one, registry.outage or one.outage
    return day


def record(day: Forecasts) -> Forecasts:
    """Reconcile and adjust the models' own forecasts, and put them on record."""
    day.unstored = keep(day.made, day.found, day.request)
    for name, live in day.made.items():
        if live.unstored:
            day.enter(name, live.unstored)
    day.notes += _notes(day.made, many=len(day.found.names) > 1)
    return day


def send(config: Config, day: Forecasts | None = None) -> JobResult:
    """Deliver what the file and the table still lack, with any of `day` that is not on record."""
    sent, tables = JobResult(), day.tables.values() if day else ()
    zone = next((str(table["time"].dt.tz) for table in tables), "UTC")
    unstored = day.unstored if day else None
    sent.places, sent.failures = deliver(config, sent.notes.append, unstored, zone)
    return sent


def publish(day: Forecasts, config: Config, tags: Mapping[str, str] | None = None) -> None:
    """Make the pages and log the run. That comes last, so that it cannot hold the forecast up."""
    day.pages = _pages(day)
    if not (day.request.dry_run or day.registry.outage) and (day.tables or day.request.fallback):
        entry = LogEntry(tags=tags or {}) | (_entry(day) if day.tables else LogEntry())
        day.add(day.pages.publish(config, "forecast", entry, day.failures.values()))
    day.add(day.pages.shown)


def _notes(made: Mapping[str, LiveForecast], *, many: bool) -> Iterator[str]:
    """Each after its series' name, if there are `many`. One that many share is told once."""
    sharing: dict[str, list[str]] = defaultdict(list)
    for name, live in made.items():
        for note in [*live.notes, *live.adjustments]:
            sharing[note.removeprefix(f"{name}: ") if many else note].append(name)
    for note, names in sharing.items():
        for whose in [some(names, _NAMED)] if len(names) > _NAMED else names:
            yield f"{whose}: {note}" if many else note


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


def _pages(day: Forecasts) -> Pages:
    found, made, config = day.found, day.made, day.found.config
    undelivered = [one.message for name, one in day.failures.items() if name not in found.names]
    views, faults, what_if = {}, [], ", ".join(map(str, day.request.shifts))
    for name, live in made.items():
        if isinstance(live.past, Failure):
            faults.append(f"{name}: the page could not be made. {live.past.message}")
            continue
        failed = [*([live.unstored.message] if live.unstored else []), *undelivered]
        told = live.notes, live.adjustments, live.withheld, failed, what_if
        views[name] = ForecastView(live.table, live.past, config, *told)

    def explain(name: str) -> Explanation | None:
        why = explanation_of(made[name], found.read(name), config, day.request, day.registry)
        if why and not made[name].withheld:
            with suppress(LagwiseError, OSError):  # Only the page after an adjustment needs it.
                why.write(config, name)
        return why

    lacking = {name: day.failures[name] for name in found.names if name not in made}
    pages = Pages.of(views, explain, found.notes, lacking)
    pages.faults += faults
    return pages


def _entry(day: Forecasts) -> LogEntry:
    table, notes = day.table, {"notes.txt": "\n".join(day.notes)} if day.notes else {}
    marks = {"fallback": day.fallbacks, "warnings": day.warnings}
    tags = {key: ", ".join(sorted({*found.values()})) or "none" for key, found in marks.items()}
    issued = table["issued"].max()
    if day.within_day and not (day.failures or day.found.others):
        tags |= {DAY: f"{issued:%Y-%m-%d}", NEWEST: issued.isoformat()}
    counts = {"series": day.tables, "fallbacks": day.fallbacks, "warnings": day.warnings}
    return LogEntry(
        params={"issued": issued.isoformat()},
        metrics={key: len(found) for key, found in counts.items()},
        tags=tags,
        files=forecast_files(table) | notes,
    ) | weights_entry({name: live.weights for name, live in day.made.items()})


def _last_loads(found: Ingestion) -> dict[str, pd.Timestamp]:
    """A tree goes by its middle series, so that one late or early meter does not move it."""
    middle: dict[str, pd.Timestamp] = {}
    for tree in found.hierarchy.trees:
        ends = []
        for name in {*tree} & {*found.names} - found.hierarchy.members.keys():
            with suppress(InputError):
                ends.append(found.last_load(name))
        middle |= dict.fromkeys(tree, sorted(ends)[len(ends) // 2]) if ends else {}
    return middle
