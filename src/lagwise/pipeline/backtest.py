"""The evaluation stage: forecasts from rolling origins, refitted as they would have been."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule, horizon_steps
from lagwise.errors import InputError, some
from lagwise.evaluation.metrics import coverage
from lagwise.evaluation.scoring import annotate, cost_notes, origin_scores, overall_scores
from lagwise.forecasting.checks.load import level_shift_flag
from lagwise.forecasting.checks.release import released
from lagwise.forecasting.ensemble import fits, refit
from lagwise.forecasting.explanation import explain
from lagwise.forecasting.history import WINDOW, ForecastHistory
from lagwise.forecasting.issuing import ForecastBatch, forecast_columns, issue
from lagwise.forecasting.peaks import own_peaks, peak_table, with_peaks
from lagwise.forecasting.quality import split
from lagwise.forecasting.spec import ModelSpec
from lagwise.ingest.weather.providers import credit, provider_of, source_of
from lagwise.pipeline.lag_matrix import Problem
from lagwise.progress import Progress, silent
from lagwise.series import weather_kind

NOTABLE = 1
"""Percent of a test. Less that is left out is only counted, beside the scores."""
RECONCILED = (
    "The forecasts and their scores are reconciled with fleet.totals. The inputs and their effects "
    "are those of the series' own model."
)
_PERFECT = "which acts as a perfect forecast, so live errors will be larger"


@dataclass(frozen=True, eq=False)
class Evaluation:
    details: pd.DataFrame
    """The forecasts, with marks, `lead`, `day_type`, `impossible`, `cleaned` and baselines."""
    peaks: pd.DataFrame
    """The rows of peaks.csv."""
    metrics: dict[str, Any]
    by_origin: pd.DataFrame
    weights: pd.DataFrame
    """By issue time, a column for each member; none for an ensemble of one."""
    record: ForecastHistory
    contributions: pd.DataFrame
    """For the last forecast: `time`, `base`, and a column for each group of inputs."""
    description: dict[str, Any]
    """What the last fitted regressors tell of themselves."""
    notes: tuple[str, ...]
    track: ForecastHistory
    seconds: float = 0
    """What the stage took when it was computed."""

    @property
    def forecasts(self) -> pd.DataFrame:
        """The rows of forecasts.csv."""
        return self.details[forecast_columns(self.details)]


def roll(
    cleaned: Cleaned,
    spec: ModelSpec,
    blocks: Sequence[Origins],
    record: ForecastHistory | None = None,
    **options: Any,
) -> Iterator[ForecastBatch]:
    """The forecasts of each block, by a new fit. Without `record` they are the spec's first.

    The `options` are those of `issue`.
    """
    config = spec.config
    horizon = horizon_steps(config.forecast, cleaned.series.step)
    record = record or ForecastHistory.empty(horizon, feedback=config.model.feedback)
    levels = config.forecast.quantiles
    return issue(fits(spec, blocks), cleaned, partial(refit, spec), record, levels, **options)


def calibrate(problem: Problem, spec: ModelSpec, progress: Progress = silent) -> ForecastHistory:
    """The spec's forecasts on the validation folds, whose errors give the first intervals."""
    folds = fits(spec, problem.timeline.folds)
    start = problem.timeline.test_start
    run = roll(problem.cleaned, spec, folds, test_start=start, progress=progress)
    for done, issued in enumerate(run, 1):
        record = issued.record
        progress("calibrate", min(done, len(folds)), len(folds))
    return record.known_before(problem.timeline.test_cutoff + problem.cleaned.aligned.grid.epoch)


def evaluate(problem: Problem, spec: ModelSpec, progress: Progress) -> Evaluation:
    """Backtest `spec` over the test period."""
    cleaned, timeline = problem.cleaned, problem.timeline
    grid = cleaned.aligned.grid
    schedule = Schedule(spec.config.forecast, grid)
    tables: list[pd.DataFrame] = []
    notes: list[str] = []
    weights: list[pd.DataFrame] = []
    origins, blocks = Origins.joined(timeline.blocks), fits(spec, timeline.blocks)
    if spec.config.members and not spec.config.backtest.refit:
        # One run through the folds and the test gives the same, from one factor fewer.
        every = [*timeline.folds, *blocks]
        run = roll(cleaned, spec, every, test_start=timeline.test_start, progress=progress)
    else:
        run = roll(cleaned, spec, blocks, calibrate(problem, spec, progress), progress=progress)
    track = None
    for issued in run:
        track = issued.track(track)
        tables.append(released(issued, schedule, spec.covariates(cleaned.aligned)))
        weights.append(issued.weights[issued.origins.start >= timeline.test_start])
        notes = issued.model.notes() or notes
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
    tested = (one for one in cleaned.anomalies if one.verdict(timeline.stop).followed)
    level_shifts = [level_shift_flag(cleaned, one).text for one in tested if not one.confirmed][-3:]
    assert track
    figures = own_peaks(details, track, cleaned.series, problem.config)
    peaks = peak_table(with_peaks(details, figures))
    metrics = _scores(details, peaks, problem)
    return Evaluation(
        details=details,
        peaks=peaks,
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
            *level_shifts,
            *cost_notes(metrics),
            *_left_out_notes(metrics),
            *_mark_notes(details),
            *_covariate_notes(problem, spec),
            *weather_notes(problem, spec.covariates(cleaned.aligned)),
        ),
        track=track[track.reach(-len(origins), WINDOW, grid.per_day) :],
    )


def rescored(problem: Problem, own: Evaluation, details: pd.DataFrame) -> Evaluation:
    """`own` with the reconciled forecasts and peaks of `details` in place of the model's."""
    own = replace(own, peaks=peak_table(details))
    old = {*_mark_notes(own.details), *cost_notes(own.metrics)}
    scores, by_origin = _scores(details, own.peaks, problem), origin_scores(details)
    kept = (note for note in own.notes if note not in old)
    notes = (RECONCILED, *kept, *cost_notes(scores), *_mark_notes(details))
    return replace(own, details=details, metrics=scores, by_origin=by_origin, notes=notes)


def _scores(details: pd.DataFrame, peaks: pd.DataFrame, problem: Problem) -> dict[str, Any]:
    aligned, timeline = problem.cleaned.aligned, problem.timeline
    history = aligned.filled_load[timeline.first : timeline.test_cutoff]
    scores = overall_scores(details, history, aligned.grid.step)
    if len(days := peaks.dropna(subset="actual_peak")):
        scores["peak_coverage_90"] = coverage(
            days["actual_peak"], days["peak_q05"], days["peak_q95"]
        )
    return scores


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


def _covariate_notes(problem: Problem, spec: ModelSpec) -> Iterator[str]:
    series, aligned = problem.cleaned.series, problem.cleaned.aligned
    test = slice(problem.timeline.test_start, problem.timeline.stop)
    versioned = () if series.vintages is None else series.vintages.columns
    plain = [n for n in spec.covariates(aligned) if weather_kind(n) and n not in versioned]
    if plain:
        yield (
            f"The backtest took {', '.join(repr(series.label(n)) for n in plain)} as it stands in "
            "the data. If that is observed weather, it acts as a perfect forecast, and live errors "
            "will be larger."
        )
    for name, known in spec.known(aligned).items():
        if missing := int(np.sum(~known[test])):
            yield (
                f"{series.label(name)!r} is missing for {missing:,} steps of the test period; the "
                "days before stood in for it."
            )


def weather_notes(
    problem: Problem, used: Sequence[str], run: str = "the backtest"
) -> Iterator[str]:
    """`used` are the covariates of the spec."""
    series = problem.cleaned.series
    by_text: dict[str, list[str]] = {}
    for column, text in _periods(problem, used):
        by_text.setdefault(text, []).append(series.label(column))
    for text, labels in by_text.items():
        yield f"For {some(labels, 5)}, {run} {text}."
    if source_of(series) and (provider := provider_of(problem.config.data)):
        yield " ".join(filter(None, [credit(provider), provider.terms]))


def _periods(problem: Problem, used: Sequence[str]) -> Iterator[tuple[str, str]]:
    cleaned, timeline = problem.cleaned, problem.timeline
    if (rows := cleaned.series.vintages) is None:
        return
    grid, zone = cleaned.aligned.grid, cleaned.series.timezone
    due = Schedule(problem.config.forecast, grid).issue_times()
    tested = (grid.positions >= timeline.test_start) & (grid.positions < timeline.stop)
    in_time = (rows["issued"] < rows["time"]) & (
        rows["issued"].array <= due.reindex(rows["time"]).array
    )
    days = pd.Series(due.index.tz_convert(zone).date, due.index)
    for column in (name for name in used if weather_kind(name) and name in rows):
        known = rows[column].notna()
        had = pd.Series(due.index.isin(rows["time"][in_time & known]), due.index)
        whole, test = had.groupby(days).mean() > 0.5, days[tested].unique()
        observed = (known & (rows["issued"] >= rows["time"])).any()
        if not whole[test].any():
            stood_in = f"It took the observed weather, {_PERFECT}" if observed else ""
            yield column, f"had no forecast that existed at its issue times. {stood_in}".strip(". ")
            continue
        since = whole.idxmax()
        text = "used the forecasts that existed at each issue time"
        if whole[test].all():
            text += f", through the whole test period. They begin on {since}"
        else:
            covered = whole[test][whole[test]].index
            text += f" on {len(covered):,} of its {len(test):,} days, "
            text += f"from {covered[0]} to {covered[-1]}"
        if observed and since > test[0]:
            text += f". Before that it took the observed weather, {_PERFECT}"
        yield column, text
