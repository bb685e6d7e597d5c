"""One load series with its covariates, as every stage receives it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.clock.span import Span

LOAD = "load"
TEMPERATURE = "temperature"
IRRADIANCE = "irradiance"
WIND = "wind"
HUMIDITY = "humidity"
CLOUD = "cloud"
WEATHER = (TEMPERATURE, IRRADIANCE, WIND, HUMIDITY, CLOUD)
"""The kinds of weather: in any unit, W/m² over the interval, m/s, % and %."""
STATION = "temperature:"
"""Prefix of the temperature columns, where there are several."""
KNOWN = "known:"
"""Prefix of the other covariates known ahead."""


def weather_kind(column: str) -> str | None:
    """The kind of weather in a column named `<kind>` or `<kind>:<station>`; None for any other."""
    kind = column.partition(":")[0]
    return kind if kind in WEATHER else None


@dataclass(frozen=True, eq=False)
class LoadSeries:
    """Load as it was read, before cleaning.

    `frame` has a UTC index named `time`, of interval starts on the unbroken grid of `step`, and
    float columns: `load`, then any of `<kind>` or `<kind>:<station>` for a kind of `WEATHER`, and
    `known:<name>`. NaN is missing. Rows past the last load carry the covariates of the days to
    forecast.

    `labels` gives each column's name in the user's file.

    `vintages` holds covariates that come with an issue time: columns `issued` and `time` (UTC),
    and the covariates. `frame` then holds their newest version. A row issued at or after its time
    is an observation, and any other a forecast.

    `location` is the latitude and longitude in degrees, if they are known.
    """

    name: str
    frame: pd.DataFrame
    timezone: str
    step: Span
    labels: Mapping[str, str] = field(default_factory=dict)
    vintages: pd.DataFrame | None = None
    location: tuple[float, float] | None = None

    @property
    def covariates(self) -> list[str]:
        return [column for column in self.frame.columns if column != LOAD]

    def label(self, column: str) -> str:
        """What the user calls `column`."""
        return self.labels.get(column, column.partition(":")[2] or column)

    def with_covariates_at(
        self, issued: pd.Timestamp, due: pd.Series | None = None
    ) -> "LoadSeries":
        """The series with the versions of `versions_at`."""
        if self.vintages is None:
            return self
        frame = self.frame.copy()
        for column, rows in self.versions_at(issued, due).items():
            frame[column] = rows[column].reindex(frame.index)
        return replace(self, frame=frame, vintages=None)

    def versions_at(
        self, issued: pd.Timestamp, due: pd.Series | None = None
    ) -> dict[str, pd.DataFrame]:
        """For each versioned covariate, by time, the newest value at `issued` and its issue time.

        With `due`, a time takes the newest version that existed by its own entry there. If none
        did, it takes the first that followed.
        """
        if self.vintages is None:
            return {}
        rows = self.vintages[self.vintages["issued"] <= issued].sort_values("issued")
        if due is not None:
            late = rows["issued"].array > due.reindex(rows["time"]).array
            rows = pd.concat([rows[late].iloc[::-1], rows[~late]])
        return {
            column: rows.dropna(subset=column).groupby("time")[["issued", column]].last()
            for column in rows.columns.intersection(self.frame.columns)
        }

    def fingerprint(self) -> str:
        """A hash of the values, times, zone and place: equal data gives an equal hash anywhere."""
        digest = hashlib.sha256(f"{self.timezone}|{self.step}|{list(self.frame)}".encode())
        if self.location:
            digest.update(str([float(degrees) for degrees in self.location]).encode())
        for table in (self.frame, self.vintages):
            if table is not None:
                digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        return digest.hexdigest()[:16]
