"""The flow that makes past days' forecasts."""

import datetime as dt
from collections.abc import Callable

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.chain import choose, map_series
from lagwise.flows.forms import OwnProject, Unlisted
from lagwise.flows.frame import ended, running
from lagwise.jobs import series as plain
from lagwise.jobs.arguments import period
from lagwise.jobs.backfill import FILES, Backfill
from lagwise.jobs.replay import Filled, Replay
from lagwise.report.export import forecast_files, write_files
from lagwise.store.sources import protect_results
from lagwise.tasks.batches import Workers
from lagwise.tasks.cache import StageCache
from lagwise.tasks.dashboard import mlflow_run, progress, show
from lagwise.tasks.stages import replay
from lagwise.tasks.workspace import ingest, reconcile
from lagwise.tracking.entries import LogEntry


@flow(persist_result=False)
def backfill(
    start: dt.date,
    end: dt.date,
    overwrite: bool = False,
    series: list[str] = [],
    project: OwnProject = None,
    out: Unlisted = None,
) -> State[Backfill]:
    """Make and store the forecasts that would have been issued for past days.

    Each comes from a model trained only on what was known then. Finished days are skipped, and
    the champion stays as it is.

    Args:
        start: The first day to forecast. It needs a month of load before it.
        end: The last day to forecast, itself included.
        overwrite: Make backfilled days again. Forecasts issued live always stay.
        series: Leave it empty for all of the project's series, or name some.
    """
    with running(project, trains=True) as project:
        (start, end), config = period(start, end), project.recall()
        protect_results(config, out, *FILES)
        with mlflow_run(config.name, "backfill", f"backfill {start} to {end}") as parent:
            parent.log(LogEntry({"start": start, "end": end, "overwrite": overwrite}))
            found = ingest(config, project, series, together=True)
            job = Backfill(found, start, end, overwrite, gather=bool(out))
            with job.tracked(parent), Workers(config.fleet) as workers:
                for name, filled, run in map_series(_fill, job, workers, found):
                    job.record(name, filled, run)
                for tree, own in job.to_reconcile():
                    job.store_tree(tree, reconcile(own, job.new.keys() & tree, found, job.config))
        write_files(job.files | (forecast_files(job.data) if len(job.data) else {}), out)
        show(job, config.title, "backfill", f"Backfill of {start} to {end}", job.table)
        return ended(job)


def _fill(start: Callable[[], Replay], after: object = None) -> Filled:
    with (days := start()).locked():
        if not (due := days.due()):
            return days.filled()
        if (job := days.at_start()).quick:
            return days.run(plain.choose(job), due)
        return replay(days, choose(job, StageCache(job), after), due, progress)
