"""Quality flags: the names in a forecast's `fallback` and `warnings`, as in docs/checks.md."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

LATE_LOAD, NO_WEATHER, LAST_WEEK = "late-load", "no-weather", "last-week"
BORROWED = "borrowed"

METER_FAULT, SUDDEN_CHANGE, MISSING_LOAD = "meter-fault", "sudden-change", "missing-load"
NEW_UNIT, NEW_LEVEL, SWITCHED_OFF = "new-unit", "new-level", "switched-off"
CLOCK_SHIFT = "clock-shift"
WRONG_WEATHER, OLD_WEATHER, UNUSUAL_INPUT = "wrong-weather", "old-weather", "unusual-input"
MISSING_STATION = "missing-station"
RENAMED_HOLIDAY = "renamed-holiday"
"""Only stored forecasts of earlier releases have it."""
ABSURD, UNUSUAL_FORECAST = "absurd-forecast", "unusual-forecast"
LARGE_ERRORS, WORSE_THAN_NAIVE = "large-errors", "worse-than-naive"
ABSENT_MEMBER = "absent-member"
MEMBER_MISSING, MEMBER_FALLBACK = "member-missing", "member-fallback"
MEMBER_WARNING = "member-warning"
UNUSABLE_COSTS = "unusable-costs"

OF_THE_MODEL = frozenset({UNUSUAL_FORECAST, LARGE_ERRORS, WORSE_THAN_NAIVE, UNUSABLE_COSTS})
"""Flags that blame no input of the model, so that the forecast's error is the model's own."""


class QualityFlag(NamedTuple):
    name: str
    text: str
    """What was seen, what was concluded, and what to do."""

    def __str__(self) -> str:
        return f"{self.name}: {self.text}"


def joined(names: Iterable[str]) -> str:
    """As the columns hold them.

    >>> joined(["new-unit", "large-errors", "new-unit"])
    'new-unit+large-errors'
    """
    return "+".join(dict.fromkeys(names))


def split(marks: str) -> list[str]:
    return marks.split("+") if marks else []


def as_meant(rows: pd.DataFrame) -> pd.Series:
    """Which stored rows the model itself made, from sound inputs."""
    flags = {marks: OF_THE_MODEL.issuperset(split(marks)) for marks in rows["warnings"].unique()}
    return (rows["fallback"] == "") & rows["warnings"].map(flags).astype(bool)
