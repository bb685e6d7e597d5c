"""Covariates at any step and in any number of versions, brought to the grid of the load."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.clock.grid import Span, shift
from lagwise.config.data import Limits
from lagwise.ingest.grid.placing import seconds_in
from lagwise.ingest.grid.resampling import checked_grid
from lagwise.ingest.weather_units import FORECAST, LONGEST_LEAD_STEP
from lagwise.ingest.zones import DAY, to_index, to_seconds
from lagwise.series import IRRADIANCE, LoadSeries, weather_kind

_LONGEST_LEAD = 366 * DAY


@dataclass(frozen=True, eq=False)
class Track:
    """One covariate: `version`, `time`, `issued` and `value`, sorted by the first two.

    Times are UTC seconds. The rows of one version are one curve: a weather model's run, which goes
    by its issue time, or values that are issued one by one, which go by their lead. A covariate
    without versions has 0 in both columns.
    """

    rows: pd.DataFrame
    step: Span | None
    label: str
    cover: float = 0.5
    """The share of a longer interval's readings that its mean needs."""

    @classmethod
    def of(cls, rows: pd.DataFrame, step: Span | None, label: str) -> "Track":
        """From rows with `issued`, `time` and `value`."""
        lead = rows["time"] - rows["issued"]
        alone = ~rows["issued"].duplicated(keep=False) & (rows["issued"] != 0)
        # An observation may share its issue time with a run, and then belongs to both.
        singly = alone | ((lead <= 0) & lead.isin(lead[alone]))
        runs, others = rows[~alone].assign(version=rows["issued"][~alone]), rows[singly]
        rows = pd.concat([runs, others.assign(version=cls.by_lead(lead[singly]))])
        return cls(rows.sort_values(["version", "time"]), step, label)

    @staticmethod
    def by_lead(leads: Floats) -> Floats:
        """Number the versions of values that go by their lead, apart from any run's issue time."""
        return leads - _LONGEST_LEAD

    def ends(self, zone: str) -> Floats:
        times = to_index(self.rows["time"].to_numpy())
        return to_seconds(shift(times, self.step or Span(60, "minute"), zone))


@dataclass(frozen=True, eq=False)
class Weather:
    """Tracks by their column. With `forecast:` before it, one holds more versions of a column."""

    tracks: dict[str, Track]
    limits: Limits
    unused: dict[str, list[str]] = field(default_factory=dict)
    """The table's columns that look like weather, and were not read."""

    def with_room(self, series: LoadSeries, years: int) -> LoadSeries:
        """`series` with empty rows for older weather, up to `years` before its last load."""
        if not years:
            return series
        index, step, zone = series.frame.index, series.step, series.timezone
        oldest = to_index(np.array([min(one.rows["time"].min() for one in self.tracks.values())]))
        since = max(oldest[0], series.last_load - pd.DateOffset(years=years))
        steps = max(0, round((index[0] - since).total_seconds() / seconds_in(step)))
        [first] = shift(index[:1], step, zone, -steps)
        times = checked_grid(first, index[-1], step, zone, self.limits)
        return replace(series, frame=series.frame.reindex(times))

    def beside(self, series: LoadSeries, until: pd.Timestamp | None = None) -> LoadSeries:
        """The covariates alone, on the grid of `series` and as far as they reach, or `until`."""
        index = series.frame.index
        frame, vintages = _align(self, (index[0], index[-1], until), series.step, series.timezone)
        labels = {name: self.tracks[name].label for name in frame}
        return LoadSeries(series.name, frame, series.timezone, series.step, labels, vintages)


@lru_cache(maxsize=8)  # The series of a fleet mostly lie on the same grid.
def _align(
    weather: Weather, span: tuple[pd.Timestamp, ...], step: Span, zone: str
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    reach = max(track.ends(zone).max() - 1 for track in weather.tracks.values())
    (first, last, until), [end] = span, to_index(np.array([reach]))
    times = checked_grid(first, max(last, min(end, until or end)), step, zone, weather.limits)
    edges = np.r_[to_seconds(times), to_seconds(shift(times[-1:], step, zone))]
    parts: dict[str, list[pd.DataFrame]] = {}
    for key, track in weather.tracks.items():
        name = key.removeprefix(FORECAST)
        placed = _on_grid(track, edges, step, zone, weather_kind(name))
        parts.setdefault(name, []).append(placed)
    placed = pd.concat({name: pd.concat(own) for name, own in parts.items()}, names=["column"])
    placed = placed.reset_index("column")
    length = max((times <= last).sum(), np.max(placed["place"].to_numpy(), initial=0) + 1)
    newest = _wide(placed.sort_values("issued", kind="stable"), ["place"])
    frame = newest.reindex(range(length), columns=list(parts)).set_axis(times[:length])
    versions = placed[placed["issued"] != 0]
    if versions.empty:
        return frame, None
    rows = _wide(versions, ["issued", "place"])
    rows = rows[[name for name in parts if name in rows]].reset_index()
    vintages = rows.assign(issued=to_index(rows["issued"].to_numpy()), place=times[rows["place"]])
    return frame, vintages.rename(columns={"place": "time"})


def _wide(placed: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    unique = placed.drop_duplicates([*keys, "column"], keep="last")
    return unique.pivot(index=keys, columns="column", values="value").rename_axis(columns=None)


def _on_grid(track: Track, edges: Floats, step: Span, zone: str, kind: str | None) -> pd.DataFrame:
    """Rows of `place`, `issued` and `value`: means of finer readings, or coarser spread."""
    version, issued, time, value = (
        track.rows[name].to_numpy(float) for name in ("version", "issued", "time", "value")
    )
    own = seconds_in(track.step) if track.step else float(np.median(np.abs(np.diff(time))))
    if own < seconds_in(step):
        place = np.searchsorted(edges, time, side="right") - 1
        rows = track.rows.assign(place=place)[(place >= 0) & (place < len(edges) - 1)]
        means = rows.groupby(["version", "place"], as_index=False).agg(
            issued=("issued", "max"), value=("value", "mean"), count=("value", "count")
        )
        return means[means.pop("count") >= np.diff(edges)[means["place"]] / own * track.cover]

    end, distance = track.ends(zone), np.r_[np.diff(time), np.inf]
    joined = np.r_[version[1:] == version[:-1], False]
    if track.step is None or track.step.unit == "minute":
        joined &= distance <= np.maximum(1.5 * own, np.where(version > 0, LONGEST_LEAD_STEP, 0))
        end = np.where(joined, time + distance, end)
    else:
        kind = None
    first, stop = np.searchsorted(edges[:-1], time), np.searchsorted(edges[:-1], end)
    row = np.repeat(np.arange(len(time)), stop - first)
    place = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    if kind == IRRADIANCE:
        slope = _slope_within(value, end - time, joined)
        offset = (edges[place] + edges[place + 1] - time[row] - end[row]) / 2
    else:
        rise = np.r_[np.diff(value), 0] if kind else 0
        slope = np.where(joined, rise / np.where(joined, distance, 1), 0)
        offset = edges[place] - time[row]
    # What lies between two values that are issued one by one is known with the second.
    leans = (version[row] < 0) & (offset != 0) & (kind is not None)
    columns = {"place": place, "issued": issued[row] + leans * (end - time)[row]}
    return pd.DataFrame(columns | {"value": value[row] + slope[row] * offset})


def _slope_within(means: Floats, lengths: Floats, joined: Bools) -> Floats:
    """A tilt for each interval towards its neighbours, which keeps its mean, and zero at night."""
    after = np.where(joined, np.roll(means, -1), means)
    before = np.where(np.roll(joined, 1), np.roll(means, 1), means)
    return np.asarray(np.clip((after - before) / 2, -2 * means, 2 * means) / lengths)
