"""The flow that plans the months and years ahead."""

from dataclasses import replace

from prefect import flow
from prefect.client.schemas.objects import State

from lagwise.flows.forms import Growth, Months, OwnProject, Unlisted, Warming
from lagwise.flows.frame import ended, running
from lagwise.jobs.fleet import SeriesRuns, in_turn
from lagwise.jobs.plan import FILES, PAGE, PlanFiles, Plans, Totals, for_plan, plan_settings
from lagwise.jobs.series import SeriesJob
from lagwise.planning.simulation import Simulation
from lagwise.store.locks import scratch
from lagwise.store.sources import protect_results
from lagwise.tasks.batches import Workers
from lagwise.tasks.dashboard import mlflow_run, progress, show
from lagwise.tasks.planning import (
    add_up,
    backtest,
    count,
    prepare,
    report,
    search,
    select,
    simulate,
)
from lagwise.tasks.workspace import ingest
from lagwise.tracking.entries import LogEntry, config_entry
from lagwise.tracking.runs import TrackedRun


def plan_series(job: SeriesJob, after: object = None) -> tuple[PlanFiles, Simulation | None]:
    """One series' files, and its paths if a total needs them."""
    inputs = prepare(job.series, job.config, wait_for=[after])
    choice = search(inputs, select(inputs), progress)
    paths = simulate(inputs, choice, backtest(inputs, choice, progress))
    return report(count(inputs, paths), choice), paths if job.tied else None


@flow(persist_result=False)
def plan(
    months: Months = None,
    growth: Growth = None,
    warming: Warming = None,
    project: OwnProject = None,
    out: Unlisted = None,
) -> State[Plans]:
    """Plan the load of the months and years ahead, from past years' weather.

    The run links to a page, and its MLflow run has the tables. The project stays as it is.
    """
    with running(project, trains=True) as own, scratch() as room:
        settings = own.settings | plan_settings(months=months, growth=growth, warming=warming)
        config = for_plan(own.model_copy(update={"settings": settings}).load())
        protect_results(config, out, *FILES)
        with mlflow_run(config.name, "plan") as parent:
            parent.log(config_entry(config))
            found = ingest(config, own, purpose="study")
            totals, many = Totals(found.hierarchy, room), len(found.names) > 1
            plans = Plans(room / "files", total=len(found.names), notes=found.notes, url=parent.url)

            def job_of(name: str, run: TrackedRun) -> SeriesJob:
                job = SeriesJob.of(found, name, found.config, run)
                return replace(job, tied=name in found.hierarchy)

            def total_of(job: SeriesJob) -> PlanFiles:
                return report(add_up(job.series, job.config, totals.of(job.series.name, config)))

            runs = SeriesRuns(parent, many, config.fleet.lean)
            with runs, Workers(config.fleet) as workers:
                measured = totals.measured(found.names, config)
                made = workers.map(plan_series, runs.begin(measured, job_of), len(measured), found)
                for name, (files, paths), run in runs.end(made):
                    plans.take(files, run)
                    totals.add(name, paths)
                sums = runs.begin((name for name in found.names if name not in measured), job_of)
                for _, files, run in runs.end(in_turn(total_of, sums)):
                    plans.take(files, run)
            plans.failures = runs.failures
            if plans.first:
                plans.page = parent.file_url(PAGE)
                if many:
                    overview = plans.overview(config.name, links={})
                    parent.log(LogEntry(files=overview) | parent.describe(plans.notes))
                plans.write(out, config.name)
                show(plans, config.name, "plan", "Peak and energy", plans.shown[0])
            if plans.failures:
                parent.fail(plans.error())
        return ended(plans)
