"""The tasks of the benchmarks, calm and hard: which series are scored, on which days, and how."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import hard_cases
from protocol import CASES, OPERATOR_CASE, Case


@dataclass(frozen=True, kw_only=True)
class Task:
    """A column of a table. Its score is the mean over its cases, which share their dates."""

    title: str
    cases: tuple[Case, ...]
    measure: Literal["MAPE", "WAPE", "MAE", "MASE"]
    style: str = ".2f"
    """The format of its figures."""
    days: tuple[date, date] | None = None
    """The first and last day scored, if not the whole test period."""
    rival: str | None = None
    """The covariate that is itself a forecast. The intervals that lack it are not scored."""

    def trial(self, days: int | None = None) -> "Task":
        """The same on the last `days` before the test period; by default on as many as it has."""
        whole = self.cases[0].test_days
        cases = tuple(case.trial(days or whole) for case in self.cases)
        if days or not self.days:
            return replace(self, cases=cases, days=None)
        first, last = (day - timedelta(days=whole) for day in self.days)
        return replace(self, cases=cases, days=(first, last))

    def without_holidays(self) -> "Task":
        cases = tuple(replace(case, country=None) for case in self.cases)
        return replace(self, title=f"{self.title}, no holidays", cases=cases)


def _task(case: Case, measure: Literal["MAPE", "WAPE", "MAE"], style: str = ".2f") -> Task:
    return Task(title=case.title, cases=(case,), measure=measure, style=style)


CALM = {name: _task(case, "MAPE") for name, case in CASES.items()}
OPERATOR = replace(
    _task(OPERATOR_CASE, "MAPE"),
    title=f"{OPERATOR_CASE.title}, issued at {OPERATOR_CASE.issue_time} the day before",
    rival=OPERATOR_CASE.known[0],
)

_PANDEMIC = _task(hard_cases.PANDEMIC, "MAE", ",.0f")
DAY_AHEAD = {
    "pandemic": _PANDEMIC,
    "lockdown": replace(_PANDEMIC, title="Lockdown", days=hard_cases.LOCKDOWN),
    "weather-forecasts": _task(hard_cases.WEATHER_FORECASTS, "WAPE"),
    "feeder": _task(hard_cases.FEEDER, "MAE", ".3f"),
    "solar-feeder": _task(hard_cases.SOLAR_FEEDER, "MAE", ".3f"),
}
SUBSTATIONS = {case.title: _task(case, "MAE", ".3f") for case in hard_cases.SUBSTATIONS}
WEEK_AHEAD = {
    "gfc12": Task(title="gfc12", cases=hard_cases.GFC12, measure="MASE", style=".3f"),
    "gfc14": Task(title="gfc14", cases=(hard_cases.GFC14,), measure="MASE", style=".3f"),
}
NO_HOLIDAYS = {f"{name}-no-holidays": task.without_holidays() for name, task in WEEK_AHEAD.items()}
HARD = DAY_AHEAD | SUBSTATIONS | WEEK_AHEAD

TASKS = CALM | HARD
"""Each task once. Their errors have different units, so average ratios of them."""
