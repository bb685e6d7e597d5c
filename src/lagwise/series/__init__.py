"""One load series with its covariates, as every stage receives it."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.clock.grid import Span, grid
from lagwise.series.versions import Versions, microseconds

LOAD = "load"
TEMPERATURE = "temperature"
IRRADIANCE = "irradiance"
WIND = "wind"
HUMIDITY = "humidity"
CLOUD = "cloud"
WEATHER = (TEMPERATURE, IRRADIANCE, WIND, HUMIDITY, CLOUD)
"""The kinds of weather: in any unit, W/m² over the interval, m/s, % and %."""
POSSIBLE = {IRRADIANCE: (-50, 1800), WIND: (0, 90), HUMIDITY: (0, 110), CLOUD: (0, 113)}
"""In W/m², m/s and %. A sensor may read a little off; nine oktas is a sky that is hidden."""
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

    `blank` has the times at which the source has a row but leaves the load empty. They may lie
    beyond `frame`.
    """

    name: str
    frame: pd.DataFrame
    timezone: str
    step: Span
    labels: Mapping[str, str] = field(default_factory=dict)
    vintages: pd.DataFrame | None = None
    location: tuple[float, float] | None = None
    blank: pd.DatetimeIndex | None = None

    @property
    def covariates(self) -> list[str]:
        return [column for column in self.frame.columns if column != LOAD]

    @property
    def last_load(self) -> pd.Timestamp:
        """The start of the last interval that has load."""
        return self.frame[LOAD].last_valid_index()

    def other_grid(self, new: "LoadSeries") -> str | None:
        """Why the intervals of `new` are not this series', as a clause; None if they are."""
        if new.step != self.step:
            return f"its step is {new.step} in place of {self.step}"
        if new.timezone != self.timezone:
            return f"its zone is {new.timezone} in place of {self.timezone}"
        first, last = sorted([self.frame.index[0], new.frame.index[0]])
        between = grid(first, last, self.step, self.timezone)[-1] != last
        return "its intervals start between the stored ones" if between else None

    def label(self, column: str) -> str:
        """What the user calls `column`."""
        return self.labels.get(column, column.partition(":")[2] or column)

    def with_covariates_at(
        self, issued: pd.Timestamp, due: pd.Series | None = None
    ) -> "LoadSeries":
        """The series with each versioned covariate as it stood at `issued`.

        With `due`, a time takes the newest version that existed by its own entry there; see
        `Versions.at`.
        """
        if self.vintages is None:
            return self
        columns = {name: values for name, values, _ in self._versions_at(issued, due)}
        return replace(self, frame=self.frame.assign(**columns), vintages=None)

    def standing_since(self, issued: pd.Timestamp, due: pd.Series) -> pd.DatetimeIndex:
        """For each row of `with_covariates_at`, since when all its values have stood."""
        each = [np.zeros(len(self.frame), dtype=int)]
        each += [since for *_, since in self._versions_at(issued, due)]
        return pd.to_datetime(np.max(each, axis=0), unit="us", utc=True)

    @property
    def bias_changes(self) -> pd.DatetimeIndex:
        """When a forecast's bias is learned anew, which changes what stood in for it before."""
        times = sorted({at for each in self._versions.values() for at in each.relearned})
        return pd.to_datetime(times, unit="us", utc=True)

    @cached_property
    def _versions(self) -> dict[str, Versions]:
        rows = self.vintages
        if rows is None:
            return {}
        kinds = {name: weather_kind(name) for name in self.covariates if name in rows}
        return {
            name: Versions.of(rows, name, weather=bool(kind), scaled=kind in (IRRADIANCE, WIND))
            for name, kind in kinds.items()
        }

    def _versions_at(
        self, issued: pd.Timestamp, due: pd.Series | None
    ) -> Iterator[tuple[str, Floats, Ints]]:
        """Each versioned column's values on the rows of `frame`, and since when they have stood."""
        times, now = microseconds(self.frame.index), issued.value // 1000
        deadlines = (
            None if due is None else microseconds(due.reindex(self.frame.index).fillna(issued))
        )
        for name, versions in self._versions.items():
            yield name, *versions.at(now, times, deadlines)

    def fingerprint(self) -> str:
        """A hash of the values, times, zone and place: equal data gives an equal hash anywhere."""
        digest = hashlib.sha256(f"{self.timezone}|{self.step}|{list(self.frame)}".encode())
        if self.location:
            digest.update(str([float(degrees) for degrees in self.location]).encode())
        for table in (self.frame, self.vintages):
            if table is not None:
                digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        return digest.hexdigest()[:16]


def measured(series: LoadSeries) -> pd.DataFrame:
    """The series up to its last load."""
    return series.frame.loc[: series.last_load]
