"""The stages of one series, which every flow that trains begins with.

`pipeline/chain.py` makes the same calls without Prefect, and a test holds the two equal.
"""

from collections.abc import Callable, Iterator

from lagwise.errors import Result
from lagwise.forecasting.spec import ModelSpec
from lagwise.jobs import series as plain
from lagwise.jobs.fleet import FleetJob
from lagwise.jobs.series import Outcome, SeriesJob
from lagwise.jobs.sharing import Clusters
from lagwise.pipeline.chain import Choice
from lagwise.pipeline.run import SeriesRun
from lagwise.tasks.batches import Workers
from lagwise.tasks.cache import StageCache
from lagwise.tasks.stages import build_lag_matrix, clean, evaluate, fit, report, search, select
from lagwise.tracking.runs import TrackedRun


def choose(job: SeriesJob, cached: StageCache, after: object) -> Choice:
    """The stages before the test period. The first follows the task that gave `after`."""
    cleaned = clean(job.series, job.config, wait_for=[after])
    matrix = build_lag_matrix(cleaned, job)
    selection = cached(select)(matrix, job.reuse)
    tuning = cached(search)(matrix, selection, job)
    return Choice(matrix.problem, selection, tuning.under(job.config))


def backtest(job: SeriesJob, cached: StageCache, after: object) -> SeriesRun:
    choice = choose(job, cached, after)
    return SeriesRun(*choice, cached(evaluate)(choice))


def study(job: SeriesJob, after: object = None) -> Outcome:
    """Backtest a series, fit it if the job says so, and report on it."""
    if job.quick:
        return plain.report(job, plain.backtest(job))
    cached = StageCache(job)
    run = backtest(job, cached, after)
    if job.fit:
        run = fit(run)
    return report(job, run, cached.reused)


def map_series(
    chain: Callable[..., Result], job: FleetJob, workers: Workers, after: object
) -> Iterator[tuple[str, Result, TrackedRun]]:
    """Run `chain` on the job's series, after a search for the typical ones of `fleet.designs`."""
    clusters = Clusters(job)
    clusters.share(workers.map(_spec, clusters.jobs(), len(clusters.typical), after, "designs"))
    return job.end(workers.map(chain, job.begin(), len(job.names), after))


def _spec(job: SeriesJob, after: object = None) -> ModelSpec:
    return choose(job, StageCache(job), after).tuning.spec
