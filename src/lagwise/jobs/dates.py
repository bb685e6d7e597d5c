"""The days of a backfill, checked before anything slow is imported."""

import datetime as dt

from lagwise.errors import InputError


def period(first: dt.date | str, last: dt.date | str) -> tuple[dt.date, dt.date]:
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
