"""The forecasts that really went out, from whose errors the next one's intervals learn."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.jump import as_one
from lagwise.clock.grid import to_wall
from lagwise.clock.schedule import Schedule
from lagwise.series import LoadSeries, weather_kind

ENOUGH = 14
"""Days on real weather forecasts from which the intervals are taken to allow for their errors."""


@dataclass(frozen=True, eq=False)
class Sent:
    start: Ints
    """Each forecast's first position, counted from 1970."""
    values: Floats
    days: int
    """On how many days they were issued."""

    @classmethod
    def of(cls, rows: pd.DataFrame, cleaned: Cleaned, schedule: Schedule, cutoff: int) -> "Sent":
        """From stored `issued`, `start`, `time` and `forecast`, at the level of `cutoff`."""
        grid = schedule.grid
        start, target = (
            grid.locate(to_wall(pd.DatetimeIndex(rows[key]), grid.zone))
            for key in ("start", "time")
        )
        values = rows["forecast"].to_numpy(dtype=float, copy=True)
        if jumps := [jump for jump in cleaned.jumps if jump.noticed <= cutoff]:
            known = schedule.cutoffs(pd.DatetimeIndex(rows["issued"]))
            count = np.searchsorted([jump.noticed for jump in jumps], known, side="right")
            for followed in np.unique(count):
                own = count == followed
                values[own] = as_one(jumps[followed:]).applied(values[own])
        kept = (start >= 0) & (target - start < schedule.horizon)
        starts, row = np.unique(start[kept], return_inverse=True)
        table = np.full((len(starts), schedule.horizon), np.nan)
        table[row, (target - start)[kept]] = values[kept]
        return cls(starts + grid.epoch, table, len(np.unique(starts // grid.per_day)))

    def at(self, starts: Ints) -> Floats:
        """A row for each of `starts`; NaN where none went out."""
        rows = pd.Index(self.start).get_indexer(starts)
        padded: Floats = np.vstack([self.values, np.full(self.values.shape[1], np.nan)])
        return np.asarray(padded[rows], dtype=float)


def weather_caveat(
    series: LoadSeries, needs: Collection[str], at: pd.Timestamp, sent: Sent | None
) -> list[str]:
    """A note while the past errors may all have been made with observed weather."""
    if not (weather := [name for name in needs if weather_kind(name)]):
        return []
    days = 0 if sent is None else sent.days
    if series.vintages is not None and weather[0] in series.vintages:
        rows = series.vintages[["issued", "time"]]
        ahead = rows.loc[(rows["issued"] < rows["time"]) & (rows["time"] < at), "time"]
        days = max(days, ahead.dt.floor("D").nunique())
    if days >= ENOUGH:
        return []
    return [
        f"The intervals rest on {series.label(weather[0])!r} as it stands in the history. If that "
        "is observed weather, they are too narrow for a weather forecast. They learn from the "
        f"forecasts that the project issues, and have {days} of the {ENOUGH} days that they need."
    ]
