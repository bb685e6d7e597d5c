"""The forecast job: take in what is new, forecast every series, store and deliver."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from lagwise.clock.grid import instant
from lagwise.config.project import Config
from lagwise.errors import Failure, InputError, LagwiseError, attempt, some
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.what_if import Shift, parse_shifts
from lagwise.jobs.fleet import for_each
from lagwise.jobs.keeping import keep
from lagwise.jobs.live import LiveForecast, Ready, Request, explanation_of, issue_live
from lagwise.jobs.pages import Pages
from lagwise.jobs.results import JobResult
from lagwise.operations.delivery import deliver
from lagwise.operations.incidents import Report, reported
from lagwise.operations.schedule import within_day
from lagwise.outages import deadline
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

_NAMED = 3


@dataclass(frozen=True, eq=False, repr=False)
class Issue:
    """The models' own forecasts, and what they were made from."""

    found: Ingestion
    request: Request
    registry: Registry
    results: Mapping[str, LiveForecast | Failure]

    @cached_property
    def made(self) -> dict[str, LiveForecast]:
        return {name: one for name, one in self.results.items() if isinstance(one, LiveForecast)}

    @property
    def within_day(self) -> bool:
        return any(within_day(self.found.config, live.step) for live in self.made.values())


@dataclass(eq=False, repr=False)
class Forecasts(JobResult):
    own: Issue
    unstored: pd.DataFrame | None
    """What could not be put on record, and is still to go out."""
    pages: Pages = field(default_factory=Pages)

    def tell(self, report: Report) -> None:
        """Enter what went out, and what failed, for the alerts."""
        report.sent = {name: live for name, live in self.own.made.items() if not live.withheld}
        report.ended(self.series, self.failures)

    @property
    def series(self) -> list[str]:
        return self.own.found.names

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each series' forecast."""
        return {name: live.table for name, live in self.own.made.items()}

    @property
    def weights(self) -> dict[str, Mapping[str, float]]:
        """The weights of the members behind it."""
        return {name: live.weights for name, live in self.own.made.items()}

    @property
    def withheld(self) -> dict[str, str]:
        """Why some of them did not go out."""
        return {name: live.withheld for name, live in self.own.made.items() if live.withheld}

    @property
    def table(self) -> pd.DataFrame:
        rows = pd.concat(self.tables.values(), ignore_index=True)
        return with_product(rows, self.own.found.config.product)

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
    watch = (
        nullcontext(Report("forecast"))
        if request.dry_run
        else reported("forecast", project, series)
    )
    with watch as report:
        config = project.recall()
        found = take_in(config, series, request, one_off=project.one_off)
        day = record(issue(found, request))
        if not request.dry_run:
            day.add(send(config, day))
        day.tell(report)
        day.add(publish(day, config))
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


def take_in(config: Config, series: Sequence[str], request: Request, *, one_off: bool) -> Ingestion:
    """Ingest. With fallbacks, the stored history stands in for what fails or takes too long."""
    seconds = config.operations.forecast.timeout if request.fallback else math.inf
    purpose: Purpose = "dry run" if request.dry_run else "operate"
    with deadline(seconds, "operations.forecast.timeout"):
        found = ingest(
            config, series, purpose, one_off=one_off, tolerant=request.fallback, together=True
        )
    _check_shifts(request.shifts, found)
    return found


def issue(found: Ingestion, request: Request) -> Issue:
    """Forecast each series with its champion, and check that. One that fails does so alone."""
    config = found.config
    registry = Registry(config.name, found.for_one(config), keep=not request.dry_run)
    request = replace(request, feed_failed=bool(found.feed and found.feed.outdated))
    own = Issue(found, request, registry, issue_all(found, request, registry))
    registry.outage = next(
        (live.outage for live in own.made.values() if live.outage), registry.outage
    )
    return own


def record(own: Issue) -> Forecasts:
    """Reconcile and adjust the models' own forecasts, and put them on record."""
    day = Forecasts(own, keep(own.made, own.found, own.request), notes=list(own.found.notes))
    for name, live in own.results.items():
        if failure := live if isinstance(live, Failure) else live.unstored:
            # Lagwise's own messages name their series.
            named = replace(failure, message=f"{name}: {failure.message}")
            day.failures[name] = named if failure.trace else failure
    day.notes += _notes(own.results)
    return day


def send(config: Config, day: Forecasts | None = None) -> JobResult:
    """Deliver what the file and the table still lack, with any of `day` that is not on record."""
    sent, tables = JobResult(), day.tables.values() if day else ()
    zone = next((str(table["time"].dt.tz) for table in tables), "UTC")
    unstored = day.unstored if day else None
    sent.places, sent.failures = deliver(config, sent.notes.append, unstored, zone)
    return sent


def publish(day: Forecasts, config: Config, tags: Mapping[str, str] | None = None) -> JobResult:
    """Make the pages and log the run. That comes last, so that it cannot hold the forecast up."""
    own, shown = day.own, JobResult()
    day.pages = _pages(own, day.failures)
    if not (own.request.dry_run or own.registry.outage) and (day.tables or own.request.fallback):
        entry = LogEntry(tags=tags or {}) | (_entry(day) if day.tables else LogEntry())
        shown = day.pages.publish(config, "forecast", entry, day.failures.values())
    shown.add(day.pages.shown)
    return shown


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


def _pages(own: Issue, failures: Mapping[str, Failure]) -> Pages:
    found, request, issued, made = own.found, own.request, own.results, own.made
    config, what_if = found.config, ", ".join(map(str, request.shifts))
    undelivered = [failure.message for name, failure in failures.items() if name not in issued]
    outlooks, faults = {}, []
    for name, live in made.items():
        if isinstance(live.past, Failure):
            faults.append(f"{name}: the page could not be made. {live.past.message}")
            continue
        failed = [*([live.unstored.message] if live.unstored else []), *undelivered]
        told = live.notes, live.adjustments, live.withheld, failed, what_if
        outlooks[name] = ForecastView(live.table, live.past, config, *told)

    def grounds(name: str) -> Explanation | None:
        why = explanation_of(made[name], found.read(name), config, request, own.registry)
        if why and not made[name].withheld:
            with suppress(LagwiseError, OSError):  # Only the page after an adjustment needs them.
                why.write(config, name)
        return why

    pages = Pages.of(
        outlooks, grounds, found.notes, {n: failures[n] for n in issued if n not in made}
    )
    pages.faults += faults
    return pages


def _entry(result: Forecasts) -> LogEntry:
    table, notes = result.table, {"notes.txt": "\n".join(result.notes)} if result.notes else {}
    marks = {"fallback": result.fallbacks, "warnings": result.warnings}
    tags = {key: ", ".join(sorted({*found.values()})) or "none" for key, found in marks.items()}
    issued = table["issued"].max()
    if result.own.within_day and not (result.failures or result.own.found.others):
        tags |= {DAY: f"{issued:%Y-%m-%d}", NEWEST: issued.isoformat()}
    return LogEntry(
        params={"issued": issued.isoformat()},
        metrics={
            "series": len(result.tables),
            "fallbacks": len(result.fallbacks),
            "warnings": len(result.warnings),
        },
        tags=tags,
        files=forecast_files(table) | notes,
    ) | weights_entry(result.weights)


LENDERS = 200
"""Of the series that were not asked for, so many are forecast for a new one to borrow from."""
Made = dict[str, LiveForecast | Failure]
Donors = dict[str, ForecastHistory]


def issue_all(found: Ingestion, request: Request, registry: Registry) -> Made:
    """Forecast the series with a model first, since a new one borrows from them."""
    last_loads = _last_loads(found) if request.by_hand else {}

    def call_for(name: str, **donors: Any) -> Callable[[], LiveForecast | Failure]:
        own = replace(request, last_load=last_loads.get(name))
        return partial(attempt, partial(_issue, found.of(name), own, registry, donors))

    made = for_each(found.names, call_for, found.config.fleet)
    if new := [name for name, one in made.items() if getattr(one, "kind", None) is NoModelError]:
        others = for_each(found.others[:LENDERS], call_for, found.config.fleet)
        plain, shifted = _donors(made | others)
        made |= {name: call_for(name, donors=plain, shifted_donors=shifted)() for name in new}
    return made


def _issue(
    found: Ingestion, request: Request, registry: Registry, donors: dict[str, Any]
) -> LiveForecast | Failure:
    ready = Ready.of(found.read(found.names[0]), found.config, request, registry)
    return issue_live(replace(ready, **donors))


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


def _donors(made: Made) -> tuple[Donors, Donors]:
    """Without and with the shifts of a what-if. A forecast that is in doubt is not passed on."""
    plain, shifted = {}, {}
    for name, live in made.items():
        if isinstance(live, LiveForecast) and live.track:
            own = live.unshifted or live
            if own.track and not own.table["warnings"].iloc[0]:
                plain[name], shifted[name] = own.track, live.track
    return plain, shifted
