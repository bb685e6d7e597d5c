"""What the validation folds decide about the weather: its kinds, its stations, sunshine's noise.

A quick regression proposes a blend of stations and ranks them. The model itself then decides
between that blend and the best few stations alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.schedule import Schedule
from lagwise.errors import InputError
from lagwise.features.catalog import Catalog, input_matrix, lag_of
from lagwise.features.scaling import TargetTransform
from lagwise.features.site import Blend, Site
from lagwise.features.view import Rows
from lagwise.forecasting.design_matrix import Pairs
from lagwise.forecasting.spec import ModelSpec, catalog_for
from lagwise.forecasting.threads import one_blas_thread
from lagwise.models.kernels import Relevance
from lagwise.pipeline.lag_matrix import Problem
from lagwise.progress import Progress
from lagwise.series import IRRADIANCE, TEMPERATURE, WEATHER

WORTH = 0.002
"""The share of the error that a kind of weather must save."""
SUNSHINE = (0.0, 0.008, 0.032)
"""At 500 W/m² a row's noise is then 1, 5 or 17 times that of the night."""
BLEND = "the blend"
FINALISTS = 3
"""Single stations that the model tries for temperature; for other weather it tries one."""
STAND_INS = 2
SLOTS, DAYS = 8, 1100
FIXED = ("load_latest", "load_*mean", "load_like_day", "off*", "weekday_is_*", "year_*1", "trend")
FORMS = ("", "_2h", "_8h", "_48h", "_next_hour", "@latest", "_8h@latest", "@like_day", "@yesterday")
KNOTS = (-0.8, 0.0, 0.8)
"""Deviations from the mean at which the weather's effect may bend."""
RIDGE = 1.0
PICKS = 12
PATIENCE = 2


def trial_error(problem: Problem, site: Site) -> float:
    """The validation error before selection; infinite if too few rows have all the weather."""
    # Thousands of candidate lags would drown the weather, and take long.
    lags = {*[name for name in problem.candidates if lag_of(name)][32:]}
    inputs = (*(name for name in problem.candidates if name not in lags), *problem.always)
    try:
        error = problem.validation.error(ModelSpec(problem.config, inputs, {}, site))
    except InputError:
        return np.inf
    return np.inf if np.isnan(error) else error


def with_helpful_weather(problem: Problem, site: Site) -> Problem:
    """Without the candidates of each kind that does not help. Temperature is left to the selectors.

    A selector keeps a little of everything, and a forecast then depends on it all. Nor does it see
    the days that are lost to a kind with a short history.
    """
    catalog = catalog_for(problem.config, problem.aligned)
    read = {kind for name in problem.candidates for kind in catalog[name].reads}
    kinds = [kind for kind in reversed(WEATHER) if kind in read and kind != TEMPERATURE]
    if not kinds or not problem.config.select:
        return problem
    least = trial_error(problem, site)
    for kind in kinds:
        rest = tuple(name for name in problem.candidates if kind not in catalog[name].reads)
        note = f"The {kind} was left out: it did not lower the error on the validation data."
        without = replace(problem, candidates=rest, notes=(*problem.notes, note))
        error = trial_error(without, site)
        if rest and error <= least * (1 + WORTH):
            problem, least = without, error
    return problem


def with_sunshine(problem: Problem, spec: ModelSpec) -> Relevance | None:
    """The spec's relevance, with the noise of sunny rows that does best.

    With solar panels behind the meter, most of what cannot be foreseen is passing cloud. A model
    that took noon to be as sure as night would learn that noise.
    """
    relevance, aligned = spec.relevance, problem.aligned
    by_slot = aligned.grid.step.unit == "minute" and spec.config.members
    if not relevance or not by_slot or IRRADIANCE not in spec.reads(aligned):
        return relevance
    validation, tried = problem.validation, [replace(relevance, sunshine=s) for s in SUNSHINE]
    errors = [validation.error(replace(spec, relevance=one)) for one in tried]
    return tried[int(np.argmin(errors))]


def blend_stations(problem: Problem, progress: Progress) -> tuple[Site, dict[str, pd.DataFrame]]:
    """The site with a blend for each kind that needs one, and the errors of what was tried."""
    label = problem.cleaned.series.label
    catalog = catalog_for(problem.config, problem.aligned)
    read = {name for each in (*problem.candidates, *problem.always) for name in catalog[each].reads}
    stations = {
        kind: found for kind in WEATHER if kind in read and (found := _reporting(problem, kind))
    }
    even = {kind: dict.fromkeys(names, 1 / len(names)) for kind, names in stations.items()}
    site, tables = Site(problem.cleaned.series.location, even), {}
    for done, (kind, names) in enumerate(stations.items(), 1):
        with one_blas_thread():
            slots = _regressions(problem, site, kind)
            alone, shares = search_blend(slots) if slots else (np.zeros(len(names)), np.ones(1))
        ranked = [names[at] for at in np.argsort(alone, kind="stable")]
        tried = {label(n): {n: 1.0} for n in ranked[: FINALISTS if kind == TEMPERATURE else 1]}
        if shares.max() < 1:
            order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
            tried[BLEND] = {names[at]: float(shares[at]) for at in order}
        sites = [site.with_blend(kind, _with_stand_ins(one, ranked)) for one in tried.values()]
        errors = np.array([trial_error(problem, each) for each in sites])
        site = sites[int(np.argmin(errors))]
        errors[np.isinf(errors)] = np.nan
        tables[table_name(kind)] = pd.DataFrame({"station": list(tried), "error": errors})
        progress("weather stations", done, len(stations))
    return site, tables


def table_name(kind: str) -> str:
    return "stations" if kind == TEMPERATURE else f"stations_{kind}"


def _reporting(problem: Problem, kind: str) -> list[str]:
    """The stations, without those that had fallen silent by the last fold."""
    aligned, timeline = problem.aligned, problem.timeline
    names, fold = aligned.stations(kind), slice(timeline.folds[-1].cutoff[0], timeline.test_cutoff)
    known = {name: aligned.covariate_known[name][fold].mean() for name in names}
    return [name for name in names if known[name] >= max(known.values()) / 2]


def _with_stand_ins(blend: Blend, ranked: list[str]) -> Blend:
    spare = [name for name in ranked if name not in blend][:STAND_INS]
    return {**blend, **dict.fromkeys(spare, 0.0)}


@dataclass(frozen=True, eq=False)
class SlotRegression:
    """One slot's ridge regression of load on some fixed inputs and on a blend's."""

    fixed: Floats
    """With a last column for the load."""
    projection: Floats
    stations: Floats
    """By station, row and input."""

    @classmethod
    def of(cls, fixed: Floats, stations: Floats, y: Floats) -> "SlotRegression":
        fixed = np.column_stack([_standard(fixed), np.full(len(y), 100.0)])
        projection = np.linalg.solve(fixed.T @ fixed + RIDGE * np.eye(fixed.shape[1]), fixed.T)
        return cls(np.column_stack([fixed, y - y.mean()]), projection, stations)

    def error(self, shares: Floats) -> float:
        """The sum of absolute errors. Every blend has as many terms, so their fits compare."""
        used = np.flatnonzero(shares)
        terms = bent(np.tensordot(shares[used], self.stations[used], 1))
        table = np.column_stack([terms, self.fixed[:, -1]])
        table -= self.fixed[:, :-1] @ (self.projection @ table)
        X, y = table[:, :-1], table[:, -1]
        slopes = np.linalg.solve(X.T @ X + RIDGE * np.eye(X.shape[1]), X.T @ y)
        return float(np.abs(y - X @ slopes).sum())


def _regressions(problem: Problem, site: Site, kind: str) -> list[SlotRegression]:
    """For a few slots, on the load before the test period."""
    aligned, timeline = site.applied(problem.aligned), problem.timeline
    schedule = Schedule(problem.config.forecast, aligned.grid)
    origins = schedule.between(timeline.first + 1, timeline.test_cutoff, stride=schedule.spacing)
    most = DAYS * aligned.grid.per_day // schedule.spacing
    pairs = Pairs.of(schedule, origins[origins.cutoff > timeline.first][-most:])
    usable = aligned.trainable & aligned.covariate_known[kind]
    pairs = pairs[pairs.sampled(SLOTS) & (pairs.target < timeline.test_cutoff)]
    pairs = pairs[usable[pairs.target] & aligned.known[pairs.cutoff - 1]]
    if not len(pairs.target):
        return []
    view = TargetTransform.learn(aligned, pairs.target, log=True).view(aligned)
    catalog = Catalog(aligned.grid.step, aligned.covariates)

    def matrix(patterns: list[str], **covariates: Floats) -> Floats:
        own = replace(view, covariates={**view.covariates, **covariates}, _derived={})
        features = [catalog[name] for name in catalog.matching(patterns, ())]
        return input_matrix(features, Rows(own, pairs.target, pairs.cutoff))

    fixed = matrix([*FIXED])
    others = matrix([other for other in WEATHER if other != kind and other in aligned.covariates])
    forms = [kind + form for form in FORMS]
    stations = [matrix(forms, **{kind: aligned.covariates[n]}) for n in site.blend(kind)]
    return [
        SlotRegression.of(
            np.column_stack([fixed[own], bent(others[own])]),
            np.array([station[own] for station in stations]),
            view.load[pairs.target[own]],
        )
        for own in (pairs.slot == slot for slot in np.unique(pairs.slot))
    ]


def bent(X: Floats) -> Floats:
    """The columns, standardised, and their excess over each knot."""
    points = _standard(X)
    return np.column_stack([points, *(np.maximum(points - knot, 0) for knot in KNOTS)])


def search_blend(slots: Sequence[SlotRegression]) -> tuple[Floats, Floats]:
    """Each station's error alone, and its share in the best blend.

    Stations are added one at a time, and may be added again (Caruana and others 2004).
    """
    each = np.eye(len(slots[0].stations))

    def errors_after(counts: Floats) -> Floats:
        blends = (counts + each) / (counts.sum() + 1)
        return np.array([sum(slot.error(shares) for slot in slots) for shares in blends])

    counts = np.zeros(len(each))
    alone = errors = errors_after(counts)
    best, least = counts, np.inf
    while True:
        counts = counts + each[np.argmin(errors)]
        if errors.min() < least * (1 - 1e-4):
            best, least = counts, errors.min()
        if counts.sum() >= min(PICKS, best.sum() + PATIENCE + 2 * (best.sum() == 1)):
            return alone, best / best.sum()
        errors = errors_after(counts)


def _standard(X: Floats) -> Floats:
    deviation = X.std(axis=0)
    return np.asarray((X - X.mean(axis=0)) / np.where(deviation > 1e-9, deviation, np.inf))
