"""The scheduled forecast."""

from uuid import UUID

import pandas as pd
from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import deployment, flow_run
from prefect.states import Failed

from lagwise.flows.forms import OwnProject
from lagwise.flows.frame import ended, running
from lagwise.jobs.forecast import Forecasts, ingest_deadline, request_for
from lagwise.operations.incidents import reported
from lagwise.report.tables import overview_table
from lagwise.servers.missed import delete_old_runs
from lagwise.tasks.dashboard import emit, link_back, show, show_adjustments
from lagwise.tasks.workspace import deliver, ingest, issue, publish, record


@flow(persist_result=False)
def forecast(project: OwnProject = None, at: str = "", series: list[str] = []) -> State[Forecasts]:
    """Issue the next forecast from the champion model, then store and deliver it.

    With late load, missing weather or a model that does not load, a fallback stands in, and the
    run ends in the state Fallback. A forecast that is in doubt ends it in the state Warning,
    and one that does not go out in the state Not sent.

    Args:
        at: The issue time on the series' clock, such as 2025-03-01 10:00. Empty means the last
            issue time that has passed when the run starts. If you issue at 10:00 for the next day,
            that gives today's forecast before 10:00, and tomorrow's after it.
        series: Leave it empty for all of the project's series, or name some.
    """
    with running(project) as project:
        due = None if at.strip() else pd.Timestamp(flow_run.scheduled_start_time)
        request = request_for(at.strip() or None, due, fallback=True)
        with reported("forecast", project, series, emit) as told:
            config = project.recall()
            with ingest_deadline(config, request):
                found = ingest(config, project, series, tolerant=True, together=True)
            day = record(issue(found, request))
            sent = deliver(config, day)
            day.add(sent)
            day.tell(told)
            publish(day, config, link_back(), wait_for=[sent])
        table = overview_table(day.tables) if day.tables else None
        show(day, config.title, "forecast", "Forecasts", table)
        show_adjustments(config)
        if deployment.id and day.within_day:
            delete_old_runs(UUID(deployment.id))
        return _state(day)


def _state(day: Forecasts) -> State[Forecasts]:
    if not day.failures and len(day.withheld) == len(day.tables):
        return Failed(name="Not sent", message=" ".join(dict.fromkeys(day.withheld.values())))
    found = {
        "Fallback": day.fallbacks,
        "Warning": day.warnings | dict.fromkeys(day.withheld, "not sent"),
    }
    told = {
        state: f"{len(marks)} of {len(day.tables)} series: {', '.join(sorted({*marks.values()}))}."
        for state, marks in found.items()
        if marks
    }
    starts = [table["time"].iloc[0] for table in day.tables.values()]
    when = (
        [f"Forecast {len(starts)} series, from {max(starts):%A %Y-%m-%d %H:%M}."] if starts else []
    )
    return ended(day, next(iter(told), "Completed"), " ".join([*when, *told.values()]))
