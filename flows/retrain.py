"""The flow that sets a challenger against each champion."""

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.chain import backtest, share_specs
from lagwise.flows.forms import OwnProject, Search, Series
from lagwise.flows.frame import ended, running
from lagwise.jobs.challenge import Challenge, Challenger, challenge
from lagwise.jobs.retrain import DECISIONS, Retraining, Retrains, one_at_a_time
from lagwise.operations.incidents import reported
from lagwise.tasks.batches import Workers
from lagwise.tasks.cache import StageCache
from lagwise.tasks.dashboard import emit, mlflow_run, show
from lagwise.tasks.stages import fit_challenger, judge, report
from lagwise.tasks.workspace import ingest, plan, register


@flow(persist_result=False)
def retrain(
    project: OwnProject = None, search: Search = False, series: Series = []
) -> State[Retrains]:
    """Take in new data and train a challenger. It becomes champion if it is no worse.

    Both are judged on recent days that neither was trained on. On most days the champion is only
    refitted, and with nothing new the run is skipped. `lagwise rollback` undoes a promotion.
    """
    with running(project, trains=True) as project:
        with reported("retrain", project, series, emit) as told, one_at_a_time(project) as config:
            found = ingest(config, project, series)
            plans = plan(found, search)
            job = Retraining(found, plans)
            if job.has_work:
                _carry_out(job, plans)
            told.ended(found.names, job.summary.failures)
        summary = job.summary
        show(summary, config.title, "retrain", "Champion against challenger", summary.table)
        # Users' automations wait on the state's name.
        name = next((word for word in DECISIONS if summary.count(word)), "completed")
        return ended(summary, name.title(), summary.verdict)


def _carry_out(job: Retraining, after: object) -> None:
    with (
        mlflow_run(job.config.name, "retrain") as parent,
        job.runs(parent) as runs,
        Workers(job.config.fleet) as workers,
    ):
        challenges = job.challenges(runs, share_specs(job.clusters(), workers))
        challengers = workers.map(_challenge, challenges, len(job.due), after)
        for name, challenger, run in runs.end(challengers):
            challenger, version = job.decide(name, challenger, run), None
            if challenger.decision.promote:
                store = register if run.logs else register.fn
                version = store(job.registry, challenger.outcome, run)
            job.record(name, challenger, version)


def _challenge(given: Challenge, after: object = None) -> Challenger:
    if given.job.quick:
        return challenge(given)
    cached = StageCache(given.job)
    run = backtest(given.job, cached, after)
    decision = judge(given, run)
    if decision.promote:
        run = fit_challenger(given, run, wait_for=[decision])
    return Challenger(report(given.job, run, cached.reused), decision, given.version)
