"""Each day's peak and energy, and the chances of a new high and of an overload, from paths."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.config.forecast import Capacity, Limits, limits_of
from lagwise.config.project import Config
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.paths import Paths, chance_above, hours_of, quantiles_of
from lagwise.forecasting.shuffle import Template, template_of
from lagwise.quantiles import HIGH, OVERLOAD, figure_columns, figures_in, levels_in
from lagwise.series import LoadSeries

Templates = Callable[[pd.Timestamp], Template | None]
"""Those of a series' forecasts, by their first time."""


def templates_of(
    table: pd.DataFrame, track: ForecastHistory, series: LoadSeries, config: Config
) -> Templates:
    """Those of a series' released forecasts, which are the last of its `track`."""
    firsts = table.reindex(columns=["issued", "time", HIGH]).groupby("issued").first()
    rows = {start: number - len(firsts) for number, start in enumerate(firsts["time"])}
    highs = firsts[HIGH].to_numpy()
    return lambda start: template_of(track, rows[start], series, config, highs[rows[start]])


def own_peaks(
    table: pd.DataFrame, track: ForecastHistory, series: LoadSeries, config: Config
) -> pd.DataFrame:
    """`peaks_of` a series' released forecasts, before any total has moved them."""
    templates = {series.name: templates_of(table, track, series, config)}
    return peaks_of(table, templates, config.forecast.capacity)


def peaks_of(
    rows: pd.DataFrame,
    templates: Mapping[str, Templates],
    capacity: Capacity | None,
    totals: Mapping[str, Sequence[str]] | None = None,
) -> pd.DataFrame:
    """The figures of each day of the forecasts `rows`, at the row of its likeliest peak time.

    `totals` has the members of each, and each after those that it holds. A forecast that lacks
    intervals or a template has no figures.
    """
    levels, totals = levels_in(rows.columns), totals or {}
    bands, forecast = rows[list(levels)].to_numpy(dtype=float).T, rows["forecast"].to_numpy()
    times, wanted = pd.DatetimeIndex(rows["time"]), np.array([*levels.values()])
    periods: dict[pd.Timestamp, dict[str, Ints]] = defaultdict(dict)
    for (name, _), own in rows.groupby(["series", "issued"], sort=False).indices.items():
        periods[times[own[0]]][name] = own
    days = {}
    for start, places in periods.items():
        made: dict[str, Floats] = {}
        for name in [*(n for n in places if n not in totals), *(n for n in totals if n in places)]:
            own = places[name]
            # Rows that were read together may have other levels.
            given = ~np.isnan(bands[:, own]).any(axis=1)
            if not given.any() or not (template := templates[name](start)):
                continue
            local = times[own].tz_convert(template.zone)
            parts = [n for n in totals.get(name, ()) if n in made and len(places[n]) == len(own)]
            if parts and np.allclose(sum(forecast[places[n]] for n in parts), forecast[own]):
                made[name] = np.sum([made[n] for n in parts], axis=0)
            else:  # Also for a total that lacks a member, and so is not their sum.
                made[name] = template.paths(bands[:, own][given], wanted[given], local)
            paths = Paths(made[name], local, template.step, template.summed)
            named = dict(compress(levels.items(), given))
            for at, figures in _days(paths, named, template.month_high, limits_of(capacity, name)):
                days[own[at]] = figures
    columns = figure_columns(levels, limited=bool(capacity))
    return pd.DataFrame([*days.values()], rows.index[[*days]], columns, float).sort_index()


def _days(
    paths: Paths, levels: Mapping[str, float], high: float, limits: Limits
) -> Iterator[tuple[int, dict[str, float]]]:
    """For each day, the interval that its peak most likely falls in, and its figures."""
    days, peaks, chances = paths.periods("day"), paths.peaks("day"), paths.peak_chances("day")
    hours, mean = hours_of(paths.times, paths.step), paths.values.mean(axis=0)
    month = (months := paths.times.month.to_numpy())[0]
    found = quantiles_of(np.c_[peaks, paths.energies("day")], [*levels.values()], even=True)
    highest = np.full(len(peaks), np.nan_to_num(high, nan=-np.inf))
    for number, day in enumerate(days):
        if (now := months[day.start]) != month:
            month, high, highest = now, np.nan, np.full(len(peaks), -np.inf)
        at, peak = day.start + np.lexsort((mean[day], chances[day]))[-1], peaks[:, number]
        figures = {"peak_time_chance": chances[at], "hours": hours[day].sum()}
        for kind, own in zip(("peak", "energy"), found[number :: len(days)], strict=True):
            figures |= {f"{kind}_{name}": value for name, value in zip(levels, own, strict=True)}
        if not paths.step.above_daily:
            figures |= {HIGH: high, f"{HIGH}_chance": _chance(peak - highest)}
            highest = np.maximum(highest, peak)
        yield at, figures | _overloads(peak, paths.values[:, day].min(axis=1), limits)


def _overloads(peak: Floats, low: Floats, limits: Limits) -> dict[str, float]:
    """The chance of passing each limit that there is, and of passing any."""
    lower, upper = np.array(limits, dtype=float)
    excess = {"above_chance": peak - upper, "below_chance": lower - low}
    chances = {name: _chance(own) for name, own in excess.items() if np.isfinite(own[0])}
    either = sum(chances.values()) - np.mean((peak > upper) & (low < lower))
    return chances and chances | {OVERLOAD: np.clip(either, max(chances.values()), 1)}


def _chance(excess: Floats) -> float:
    """That of a value above zero. It is certain where there is nothing to exceed."""
    return 1.0 if np.isinf(excess[0]) else float(chance_above(excess[:, None], 0, even=True)[0])


def with_peaks(rows: pd.DataFrame, peaks: pd.DataFrame) -> pd.DataFrame:
    """`rows` with the figures `peaks` in place of any that they had."""
    return rows.drop(columns=figures_in(rows.columns)).join(peaks)


def peak_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of peaks.csv, from forecasts that have their figures, on the series' clock."""
    rows, key = rows.assign(day=rows["time"].map(pd.Timestamp.date)), ["series", "issued", "day"]
    days = rows[rows.reindex(columns=["hours"])["hours"].notna()]
    actual = rows.groupby(key)["actual"].max(skipna=False).rename("actual_peak")
    columns = [*key, "time", "actual_peak", *figures_in(days.columns)]
    days = days.join(actual, on=key)[columns].reset_index(drop=True)
    return days.rename(columns={"time": "peak_time"})
