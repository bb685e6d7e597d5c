"""A series' candidate lags, best first, with the evidence for each: the rows of lags.csv."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Ints
from lagwise.clock.grid import Span
from lagwise.clock.schedule import Schedule
from lagwise.evaluation.validation import PARTS
from lagwise.features.catalog import input_matrix, lag_of
from lagwise.features.load import lag_in_words
from lagwise.features.scaling import TargetTransform
from lagwise.features.view import Rows
from lagwise.forecasting.design_matrix import Pairs, columns_of
from lagwise.forecasting.regression import MAX_PAIRS
from lagwise.forecasting.spec import ModelSpec, catalog_for
from lagwise.forecasting.threads import one_blas_thread
from lagwise.pipeline.lag_matrix import Problem
from lagwise.pipeline.weather import bent
from lagwise.selection.importance import FIGURES, Slot, lag_importance

MAX_LAGS = 200
"""Of more candidates, those that were kept are judged first, in the selector's order."""
SLOTS, DAYS, ONE_STEP_ROWS = 12, 1100, 6000
LEAST_ROWS = 8
"""That a slot learns from before it is scored."""
MADE_OF_LAGS = ("load_like_day", "load_slot_mean", "load_weekday_median")


def rank_lags(problem: Problem, spec: ModelSpec) -> pd.DataFrame:
    """Every candidate lag, by how much the validation error rises without it.

    Of lags that share a rank, those that most resamples select come first. Each is judged beside
    all other candidates, whatever `spec` kept. One that was not judged has no figures.
    """
    kept = list(filter(None, map(lag_of, spec.inputs)))
    lags = list(dict.fromkeys([*kept, *filter(None, map(lag_of, problem.candidates))]))
    judged, figures = sorted(lags[:MAX_LAGS]), pd.DataFrame(columns=[*FIGURES])
    if judged:
        every = replace(spec, inputs=_inputs(problem, judged), members={})
        with one_blas_thread():
            figures = _judge(problem, every).set_axis(judged)
    meaning = [lag_in_words(lag, problem.aligned.grid.step) for lag in lags]
    table = pd.DataFrame({"lag": lags, "meaning": meaning, "kept": np.isin(lags, kept)})
    table = table.join(figures, on="lag").astype(FIGURES)
    order = np.lexsort(
        [-table["error_rise"], table["frequency"] < 0.5, table["rank"].astype(float)]
    )
    return table.iloc[order].reset_index(drop=True)


def _inputs(problem: Problem, lags: Sequence[int]) -> tuple[str, ...]:
    """The lags and the other candidates, but no summary of load that could stand in for a lag.

    Beside the mean of seven lags, any one of them could be left out at no cost.
    """
    catalog, per_day = catalog_for(problem.config, problem.aligned), problem.aligned.grid.per_day
    apart = min(lags) >= per_day > 1  # From the latest readings, which the other summaries hold.
    others = (
        name
        for name in (*problem.candidates, *problem.always)
        if not lag_of(name) and name not in MADE_OF_LAGS
        if apart or catalog[name].group != "load"
    )
    return (*(f"lag_{lag}" for lag in lags), *others)


def _judge(problem: Problem, spec: ModelSpec) -> pd.DataFrame:
    """The figures of the spec's lags."""
    aligned, count = spec.applied(problem.aligned), len(spec.lags)
    target, cutoff, slot = _rows(problem, spec)
    if not len(target):
        return pd.DataFrame(index=range(count), columns=[*FIGURES])
    transform = TargetTransform.learn(aligned, target, log=spec.log)
    view, features = transform.view(aligned), spec.features(aligned)
    X = input_matrix(features, Rows(view, target, cutoff))
    weather = columns_of(features, ["weather"])
    week, slots = target // Span(7, "day").in_steps(aligned.grid.step), []
    stretches = _stretches(week, target >= problem.timeline.folds[0].start[0])
    for own in (slot == one for one in np.unique(slot)):
        rows, stretch = X[own], np.where(np.arange(own.sum()) < LEAST_ROWS, -1, stretches[own])
        others = np.column_stack([rows[:, count:], bent(rows[:, weather])[:, 2 * len(weather) :]])
        slots.append(Slot(rows[:, :count], others, view.load[target[own]], week[own], stretch))
    return lag_importance(slots, transform.back)


def _stretches(week: Ints, validated: Bools) -> Ints:
    """The `validated` rows in up to `PARTS` runs of whole weeks; -1 for the others."""
    weeks = np.unique(week[validated])
    return np.where(validated, weeks.searchsorted(week) * PARTS // max(len(weeks), PARTS), -1)


def _rows(problem: Problem, spec: ModelSpec) -> tuple[Ints, Ints, Ints]:
    """Targets before the test period, each with its cutoff and the number of its regression."""
    aligned, stop = problem.aligned, problem.timeline.test_cutoff
    first = max(problem.timeline.first + 1, stop - DAYS * aligned.grid.per_day)
    usable = first + np.flatnonzero(spec.learnable(aligned)[first:stop])
    if spec.config.model.strategy == "recursive":
        # Every n-th row might meet few times of day.
        target = np.sort(np.random.default_rng(0).permutation(usable)[:ONE_STEP_ROWS])
        return target, target, np.zeros_like(target)
    schedule = Schedule(spec.config.forecast, aligned.grid)
    origins = schedule.between(first, stop, stride=schedule.spacing)
    origins = origins[(origins.cutoff >= first) & aligned.known[origins.cutoff - 1]]
    # Frequent forecasts far ahead are many. Some days' stand for all.
    every = max(1, -(-len(origins) * schedule.horizon // MAX_PAIRS))
    pairs = Pairs.of(schedule, origins[origins.start // aligned.grid.per_day % every == 0])
    pairs = pairs[pairs.sampled(SLOTS) & np.isin(pairs.target, usable)]
    return pairs.target, pairs.cutoff, pairs.slot
