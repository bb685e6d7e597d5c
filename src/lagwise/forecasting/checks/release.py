"""From a model's numbers to what goes out: checked, marked, and replaced if absurd."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.grid import seasons
from lagwise.clock.schedule import Origins, Schedule, horizon_steps
from lagwise.forecasting import quality
from lagwise.forecasting.adjusted import level_of
from lagwise.forecasting.checks.inputs import ClockChecks, CovariateChecks
from lagwise.forecasting.checks.load import LoadChecks
from lagwise.forecasting.checks.output import OutputChecks
from lagwise.forecasting.costs import Costs
from lagwise.forecasting.ensemble import Ensemble
from lagwise.forecasting.history import ForecastHistory
from lagwise.forecasting.issuing import ForecastBatch, forecast_columns, issue
from lagwise.forecasting.member import AsOfView, Member, Prediction
from lagwise.forecasting.quality import QualityFlag
from lagwise.forecasting.shuffle import Template, template_of
from lagwise.forecasting.spec import ModelSpec
from lagwise.quantiles import HIGH, levels_in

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
    flags: tuple[QualityFlag, ...] = ()
    weights: dict[str, float] = field(default_factory=dict)
    """Each member's."""
    track: ForecastHistory | None = None
    """If a model made it."""
    cleaned: Cleaned | None = None
    """The load that had arrived, at the levels at which it was measured."""
    level: float = math.nan
    """The size of the recent load, in the unit that the forecast is in."""
    template: Template | None = None
    """For its paths."""

    @property
    def told(self) -> list[str]:
        """The quality flags and the notes, in words."""
        return [*map(str, self.flags), *self.notes]

    @property
    def marks(self) -> dict[str, str]:
        return _marks(self.fallbacks, self.flags)


class SameSlot(Member):
    """Each slot's latest sound reading on the same weekday; above daily steps, a year before."""

    learns_as_it_goes = True

    def forecast(self, view: AsOfView) -> Prediction:
        aligned, cutoff = view.past, view.origins.cutoff[:, None]
        season = seasons(aligned.grid.step)[-1]
        source = view.origins.start[:, None] + np.arange(view.schedule.horizon) - season
        values = np.full(source.shape, np.nan)
        while (open_ := np.isnan(values) & (source >= 0)).any():
            usable = open_ & (source < cutoff)
            values[usable] = aligned.measured[source[usable]]
            source = source - season
        # A slot that no week has measured takes the latest load.
        latest = aligned.filled[np.maximum(cutoff - 1, 0)]
        return Prediction(np.where(np.isnan(values), latest, values))


def released(issued: ForecastBatch, schedule: Schedule, used: Collection[str]) -> pd.DataFrame:
    """The batch's table as it goes out, with marks and `month_high`. `used` names covariates."""
    sent, flags = _checked(issued, schedule, used)
    found = pd.DataFrame(_marks(_fallbacks(own), own) for own in flags)
    found[HIGH] = _month_highs(issued)
    rows = found.iloc[schedule.intervals(sent.origins)[0]].reset_index(drop=True)
    return sent.table(schedule).join(rows)


def released_one(issued: ForecastBatch, schedule: Schedule, used: Collection[str]) -> Forecast:
    """The forecast of one origin, as it goes out."""
    sent, [flags] = _checked(issued, schedule, used)
    table, fallbacks = sent.table(schedule), _fallbacks(flags)
    weights = {} if fallbacks else issued.weights.iloc[-1].to_dict()
    own, cleaned = issued.track(), issued.cleaned
    track = None if fallbacks or isinstance(issued.model.main, SameSlot) else own
    template = template_of(own, -1, cleaned.series, cleaned.config, *_month_highs(issued))
    table, level = table[forecast_columns(table)], level_of(cleaned, int(issued.origins.cutoff[-1]))
    return Forecast(table, (), fallbacks, tuple(flags), weights, track, None, level, template)


def naive_forecast(
    cleaned: Cleaned, schedule: Schedule, origin: Origins, levels: Sequence[float]
) -> ForecastBatch:
    """The naive forecast for one origin, with intervals from its own errors."""
    start, season = int(origin.start[0]), seasons(schedule.grid.step)[-1]
    origins = Origins.joined([schedule.before(start, CALIBRATION, 2 * season), origin])
    return stand_in(SameSlot(), cleaned.as_of(int(origin.cutoff[0])), origins, levels)


def stand_in(
    member: Member, cleaned: Cleaned, origins: Origins, levels: Sequence[float]
) -> ForecastBatch:
    """What a member that needs no fit forecasts at the last origin. The others give its errors."""
    config = cleaned.config
    model = Ensemble(ModelSpec(config, ()), {"": member})
    record = ForecastHistory.empty(horizon_steps(config.forecast, cleaned.series.step))
    [made] = issue([origins], cleaned, model, record, levels)
    return made.last()


def _checked(
    issued: ForecastBatch, schedule: Schedule, used: Collection[str]
) -> tuple[ForecastBatch, list[list[QualityFlag]]]:
    cleaned, origins = issued.cleaned, issued.origins
    numbers = np.array([issued.values, *issued.quantiles.values()])
    load, covariates = LoadChecks(cleaned), CovariateChecks(cleaned, schedule, origins, used)
    earlier = _by_position(issued)
    clock = ClockChecks(cleaned.aligned, earlier)
    output = OutputChecks(cleaned.aligned, earlier)
    levels = list(levels_in(issued.quantiles).values())
    costs = Costs.of(cleaned, origins.issued.max())
    judged, found = cleaned.config.clean.faults, []
    for number, cutoff in enumerate(origins.cutoff.tolist()):
        of_inputs = chain(load.flags(cutoff), clock.flags(cutoff), covariates.flags(number))
        flags = [*(of_inputs if judged else ()), *issued.flags.get(origins.start[number], ())]
        if not isinstance(issued.model.main, SameSlot) and not load.stands_still(cutoff):
            flags += output.of_values(issued.values[number], int(origins.start[number]), cutoff)
            flags += output.of_errors(cutoff)
        if _fallbacks(flags):
            naive = naive_forecast(cleaned, schedule, origins[number : number + 1], levels)
            numbers[:, number] = np.array([naive.values, *naive.quantiles.values()])[:, 0]
        targets = origins.start[number] + np.arange(schedule.horizon)
        flags += costs.flags(targets) if costs else ()
        # A bid keeps to the forecast's reading, since the other may be in another unit.
        own = [*levels, 0.5] if costs else levels
        numbers[:, number] = load.with_both(numbers[:, number], own, cutoff)
        numbers[:, number] *= cleaned.scale(origins.issued[number], cutoff, targets)
        if cutoff <= cleaned.first_negative:
            numbers[:, number] = np.maximum(numbers[:, number], 0)
        found.append(flags)
    quantiles = dict(zip(issued.quantiles, numbers[1:], strict=True))
    return replace(issued, values=numbers[0], quantiles=quantiles), found


def _by_position(issued: ForecastBatch) -> Floats:
    grid, before = issued.cleaned.aligned.grid, issued.before
    starts = np.r_[before.start - grid.epoch, issued.origins.start]
    values = np.concatenate([before.forecast, issued.values])
    targets = starts[:, None] + np.arange(values.shape[1])
    inside, forecast = (targets >= 0) & (targets < len(grid)), np.full(len(grid), np.nan)
    forecast[targets[inside]] = values[inside]  # Of several, the last is kept.
    return forecast


def _month_highs(issued: ForecastBatch) -> list[float]:
    """The month's highest load before each origin. What has yet to arrive counts as forecast."""
    aligned, origins = issued.cleaned.aligned, issued.origins
    measured, foreseen = aligned.measured * aligned.size, _by_position(issued) * aligned.size
    times = aligned.grid.times.to_numpy()
    firsts = np.searchsorted(times, times[origins.start].astype("M8[M]").astype(times.dtype))
    return [
        np.fmax.reduce(np.r_[np.nan, measured[first:cutoff], foreseen[max(first, cutoff) : start]])
        for first, cutoff, start in zip(firsts, origins.cutoff, origins.start, strict=True)
    ]


def _fallbacks(flags: Sequence[QualityFlag]) -> tuple[str, ...]:
    return (quality.LAST_WEEK,) if any(flag.name == quality.ABSURD for flag in flags) else ()


def _marks(fallbacks: Sequence[str], flags: Sequence[QualityFlag]) -> dict[str, str]:
    return {
        "fallback": quality.joined(fallbacks),
        "warnings": quality.joined(d.name for d in flags),
    }
