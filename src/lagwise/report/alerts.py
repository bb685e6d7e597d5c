"""What a reader must know before a forecast's figures, in words."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from lagwise.forecasting import marks
from lagwise.report.outlook import Outlook

FALLBACKS = {
    marks.LAST_WEEK: "No model made this forecast. It repeats earlier load",
    marks.NO_WEATHER: "This forecast was made without the weather or any other covariate",
    marks.LATE_LOAD: "The latest load had not arrived, and was filled in",
    marks.BORROWED: "This series has no model yet, and follows those that it resembles",
}
WARNINGS = {
    marks.METER_FAULT: "The latest readings look like a meter's fault",
    marks.SUDDEN_CHANGE: "The load has just leapt",
    marks.MISSING_LOAD: "Most of the last day's load is missing",
    marks.NEW_UNIT: "The load seems to come in a new unit",
    marks.NEW_LEVEL: "The load has moved to a new level",
    marks.SWITCHED_OFF: "The site seems to be switched off",
    marks.CLOCK_SHIFT: "The load's clock seems to have moved",
    marks.WRONG_WEATHER: "The weather cannot be right",
    marks.OLD_WEATHER: "The weather forecast is old",
    marks.UNUSUAL_INPUT: "An input is unlike its past",
    marks.MISSING_STATION: "A weather station is missing",
    marks.RENAMED_HOLIDAY: "A holiday seems to have a new name",
    marks.ABSURD: "The model's forecast was absurd, and was replaced",
    marks.UNUSUAL_FORECAST: "The forecast is unlike the recent load",
    marks.LARGE_ERRORS: "The last day's error was far above the usual",
    marks.WORSE_THAN_NAIVE: "The model has lately done worse than a naive forecast",
    marks.MEMBER_MISSING: "A member of this total has no forecast",
    marks.MEMBER_FALLBACK: "A member of this total fell back",
    marks.MEMBER_WARNING: "A member's forecast is in doubt",
}


class Alert(NamedTuple):
    tone: Literal["trial", "worse", "unclear"]
    title: str
    text: str = ""
    mark: str = ""
    """Its name in the delivered forecast."""


def alerts(outlook: Outlook) -> Iterator[Alert]:
    """The gravest first."""
    if outlook.unsent:
        what = f"What-if, {outlook.what_if}: not sent" if outlook.what_if else "Not sent"
        yield Alert("trial", what, outlook.unsent)
    for text in outlook.faults:
        yield Alert("worse", "Storing or delivering this forecast failed", text)
    for name in marks.split(outlook.first["fallback"]):
        yield Alert("worse", f"Fallback: {FALLBACKS.get(name, name)}", mark=name)
    for name in marks.split(outlook.first["warnings"]):
        own = (note.partition(": ")[2] for note in outlook.notes if note.startswith(f"{name}: "))
        yield Alert("unclear", f"Warning: {WARNINGS.get(name, name)}", " ".join(own), name)


def other_notes(outlook: Outlook) -> list[str]:
    """The notes that no alert has told."""
    told = tuple(f"{name}: " for name in marks.split(outlook.first["warnings"]))
    return [
        n for n in dict.fromkeys(outlook.notes) if not n.startswith(told) and n != outlook.unsent
    ]
