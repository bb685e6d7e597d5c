"""A forecast against the last like day: what it would be with that day's covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule
from lagwise.features.load import like_day_position
from lagwise.features.view import Rows, View
from lagwise.forecasting.combination import Combination
from lagwise.forecasting.explanation import shapley, subsets
from lagwise.forecasting.issuing import predict_at_level
from lagwise.forecasting.sight import Sight
from lagwise.forecasting.strategies import Strategy
from lagwise.series import WEATHER, weather_kind

MAX_GROUPS = 3
"""Each one more doubles the forecasts to make."""
EFFECT, NOW, THEN = "effect:", "now:", "then:"


@dataclass(frozen=True, eq=False)
class Basis:
    """What a forecast was made from."""

    strategy: Strategy
    cleaned: Cleaned
    schedule: Schedule
    origin: Origins
    arrived: int
    """The first position without real load."""
    fitted: int


def against_like_day(basis: Basis, weights: Mapping[str, float]) -> pd.DataFrame:
    """A row for each interval of the forecast, whose members had `weights`.

    `like` is the cleaned load at `like_time`, on the local clock; `holiday` and `like_holiday`
    name any. Each covariate that the model uses has its values as `now:` and `then:`. The
    `effect:` columns add up to the forecast less the same one with the like day's covariates.
    """
    cleaned, design, origin = basis.cleaned, basis.strategy.design, basis.origin
    aligned = cleaned.at(origin.issued[0])
    grid, days = aligned.grid, aligned.days
    target = origin.start[0] + np.arange(basis.schedule.horizon)
    like = _like(aligned, target, basis.arrived)
    groups = _groups(design.covariates(aligned, stand_ins=True), cleaned)

    def with_own(heard: frozenset[str]) -> AlignedSeries:
        values = dict(aligned.covariates)
        for column in (c for group in groups if group not in heard for c in groups[group]):
            values[column] = values[column].copy()
            values[column][target] = values[column][like]
        return replace(aligned, covariates=values)

    columns = {"like_time": grid.times[like], "like": aligned.filled[like]}
    for name, at in (("holiday", target), ("like_holiday", like)):
        columns[name] = np.array([", ".join(days.names[day]) for day in days.of_position[at]])
    if groups:
        cases = subsets(groups)
        paths = _forecasts(basis, aligned, [with_own(heard) for heard in cases], weights)
        if basis.arrived <= cleaned.first_negative:
            paths = np.maximum(paths, 0)
        effects = shapley(dict(zip(cases, paths, strict=True)))
        columns |= {EFFECT + group: effects[group] for group in groups}
    blended = design.site.applied(aligned).covariates
    for column in _in_order(design.reads(aligned)):
        label = _label(column, cleaned)
        columns |= {NOW + label: blended[column][target], THEN + label: blended[column][like]}
    _, lead, interval = basis.schedule.intervals(origin)
    return pd.DataFrame(
        {"time": grid.instants[interval]} | {k: v[lead] for k, v in columns.items()}
    )


def _like(aligned: AlignedSeries, target: Ints, arrived: int) -> Ints:
    """Of whole days only, so that one like day is not pieced together from two."""
    cutoff = np.full(len(target), max(1, arrived - arrived % aligned.grid.per_day))
    rows = Rows(View(aligned, aligned.filled, {}), target, cutoff)
    return like_day_position(rows) if aligned.grid.step.minutes <= 1440 else rows.back(rows.cycle)


def _in_order(columns: Sequence[str]) -> list[str]:
    return sorted(columns, key=lambda column: [*WEATHER, None].index(weather_kind(column)))


def _label(column: str, cleaned: Cleaned) -> str:
    """Weather goes by its kind, and any other column by the user's name in quotes."""
    return weather_kind(column) or f"“{cleaned.series.label(column)}”"


def _groups(columns: Sequence[str], cleaned: Cleaned) -> dict[str, list[str]]:
    """By kind of weather and by column, or more coarsely if those are too many."""
    names = {column: _label(column, cleaned) for column in _in_order(columns)}
    for lumped, weather in (("other columns", False), ("other weather", True)):
        own = [c for c in names if bool(weather_kind(c)) == weather]
        first = names[own[0]] if own and weather else None
        rest = [c for c in own if names[c] != first]
        if len({*names.values()}) > MAX_GROUPS and len({names[c] for c in rest}) > 1:
            names |= dict.fromkeys(rest, lumped)
    return {name: [c for c in names if names[c] == name] for name in names.values()}


def _forecasts(
    basis: Basis, own: AlignedSeries, cases: Sequence[AlignedSeries], weights: Mapping[str, float]
) -> Floats:
    """A row for each case, before any error feedback, which is the same for all."""
    model, origin = basis.strategy, basis.origin
    if not isinstance(model, Combination):
        plain = replace(basis.cleaned, series=replace(basis.cleaned.series, vintages=None))
        each = (replace(plain, aligned=case) for case in cases)
        return np.concatenate([predict_at_level(model, one, origin, basis.fitted) for one in each])
    # The members learn once, and are asked for each case, which its issue time tells apart.
    keys = origin.issued[0] + pd.to_timedelta(np.arange(len(cases)), unit="us")
    origins = replace(Origins.joined([origin] * len(cases)), issued=keys)
    shared, by_key = np.zeros(len(cases), dtype=bool), dict(zip(keys, cases, strict=True))
    members = model.forecasts(Sight(basis.schedule, origins, own, shared, by_key.__getitem__))
    return np.asarray(members @ [weights[name] for name in model.names(own.grid.step)])
