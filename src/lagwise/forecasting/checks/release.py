"""From a model's numbers to what goes out: checked, marked, and replaced if absurd."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule
from lagwise.clock.span import seasons
from lagwise.forecasting import marks
from lagwise.forecasting.checks.clock import ClockChecks
from lagwise.forecasting.checks.covariates import CovariateChecks
from lagwise.forecasting.checks.load import LoadChecks
from lagwise.forecasting.checks.output import OutputChecks
from lagwise.forecasting.issuing import Issued, forecast_columns, issue
from lagwise.forecasting.load_unit import level_of
from lagwise.forecasting.marks import Doubt
from lagwise.forecasting.naive import SameSlot
from lagwise.forecasting.record import Record
from lagwise.forecasting.track_record import TrackRecord
from lagwise.quantiles import levels_in

CALIBRATION = 56
"""Earlier forecasts of the naive one whose errors give its intervals."""


@dataclass(frozen=True, eq=False)
class Forecast:
    table: pd.DataFrame
    """The columns of forecasts.csv; `actual` is empty."""
    notes: tuple[str, ...] = ()
    """What a user should know before relying on it."""
    fallbacks: tuple[str, ...] = ()
    """What stood in; empty if the model forecast as it should."""
    doubts: tuple[Doubt, ...] = ()
    weights: dict[str, float] = field(default_factory=dict)
    """Each member's."""
    track: TrackRecord | None = None
    """If a model made it."""
    cleaned: Cleaned | None = None
    """The load that had arrived, at the levels at which it was measured."""
    level: float = math.nan
    """The size of the recent load, in the unit that the forecast is in."""

    @property
    def told(self) -> list[str]:
        """The doubts and the notes, in words."""
        return [*map(str, self.doubts), *self.notes]

    @property
    def marks(self) -> dict[str, str]:
        return _marks(self.fallbacks, self.doubts)


def released(issued: Issued[Any], schedule: Schedule, used: Collection[str]) -> pd.DataFrame:
    """`Issued.table` as it goes out, with `fallback` and `warnings`. `used` names covariates."""
    sent, doubts = _checked(issued, schedule, used)
    found = pd.DataFrame(_marks(_fallbacks(own), own) for own in doubts)
    rows = found.iloc[schedule.intervals(sent.origins)[0]].reset_index(drop=True)
    return sent.table(schedule).join(rows)


def released_one(issued: Issued[Any], schedule: Schedule, used: Collection[str]) -> Forecast:
    """The forecast of one origin, as it goes out."""
    sent, [doubts] = _checked(issued, schedule, used)
    table, fallbacks = sent.table(schedule), _fallbacks(doubts)
    weights = {} if fallbacks else issued.weights.iloc[-1].to_dict()
    track = None if fallbacks or isinstance(issued.model, SameSlot) else TrackRecord.of(issued)
    table, level = (
        table[forecast_columns(table)],
        level_of(issued.cleaned, int(issued.origins.cutoff[-1])),
    )
    return Forecast(table, (), fallbacks, tuple(doubts), weights, track, level=level)


def naive_forecast(
    cleaned: Cleaned, schedule: Schedule, origin: Origins, levels: Sequence[float]
) -> Issued[SameSlot]:
    """The naive forecast for one origin, with intervals from its own errors."""
    start, season = int(origin.start[0]), seasons(schedule.grid.step)[-1]
    count = min(CALIBRATION, max(0, start - 2 * season) // schedule.stride)
    origins = Origins.joined([schedule.between(start - count * schedule.stride, start), origin])
    model, record = SameSlot(schedule.horizon), Record.empty(schedule.horizon)
    levelled = cleaned.levelled(int(origin.cutoff[0]))
    [made] = issue([origins], levelled, lambda *_: model, record, levels)
    return made.last()


def _checked(
    issued: Issued[Any], schedule: Schedule, used: Collection[str]
) -> tuple[Issued[Any], list[list[Doubt]]]:
    cleaned, origins = issued.cleaned, issued.origins
    numbers = np.array([issued.values, *issued.quantiles.values()])
    load, covariates = LoadChecks(cleaned), CovariateChecks(cleaned, schedule, origins, used)
    earlier = _by_position(issued)
    clock = ClockChecks(cleaned.aligned, earlier)
    output = OutputChecks(cleaned.aligned, earlier, load.leapt)
    judged, found = cleaned.config.clean.faults, []
    for number, cutoff in enumerate(origins.cutoff.tolist()):
        of_inputs = chain(load.doubts(cutoff), clock.doubts(cutoff), covariates.doubts(number))
        doubts = list(of_inputs) if judged else []
        if any(doubt.name == marks.SWITCHED_OFF for doubt in doubts):
            numbers[:, number] = 0
        elif not isinstance(issued.model, SameSlot):
            doubts += output.of_values(issued.values[number], int(origins.start[number]), cutoff)
            doubts += output.of_errors(cutoff)
        if _fallbacks(doubts):
            levels = list(levels_in(issued.quantiles).values())
            naive = naive_forecast(cleaned, schedule, origins[number : number + 1], levels)
            numbers[:, number] = np.array([naive.values, *naive.quantiles.values()])[:, 0]
        if cutoff <= cleaned.first_negative:
            numbers[:, number] = np.maximum(numbers[:, number], 0)
        found.append(doubts)
    quantiles = dict(zip(issued.quantiles, numbers[1:], strict=True))
    return replace(issued, values=numbers[0], quantiles=quantiles), found


def _by_position(issued: Issued[Any]) -> Floats:
    grid, before = issued.cleaned.aligned.grid, issued.before
    starts = np.r_[before.start - grid.epoch, issued.origins.start]
    values = np.concatenate([before.forecast, issued.values])
    targets = starts[:, None] + np.arange(values.shape[1])
    inside, forecast = (targets >= 0) & (targets < len(grid)), np.full(len(grid), np.nan)
    forecast[targets[inside]] = values[inside]  # Of several, the last is kept.
    return forecast


def _fallbacks(doubts: Sequence[Doubt]) -> tuple[str, ...]:
    return (marks.LAST_WEEK,) if any(doubt.name == marks.ABSURD for doubt in doubts) else ()


def _marks(fallbacks: Sequence[str], doubts: Sequence[Doubt]) -> dict[str, str]:
    return {"fallback": marks.joined(fallbacks), "warnings": marks.joined(d.name for d in doubts)}
