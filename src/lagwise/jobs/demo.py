"""The demo's project: a model from a week ago, and the forecasts that it has issued since."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import pandas as pd

from lagwise.clock.grid import from_wall, to_wall
from lagwise.store import sample
from lagwise.store.history import History
from lagwise.store.projects import DEMO, Project

if TYPE_CHECKING:
    from lagwise.jobs.forecast import Forecasts

DAYS = 8
"""A week to judge, and today."""
SETTINGS = {
    "name": DEMO,
    "data.timezone": sample.ZONE,
    "data.temperature": "temperature",
    "calendar.country": sample.COUNTRY,
}


@dataclass(frozen=True)
class Demo:
    project: Project
    issues: list[pd.Timestamp]
    """The issue times that have passed since the training's data ends."""

    @classmethod
    def of(cls, given: Project) -> Self:
        """Settings that name other data, or days of 2014, get the data as it is."""

        def reading(source: object) -> Project:
            settings = {**SETTINGS, "data.sources": [str(source)], **given.settings}
            return given.model_copy(update={"settings": settings})

        config = reading(sample.path()).as_given()
        dates = config.backtest.train_start, config.backtest.test_start, config.backtest.test_end
        if not sample.is_sample(config) or any(day and day.year <= 2014 for day in dates):
            return cls(reading(sample.BUNDLED), [])
        now = to_wall(pd.DatetimeIndex([pd.Timestamp.now("UTC")]), sample.ZONE)[0]
        offset = pd.Timedelta(f"{config.forecast.issue_time}:00")
        walls = pd.date_range(end=(now - offset).normalize() + offset, periods=DAYS)
        return cls(reading(sample.path()), list(from_wall(walls, sample.ZONE)))

    @contextmanager
    def training(self) -> Iterator[None]:
        """Within, the sample ends before the first issue time."""
        if not self.issues:
            yield
            return
        history = History.of(self.project.as_given().name)
        # An earlier demo on the dates of 2014 would leave a gap of years.
        if sample.LOAD in history.names() and history.read(sample.LOAD).frame.index[0].year <= 2014:
            history.set_aside(sample.LOAD)
        with sample.as_of(self.issues[0] - pd.Timedelta(days=1)):
            yield

    def operate(self) -> "Forecasts":
        """Issue the past days' forecasts, and return the next one."""
        # It brings MLflow, which a training loads aside.
        from lagwise.jobs.forecast import forecast

        for at in self.issues:
            forecast(self.project, at.isoformat()).check()
        latest = forecast(self.project)
        latest.check()
        return latest
