"""Cron schedules, read as Prefect reads them. Importing its own parser would take seconds."""

import datetime as dt
import re
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from cronsim.cronsim import CronSim, CronSimError, Field
from pydantic import BeforeValidator

AUTO, OFF = "auto", "off"
_VALUES = {
    Field.MINUTE: range(60),
    Field.HOUR: range(24),
    Field.DAY: range(1, 32),
    Field.MONTH: range(1, 13),
    Field.DOW: range(7),
}


def last_run(cron: str, before: dt.datetime, zone: str) -> dt.datetime:
    """The last time up to `before` that `cron` fires on the clock of `zone`.

    A time that the clock skips comes an hour later, and one that it repeats comes once.
    """
    clock, before = ZoneInfo(zone), before.astimezone(dt.UTC)
    start = before.astimezone(clock).replace(tzinfo=None) + dt.timedelta(hours=1)
    walls = CronSim(" ".join(_fields(cron)), start, reverse=True)
    runs = (wall.replace(tzinfo=clock, fold=0).astimezone(dt.UTC) for wall in walls)
    return next(run for run in runs if run <= before).astimezone(clock)


def _fields(cron: str) -> list[str]:
    """The five fields in cronsim's dialect, in which L5 is 5L and there is no `?`."""
    *others, day, month, weekday = re.sub(r"\bL(\d)\b", r"\1L", cron.upper()).split()
    day, weekday = ("*" if text == "?" else text for text in (day, weekday))
    texts = zip(_VALUES, [*others, day.replace("-L", "-31"), month, weekday], strict=True)
    return [",".join(_listed(term, field) for term in text.split(",")) for field, text in texts]


def _listed(term: str, field: Field) -> str:
    """A range as a list. To Prefect, 22-2 wraps around, and 5-5 is every value."""
    values, found = _VALUES[field], re.fullmatch(r"(\*|\w+)(?:-(\w+))?(?:/(\d+))?", term)
    if not found or not (found[2] or found[3]):
        return term
    ends = (values[0] if found[1] == "*" else found[1], found[2] or values[-1])
    first, last = ((field.int(str(end)) - values[0]) % len(values) for end in ends)
    step = int(found[3] or 1)
    if first > last:
        again = (first - len(values)) % step
        return ",".join(
            map(str, [*values[first::step], *values[again + bool(again) : last + 1 : step]])
        )
    return ",".join(map(str, values[first : last + 1 : step] if first < last else values[::step]))


def _check_cron(value: Any) -> str:
    # YAML reads a bare `off` as false.
    text = OFF if value is False else " ".join(str(value).split())
    if text in (AUTO, OFF) or _prefect_follows(text):
        return text
    raise ValueError(
        f"{text!r} is no schedule that Prefect can follow. Give auto, off, or five cron fields, "
        "such as '30 3 * * *'. L is the month's last day, and L5 its last Friday."
    )


def _prefect_follows(cron: str) -> bool:
    try:
        *_, day, month, weekday = fields = _fields(cron)
        CronSim(f"0 0 {day} {month} *", start := dt.datetime(2000, 1, 1))  # There is no 31 April.
        next(CronSim(" ".join(fields), start))
    except (CronSimError, ValueError, StopIteration):
        return False
    # It takes the first or last Friday only alone, and knows neither LW nor 5L.
    nth = {bool(re.search("[#L]", term)) for term in weekday.split(",")}
    alone = nth == {False} or (nth == {True} and day == "*")
    return alone and not re.search(r"(?i)LW|\dL", cron)


Cron = Annotated[str, BeforeValidator(_check_cron)]
