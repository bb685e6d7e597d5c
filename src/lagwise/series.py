"""One load series with its covariates, as every stage receives it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.clock.span import Span

LOAD = "load"
TEMPERATURE = "temperature"
STATION = "temperature:"
"""Prefix of the temperature columns to choose one from, where there are several."""
KNOWN = "known:"
"""Prefix of the other covariates known ahead."""


@dataclass(frozen=True, eq=False)
class LoadSeries:
    """Load as it was read, before cleaning.

    `frame` has a UTC index named `time`, of interval starts on the unbroken grid of `step`, and
    float columns: `load`, then any of `temperature`, `temperature:<name>` and `known:<name>`.
    NaN is missing. Rows past the last load carry the covariates of the days to forecast.

    `labels` gives each column's name in the user's file.

    `vintages` holds covariates that come with an issue time: columns `issued` and `time` (UTC),
    and the covariates. `frame` then holds their newest version.
    """

    name: str
    frame: pd.DataFrame
    timezone: str
    step: Span
    labels: Mapping[str, str] = field(default_factory=dict)
    vintages: pd.DataFrame | None = None

    @property
    def covariates(self) -> list[str]:
        return [column for column in self.frame.columns if column != LOAD]

    def label(self, column: str) -> str:
        """What the user calls `column`."""
        return self.labels.get(column, column.removeprefix(KNOWN).removeprefix(STATION))

    def with_covariates_at(self, issued: pd.Timestamp) -> "LoadSeries":
        """The series with each versioned covariate as it stood at `issued`."""
        if self.vintages is None:
            return self
        existing = self.vintages[self.vintages["issued"] <= issued].sort_values("issued")
        newest = existing.drop(columns="issued").groupby("time").last()
        frame = self.frame.copy()
        for column in newest.columns.intersection(frame.columns):
            frame[column] = newest[column].reindex(frame.index)
        return replace(self, frame=frame, vintages=None)

    def fingerprint(self) -> str:
        """A hash of the values, times and zone: equal data gives an equal hash anywhere."""
        digest = hashlib.sha256(f"{self.timezone}|{self.step}|{list(self.frame)}".encode())
        for table in (self.frame, self.vintages):
            if table is not None:
                digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        return digest.hexdigest()[:16]
