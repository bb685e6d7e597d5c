"""The scheduled forecast."""

from collections.abc import Sequence

import pandas as pd
from prefect import flow
from prefect.runtime import flow_run

from lagwise.flows.recovery import watched
from lagwise.operations.daily import Day, Order
from lagwise.store.projects import Project
from lagwise.tasks.daily import issue
from lagwise.tasks.stage import logger
from lagwise.tasks.tracking import publish_table, start_run
from lagwise.tracking.daily import log_day


@flow(name="forecast", persist_result=False)
def forecast(project: Project, at: str | None = None, series: Sequence[str] = ()) -> Day:
    """Issue the forecast that is due at the run's scheduled time, from a fallback if need be."""
    config = project.recall()
    scheduled = None if at else pd.Timestamp(flow_run.scheduled_start_time).floor("s")
    with watched():
        day = issue(config, Order(at, scheduled, fallback=True, series=series))
        # MLflow comes last, so that nothing about it can hold the forecast up.
        if run := log_day(config, day, start=start_run):
            publish_table(run, "Forecasts", *day.overview())
        else:
            logger().warning("The run is not in MLflow.")
        day.check()
    return day
