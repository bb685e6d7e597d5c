"""A length of time as people write it: `30min`, `2h`, `28D`, `52W`, `12M`, or a count of steps."""

import re
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from lagwise.errors import InputError

Unit = Literal["minute", "day", "month", "step"]
MINUTES_PER_DAY = 1440

_SPELLINGS: dict[str, tuple[int, Unit]] = {
    **dict.fromkeys(["", "step", "steps"], (1, "step")),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], (1, "minute")),
    **dict.fromkeys(["h", "hour", "hours"], (60, "minute")),
    **dict.fromkeys(["d", "day", "days"], (1, "day")),
    **dict.fromkeys(["w", "week", "weeks"], (7, "day")),
    **dict.fromkeys(["mo", "month", "months"], (1, "month")),
    **dict.fromkeys(["y", "year", "years"], (12, "month")),
}
_MINUTES = {"minute": 1.0, "day": 1440.0, "month": 1440 * 365.25 / 12}


@dataclass(frozen=True)
class Span:
    """Minutes are elapsed time; days and months follow the local calendar."""

    count: int
    unit: Unit

    @classmethod
    def parse(cls, text: "str | int | Span") -> "Span":
        """Read `28D` and the like. A bare number counts the series' own steps."""
        if isinstance(text, Span):
            return text
        match = re.fullmatch(r"\s*(\d{1,7})\s*([A-Za-z]*)\s*", str(text))
        # A lower-case m could be minutes or months, so it is not accepted.
        word = "" if match is None else "month" if match[2] == "M" else match[2].lower()
        if match is None or word not in _SPELLINGS:
            raise InputError(
                f"{text!r} is not a length of time. Write it like 30min, 2h, 28D, 52W or 12M."
            )
        factor, unit = _SPELLINGS[word]
        return cls(int(match[1]) * factor, unit)

    def __str__(self) -> str:
        if self.unit == "minute":
            return f"{self.count}min" if self.count % 60 else f"{self.count // 60}h"
        return f"{self.count}{ {'day': 'D', 'month': 'M', 'step': ''}[self.unit] }"

    @property
    def minutes(self) -> float:
        """The length in minutes; for months, on average."""
        return self.count * _MINUTES[self.unit]

    def in_steps(self, step: "Span") -> int:
        """The nearest whole number of `step`s; at least one unless the span is empty."""
        if self.unit == "step" or self.count == 0:
            return self.count
        return max(1, round(self.minutes / step.minutes))

    def offset(self, times: int = 1) -> pd.Timedelta | pd.DateOffset:
        """`times` this span, to add to a time on the local clock."""
        if self.unit == "month":
            return pd.DateOffset(months=self.count * times)
        return pd.Timedelta(minutes=self.minutes * times)


def seasons(step: Span) -> tuple[int, ...]:
    """The lengths, in steps, of the cycles that load at this step repeats; shortest first."""
    if step.unit == "minute":
        day = MINUTES_PER_DAY // step.count
        return (day, 7 * day)
    if step == Span(1, "day"):
        return (7,)
    return (Span(12, "month").in_steps(step),)


def minutes_of(length: str, step: Span) -> int:
    """A length from the config in minutes; a bare number counts steps."""
    span = Span.parse(length)
    return round(span.count * step.minutes if span.unit == "step" else span.minutes)
