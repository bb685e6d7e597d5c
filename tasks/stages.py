"""The stages of one series, from its load to its model and report. None needs the workspace."""

from collections.abc import Sequence
from typing import Any

from prefect.client.schemas.objects import State

from lagwise import outages
from lagwise.cleaning import clean as cleaning
from lagwise.cleaning.clean import Cleaned
from lagwise.config.project import Config
from lagwise.jobs import challenge, series
from lagwise.jobs.challenge import Challenge
from lagwise.jobs.replay import Replay
from lagwise.jobs.series import Outcome, SeriesJob
from lagwise.pipeline import chain, lag_matrix
from lagwise.pipeline.backtest import Evaluation
from lagwise.pipeline.chain import Choice, Reuse
from lagwise.pipeline.challenger import Decision
from lagwise.pipeline.lag_matrix import CandidateMatrix
from lagwise.pipeline.run import SeriesRun
from lagwise.pipeline.selection import Selection
from lagwise.pipeline.tuning import Tuning
from lagwise.series import LoadSeries
from lagwise.tasks import task
from lagwise.tasks.dashboard import progress, tell


@task
def clean(series: LoadSeries, config: Config) -> Cleaned:
    """Mend gaps, outliers and level shifts, and mark the holidays."""
    progress("clean", 0, 0)
    cleaned = cleaning.clean(series, config)
    tell(f"Cleaning changed {len(cleaned.changes)} values of {series.name}.")
    return cleaned


@task(name="lag matrix")
def build_lag_matrix(cleaned: Cleaned, job: SeriesJob) -> CandidateMatrix:
    """Lay out the candidate inputs at every training row."""
    matrix = lag_matrix.build_lag_matrix(cleaned, job.config, job.period, selecting=not job.reuse)
    rows = f", in {len(matrix.first.y):,} rows" if matrix.first else ""
    tell(f"{len(matrix.problem.candidates)} candidate inputs{rows}.")
    return matrix


@task
def select(matrix: CandidateMatrix, reuse: Reuse) -> Selection:
    """Choose the lags and covariates."""
    chosen = chain.select(matrix, reuse, progress)
    tell(f"Selected {len(chosen.inputs)} inputs, with the lags {chosen.lags}.", *chosen.notes)
    return chosen


def _storage_is_down(task: object, run: object, state: State[Any]) -> bool:
    if down := isinstance(state.data, Exception) and outages.is_outage(state.data):
        outages.log.warning("The search's storage does not answer. Trying again.")
    return down


@task(retries=4, retry_delay_seconds=[1, 2, 4, 8], retry_condition_fn=_storage_is_down)
def search(matrix: CandidateMatrix, selection: Selection, job: SeriesJob) -> Tuning:
    """Search the structure and the hyperparameters. A retry goes on from the finished trials."""
    tuning = chain.search(matrix.problem, selection, job.reuse, progress, job.storage)
    found = f"{len(tuning.trials)} trials changed {dict(tuning.spec.params) or 'nothing'}."
    tell(found, *tuning.notes(job.series))
    return tuning


@task
def evaluate(choice: Choice) -> Evaluation:
    """Forecast the test period from rolling origins, and score that."""
    tested = chain.evaluate(choice.problem, choice.tuning, progress)
    tell(f"MAE {tested.metrics['mae']}, MAPE {tested.metrics['mape']}.", *tested.notes)
    return tested


@task
def fit(run: SeriesRun) -> SeriesRun:
    """Fit the model on all the data."""
    progress("fit", 0, 0)
    return run.fitted()


@task
def judge(given: Challenge, run: SeriesRun) -> Decision:
    """Set the challenger against the champion, on days that neither was trained on."""
    decision = challenge.judge(given, run)
    tell(f"{'Promoted' if decision.promote else 'Refused'}: {decision.reason}")
    return decision


fit_challenger = task(name="fit")(challenge.fit)


@task
def report(job: SeriesJob, run: SeriesRun, reused: Sequence[str]) -> Outcome:
    """Make the result files and the report."""
    progress("report", 0, 0)
    return series.report(job, run, reused)


replay = task(name="replay")(Replay.run)
