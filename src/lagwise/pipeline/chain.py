"""The one chain of stages for a series. Every job and the Python API run it."""

from dataclasses import replace

from lagwise.cleaning.clean import clean
from lagwise.config.loading import other_members
from lagwise.config.project import Config
from lagwise.evaluation.timeline import TEST, Period
from lagwise.forecasting.design import Design
from lagwise.forecasting.record import Record
from lagwise.pipeline.backtest import evaluate
from lagwise.pipeline.fitting import fit_model
from lagwise.pipeline.lag_matrix import build_lag_matrix
from lagwise.pipeline.problem import Problem
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.selection import Selection, Shared, adopt_inputs, select_inputs
from lagwise.pipeline.stage_runner import Cache, StageRunner
from lagwise.pipeline.tuning import Tuning, tune
from lagwise.progress import Progress
from lagwise.series import LoadSeries

PLAIN, NO_CACHE = StageRunner(), Cache()


def choose_design(
    series: LoadSeries,
    config: Config,
    runner: StageRunner = PLAIN,
    cache: Cache = NO_CACHE,
    period: Period = TEST,
    reuse: Design | Shared | None = None,
) -> tuple[Problem, Selection, Tuning]:
    """The stages that see only the load before the test period. `reuse` spares the last two."""
    run, progress = runner.run, runner.progress
    cleaned = run("clean", clean, series, config)
    matrix = run("lag matrix", build_lag_matrix, cleaned, config, period, selecting=not reuse)
    problem = matrix.problem
    if isinstance(reuse, Shared):
        own = run("select", adopt_inputs, reuse, problem, progress)
        design = replace(reuse.design, inputs=own.inputs, site=own.site)
        return problem, own, Tuning(design).under(config)
    if reuse:
        return problem, Selection.of(reuse, problem), Tuning(reuse).under(config)
    selection = run("select", cache.around("select", select_inputs), matrix, progress)
    tuning = run("search", cache.around("search", _search), problem, selection, cache, progress)
    return problem, selection, tuning.under(config)


def _search(problem: Problem, selection: Selection, cache: Cache, progress: Progress) -> Tuning:
    """The search, and for each member from another recipe, that recipe's selection and search."""
    storage = cache.trial_storage() if problem.config.search.enabled else None
    tuning = tune(problem, selection, progress, storage, cache.version)
    series = problem.cleaned.series
    others = other_members(problem.config)
    members = {name: choose_design(series, config)[2].design for name, config in others.items()}
    return replace(tuning, design=replace(tuning.design, members=members))


def run_chain(
    series: LoadSeries,
    config: Config,
    runner: StageRunner = PLAIN,
    cache: Cache = NO_CACHE,
    period: Period = TEST,
    reuse: Design | Shared | None = None,
    *,
    fit: bool = False,
) -> SeriesRun:
    """Choose a design and backtest it; with `fit`, also fit it on all the data."""
    problem, selection, tuning = choose_design(series, config, runner, cache, period, reuse)
    backtest = cache.around("evaluate", evaluate)
    evaluation = runner.run("evaluate", backtest, problem, tuning.design, runner.progress)
    run = SeriesRun(problem, selection, tuning, evaluation)
    return fitted(run, runner) if fit else run


def fitted(run: SeriesRun, runner: StageRunner, record: Record | None = None) -> SeriesRun:
    """`run` with its design fitted on all the data. `record` stands in for the backtest's."""
    cleaned, record = run.problem.cleaned, record or run.evaluation.record
    return replace(run, model=runner.run("fit", fit_model, cleaned, run.tuning.design, record))
