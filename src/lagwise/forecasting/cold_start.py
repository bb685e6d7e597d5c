"""A cold start: forecasting a series without a model, from the donors that it resembles."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.clock.grid import seasons
from lagwise.clock.schedule import Origins
from lagwise.config.project import Config
from lagwise.errors import LateLoadError, counted
from lagwise.forecasting.checks.release import Forecast, released_one, stand_in
from lagwise.forecasting.fallbacks import recent_load
from lagwise.forecasting.history import BaseForecast, ForecastHistory
from lagwise.forecasting.member import AsOfView, Member, Prediction
from lagwise.forecasting.quality import BORROWED
from lagwise.series import LOAD, LoadSeries

DONORS, CYCLES, LEAST_DAYS = 8, 4, 3
"""How many series it may draw on, the weeks that it learns from, and the days that it needs."""
CALIBRATION = 28
"""Earlier forecasts whose errors give the intervals."""
RIDGE, YESTERDAY, LATEST, FADE = 0.1, 0.3, 0.7, 480
"""In days of readings; how much of those two errors stays, and the latter's minutes to fade."""


def borrowed(
    series: LoadSeries, at: pd.Timestamp, config: Config, others: Mapping[str, ForecastHistory]
) -> Forecast | None:
    """None if `series` has too little recent load in common with any of `others`."""
    cleaned, schedule, origin = recent_load(series, at, config)
    cleaned = cleaned.as_of(cutoff := int(origin.cutoff[0]))
    aligned, start = cleaned.aligned, int(origin.start[0])
    grid, times = aligned.grid, _window(aligned, cutoff)
    likeness = {
        name: _likeness(aligned.measured[times], _load(one, aligned)[times], grid.per_day)
        for name, one in others.items()
        if one.start[-1] == start + grid.epoch and one.forecast.shape[1] == schedule.horizon
    }
    names = sorted((n for n in likeness if likeness[n] > -1), key=lambda n: -likeness[n])[:DONORS]
    if not names:
        return None
    model = ColdStart([others[name] for name in names])
    earlier = schedule.before(start, CALIBRATION)
    seen = np.r_[0, np.cumsum(~np.isnan(aligned.measured))]
    origins = Origins.joined([earlier[seen[earlier.cutoff] >= 1.5 * grid.per_day], origin])
    made = stand_in(model, cleaned, origins, config.forecast.quantiles)
    forecast = released_one(made, schedule, ())
    days = counted(
        int(np.ceil(seen[cutoff] / grid.per_day)),
        "day" if grid.step.unit == "minute" else "reading",
    )
    note = (
        f"It has no model of its own, and borrows from the series that its last {days} resemble, "
        f"first {', '.join(map(repr, names[:3]))}."
    )
    return replace(forecast, notes=(note,), fallbacks=forecast.fallbacks or (BORROWED,))


def borrowed_then(
    series: LoadSeries, config: Config, others: Mapping[str, BaseForecast]
) -> Iterator[Forecast]:
    """What `series` would have borrowed at each issue time of `others`."""
    donors: dict[pd.Timestamp, dict[str, tuple[ForecastHistory, int]]] = defaultdict(dict)
    for name, one in others.items():
        issues = one.table.drop_duplicates("issued")[["issued", "fallback", "warnings"]]
        for number, (at, *marks) in enumerate(issues.itertuples(index=False)):
            if one.track and not any(marks):
                donors[at][name] = one.track, number - len(issues)
    first, per_day = series.frame[LOAD].first_valid_index(), series.step.per_day
    for at in sorted(at for at in donors if at > first):
        then = {name: own.as_of(row, per_day) for name, (own, row) in donors[at].items()}
        with suppress(LateLoadError):
            if made := borrowed(series, at, config, then):
                yield made


@dataclass(eq=False)
class ColdStart(Member):
    """A mix of the donors' load, with what is left over by time of day and of the week."""

    donors: Sequence[ForecastHistory]

    learns_as_it_goes = True

    def forecast(self, view: AsOfView) -> Prediction:
        aligned, origins = view.past, view.origins
        loads = np.stack([_load(one, aligned) for one in self.donors], axis=-1)
        starts = origins.start + aligned.grid.epoch
        ahead = np.stack([one.at(one.forecast, starts) for one in self.donors], axis=-1)
        each = zip(origins.start.tolist(), origins.cutoff.tolist(), ahead, strict=True)
        return Prediction(np.array([_forecast(aligned, loads, *one) for one in each]))


def _forecast(
    aligned: AlignedSeries, loads: Floats, start: int, cutoff: int, ahead: Floats
) -> Floats:
    grid, times = aligned.grid, _window(aligned, cutoff)
    per_day, targets = grid.per_day, start + np.arange(len(ahead))
    times = times[~np.isnan(aligned.measured[times])]
    able = np.isfinite(ahead).all(axis=0) & (np.isnan(loads[times]).sum(axis=0) <= len(times) / 4)
    times = times[np.isfinite(loads[times][:, able]).all(axis=1)]
    if not len(times):
        return np.full(len(ahead), aligned.filled[cutoff - 1])
    own, theirs = aligned.measured[times], loads[times][:, able]
    sizes = theirs.std(axis=0) + 1e-12

    # Half of the daily shape is set aside, so that the mix also fits the changes from day to day.
    both = pd.DataFrame(np.c_[own, theirs / sizes])
    both = (both - (both.mean() + both.groupby(times % per_day).transform("mean")) / 2).to_numpy()
    penalty = np.sqrt(RIDGE * per_day) * np.eye(able.sum())
    weights = np.zeros(0)
    if able.any():
        weights = nnls(np.r_[both[:, 1:], penalty], np.r_[both[:, 0], penalty[0] * 0])[0] / sizes

    def by_phase(values: Floats, period: int, how: str) -> Floats:
        found = pd.Series(values).groupby(times % period).agg(how)
        return np.asarray(found.reindex(range(period)).fillna(values.mean()))

    left, week = own - theirs @ weights, seasons(grid.step)[-1]
    # The less the donors explain, as for a factory among homes, the more its own week counts.
    alone = np.sqrt(min(1, left.var() / own.var())) if own.var() else 0
    usual = by_phase(left, per_day, "mean")[np.arange(week) % per_day]
    usual = usual + alone * by_phase(left - usual[times % week], week, "mean")
    left = left - usual[times % week]
    fading = np.exp(-(targets - times[-1]) * grid.step.minutes / FADE)
    latest = left[-max(1, per_day // 12) :].mean()
    recent = YESTERDAY * by_phase(left, per_day, "last")[targets % per_day]
    recent += LATEST * (1 - YESTERDAY) * latest * fading
    return np.asarray(ahead[:, able] @ weights + usual[targets % week] + recent)


def _window(aligned: AlignedSeries, cutoff: int) -> np.ndarray:
    return np.arange(max(0, cutoff - CYCLES * seasons(aligned.grid.step)[-1]), cutoff)


def _load(donor: ForecastHistory, aligned: AlignedSeries) -> Floats:
    """On the positions of `aligned`."""
    grid = aligned.grid
    targets = donor.start[:, None] + np.arange(donor.actual.shape[1]) - grid.epoch
    known = (targets >= 0) & (targets < len(grid)) & ~np.isnan(donor.actual)
    load = np.full(len(grid), np.nan)
    load[targets[known]] = donor.actual[known]
    return load


def _likeness(own: Floats, other: Floats, per_day: int) -> float:
    """Their correlation; -1 if they have too little in common."""
    both = ~np.isnan(own + other)
    if both.sum() < LEAST_DAYS * per_day or not np.ptp(other[both]):
        return -1
    return float(np.corrcoef(own[both], other[both])[0, 1]) if np.ptp(own[both]) else 0
