"""The flow that plans the months and years ahead."""

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.chain import map_series
from lagwise.flows.forms import Empty, OwnProject, Unlisted
from lagwise.flows.frame import ended, running
from lagwise.jobs.fleet import FleetJob
from lagwise.jobs.plan import FILES, PAGE, PlanFiles, Plans, Totals, for_plan, plan_settings
from lagwise.jobs.series import SeriesJob
from lagwise.planning.simulation import Simulation
from lagwise.store.locks import scratch
from lagwise.store.sources import protect_results
from lagwise.tasks import planning
from lagwise.tasks.batches import Workers
from lagwise.tasks.dashboard import mlflow_run, progress, show
from lagwise.tasks.workspace import ingest
from lagwise.tracking.entries import LogEntry, config_entry


def plan_series(job: SeriesJob, after: object = None) -> tuple[PlanFiles, Simulation | None]:
    """One series' files, and its paths if a total needs them."""
    inputs = planning.prepare(job.series, job.config, wait_for=[after])
    choice = planning.search(inputs, planning.select(inputs), progress)
    paths = planning.simulate(inputs, choice, planning.backtest(inputs, choice, progress))
    return planning.report(planning.count(inputs, paths), choice), paths if job.tied else None


@flow(persist_result=False)
def plan(
    months: int | Empty = None,
    growth: float | Empty = None,
    warming: float | Empty = None,
    project: OwnProject = None,
    out: Unlisted = None,
) -> State[Plans]:
    """Plan the load of the months and years ahead, from past years' weather.

    The run links to a page, and its MLflow run has the tables. The project stays as it is.

    Args:
        months: How many months to plan. Leave it empty for the project's.
        growth: Percent a year. Leave it empty for the project's trend.
        warming: Degrees to add to past years' temperature.
    """
    with running(project, trains=True) as own, scratch() as room:
        settings = own.settings | plan_settings(months=months, growth=growth, warming=warming)
        config = for_plan(own.model_copy(update={"settings": settings}).load())
        protect_results(config, out, *FILES)
        with mlflow_run(config.name, "plan") as parent:
            parent.log(config_entry(config))
            found = ingest(config, own, purpose="study")
            totals, job = Totals(found.hierarchy, room), FleetJob(found)
            plans = Plans(room / "files", total=job.total, notes=found.notes, url=parent.url)

            def total_of(one: SeriesJob) -> PlanFiles:
                paths = totals.of(one.series.name, config)
                return planning.report(planning.add_up(one.series, one.config, paths))

            with job.tracked(parent), Workers(config.fleet) as workers:
                job.names, job.may_be_new = totals.measured(found.names, config), False
                for name, (files, paths), run in map_series(plan_series, job, workers, found):
                    plans.take(files, run)
                    totals.add(name, paths)
                job.names = [name for name in found.names if name in found.hierarchy.members]
                for _, files, run in job.in_turn(total_of):
                    plans.take(files, run)
                plans.failures = job.failures
                if plans.first:
                    plans.page = parent.file_url(PAGE)
                    if job.many:
                        overview = plans.overview(config.name, links={})
                        parent.log(LogEntry(files=overview) | parent.describe(plans.notes))
                    plans.write(out, config.name)
                    show(plans, config.name, "plan", "Peak and energy", plans.shown[0])
        return ended(plans)
