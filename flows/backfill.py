"""The flow that makes past days' forecasts."""

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.chain import choose, share_specs
from lagwise.flows.forms import FirstDay, LastDay, Overwrite, OwnProject, Series, Unlisted
from lagwise.flows.frame import ended, running
from lagwise.jobs.arguments import period
from lagwise.jobs.backfill import FILES, Backfill
from lagwise.jobs.replay import Filled, Filling, fill
from lagwise.jobs.results import Summary
from lagwise.report.export import forecast_files, write_files
from lagwise.store.sources import protect_results
from lagwise.tasks.batches import Workers
from lagwise.tasks.cache import StageCache
from lagwise.tasks.dashboard import mlflow_run, show
from lagwise.tasks.stages import replay
from lagwise.tasks.workspace import ingest, reconcile
from lagwise.tracking.entries import LogEntry


@flow(persist_result=False)
def backfill(
    start: FirstDay,
    end: LastDay,
    overwrite: Overwrite = False,
    series: Series = [],
    project: OwnProject = None,
    out: Unlisted = None,
) -> State[Summary]:
    """Make and store the forecasts that would have been issued for past days.

    Each comes from a model trained only on what was known then. Finished days are skipped, and
    the champion stays as it is.
    """
    with running(project, trains=True) as project:
        (start, end), config = period(start, end), project.recall()
        protect_results(config, out, *FILES)
        with mlflow_run(config.name, "backfill", f"backfill {start} to {end}") as parent:
            parent.log(LogEntry({"start": start, "end": end, "overwrite": overwrite}))
            found = ingest(config, project, series, together=True)
            job = Backfill(found, start, end, overwrite, gather=bool(out))
            with job.runs(parent) as runs, Workers(config.fleet) as workers:
                fillings = job.fillings(runs, share_specs(job.clusters(), workers))
                results = workers.map(_fill, fillings, len(found.names), found)
                for name, filled, run in runs.end(results):
                    job.record(name, filled, run)
                for tree, own, new in job.to_reconcile(runs):
                    job.store_tree(tree, reconcile(own, new, found, job.config))
        summary = job.summary
        write_files(job.files | (forecast_files(summary.data) if len(summary.data) else {}), out)
        show(summary, config.title, "backfill", f"Backfill of {start} to {end}", summary.table)
        return ended(summary)


def _fill(given: Filling, after: object = None) -> Filled:
    if given.job.quick:
        return fill(given)
    with given.due() as due:
        if not due:
            return given.as_stored()
        job = given.at_start()
        return replay(given, choose(job, StageCache(job), after), due)
