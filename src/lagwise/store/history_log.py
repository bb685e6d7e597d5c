"""One series' history as a log of what each ingest said. It is only added to.

The series at any time follows from the log, and so does the series without some ingest.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.clock.grid import grid
from lagwise.clock.span import Span
from lagwise.series import LOAD, LoadSeries
from lagwise.series.versions import microseconds
from lagwise.store.sources import Source

KEYS = ["time", "arrived", "withdrawn"]
"""The columns of `Log.values` that are not values."""


@dataclass(frozen=True)
class Ingest:
    """What one ingest changed in one series. Times are microseconds since 1970."""

    arrived: int
    """It identifies the ingest: all series that were read together have the same."""
    source: str
    """In words."""
    own: bool = True
    """Whether that was the project's own source."""
    new: int = 0
    revised: int = 0
    withdrawn: int = 0
    """These three count load values."""
    covariates: int = 0
    """Revised values of the other columns."""
    period: tuple[int, int] | None = None
    """Of the revised and withdrawn load, or else of the new."""
    change: float = 0.0
    """The revisions' absolute sum, as a share of that of the values which they replaced."""
    reach: int | None = None
    """The source's last row, unless it was cut short."""
    undoes: int | None = None
    """The ingest that this entry takes back."""


@dataclass(frozen=True, eq=False)
class Log:
    name: str
    timezone: str
    step: Span
    labels: dict[str, str]
    ingests: list[Ingest]
    values: pd.DataFrame
    """`KEYS` and the series' columns, in order of arrival. NaN leaves a value as it was."""
    vintages: pd.DataFrame | None = None
    """Those of a `LoadSeries`, each with its `arrived`."""
    source: Source | None = None
    """The one that may revise it."""
    replaces: str = ""
    """The file of the history that was set aside for this one."""
    recovered: bool = False
    """It was read from its spare copy."""

    @cached_property
    def series(self) -> LoadSeries:
        """As it stands."""
        return self._fold(np.flatnonzero(self._lasting(self.values)))

    def as_of(self, time: pd.Timestamp) -> LoadSeries:
        """As it stood at `time`. What first came later has its first value."""
        arrived, then = self.values["arrived"].to_numpy(), time.value // 1000
        known = (arrived <= then) & ~np.isin(arrived, [*self.undone(then)])
        later = (arrived > then) & self._lasting(self.values)
        return self._fold(np.r_[np.flatnonzero(later)[::-1], np.flatnonzero(known)])

    @property
    def revision_times(self) -> pd.DatetimeIndex:
        """When stored values changed, in order. Between two of them `as_of` gives the same."""
        times = [
            one.arrived
            for one in self.ingests
            if one.revised or one.withdrawn or one.covariates or one.undoes is not None
        ]
        return pd.to_datetime(times, unit="us", utc=True)

    def undone(self, until: int | None = None) -> set[int]:
        """The ingests that had been taken back by then. An undo can itself be taken back."""
        found: set[int] = set()
        for one in reversed(self.ingests):
            counts = one.arrived not in found and (until is None or one.arrived <= until)
            if counts and one.undoes is not None:
                found.add(one.undoes)
        return found

    @property
    def has_load(self) -> bool:
        rows = self.values[self.says(LOAD)].drop_duplicates("time", keep="last")
        return bool(rows[LOAD].notna().any())

    @property
    def last_read(self) -> pd.Timestamp:
        """The latest interval that has had load, even if that was withdrawn since."""
        rows = self.values[self.says(LOAD)]
        return rows["time"][rows["time"] <= pd.Timestamp.now("UTC")].max()

    def says(self, column: str) -> Bools:
        """The rows of `values` that give or withdraw a value in `column`, and were not undone."""
        return self._said(column) & self._lasting(self.values)

    def joined(self, other: "Log") -> "Log":
        """With the entries of `other`, which is of the same series."""
        ingests = {one.arrived: one for one in (*other.ingests, *self.ingests)}
        versions = [each.vintages for each in (self, other) if each.vintages is not None]
        return replace(
            self,
            labels=self.labels | other.labels,
            ingests=[ingests[key] for key in sorted(ingests)],
            values=_in_order([self.values, other.values]),
            vintages=_in_order(versions) if versions else None,
        )

    def _lasting(self, rows: pd.DataFrame) -> Bools:
        return ~np.isin(rows["arrived"].to_numpy(), [*self.undone()])

    def _said(self, column: str) -> Bools:
        given = ~np.isnan(self.values[column].to_numpy())
        return np.asarray(given | self.values["withdrawn"].to_numpy() if column == LOAD else given)

    def _fold(self, order: Ints) -> LoadSeries:
        """The series in which each of the rows `order` overrules those before it."""
        stamps = pd.DatetimeIndex(self.values["time"])[order]
        times = grid(stamps.min(), stamps.max(), self.step, self.timezone)
        places = np.searchsorted(microseconds(times), microseconds(stamps))
        columns = [name for name in self.values if name not in KEYS]
        table = np.full((len(times), len(columns)), np.nan, order="F")
        for number, name in enumerate(columns):
            said = self._said(name)[order]
            table[places[said], number] = self.values[name].to_numpy()[order[said]]
        given = ~np.isnan(table)
        first = int(given[:, columns.index(LOAD)].argmax())
        stop = len(times) - int(given.any(axis=1)[::-1].argmax())
        frame = pd.DataFrame(table[first:stop], times[first:stop].rename("time"), columns)
        return LoadSeries(self.name, frame, self.timezone, self.step, self.labels, self._vintages)

    @cached_property
    def _vintages(self) -> pd.DataFrame | None:
        if self.vintages is None or (rows := self.vintages[self._lasting(self.vintages)]).empty:
            return None
        if rows["arrived"].iloc[0] != rows["arrived"].iloc[-1]:
            rows = rows.groupby(["issued", "time"], as_index=False).last()
        return rows.drop(columns="arrived").reset_index(drop=True)


def _in_order(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).sort_values("arrived", kind="stable", ignore_index=True)
