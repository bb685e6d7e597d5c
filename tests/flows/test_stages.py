"""A flow lists its stages. Prefect must show just those, in that order."""

import datetime as dt
import inspect
import re

from lagwise.flows import backfill, comparison, forecast, monitor, retrain, training
from lagwise.store.projects import Project
from support.intact import arrive
from support.operated import write_config
from support.servers import completed_tasks


def test_each_stage_that_a_flow_lists_is_a_task_that_follows_the_one_before(workspace, tmp_path):
    write_config(tmp_path, operations__forecast__file="latest.csv")
    arrive("2021-03-01")
    project, day = Project(config_file="lagwise.yaml"), dt.date(2021, 2, 25)
    calls = {
        retrain.retrain: (),
        training.train: (),
        training.backtest: (),
        comparison.compare: (["auto"],),
        backfill.backfill: (day, day),
        forecast.forecast: ("2021-03-01",),
        monitor.monitor: (),
    }
    for flow, arguments in calls.items():
        state = flow(project, *arguments, return_state=True)
        assert state.is_completed(), state
        listed = re.findall(r"stages\.(\w+)", inspect.getsource(flow.fn))
        listed = [name.replace("_", " ") for name in listed if name != "reconcile"]  # For totals.
        tasks = completed_tasks(state.state_details.flow_run_id, listed)
        assert list(tasks) == listed
        if "select" in tasks:
            before = {each.id for each in tasks["select"].task_inputs["wait_for"]}
            assert tasks["lag matrix"].id in before
