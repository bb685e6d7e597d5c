"""The sections that say when: the calendar, the forecast's timing and the backtest's."""

import datetime as dt
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from lagwise.config.section import Delay, Length, Section, listed


def _clock_time(value: Any) -> str:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if match is None:
        raise ValueError(f"{value!r} is not a time of day. Write it like 10:00.")
    return f"{int(match[1]):02}:{match[2]}"


class CalendarConfig(Section):
    country: str | None = None
    """Whose public holidays apply: `KR`, or with a region `AU-VIC`."""
    holidays: dict[dt.date, str] = Field(default_factory=dict)
    """Your own holidays: a list of dates, a mapping from date to name, or a file of dates."""

    @field_validator("holidays", mode="before")
    @classmethod
    def _name_plain_dates(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else dict.fromkeys(listed(value), "holiday")


class ForecastConfig(Section):
    issue_time: Annotated[str, BeforeValidator(_clock_time)] = "00:00"
    """Local time of issue. The horizon starts at the first local midnight at or after it."""
    horizon: Length = "1D"
    stride: Length | None = None
    """Time between forecasts; a day by default, or the horizon if that is shorter."""
    delay: Delay = "0"
    """How long after its interval ends a reading arrives."""


class BacktestConfig(Section):
    train_start: dt.date | None = None
    test_start: dt.date | None = None
    """By default the last quarter of the history is the test period, up to a year."""
    test_end: dt.date | None = None
    refit: Length = "28D"
    window: Length | None = None
    """Train on a sliding window of this length; by default it expands."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        named = [(key, getattr(self, key)) for key in ("train_start", "test_start", "test_end")]
        dates = [(key, date) for key, date in named if date is not None]
        for index, (key, date) in enumerate(dates[1:]):
            earlier_key, earlier = dates[index]
            if date < earlier:
                raise ValueError(f"{key} {date} lies before {earlier_key} {earlier}.")
        return self
