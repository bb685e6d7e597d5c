"""The evaluation stage: forecasts from rolling origins, refitted as they would have been."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule, horizon_steps
from lagwise.errors import InputError
from lagwise.evaluation.scoring import annotate, origin_scores, overall_scores
from lagwise.forecasting.checks.load import jump_doubt
from lagwise.forecasting.checks.release import released
from lagwise.forecasting.design import Design
from lagwise.forecasting.explanation import explain
from lagwise.forecasting.issuing import Issued, forecast_columns, issue
from lagwise.forecasting.marks import split
from lagwise.forecasting.record import Record
from lagwise.forecasting.strategies import Strategy, fits, refit
from lagwise.forecasting.track_record import TrackRecord
from lagwise.pipeline.problem import Problem
from lagwise.pipeline.weather_notes import weather_notes
from lagwise.progress import Progress, silent
from lagwise.series import weather_kind

NOTABLE = 1
"""Percent of a test. Less that is left out is only counted, beside the scores."""
RECONCILED = (
    "The forecasts and their scores are reconciled with fleet.totals. The inputs and their effects "
    "are those of the series' own model."
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    details: pd.DataFrame
    """The forecasts, with marks, `lead`, `day_type`, `impossible`, `cleaned` and baselines."""
    metrics: dict[str, Any]
    by_origin: pd.DataFrame
    weights: pd.DataFrame
    """By issue time, a column for each member; none for a single model."""
    record: Record
    contributions: pd.DataFrame
    """For the last forecast: `time`, `base`, and a column for each group of inputs."""
    description: dict[str, Any]
    """What the last fitted regressors tell of themselves."""
    notes: tuple[str, ...]
    track: TrackRecord

    @property
    def forecasts(self) -> pd.DataFrame:
        """The rows of forecasts.csv."""
        return self.details[forecast_columns(self.details)]


def roll(
    cleaned: Cleaned, design: Design, blocks: Sequence[Origins], record: Record | None = None
) -> Iterator[Issued[Strategy]]:
    """The forecasts of each block, by a new fit. Without `record` they are the design's first."""
    config = design.config
    horizon = horizon_steps(config.forecast, cleaned.series.step)
    record = record or Record.empty(horizon, feedback=config.model.feedback)
    return issue(
        fits(design, blocks), cleaned, partial(refit, design), record, config.forecast.quantiles
    )


def calibrate(problem: Problem, design: Design, progress: Progress = silent) -> Record:
    """The design's forecasts on the validation folds, whose errors give the first intervals."""
    folds = fits(design, problem.timeline.folds)
    for done, issued in enumerate(roll(problem.cleaned, design, folds), 1):
        record = issued.record
        progress("calibrate", min(done, len(folds)), len(folds))
    return record.known_before(problem.timeline.test_cutoff + problem.cleaned.aligned.grid.epoch)


def evaluate(problem: Problem, design: Design, progress: Progress) -> Evaluation:
    """Backtest `design` over the test period."""
    cleaned, timeline = problem.cleaned, problem.timeline
    grid = cleaned.aligned.grid
    schedule = Schedule(design.config.forecast, grid)
    tables: list[pd.DataFrame] = []
    notes: list[str] = []
    weights: list[pd.DataFrame] = []
    origins, blocks = Origins.joined(timeline.blocks), fits(design, timeline.blocks)
    if design.config.combined and not design.config.backtest.refit:
        # One run through the folds and the test gives the same, from one factor fewer.
        run = roll(cleaned, design, [*timeline.folds, *blocks])
    else:
        run = roll(cleaned, design, blocks, calibrate(problem, design, progress))
    track = None
    for issued in run:
        track = TrackRecord.of(issued, track)
        tables.append(released(issued, schedule, design.covariates(cleaned.aligned)))
        weights.append(issued.weights[issued.origins.start >= timeline.test_start])
        notes = issued.model.notes or notes
        progress("backtest", min(len(tables), len(blocks)), len(blocks))

    table = pd.concat(tables).tail(len(schedule.intervals(origins)[0])).reset_index(drop=True)
    details = annotate(table, cleaned, schedule, origins)
    within = details["time"].dt.tz_localize(None) < grid.times[timeline.stop]
    details = details[within].reset_index(drop=True)
    if details["actual"].isna().all():
        raise InputError(
            f"{cleaned.series.name} has no usable load from {details['time'].iloc[0]:%Y-%m-%d} to "
            f"{details['time'].iloc[-1]:%Y-%m-%d} to test on. Give another --test-start."
        )
    last = origins[-1:]
    seen = (jump for jump in cleaned.jumps if timeline.first <= jump.noticed <= timeline.stop)
    jumps = [jump_doubt(cleaned, jump).text for jump in seen if not jump.confirmed][-3:]
    metrics = _scores(details, problem)
    return Evaluation(
        details=details,
        metrics=metrics,
        by_origin=origin_scores(details),
        weights=pd.concat(weights).tz_convert(grid.zone).rename_axis("issued"),
        record=issued.record,
        contributions=pd.DataFrame()  # Only a page shows them, and a lean fleet has none.
        if problem.config.fleet.lean
        else explain(issued.model, issued.cleaned, last, issued.values[-1]),
        description=issued.model.describe(),
        notes=(
            *notes,
            *jumps,
            *_left_out_notes(metrics),
            *_mark_notes(details),
            *_covariate_notes(problem, design),
            *weather_notes(problem, design.covariates(cleaned.aligned)),
        ),
        track=cast(TrackRecord, track).last(len(origins)),
    )


def rescored(problem: Problem, own: Evaluation, details: pd.DataFrame) -> Evaluation:
    """`own` with the reconciled forecasts of `details` in place of the model's."""
    old = set(_mark_notes(own.details))
    notes = (RECONCILED, *(note for note in own.notes if note not in old), *_mark_notes(details))
    scores, by_origin = _scores(details, problem), origin_scores(details)
    return replace(own, details=details, metrics=scores, by_origin=by_origin, notes=notes)


def _scores(details: pd.DataFrame, problem: Problem) -> dict[str, Any]:
    aligned, timeline = problem.cleaned.aligned, problem.timeline
    history = aligned.filled[timeline.first : timeline.test_cutoff]
    return overall_scores(details, history, aligned.grid.step)


def _left_out_notes(metrics: Mapping[str, Any]) -> Iterator[str]:
    every, mape = metrics["left_out"], metrics["left_out_of_mape"]
    if every >= NOTABLE:
        yield f"The scores leave out {every:.0f}% of the test, whose load is missing or impossible."
    if mape - every >= NOTABLE:
        yield f"The MAPE leaves out {mape:.0f}% of the test, as it cannot score a load of zero."


def _mark_notes(details: pd.DataFrame) -> Iterator[str]:
    issues = details.drop_duplicates("issued")
    marked = issues[issues["warnings"] != ""]
    if len(marked):
        names = marked.assign(name=marked["warnings"].map(split)).explode("name").groupby("name")
        counts = (
            f"{len(rows):,} {name} (from {rows['time'].iloc[0]:%Y-%m-%d})" for name, rows in names
        )
        yield (
            f"{len(marked):,} of the {len(issues):,} forecasts would have gone out with a warning: "
            f"{', '.join(counts)}."
        )


def _covariate_notes(problem: Problem, design: Design) -> Iterator[str]:
    series, aligned = problem.cleaned.series, problem.cleaned.aligned
    test = slice(problem.timeline.test_start, problem.timeline.stop)
    versioned = () if series.vintages is None else series.vintages.columns
    plain = [n for n in design.covariates(aligned) if weather_kind(n) and n not in versioned]
    if plain:
        yield (
            f"The backtest took {', '.join(repr(series.label(n)) for n in plain)} as it stands in "
            "the data. If that is observed weather, it acts as a perfect forecast, and live errors "
            "will be larger."
        )
    for name, known in design.known(aligned).items():
        if missing := int(np.sum(~known[test])):
            yield (
                f"{series.label(name)!r} is missing for {missing:,} steps of the test period; the "
                "days before stood in for it."
            )
