"""A total's load and covariates, from those of its members."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lagwise.clock.grid import grid
from lagwise.clock.span import seasons
from lagwise.errors import InputError
from lagwise.series import LOAD, LoadSeries
from lagwise.series.network import SMALL, Network, Part


def add_up(
    network: Network,
    read: Callable[[str], LoadSeries],
    ends: Mapping[str, pd.Timestamp],
    retired: Collection[str],
) -> tuple[dict[str, "Sum"], dict[str, Part]]:
    """Each total, and what it is made of. `ends` has the last load of the series that are current.

    A series counts from its first reading on, and if it is retired, only up to its last.
    """
    sums, parts, above = {name: Sum(name) for name in network.members}, {}, defaultdict(list)
    for total, leaves in network.leaves.items():
        for leaf in leaves:
            above[leaf].append(sums[total])
    end = max(ends.values())
    for name, totals in above.items():
        try:
            series = read(name)
        except InputError:  # Nothing of it has ever been stored, so it has not begun to count.
            continue
        load = series.frame[LOAD].dropna()
        last = load.index[-1] if name in retired else None
        parts[name] = Part(load.index[0], last, float(load.abs().mean()))
        contributed = _contribution(series, parts[name], end)
        for one in totals:
            one.add(series, contributed)
    return sums, parts


def _contribution(series: LoadSeries, part: Part, end: pd.Timestamp) -> pd.DataFrame:
    """Its load from its first reading to `end`, with a gap filled from the week before."""
    times = grid(part.first, part.last or max(end, part.first), series.step, series.timezone)
    load = series.frame[LOAD].reindex(times)
    if (missing := load.isna()).any():
        load = load.groupby(np.arange(len(load)) % seasons(series.step)[-1]).ffill().ffill()
    return pd.DataFrame({LOAD: load, "size": part.size, "missing": part.size * missing})


@dataclass(eq=False)
class Sum:
    """Takes one member at a time, so that none need stay in memory."""

    name: str
    _like: LoadSeries | None = None
    _fault: str = ""
    _labels: dict[str, str] = field(default_factory=dict)
    _sums: dict[str, pd.DataFrame] = field(default_factory=dict)

    def add(self, series: LoadSeries, contributed: pd.DataFrame) -> None:
        like = self._like = self._like or series
        first, last = sorted([like.frame.index[0], series.frame.index[0]])
        clock = (like.step, like.timezone)
        if (series.step, series.timezone) != clock or grid(first, last, *clock)[-1] != last:
            self._fault = (
                f"its members {like.name!r} and {series.name!r} have other intervals, so they "
                "cannot be added. Give them one step, as with data.resample."
            )
            return
        self._labels = dict(series.labels) | self._labels
        tables = {LOAD: contributed, "frame": series.frame[series.covariates]}
        if series.vintages is not None:
            tables["vintages"] = series.vintages.groupby(["issued", "time"]).last()
        tables |= {f"{key} count": one.notna() * 1.0 for key, one in tables.items() if key != LOAD}
        for key, table in tables.items():
            self._sums[key] = (
                self._sums[key].add(table, fill_value=0) if key in self._sums else table
            )

    def series(self) -> LoadSeries:
        """It has no load where more than a little is estimated. Covariates are the mean."""
        if self._fault or not (like := self._like):
            raise InputError(f"{self.name}: {self._fault or 'none of its members can be read.'}")
        sums = self._sums[LOAD]
        load = sums[LOAD].where(sums["missing"] <= SMALL * sums["size"])
        if load.isna().all():
            raise InputError(f"{self.name}: its members have no load at the same time.")
        frame = pd.concat([load, self._mean("frame")], axis="columns", sort=True)
        times = grid(load.first_valid_index(), frame.index[-1], like.step, like.timezone)
        vintages = self._mean("vintages").reset_index() if "vintages" in self._sums else None
        labels = self._labels | {LOAD: self.name}
        return LoadSeries(
            self.name, frame.reindex(times), like.timezone, like.step, labels, vintages
        )

    def _mean(self, key: str) -> pd.DataFrame:
        return self._sums[key] / self._sums[f"{key} count"]
