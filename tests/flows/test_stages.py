"""A flow lists its stages. Prefect must show just those, in that order."""

import datetime as dt
import inspect
import re

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.client.schemas.sorting import TaskRunSort

from lagwise.flows import backfill, comparison, forecast, monitor, retrain, training
from lagwise.store.projects import Project
from support.intact import arrive
from support.operated import write_config
from support.ports import eventually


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
    with get_client(sync_client=True) as client:
        for flow, arguments in calls.items():
            state = flow(project, *arguments, return_state=True)
            assert state.is_completed(), state
            own = FlowRunFilter(id=FlowRunFilterId(any_=[state.state_details.flow_run_id]))
            listed = re.findall(r"stages\.(\w+)", inspect.getsource(flow.fn))
            listed = [name for name in listed if name != "reconcile"]  # Only with totals.

            def ended(own=own, listed=listed):
                order = TaskRunSort.EXPECTED_START_TIME_ASC
                tasks = client.read_task_runs(flow_run_filter=own, sort=order)
                return sum(task.state.is_completed() for task in tasks) >= len(listed) and tasks

            tasks = {
                t.name.rpartition("-")[0]: t for t in eventually(ended, f"{flow.name}'s tasks")
            }
            assert [name.replace(" ", "_") for name in tasks] == listed
            if "select" in tasks:
                before = {each.id for each in tasks["select"].task_inputs["wait_for"]}
                assert tasks["lag matrix"].id in before
