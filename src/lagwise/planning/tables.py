"""What is counted from the paths: the plan, the past in normal weather, and the scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lagwise.evaluation.metrics import coverage, mae, pinball
from lagwise.forecasting.paths import Paths, Period, is_energy, quantiles_of
from lagwise.planning.inputs import PlanInputs
from lagwise.planning.simulation import FEW_PATHS, Simulation
from lagwise.quantiles import quantile_levels
from lagwise.series import LOAD, LoadSeries

BAND = {"q10": 0.1, "q50": 0.5, "q90": 0.9}
SPANS: tuple[Period, ...] = ("month", "year")
WHOLE = 0.9
"""The share of a past period that must have readings, for its peak and energy to count."""
PERCENTS = np.r_[0, 0.1, 0.2, 0.5, 1:101]
_SCORES = ["pinball", "mae", "naive_mae", "coverage_80"]
_TESTED = ["origin", "lead", "start", *_SCORES]
_TESTED += [kind + end for kind in ("peak", "energy") for end in ("", "_q10", "_q50", "_q90")]


@dataclass(frozen=True, eq=False, repr=False)
class SeriesPlan:
    """One series' plan. `lagwise.Plan` describes the first five tables."""

    series: LoadSeries
    forecasts: pd.DataFrame
    periods: pd.DataFrame
    normalised: pd.DataFrame
    normalised_periods: pd.DataFrame
    backtest: pd.DataFrame
    days: pd.DataFrame
    """Each day's peak and energy."""
    duration: pd.DataFrame
    """By percent of the time, the load that the first twelve months exceed."""
    whole: dict[str, float]
    """The peak and the energy of all the months together."""
    peak_month: pd.Period
    """The likeliest month of that peak."""
    notes: list[str]

    @property
    def has_weather(self) -> bool:
        return not self.normalised["normalised"].equals(self.normalised[LOAD])

    @property
    def scores(self) -> dict[int, dict[str, float]]:
        """The backtest's, by lead. Coverage, and the median's excess over the real, are in %."""
        found = {}
        for lead, rows in self.backtest.groupby("lead"):
            scores = {"months": len(rows), **rows[_SCORES].mean()}
            for kind in ("peak", "energy"):
                real, (low, middle, high) = rows[kind], (rows[f"{kind}_{name}"] for name in BAND)
                scores[f"{kind}_coverage_80"] = coverage(real, low, high)
                size = real.abs().sum() or np.nan
                scores[f"{kind}_excess"] = 100 * (middle - real).sum() / size
            found[lead] = scores
        return found


def count(inputs: PlanInputs, made: Simulation) -> SeriesPlan:
    """The tables of a series, or of a total from its members' paths."""
    levels, paths = quantile_levels(inputs.config.forecast.quantiles), _paths(inputs, made.ahead)
    years = [_paths(inputs, made.ahead.iloc[own]) for own in paths.periods("year")]
    forecasts = pd.concat(one.quantiles(levels) for one in years).astype(float)
    forecasts.insert(0, "forecast", paths.values.mean(axis=0, dtype=float))
    periods = _by_period(paths)
    first_year = paths.values[:, paths.times < paths.times[0] + pd.DateOffset(days=365)]
    curves = np.quantile(first_year[:: len(first_year) // FEW_PATHS], 1 - PERCENTS / 100, axis=1)
    duration = pd.DataFrame(quantiles_of(curves.T, [*BAND.values()]), PERCENTS, [*BAND])

    load = inputs.by_time(slice(inputs.first, inputs.origin), inputs.load[None, inputs.first :])[0]
    scores = pd.DataFrame(_scored(inputs, load, made), columns=_TESTED)
    tables = forecasts.reset_index(), periods, *_normalised(inputs, load, made), scores
    for table in tables:
        table.insert(0, "series", inputs.series.name)
    untested = ["There is no backtest, which needs more than a year of load."] * scores.empty
    days = paths.summary("day", quantile_levels())
    [peak_month, *_] = _periods(paths.times[paths.values.argmax(axis=1)], "M").to_series().mode()
    notes = [*made.notes, *untested]
    return SeriesPlan(inputs.series, *tables, days, duration, _whole(paths), peak_month, notes)


def _paths(inputs: PlanInputs, table: pd.DataFrame) -> Paths:
    summed = is_energy(inputs.series, inputs.config.data.quantity)
    return Paths(table.to_numpy().T, table.index, inputs.series.step, summed)


def _periods(times: pd.DatetimeIndex, span: str) -> pd.PeriodIndex:
    return times.tz_localize(None).to_period(span)


def _whole(paths: Paths) -> dict[str, float]:
    """P10, P50 and P90 of the peak and the energy of all intervals together, by column."""
    sample = np.c_[paths.values.max(axis=1), paths.energies("year").sum(axis=1)]
    names = (f"{kind}_{name}" for kind in ("peak", "energy") for name in BAND)
    return dict(zip(names, quantiles_of(sample, [*BAND.values()]).ravel().tolist(), strict=True))


def _by_period(paths: Paths, levels: dict[str, float] = BAND) -> pd.DataFrame:
    """A row for each month, and then one for each year."""
    table = pd.concat({span: paths.summary(span, levels) for span in SPANS}, names=["span", None])
    table = table.reset_index("span").reset_index(drop=True)
    forms = table["span"].map({"month": "%Y-%m", "year": "%Y"})
    table.insert(1, "period", [*map(format, table["start"], forms)])
    return table.drop(columns=["peak_time", "peak_time_chance"])


def _normalised(
    inputs: PlanInputs, load: pd.Series, made: Simulation
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The past load with each year's weather in place of its own: by interval, and by period."""
    added, gapless = made.other_weather.reindex(load.index, fill_value=0), load.ffill().bfill()
    intervals = pd.DataFrame({LOAD: load, "normalised": load + added.mean(axis=1)})
    real = _by_period(_paths(inputs, gapless.to_frame()), {"q50": 0.5})
    normal = _by_period(_paths(inputs, added.add(gapless.astype("f4"), axis="index")))
    periods = real.rename(columns=lambda name: name.removesuffix("_q50"))
    periods[["normal_peak", "normal_energy"]] = normal[["peak_q50", "energy_q50"]]
    read = pd.concat(load.notna().groupby(_periods(load.index, span)).mean() for span in "MY")
    whole = (read.to_numpy() >= WHOLE) & ~is_partial(periods)
    return intervals.reset_index(), periods[whole].reset_index(drop=True)


def is_partial(periods: pd.DataFrame) -> pd.Series:
    """Whether more than a day of each month or year lies outside the table."""
    days = np.where(periods["span"] == "year", 365, periods["start"].dt.days_in_month)
    return periods["hours"] < 24 * days - 25


def _scored(inputs: PlanInputs, load: pd.Series, made: Simulation) -> Iterator[dict[str, Any]]:
    """Each tested month's scores, on the intervals that have load."""
    levels = quantile_levels()
    for (origin, lead), table in made.tested.items():
        if (read := load.reindex(table.index).notna()).mean() < WHOLE:
            continue
        paths = _paths(inputs, table[read])
        real, bands = load[paths.times], paths.quantiles(levels)
        # The same weekday a year before. For a month that is a day after its start.
        naive = load.reindex(paths.times - pd.Timedelta(days=364), method="ffill").to_numpy()
        yield _whole(paths) | {
            "origin": origin.date(),
            "lead": lead,
            "start": table.index[0],
            "pinball": pinball(real, bands, [*levels.values()]),
            "mae": mae(real, bands["q50"]),
            "naive_mae": mae(real, naive),
            "coverage_80": coverage(real, bands["q10"], bands["q90"]),
            "peak": real.max(),
            "energy": _paths(inputs, real.to_frame()).energies("month")[0, 0],
        }
