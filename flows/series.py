"""The chain of stages for one series. It runs on a worker, which needs no disk and no MLflow."""

from dataclasses import dataclass

from lagwise.config.operations import OperationsConfig
from lagwise.config.project import Config
from lagwise.pipeline.run import Run
from lagwise.series import LoadSeries
from lagwise.store.cache import Memo
from lagwise.tasks.cleaning import clean
from lagwise.tasks.evaluation import evaluate
from lagwise.tasks.fitting import fit
from lagwise.tasks.lags import lag_matrix
from lagwise.tasks.reporting import Outcome, report
from lagwise.tasks.search import search
from lagwise.tasks.selection import select


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    series: LoadSeries
    config: Config
    memo: Memo
    final_fit: bool
    plots: bool

    @classmethod
    def of(cls, series: LoadSeries, config: Config, *, final_fit: bool, plots: bool) -> "Job":
        """No credential goes to a worker, or into the cache."""
        operations = OperationsConfig(retrain=config.operations.retrain)
        safe = {"data": config.data.redacted(), "operations": operations}
        memo = Memo.of(series, config, travelling=config.fleet.dask is not None)
        return cls(series, config.model_copy(update=safe), memo, final_fit, plots)


def study(job: Job) -> Outcome:
    cleaned = clean(job.series, job.config)
    problem = lag_matrix(cleaned, job.config)
    selection = select(problem, job.memo)
    tuning = search(problem, selection, job.memo, workspace=job.config.fleet.dask is None)
    evaluation = evaluate(problem, tuning.design, job.memo)
    model = fit(cleaned, tuning.design, evaluation.record) if job.final_fit else None
    return report(Run(problem, selection, tuning, evaluation, model), job.memo, plots=job.plots)
