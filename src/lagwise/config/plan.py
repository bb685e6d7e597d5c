"""The `plan` section: how far a plan reaches, and what it assumes."""

import datetime as dt

from pydantic import Field, FiniteFloat

from lagwise.config.section import Section


class PlanConfig(Section):
    """The settings of `lagwise plan`."""

    months: int = Field(12, ge=1, le=120)
    """The whole calendar months to plan, after what is left of the last load's."""
    growth: float | None = Field(None, gt=-50, le=100)
    """Percent a year, in place of the load's own trend."""
    warming: float = Field(0, ge=-20, le=20)
    """Added to every past year's temperature, in its own degrees."""
    new_load: dict[dt.date, FiniteFloat | dict[str, FiniteFloat]] = Field(default_factory=dict)
    """Steady load from a day on: `{2027-03-01: 40}`, or `{2027-03-01: {north: 40}}` for one of
    many series."""
    weather_years: int = Field(20, ge=1, le=80)
    """The most years of past weather to use, and the years that `data.location` fetches."""
    shift_days: int = Field(11, ge=0, le=30)
    """Each past year's weather is also moved by up to so many days either way."""
    trials: int = Field(16, ge=0)
    """Of the search for the model's hyperparameters."""

    def new_load_of(self, name: str) -> dict[dt.date, float]:
        """The new load of one series, by its first day."""
        own = {
            day: load.get(name, 0) if isinstance(load, dict) else load
            for day, load in sorted(self.new_load.items())
        }
        return {day: load for day, load in own.items() if load}
