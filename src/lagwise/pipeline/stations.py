"""Blending the stations of each kind of weather.

A quick regression proposes a blend and ranks the stations. The model itself then decides, on the
validation folds, between that blend and the best few stations alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.schedule import Schedule
from lagwise.features.catalog import Catalog, input_matrix
from lagwise.features.site import Blend, Site
from lagwise.features.view import Rows
from lagwise.forecasting.design import catalog_for
from lagwise.forecasting.direct import Pairs
from lagwise.forecasting.threads import one_blas_thread
from lagwise.forecasting.units import Units
from lagwise.pipeline.problem import Problem
from lagwise.pipeline.weather import trial_error
from lagwise.progress import Progress
from lagwise.selection.blending import SlotRegression, bent, search_blend
from lagwise.series import TEMPERATURE, WEATHER

BLEND = "the blend"
FINALISTS = 3
"""Single stations that the model tries for temperature; for other weather it tries one."""
STAND_INS = 2
SLOTS, DAYS = 8, 1100
FIXED = ("load_latest", "load_*mean", "load_like_day", "off*", "weekday_is_*", "year_*1", "trend")
FORMS = ("", "_2h", "_8h", "_48h", "_next_hour", "@latest", "_8h@latest", "@like_day", "@yesterday")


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
    view = Units.learn(aligned, pairs.target, log=True).view(aligned)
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
