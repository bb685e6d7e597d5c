"""What counts as trouble, when each begins and ends, and what to do about it."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from lagwise.clock.span import Span
from lagwise.config.cron import _croniter
from lagwise.config.project import Config
from lagwise.forecasting.marks import BORROWED, split
from lagwise.jobs.timetable import crons, issue_time_for
from lagwise.store.forecasts import ForecastStore
from lagwise.store.logbook import Issued, Logbook, Page, Trouble
from lagwise.store.workspace import slug

GRACE = pd.Timedelta(hours=1)
"""A forecast is missing this long after its run was due."""
KILLED = "Its process was killed, or the machine stopped."
ENDED = "lagwise.trouble.ended"


class Kind(NamedTuple):
    title: str
    event: str
    advice: str


KINDS = {
    "missing": Kind(
        "missing forecast",
        "lagwise.forecast.missing",
        "Run `lagwise forecast --at now --fallback`, and see that `lagwise up` is running.",
    ),
    "failed": Kind("failed", "lagwise.job.failed", "Mend the cause, and run `lagwise {job}`."),
    "fallback": Kind(
        "fallback",
        "lagwise.forecast.fallback",
        "Once what was missing is there, `lagwise forecast` replaces the forecast.",
    ),
    "warning": Kind(
        "warning", "lagwise.forecast.warning", "Look at the forecast before it is used."
    ),
    "stale": Kind("stale data", "lagwise.data.stale", "See why the sources get no new load."),
    "drift": Kind(
        "drift",
        "lagwise.drift.detected",
        "Check the load and the weather. If they are right, `lagwise retrain --search` adapts.",
    ),
}
"""The gravest first."""
OF_THE_MONITOR = ("stale", "drift")


def last_due(cron: str, before: dt.datetime) -> dt.datetime | None:
    """When `cron` last fired, on the clock of `before`."""
    parser = _croniter()
    wall = parser and parser(cron, before.replace(tzinfo=None)).get_prev(dt.datetime)
    return wall.replace(tzinfo=before.tzinfo) if wall else None


def title_of(trouble: Trouble) -> str:
    return f"{trouble.job} {KINDS[trouble.kind].title}".strip()


def advice_for(trouble: Trouble) -> str:
    return KINDS[trouble.kind].advice.format(job=trouble.job)


def lease_kind(project: str) -> str:
    """Where a project's running jobs leave their marks."""
    return f"jobs/{slug(project)}"


def review(
    book: Logbook,
    kind: str,
    found: Mapping[str, str],
    looked_at: Collection[str] | None,
    now: dt.datetime,
    *,
    job: str = "",
    marks: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Begin or continue the troubles `found`, and end the others of the series `looked_at`.

    None stands for all series. A lasting trouble is news again only if it gains a mark.
    """
    lasting = {
        one.series: one
        for one in book.troubles
        if (one.kind, one.job, one.ended) == (kind, job, None)
    }
    for name, text in found.items():
        if not (one := lasting.pop(name, None)):
            book.troubles.append(
                one := Trouble(kind=kind, series=name, job=job, text="", since=now)
            )
        one.text = text
        if new := [mark for mark in (marks or {}).get(name, ()) if mark not in one.marks]:
            one.marks, one.told = [*one.marks, *new], []
    for name, one in lasting.items():
        if looked_at is None or name in looked_at:
            one.ended, one.told = now, []


def review_killed(book: Logbook, token: str, now: dt.datetime) -> None:
    """`token` is the mark that a job left behind, and begins with its name."""
    review(book, "failed", {"": KILLED}, (), now, job=token.partition("-")[0])


def issued_of(table: pd.DataFrame, notes: Iterable[str] = ()) -> Issued:
    """The entry for the rows of one forecast."""
    first, times = table.iloc[0], table["time"]
    marks = {key: first[key] for key in ("model_version", "fallback", "warnings")}
    return Issued(
        issued=first["issued"], start=times.min(), end=times.max(), notes=list(notes), **marks
    )


def review_record(book: Logbook, config: Config) -> None:
    """Give each series the newest forecast on record, unless a later one could not be stored."""
    rows = ForecastStore.of(config).newest(book.series, tolerant=True)
    now = dt.datetime.now(dt.UTC)
    issues = rows.assign(end=rows.groupby("series")["time"].transform("max")).drop_duplicates(
        "series"
    )
    recorded = {one["series"]: Issued(**one) for one in issues.to_dict("records")}
    for name, page in book.series.items():
        told, newest = page.forecast, recorded.get(name)
        if told and told.issued <= now and (not newest or told.issued > newest.issued):
            continue
        if not told or told.model_copy(update={"notes": []}) != newest:
            page.forecast = newest


def review_marks(book: Logbook, now: dt.datetime) -> None:
    """The fallbacks and warnings of each series' newest forecast. To be new is no trouble."""
    forecasts = {name: page.forecast for name, page in book.series.items() if page.forecast}
    for kind, column in (("fallback", "fallback"), ("warning", "warnings")):
        marks = {name: split(getattr(one, column)) for name, one in forecasts.items()}
        marks = {name: own for name, own in marks.items() if own != [BORROWED]}
        found = {name: _why(forecasts[name], kind, own) for name, own in marks.items() if own}
        review(book, kind, found, None, now, marks=marks)


def _why(forecast: Issued, kind: str, marks: list[str]) -> str:
    doubts = tuple(f"{mark}:" for mark in split(forecast.warnings))
    notes = [note for note in forecast.notes if note.startswith(doubts) == (kind == "warning")]
    names = [] if notes and kind == "warning" else [f"{', '.join(marks)}."]
    return " ".join([*names, *notes])


def review_findings(book: Logbook, names: Iterable[str], now: dt.datetime) -> None:
    """Stale data and drift. Drift ends only when the series is judged to be without it."""
    judged = {name: one for name in names if (one := book.series[name].judged)}
    for kind in OF_THE_MONITOR:
        found = {name: one.findings[kind] for name, one in judged.items() if kind in one.findings}
        sure = {
            k for k, one in judged.items() if kind == "stale" or "not judged" not in one.findings
        }
        review(book, kind, found, sure, now)


def review_missing(book: Logbook, config: Config, now: dt.datetime) -> None:
    """Each series that has been forecast before must have the forecast that was last due."""
    found = {}
    if book.step and (cron := crons(config, step := Span.parse(book.step))["forecast"]):
        zone = book.timezone
        due = last_due(cron, (pd.Timestamp(now) - GRACE).tz_convert(zone).to_pydatetime())
        issue = due and issue_time_for(pd.Timestamp(due.astimezone(dt.UTC)), config, step, zone)
        for name, page in book.series.items():
            if issue and page.forecast and page.forecast.start < issue:
                last = pd.Timestamp(page.forecast.issued).tz_convert(zone)
                found[name] = (
                    f"The forecast that was due at {due:%Y-%m-%d %H:%M} has not been made. The "
                    f"last was issued at {last:%Y-%m-%d %H:%M}."
                )
    review(book, "missing", found, None, now)


def keep_only(book: Logbook, names: Sequence[str], now: dt.datetime) -> None:
    """A series that has left the sources is no longer watched."""
    book.series, book.complete = {name: book.series.get(name, Page()) for name in names}, True
    for one in book.troubles:
        if one.series and one.series not in book.series and not one.ended:
            one.ended, one.told = now, []
