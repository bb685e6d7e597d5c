"""The member without lags: the load from the covariates, the clock and the kind of day alone.

Where wind or sun drives the load, yesterday's says little of today's, and a model for each slot has
too few rows to learn the weather's curve. This one learns it from all slots together.
"""

from collections.abc import Callable

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.features.catalog import input_matrix
from lagwise.features.scaling import fit_scaling
from lagwise.features.view import Rows, View
from lagwise.forecasting.design_matrix import (
    FEWEST_SETTLED,
    Pairs,
    days_kept,
    params_of,
    stretches,
)
from lagwise.forecasting.member import AsOfView, Member, Prediction
from lagwise.forecasting.spec import ModelSpec, catalog_for
from lagwise.models.kernels import LIMIT
from lagwise.models.pooled import WINDOW, rolling_ridge

HARMONICS = 8
KNOTS = (0.2, 0.4, 0.6, 0.8)
"""The quantiles at which a covariate's effect may bend."""
FORMS = ("", "_2h", "_8h", "_next_hour", "_in_3_hours")
"""The endings of each covariate's inputs, where it has them."""
DERIVED = ("wind_power", "temperature_48h")
LEVEL, SHAPE, DAYS_OFF, WEEKDAY = 30.0, 3.0, 1.0, 0.2
"""How large each kind of term may be, beside a covariate's."""
RIDGE = 0.3
"""For each column, in days' worth of rows."""


class Lagless(Member):
    """One ridge regression for all slots, which forgets within weeks."""

    prior = 0.05
    learns_as_it_goes = across_slots = True

    def forecast(self, view: AsOfView) -> Prediction:
        spec, schedule, per_day = view.spec, view.schedule, view.past.grid.per_day
        aligned, pairs = spec.applied(view.past), Pairs.of(schedule, view.origins)
        wanted, seen = pairs.sampled(spec.slots), np.repeat(view.seen, schedule.horizon)
        # What is learned must not depend on the time of day that is asked for.
        slots = np.unique(pairs.target[wanted] % per_day) if spec.slots else np.arange(per_day)
        usable = np.all([aligned.trainable, *spec.known(view.past).values()], axis=0)
        usable = np.flatnonzero(usable & np.isin(np.arange(len(usable)) % per_day, slots))
        result, most = np.full(len(wanted), np.nan), days_kept(spec, aligned.grid.step)
        for epoch, transform, origins in stretches(view, aligned, most):
            first = max(epoch.start - WINDOW, epoch.stop - most) * per_day
            rows = usable[usable >= max(first, spec.first_target(aligned))]
            rows, past = rows[rows < view.seen[origins].max()], transform.view(aligned)
            settled = rows[: FEWEST_SETTLED * len(slots)].max(initial=epoch.start * per_day - 1)
            settled = rows[rows <= min(settled, view.seen[origins].min() - 1)]
            if not len(settled):
                continue
            terms, asked, places = _terms(spec, past, settled), [], []
            for series, own in view.versions(origins):
                place = (own[:, None] * schedule.horizon + np.arange(schedule.horizon)).ravel()
                places.append(place := place[wanted[place]])
                then = past if series is view.past else transform.view(spec.applied(series))
                asked.append(terms(then, pairs.target[place]))
            X, place, level = terms(past, rows), np.concatenate(places), past.load[settled].mean()
            values = rolling_ridge(
                X,
                past.load[rows] - level,
                rows / per_day,
                np.concatenate(asked),
                seen[place] / per_day,
                np.full(X.shape[1], RIDGE * len(slots)),
                params_of(spec).lagless_memory,
            )
            result[place] = transform.back(level + values)
        return Prediction(result.reshape(-1, schedule.horizon))


def _terms(spec: ModelSpec, past: View, settled: Ints) -> Callable[[View, Ints], Floats]:
    """What gives the regression's columns at some positions, scaled as suits the `settled` ones."""
    catalog, read = catalog_for(spec.config, past.aligned), spec.reads(past.aligned)
    names = {name + form for name in read for form in FORMS} | {*DERIVED}
    features = [catalog[name] for name in sorted(names) if name in catalog]
    features = [one for one in features if {*one.reads} <= {*read}]
    known = input_matrix(features, Rows(past, settled, settled))
    scaling = fit_scaling("standard", known)
    knots = np.quantile(scaling.apply(known), KNOTS, axis=0)

    def terms(series: View, at: Ints) -> Floats:
        points = scaling.apply(input_matrix(features, Rows(series, at, at))).clip(-LIMIT, LIMIT)
        bent = (np.maximum(points - knot, 0) for knot in knots)
        return np.column_stack([*_calendar(series, at), points, *bent])

    return terms


def _calendar(series: View, at: Ints) -> tuple[Floats, ...]:
    """A level and the day's shape, how days off differ in both, and a level for each weekday."""
    days, per_day = series.aligned.days, series.aligned.grid.per_day
    angles = 2 * np.pi * np.outer(np.arange(per_day) / per_day, np.arange(1, HARMONICS + 1))
    waves = np.column_stack([np.ones(per_day), 2**0.5 * np.sin(angles), 2**0.5 * np.cos(angles)])
    shape, day = waves[at % per_day], days.of_position[at]
    weekday = np.eye(7)[np.asarray(days.dates.day_of_week)[day]]
    off = days.off[day, None] * shape
    return LEVEL * shape[:, 0], SHAPE * shape[:, 1:], DAYS_OFF * off, WEEKDAY * weekday
