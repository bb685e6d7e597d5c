"""Runs a forecaster on a task, and scores it. All are scored on the same intervals."""

import json
import statistics
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import lagwise
import naive
from lagwise.evaluation import metrics
from lagwise.series import KNOWN
from peers.runner import Job, Peer, without_gaps
from protocol import Case
from suite import Task

Scores = dict[str, float]

QUANTILES = {"q05": 0.05, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q95": 0.95}
DECILES = {f"q{percent}": percent / 100 for percent in range(10, 100, 10)}
NAIVE = {"latest-known": naive.latest_known, "last-week": naive.last_week}

LONG = 60
"""A test of more forecasts than this is long."""

_read = cache(Case.read)


def scored_load(task: Task, case: Case, measured: pd.DataFrame) -> pd.Series:
    """The measured load that every forecaster is scored against."""
    first, last = task.days or (case.test_start, case.test_end)
    days = case.clock(measured.index).date
    needed = ["load", KNOWN + task.rival] if task.rival else ["load"]
    number = (case.clock(measured.index) - pd.Timestamp(case.test_start)).days // case.horizon_days
    scored = (days >= first) & (days <= last) & (number % case.every == 0)
    return measured[scored].dropna(subset=needed)["load"]


def window_scales(case: Case, load: pd.Series) -> pd.Series:
    """fev-bench's scale of each interval: the mean change over a day, before its window."""
    changes = (load - load.shift(freq=naive.DAY)).abs().reindex(load.index)
    before = changes.expanding().mean().shift()
    return before.groupby(case.issued(load.index)).transform("first")


def _on(actual: pd.Series, forecast: pd.Series) -> pd.Series:
    """`forecast` on all of `actual`: nobody gains by leaving out a hard day."""
    forecast = forecast.reindex(actual.index)
    if missing := forecast.isna().sum():
        raise SystemExit(f"{missing} of the {len(actual)} measured intervals have no forecast.")
    return forecast


def error(task: Task, case: Case, measured: pd.DataFrame, forecast: pd.Series) -> float:
    """The task's measure of `forecast`, which is by UTC time."""
    actual = scored_load(task, case, measured)
    forecast = _on(actual, forecast)
    if task.measure == "MASE":
        return float(((actual - forecast).abs() / window_scales(case, measured["load"])).mean())
    return float(getattr(metrics, task.measure.lower())(actual, forecast))


def band_scores(task: Task, case: Case, measured: pd.DataFrame, forecasts: pd.DataFrame) -> Scores:
    """The scores of those quantiles that `forecasts` has."""
    actual = scored_load(task, case, measured)
    bands = forecasts.filter([*QUANTILES | DECILES]).apply(lambda band: _on(actual, band))
    scores = {}
    if QUANTILES.keys() <= set(bands):
        scores["coverage"] = metrics.coverage(actual, bands["q05"], bands["q95"])
        scores["pinball"] = metrics.pinball(actual, bands[[*QUANTILES]], [*QUANTILES.values()])
    if DECILES.keys() <= set(bands):
        scales = window_scales(case, measured["load"])[actual.index]
        scaled = bands[[*DECILES]].div(scales, axis="index")
        scores["sql"] = 2 * metrics.pinball(actual / scales, scaled, [*DECILES.values()])
    return scores


def _mean(cases: Sequence[Scores]) -> Scores:
    return {key: statistics.fmean(scores[key] for scores in cases) for key in cases[0]}


@cache
def _backtest(case: Case, folder: Path, settings: str) -> pd.DataFrame:
    """Kept, because a task can be a slice of another's run."""
    run = lagwise.backtest(case.data(folder), settings=json.loads(settings), **case.options())
    return run.forecasts.set_index(pd.to_datetime(run.forecasts["time"], utc=True))


def score_lagwise(task: Task, folder: Path, settings: Mapping[str, Any] | None = None) -> Scores:
    """`lagwise`, the error in the task's measure, and the scores of its quantiles.

    Args:
        folder: The folder of benchmark data.
        settings: Any keys of the config. Without them Lagwise is told the protocol alone.
    """
    scores = []
    for case in task.cases:
        asked: dict[str, Any] = {}
        if case.horizon_days > 1:
            asked["forecast.horizon"] = f"{case.horizon_days}D"
        if (stride := case.horizon_days * case.every) > 1:
            asked["forecast.stride"] = f"{stride}D"
        if task.measure == "MASE":
            asked["forecast.quantiles"] = [*DECILES.values()]
        forecasts = _backtest(case, folder, json.dumps(asked | dict(settings or {}), default=str))
        measured = _read(case, folder)
        scores.append(
            {"lagwise": error(task, case, measured, forecasts["forecast"])}
            | band_scores(task, case, measured, forecasts)
        )
    return _mean(scores)


def _task_error(
    task: Task, folder: Path, forecast: Callable[[Case, pd.DataFrame], pd.Series]
) -> float:
    cases = [(case, _read(case, folder)) for case in task.cases]
    return statistics.fmean(error(task, *each, forecast(*each)) for each in cases)


def score_naive(task: Task, folder: Path) -> Scores:
    """The errors of the forecasts that need no model."""
    if task.rival:
        return {"rival": _task_error(task, folder, lambda _, frame: frame[KNOWN + task.rival])}
    return {
        name: _task_error(
            task, folder, lambda case, frame, f=method: f(without_gaps(frame, case)["load"], case)
        )
        for name, method in NAIVE.items()
    }


def score_peer(task: Task, folder: Path, peer: Peer, *, python312: str | None = None) -> Scores:
    """The error of the peer's best variant, under the peer's label; nothing if it has none.

    A pretrained peer is too slow for every day of a long test; pretrained.py scores it on those.
    """
    errors, first = [], task.cases[0]
    slow = peer.pretrained and first.test_days // first.horizon_days > LONG
    for variant in () if task.rival or slow else peer.variants_for(first):

        def forecast(case: Case, measured: pd.DataFrame, variant: str = variant) -> pd.Series:
            return Job.of(peer, variant, case, measured).forecasts(python312=python312)["forecast"]

        errors.append(_task_error(task, folder, forecast))
        print(f"{task.title}: {peer.label} ({variant}) {errors[-1]:.6g}", file=sys.stderr)
    return {peer.label: min(errors)} if errors else {}
