"""What is counted from the paths: the plan, the past in normal weather, and the backtest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, repeat
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.errors import amount, counted
from lagwise.evaluation.metrics import coverage, mae, pinball
from lagwise.forecasting.paths import Paths, Period, hours_of, is_energy, quantiles_of
from lagwise.planning.choice import PlanChoice
from lagwise.planning.inputs import YEAR, PlanInputs
from lagwise.planning.model import FEW_SLOTS, WEATHER, Model, PlanSpec
from lagwise.planning.scenarios import Scenarios
from lagwise.progress import Progress, silent
from lagwise.quantiles import quantile_levels

PATHS, FEW_PATHS = 600, 100
"""For the plan; for the backtest, the past and the load duration curve."""
MOST_VALUES = 25e6
"""Of a year's paths, which are in memory at once."""
BAND = {"q10": 0.1, "q50": 0.5, "q90": 0.9}
SPANS: tuple[Period, ...] = ("month", "year")
WHOLE = 0.9
"""The share of a past period that must have readings, for its peak and energy to count."""
Months = Iterable[tuple[slice, Floats]]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """How plans from past months' starts would have done."""

    months: pd.DataFrame
    """A row for each origin and month planned from it."""
    errors: pd.DataFrame
    """Those of `Model.errors`, from which the paths take their uncertainty."""

    def scores(self, lead: int | None = None) -> dict[str, Any]:
        """At a lead in months, or at all. Coverage, and error with sign, are in percent."""
        if self.months.empty:
            return {}
        rows = self.months if lead is None else self.months[self.months["lead"] == lead]
        scores = {"months": len(rows), **rows[["pinball", "mae", "naive_mae", "coverage_80"]].mean()}
        for kind in ("peak", "energy"):
            real, (low, middle, high) = rows[kind], (rows[f"{kind}_{name}"] for name in BAND)
            scores[f"{kind}_coverage_80"] = coverage(real, low, high)
            scores[f"{kind}_excess"] = 100 * (middle - real).sum() / (real.abs().sum() or np.nan)
        return {key: None if pd.isna(value) else value for key, value in scores.items()}


@dataclass(frozen=True, eq=False, repr=False)
class SeriesPlan:
    """One series' plan. `lagwise.Plan` describes the tables."""

    name: str
    label: str
    forecasts: pd.DataFrame
    periods: pd.DataFrame
    normalised: pd.DataFrame
    past: pd.DataFrame
    days: pd.DataFrame
    """Each day's peak and energy."""
    duration: pd.DataFrame
    """By percent of the time, the load that the first twelve months exceed."""
    choice: PlanChoice
    backtest: Backtest
    notes: list[str]


def backtest(inputs: PlanInputs, spec: PlanSpec, progress: Progress = silent) -> Backtest:
    """Plan from each month's start in the test period, with the load and weather before it."""
    errors = Model(inputs, spec, FEW_SLOTS).errors(spec, inputs.origins[-120:], inputs.origin, 24)
    origins, test = inputs.origins, inputs.test
    origins = origins[(origins >= test.start) & (origins < test.stop)]
    model, found = Model(inputs, spec), []
    for done, fit in enumerate(model.fits(spec, origins), 1):
        stop = inputs.months(fit.origin, test.stop)[: inputs.config.plan.months][-1].stop
        made = Scenarios(model, fit, FEW_PATHS).months(stop, errors)
        for lead, (rows, values) in enumerate(made, 1):
            if np.isfinite(inputs.load[rows]).mean() >= WHOLE:
                when = {"origin": inputs.dates[fit.origin], "month": inputs.dates[rows.start]}
                found.append(when | {"lead": lead} | _scored(inputs, rows, values))
        progress("backtest", done, len(origins))
    return Backtest(pd.DataFrame(found), errors)


def _scored(inputs: PlanInputs, rows: slice, values: Floats) -> dict[str, Any]:
    """The month's scores, on the intervals that have load."""
    before = inputs.day.searchsorted(inputs.day[rows] - 364, "right") - 1
    both = _paths(inputs, rows, np.array([inputs.load[rows], inputs.load[before]]))
    read = np.isfinite(both.values[0])
    real, paths = (
        replace(one, values=one.values[:, read], times=one.times[read])
        for one in (both, _paths(inputs, rows, values))
    )
    levels, (load, naive) = quantile_levels(inputs.config.forecast.quantiles), real.values
    bands = paths.quantiles(levels)
    scores = {
        "pinball": pinball(load, bands, [*levels.values()]),
        "mae": mae(load, bands["q50"]),
        "naive_mae": mae(load, naive),
        "coverage_80": coverage(load, bands["q10"], bands["q90"]),
    }
    for kind, count in (("peak", Paths.peaks), ("energy", Paths.energies)):
        scores[kind] = count(real, "month")[0, 0]
        scores |= _band(kind, count(paths, "month"))
    return scores


def _band(kind: str, sample: Floats) -> dict[str, float]:
    """P10, P50 and P90 of one period's `sample`, by column."""
    [found] = quantiles_of(sample.reshape(-1, 1), [*BAND.values()])
    return {f"{kind}_{name}": float(value) for name, value in zip(BAND, found, strict=True)}


def _paths(inputs: PlanInputs, rows: slice, values: Floats) -> Paths:
    """`values` by path, row and slot, on the real intervals and in the load's own unit."""
    grid, series = inputs.aligned.grid, inputs.series
    first = rows.start * grid.per_day
    own = (grid.positions >= first) & (grid.positions < rows.stop * grid.per_day)
    at, times = grid.positions[own], grid.instants[own].tz_convert(series.timezone)
    load = values.reshape(len(values), -1)[:, at - first]
    load *= inputs.aligned.size[at]
    return Paths(load, times, series.step, is_energy(series, inputs.config.data.quantity))


def _by_year(inputs: PlanInputs, months: Months) -> Iterator[Paths]:
    for _, year in groupby(months, lambda month: inputs.dates[month[0].start].year):
        rows, values = zip(*year, strict=True)
        yield _paths(inputs, slice(rows[0].start, rows[-1].stop), np.hstack(values))


def simulate(
    inputs: PlanInputs, choice: PlanChoice, tested: Backtest, progress: Progress = silent
) -> SeriesPlan:
    """Fit on all the load, and count the plan from its paths."""
    config, name = inputs.config.plan, inputs.series.name
    spec = choice.spec if config.growth is None else replace(choice.spec, trend=0)
    model = Model(inputs, spec)
    [fit] = model.fits(spec, [inputs.origin])
    count = int(np.clip(MOST_VALUES / YEAR / len(model.slots), FEW_PATHS, PATHS))
    months = Scenarios(model, fit, count, config.warming).months(len(inputs.dates), tested.errors)
    levels = quantile_levels(inputs.config.forecast.quantiles)
    tables: dict[str, list[pd.DataFrame]] = {key: [] for key in ("forecasts", "days", *SPANS)}
    peaks, energies, first_year = [], [], []
    for paths in map(_assumed, repeat(inputs), _by_year(inputs, months)):
        if not len(paths.times):
            continue
        bands = paths.quantiles(levels).astype(float).rename_axis("time")
        bands.insert(0, "forecast", paths.values.mean(axis=0, dtype=float))
        tables["forecasts"].append(bands.reset_index())
        tables["days"].append(paths.summary("day", quantile_levels()))
        for span in SPANS:
            tables[span].append(_named(span, paths.summary(span, BAND)))
        peaks.append(paths.peaks("year"))
        energies.append(paths.energies("year"))
        soon = paths.times < inputs.start + pd.Timedelta(days=365)
        first_year.append(paths.values[:: count // FEW_PATHS, soon])
        progress("plan", len(peaks), inputs.dates[-1].year - inputs.start.year + 1)
    forecasts, days, *spans = (pd.concat(parts, ignore_index=True) for parts in tables.values())
    whole = {"span": "plan", "period": "all", "start": inputs.start, "hours": days["hours"].sum()}
    whole |= _band("peak", np.max(peaks, axis=0)) | _band("energy", np.sum(energies, axis=0))
    periods = pd.concat([*spans, pd.DataFrame([whole])], ignore_index=True)[[*whole]]
    percent = np.r_[0, 0.1, 0.2, 0.5, 1:101]
    curves = np.quantile(np.hstack(first_year), 1 - percent / 100, axis=1).T
    duration = pd.DataFrame(quantiles_of(curves, [*BAND.values()]), percent, [*BAND])
    normal = Scenarios(model, fit, FEW_PATHS)
    results = forecasts, periods, *_normalised(normal)
    for table in results:
        table.insert(0, "series", name)
    notes = [*_notes(normal, choice, tested), *inputs.notes]
    label = inputs.series.label("load")
    return SeriesPlan(name, label, *results, days, duration, choice, tested, notes)


def _assumed(inputs: PlanInputs, paths: Paths) -> Paths:
    """From the plan's start on, with the growth and the new load that the user has set."""
    config, first = inputs.config.plan, paths.times.searchsorted(inputs.start)
    times, values = paths.times[first:], paths.values[:, first:]
    years = np.asarray((times - inputs.start) / pd.Timedelta(days=YEAR))
    values *= (1 + (config.growth or 0) / 100) ** years
    for date, load in config.new_load_of([inputs.series.name]).items():
        values[:, times.tz_localize(None) >= pd.Timestamp(date)] += load
    return replace(paths, values=values, times=times)


def _named(span: Period, table: pd.DataFrame) -> pd.DataFrame:
    names = table["start"].dt.strftime("%Y" if span == "year" else "%Y-%m")
    return table.assign(span=span, period=names)


def _normalised(normal: Scenarios) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The past load with each year's weather in place of its own: by interval, and by period."""
    model, inputs = normal.model, normal.model.inputs

    def months() -> Months:
        for rows in inputs.months(inputs.first, inputs.origin):
            y, load, back = model.target[:, rows].T, inputs.load[rows], model.transform.back
            other = y - model.of_weather(normal.fit, rows) + normal.weather(rows)
            yield rows, np.r_[load[None], load + back(other) - back(y)]

    intervals, periods = [], []
    for paths in _by_year(inputs, months()):
        load, mean = paths.values[0], paths.values[1:].mean(axis=0)
        intervals.append(pd.DataFrame({"time": paths.times, "load": load, "normalised": mean}))
        read, gapless = np.isfinite(mean), pd.DataFrame(paths.values.T).ffill().bfill()
        paths = replace(paths, values=gapless.to_numpy().T)
        for span in SPANS:
            own = paths.periods(span)
            table = pd.DataFrame({"start": paths.times[[one.start for one in own]]})
            hours = hours_of(paths.times, paths.step)
            table = _named(span, table)[["span", "period", "start"]]
            table["hours"] = [hours[one].sum() for one in own]
            for kind, sample in (("peak", paths.peaks(span)), ("energy", paths.energies(span))):
                table[kind], table[f"normal_{kind}"] = sample[0], np.median(sample[1:], axis=0)
            periods.append(table[[read[one].mean() >= WHOLE for one in own]])
    past = pd.concat(periods).sort_values("span", kind="stable", ignore_index=True)
    return pd.concat(intervals, ignore_index=True), past


def _notes(normal: Scenarios, choice: PlanChoice, tested: Backtest) -> Iterator[str]:
    """What the plan assumes, and what it lacks."""
    model, fit, inputs = normal.model, normal.fit, normal.model.inputs
    config, years = inputs.config.plan, counted(len(normal.years), "year")
    if kinds := [kind for kind in WEATHER if kind in model.terms]:
        warmer = f", with {config.warming:+g} degrees" if config.warming else ""
        yield f"The weather ({', '.join(kinds)}) is that of the last {years}{warmer}."
        if len(normal.years) < 10:
            yield "So few years may hold no rare heat or cold. Older weather, without load, helps."
    else:
        yield (
            f"There is no weather, so the swings of the last {years} of load stand in for it. "
            "The plan then knows no heat or cold beyond theirs, may take a hard winter or summer "
            "for growth, and leaves the past as it was. Add --temperature or --location."
        )
    for term in choice.terms["term"][choice.terms["without"].isna()]:
        yield f"The {term} was left out, since its record is too short."
    if config.growth is None:
        size = 1 if model.transform.floor else np.nanmean(np.abs(inputs.load))
        growth = 100 * fit.spec.trend * fit.slopes[:, 0].mean() / size
        yield f"The load changes by {growth:+z.1f}% a year, by its own trend. --growth sets another."
    else:
        yield f"The load changes by {config.growth:+g}% a year, as set."
    for date, load in config.new_load_of([inputs.series.name]).items():
        yield f"New load of {amount(load)} is added from {date}."
    for onset in inputs.shifts:
        yield f"The model allows for a change of level on {onset:%Y-%m-%d}."
    if tested.months.empty:
        yield "There is no backtest, which needs more than a year of load."
