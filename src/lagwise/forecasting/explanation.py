"""Why a forecast is as it is: what its inputs added, and how it differs from a like day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import comb

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins
from lagwise.features.load import like_day_position
from lagwise.features.view import Rows, View
from lagwise.forecasting.ensemble import Ensemble, ask, seen_by
from lagwise.forecasting.member import AsOfView, subsets
from lagwise.series import WEATHER, weather_kind

MAX_GROUPS = 3
"""Each one more doubles the forecasts to make."""
EFFECT, NOW, THEN = "effect:", "now:", "then:"


def explain(model: Ensemble, cleaned: Cleaned, origin: Origins, forecast: Floats) -> pd.DataFrame:
    """Exact Shapley values of the groups of inputs, by time. With `base` they add up to `forecast`.

    `base` is the forecast with every input at its mean over the training rows. The main member is
    taken apart, and what the others or the feedback change goes to "recent errors". The table is
    empty if that member has no such inputs.
    """
    view, shift = seen_by(model.main, model.view(cleaned, origin))
    value = {heard: shift.applied(rows[0]) for heard, rows in model.main.explain(view).items()}
    if not value:
        return pd.DataFrame()
    parts = {"base": value[frozenset()], **shapley(value)}
    config, grid = view.spec.config, view.past.grid
    if config.model.feedback or config.members:
        parts["recent errors"] = forecast - value[max(value, key=len)]
    _, lead, interval = view.schedule.intervals(origin)
    time = grid.instants[interval].tz_convert(grid.zone)
    scale = cleaned.scale(origin.issued[0], int(origin.cutoff[0]), origin.start[0] + lead)
    return pd.DataFrame({"time": time} | {name: part[lead] * scale for name, part in parts.items()})


def shapley(value: Mapping[frozenset[str], Floats]) -> dict[str, Floats]:
    """Each group's share of what all add together (Shapley 1953), from every subset's `value`."""
    groups = sorted({group for heard in value for group in heard})

    def gain(group: str, heard: frozenset[str]) -> Floats:
        return (value[heard | {group}] - value[heard]) / comb(len(groups) - 1, len(heard))

    return {
        group: np.sum([gain(group, heard) for heard in value if group not in heard], axis=0)
        / len(groups)
        for group in groups
    }


def against_like_day(
    model: Ensemble, cleaned: Cleaned, origin: Origins, arrived: int, weights: Mapping[str, float]
) -> pd.DataFrame:
    """A forecast beside the last like day, and what it would be with that day's covariates.

    Its members had `weights`, and real load before `arrived`. There is a row for each interval.
    `like` is the cleaned load at `like_time`, on the local clock; `holiday` and `like_holiday`
    name any. Each covariate that the model uses has its values as `now:` and `then:`. The
    `effect:` columns add up to the forecast less the same one with the like day's covariates.
    """
    spec, view = model.spec, model.view(cleaned, origin)
    aligned = view.past
    grid, days = aligned.grid, aligned.days
    target = origin.start[0] + np.arange(view.schedule.horizon)
    like = _like(aligned, target, arrived)
    groups = _groups(spec.covariates(aligned, stand_ins=True), cleaned)

    def with_own(heard: frozenset[str]) -> AlignedSeries:
        values = dict(aligned.covariates)
        for column in (c for group in groups if group not in heard for c in groups[group]):
            values[column] = values[column].copy()
            values[column][target] = values[column][like]
        return replace(aligned, covariates=values)

    columns = {"like_time": grid.times[like], "like": aligned.filled_load[like]}
    for name, at in (("holiday", target), ("like_holiday", like)):
        columns[name] = np.array([", ".join(days.names[day]) for day in days.of_position[at]])
    if groups:
        cases = subsets(groups)
        paths = _forecasts(model, view, [with_own(heard) for heard in cases], weights)
        paths = paths * cleaned.scale(origin.issued[0], arrived, target)
        if arrived <= cleaned.first_negative:
            paths = np.maximum(paths, 0)
        effects = shapley(dict(zip(cases, paths, strict=True)))
        columns |= {EFFECT + group: effects[group] for group in groups}
    blended = spec.applied(aligned).covariates
    for column in _in_order(spec.reads(aligned)):
        label = _label(column, cleaned)
        columns |= {NOW + label: blended[column][target], THEN + label: blended[column][like]}
    _, lead, interval = view.schedule.intervals(origin)
    return pd.DataFrame(
        {"time": grid.instants[interval]} | {k: v[lead] for k, v in columns.items()}
    )


def _like(aligned: AlignedSeries, target: Ints, arrived: int) -> Ints:
    """Of whole days only, so that one like day is not pieced together from two."""
    cutoff = np.full(len(target), max(1, arrived - arrived % aligned.grid.per_day))
    return like_day_position(Rows(View(aligned, aligned.filled, {}), target, cutoff))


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
    model: Ensemble, view: AsOfView, cases: Sequence[AlignedSeries], weights: Mapping[str, float]
) -> Floats:
    """A row for each case, before any error feedback, which is the same for all."""
    # The members learn once, and are asked for each case, which its issue time tells apart.
    view = view[np.zeros(len(cases), dtype=int)]
    keys = view.origins.issued + pd.to_timedelta(np.arange(len(cases)), unit="us")
    origins, by_key = replace(view.origins, issued=keys), dict(zip(keys, cases, strict=True))
    view = replace(view, origins=origins, shared=np.zeros(len(cases), bool), at=by_key.__getitem__)
    shares = ((weights.get(name, 1.0), member) for name, member in model.members.items())
    return np.asarray(sum(share * ask(member, view).values for share, member in shares if share))
