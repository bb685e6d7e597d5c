"""Checks of the series and the days that a job is asked for."""

import datetime as dt
from collections.abc import Sequence

from lagwise.errors import InputError, suggest
from lagwise.store.history import History


def named_series(project: str, series: Sequence[str], *, every: bool) -> list[str]:
    """The series that a change by hand is for. Of several, they must be named, or `every` one."""
    known = History.of(project).names()
    if not known:
        raise InputError(f"The project {project!r} has no model yet. Run `lagwise train` first.")
    if len(known) > 1 and not (series or every):
        raise InputError(f"The project has {len(known)} series. Give --series NAME, or --all.")
    for one in series:
        if one not in known:
            raise InputError(f"There is no series {one!r}. {suggest(one, known)}")
    return list(dict.fromkeys(series or known))


def period(first: dt.date | str, last: dt.date | str) -> tuple[dt.date, dt.date]:
    """The first and the last day of a backfill."""
    start, end = _date(first, "--start"), _date(last, "--end")
    if end < start:
        raise InputError(f"The end, {end}, lies before the start, {start}. Swap them.")
    if start.year < 1700 or end.year > 2200:
        raise InputError(f"There is no load from {start} to {end}. Check the years.")
    return start, end


def _date(day: dt.date | str, flag: str) -> dt.date:
    try:
        return dt.date.fromisoformat(str(day).strip().removesuffix(" 00:00:00"))
    except ValueError:
        raise InputError(f"{flag}: {day!r} is not a date. Write it like 2025-03-01.") from None
