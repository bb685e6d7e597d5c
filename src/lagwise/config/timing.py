"""The sections that say when: the calendar, the forecast's timing and the backtest's."""

import datetime as dt
import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from lagwise.config.section import Delay, Length, Section, listed
from lagwise.quantiles import DIGITS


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
    quantiles: Annotated[list[float], BeforeValidator(listed)] = Field([], max_length=200)
    """More levels, such as `[0.25, 0.75]`. Those of 5, 10, 50, 90 and 95% always stay."""

    @field_validator("quantiles")
    @classmethod
    def _check_levels(cls, levels: list[float]) -> list[float]:
        for level in levels:
            if not 0 < round(level, DIGITS) < 1 or abs(round(level, DIGITS) - level) > 1e-9:
                raise ValueError(
                    f"{level:g} is no level. Give one between 0 and 1 with up to {DIGITS} "
                    "decimals, such as 0.25."
                )
        return sorted({round(level, DIGITS) for level in levels})


class BacktestConfig(Section):
    train_start: dt.date | None = None
    test_start: dt.date | None = None
    """By default the last quarter of the history is the test period, up to a year."""
    test_end: dt.date | None = None
    refit: Length | None = None
    """How often the model learns; by default daily if it has members, or else every 28 days."""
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
