"""The flow that sets a challenger against each champion."""

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.chain import backtest, map_series
from lagwise.flows.forms import OwnProject
from lagwise.flows.frame import ended, running
from lagwise.jobs.challenge import Challenge, challenge
from lagwise.jobs.retrain import DECISIONS, Retraining, one_at_a_time
from lagwise.jobs.series import Outcome
from lagwise.operations.incidents import reported
from lagwise.pipeline.challenger import Decision
from lagwise.tasks.batches import Workers
from lagwise.tasks.cache import StageCache
from lagwise.tasks.dashboard import emit, mlflow_run, show
from lagwise.tasks.stages import fit_challenger, judge, report
from lagwise.tasks.workspace import ingest, plan, register


@flow(persist_result=False)
def retrain(
    project: OwnProject = None, search: bool = False, series: list[str] = []
) -> State[Retraining]:
    """Take in new data and train a challenger. It becomes champion if it is no worse.

    Both are judged on recent days that neither was trained on. On most days the champion is only
    refitted, and with nothing new the run is skipped. `lagwise rollback` undoes a promotion.

    Args:
        search: Select lags and search hyperparameters anew, even if it is not due.
        series: Leave it empty for all of the project's series, or name some.
    """
    with running(project, trains=True) as project:
        with reported("retrain", project, series, emit) as told, one_at_a_time(project) as config:
            job = plan(ingest(config, project, series), search)
            if job.due or job.failures:  # Otherwise there is nothing for MLflow to hear of.
                with mlflow_run(config.name, "retrain") as parent, job.tracked(parent):
                    _carry_out(job)
            told.ended(job.found.names, job.failures)
        show(job, config.title, "retrain", "Champion against challenger", job.table)
        # Users' automations wait on the state's name.
        name = next((word for word in DECISIONS if job.count(word)), "completed")
        return ended(job, name.title(), job.verdict)


def _carry_out(job: Retraining) -> None:
    with Workers(job.config.fleet) as workers:
        for name, (outcome, judged), run in map_series(_challenge, job, workers, job):
            if (decision := job.decide(name, outcome, judged, run)).promote:
                store = register if run.logs else register.fn
                job.versions[name] = store(job.registry, outcome, run)
            job.record(name, outcome, decision)


def _challenge(given: Challenge, after: object = None) -> tuple[Outcome, Decision]:
    if given.job.quick:
        return challenge(given)
    cached = StageCache(given.job)
    run = backtest(given.job, cached, after)
    decision = judge(given, run)
    if decision.promote:
        run = fit_challenger(given, run, wait_for=[decision])
    return report(given.job, run, cached.reused), decision
