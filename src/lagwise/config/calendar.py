"""The `calendar` section: public holidays, and the user's own named dates and ranges of dates."""

import csv
import datetime as dt
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from lagwise.config.section import Names, Section, listed
from lagwise.errors import InputError, suggest

UNNAMED = "holiday"
_TO = r"\s*(?:\.{2,}|…|–|\sto\s|\s-\s|(?<=-\d\d)/)\s*"
_DATE = r"\d{8}|\d+[-/.]\d+[-/.]\d+"
"""Loosely, so that a date in another format is refused, and not taken for a name."""
_FORMS = "Write 2025-12-24: NAME, or 2025-01-14..2025-03-14: NAME, or {SERIES: NAME} for NAME."
Named = str | dict[str, str]


class OwnDays(NamedTuple):
    """One entry of `calendar.holidays`."""

    first: dt.date
    last: dt.date | None
    """Inclusive; None for a single date."""
    name: str
    series: str | None
    """None for all."""
    off: bool


class CalendarConfig(Section):
    country: str | None = None
    """Whose public holidays apply: `KR`, or with a region `AU-VIC`."""
    holidays: dict[dt.date | str, Named | list[Named]] = Field(default_factory=dict)
    """Your own holidays and named ranges, or a file of them: `2025-12-24: Christmas Eve`,
    `2025-01-14..2025-03-14: term`, or for one series `2025-08-04..2025-08-15: {north: closure}`."""
    days_off: Names = Field(default_factory=list)
    """The names of the ranges that are off, like a holiday: `[closure]`."""

    @field_validator("holidays", mode="before")
    @classmethod
    def _by_date(cls, value: Any) -> Any:
        found: dict[dt.date | str, list[Named]] = {}
        for entry in listed(value):
            for when, names in entry.items() if isinstance(entry, dict) else [(entry, UNNAMED)]:
                if _is_date(names):  # `FIRST: LAST`
                    when, names = f"{when}..{names}", UNNAMED
                own = found.setdefault(_key(when), [])
                own += [_checked(when, name) for name in listed(names) or [UNNAMED]]
        return {when: own if own[1:] else own[0] for when, own in found.items()}

    @model_validator(mode="after")
    def _refuse_unknown_names(self) -> Self:
        names = {entry.name for entry in self.entries}
        for name in (name for name in self.days_off if name not in names):
            hint = suggest(name, sorted(names))
            raise ValueError(f"days_off names {name!r}, which calendar.holidays lacks. {hint}")
        return self

    @property
    def entries(self) -> Iterator[OwnDays]:
        for when, names in self.holidays.items():
            first, last = _dates(str(when))
            for named in listed(names):
                for series, name in named.items() if isinstance(named, dict) else [(None, named)]:
                    off = not last or name in ("", UNNAMED, *self.days_off)
                    yield OwnDays(first, last, name or UNNAMED, series, off)

    @property
    def series(self) -> list[str]:
        """The series that have entries of their own."""
        return list(dict.fromkeys(entry.series for entry in self.entries if entry.series))

    def of(self, series: str | None) -> tuple[OwnDays, ...]:
        """The entries that hold for `series`."""
        return tuple(entry for entry in self.entries if entry.series in (None, series))

    def ranges_of(self, series: str) -> list[str]:
        """The names of the ranges that hold for `series`."""
        return sorted({entry.name for entry in self.of(series) if entry.last})

    def with_days_of(self, project: "CalendarConfig") -> "CalendarConfig":
        """With the own days that `project` lists, maybe since training, if it lists any."""
        return project.model_copy(update={"country": self.country}) if project.holidays else self


def _is_date(value: object) -> bool:
    return re.fullmatch(rf"({_DATE})([ T]00:00\S*)?", str(value).strip()) is not None


def _date(text: str) -> dt.date:
    try:
        if (time := dt.datetime.fromisoformat(text)).time() == dt.time():
            return time.date()
    except ValueError:
        pass
    raise ValueError(
        f"{text!r} is not a date. Write it like 2025-12-24, and a range like "
        "2025-01-14..2025-03-14."
    )


@cache
def _dates(when: str) -> tuple[dt.date, dt.date | None]:
    """The date; or the first and the last of a range."""
    first, *last = map(_date, re.split(_TO, when.strip(), maxsplit=1))
    if last and last[0] < first:
        raise ValueError(f"{when} ends before it begins.")
    return first, last[0] if last else None


def _key(when: object) -> dt.date | str:
    first, last = _dates(str(when))
    return f"{first}..{last}" if last else first


def _checked(when: object, named: Any) -> Any:
    names = list(named.values()) if isinstance(named, dict) else [named]
    for name in names or [named]:
        if isinstance(name, bool) or not isinstance(name, str | int | float) or _is_date(name):
            raise ValueError(f"{when}: {name!r} is no name. {_FORMS}")
    return named


def read_days(name: str, folder: Path) -> Any:
    """What `calendar.holidays: NAME` stands for: a date or a range, or the entries of that file.

    A row has a date, or a first and a last one, and a name. A series stands in the column headed
    `series`; without a header, after a range's name.
    """
    if all(map(_is_date, re.split(_TO, name))) and not (folder / name).is_file():
        return name
    try:
        text = (folder / name).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError):
        raise InputError(f"calendar.holidays: {name} is not a readable UTF-8 file.") from None
    entries, header = list[dict[Any, Named]](), list[str]()
    for number, line in enumerate(re.sub(r"[;\t]", ",", text).splitlines(), 1):
        if not (start := line.strip(' ",')) or start.startswith("#"):
            continue
        cells = next(csv.reader([line]))
        if not (entries or header or start[0].isdigit() or re.search(_DATE, line)):
            header = [cell.strip(' "').casefold() for cell in cells]
            continue
        try:
            entries.append(_row(cells, header))
        except ValueError as error:
            raise InputError(f"{name}, row {number}: {error}") from None
    return CalendarConfig(holidays=entries).holidays


def _row(cells: list[str], header: list[str]) -> dict[Any, Named]:
    series = cells.pop(header.index("series")) if "series" in header[: len(cells)] else ""
    cells = [cell for cell in cells if cell.strip(' "')] or [""]
    # A name may come first. An end that is mistyped must not pass for one.
    at = next((at for at, cell in enumerate(cells) if re.match(rf'[ "]*({_DATE})', cell)), 0)
    dates = [cells.pop(at)]
    if cells[at:] and re.fullmatch(r'[ "]*(\d{8}|\d+[-/.][\d/.-]+( 00:00\S*)?)[ "]*', cells[at]):
        dates.append(cells.pop(at))
    when = _key("..".join(date.strip(' "') for date in dates))
    if isinstance(when, str) and not header and len(cells) > 1:
        series = cells.pop()
    name, series = ",".join(cells).strip(' "') or UNNAMED, series.strip(' "')
    return {when: _checked(when, {series: name} if series else name)}
