"""The chain of stages for one series, as plain calls. `flows/chain.py` has the same as tasks."""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from lagwise.cleaning.clean import clean
from lagwise.config.loading import other_members
from lagwise.config.project import Config
from lagwise.evaluation.validation import TEST, Period
from lagwise.forecasting.spec import ModelSpec
from lagwise.outages import retried
from lagwise.pipeline import backtest
from lagwise.pipeline.backtest import Evaluation
from lagwise.pipeline.lag_matrix import CandidateMatrix, Problem, build_lag_matrix
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.selection import Selection, Shared, adopt_inputs, select_inputs
from lagwise.pipeline.tuning import Tuning, tune
from lagwise.progress import Progress, silent
from lagwise.series import LoadSeries
from lagwise.version import method_version

Reuse = ModelSpec | Shared | None
"""A spec that spares selection and search: the champion's, or that of a similar series."""


class Choice(NamedTuple):
    """What the stages before the test period made of a series."""

    problem: Problem
    selection: Selection
    tuning: Tuning


def choose_spec(
    series: LoadSeries,
    config: Config,
    period: Period = TEST,
    reuse: Reuse = None,
    progress: Progress = silent,
    storage: str | None = None,
) -> Choice:
    """Clean, select and search, on the load before the test period alone."""
    progress("clean", 0, 0)
    matrix = build_lag_matrix(clean(series, config), config, period, selecting=not reuse)
    selection = select(matrix, reuse, progress)
    searching = partial(search, matrix.problem, selection, reuse, progress, storage)
    return Choice(matrix.problem, selection, retried(searching, "The search's storage"))


def run_chain(
    series: LoadSeries,
    config: Config,
    period: Period = TEST,
    reuse: Reuse = None,
    progress: Progress = silent,
    storage: str | None = None,
    *,
    fit: bool = False,
) -> SeriesRun:
    """Choose a spec and backtest it; with `fit`, also fit it on all the data."""
    problem, _, tuning = choice = choose_spec(series, config, period, reuse, progress, storage)
    run = SeriesRun(*choice, evaluate(problem, tuning, progress))
    if not fit:
        return run
    progress("fit", 0, 0)
    return run.fitted()


def select(matrix: CandidateMatrix, reuse: Reuse, progress: Progress) -> Selection:
    """Select the inputs, or take over those of `reuse`."""
    began = _begin("select", progress)
    if isinstance(reuse, ModelSpec):
        return Selection.of(reuse, matrix.problem)
    if reuse:
        return adopt_inputs(reuse, matrix.problem, progress)
    return replace(select_inputs(matrix, progress), seconds=time.perf_counter() - began)


def search(
    problem: Problem, selection: Selection, reuse: Reuse, progress: Progress, storage: str | None
) -> Tuning:
    """Search the hyperparameters, or take over those of `reuse`. `storage` keeps the trials."""
    began, config = _begin("search", progress), problem.config
    if isinstance(reuse, Shared):
        reuse = replace(reuse.spec, inputs=selection.inputs, site=selection.site)
    if reuse:
        return Tuning(reuse).under(config)
    tuning = tune(problem, selection, progress, storage, method_version(config) if storage else "")
    # A member from another recipe gets that recipe's selection and search.
    members = {
        name: choose_spec(problem.cleaned.series, own).tuning.spec
        for name, own in other_members(config).items()
    }
    spec = replace(tuning.spec, members=members)
    return replace(tuning, spec=spec, seconds=time.perf_counter() - began)


def evaluate(problem: Problem, tuning: Tuning, progress: Progress) -> Evaluation:
    """Forecast the test period from rolling origins, and score that."""
    began = _begin("evaluate", progress)
    tested = backtest.evaluate(problem, tuning.spec, progress)
    return replace(tested, seconds=time.perf_counter() - began)


def _begin(stage: str, progress: Progress) -> float:
    progress(stage, 0, 0)
    return time.perf_counter()
