"""The flows that correct a forecast by hand."""

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run

from lagwise.config.project import Config
from lagwise.flows import forms
from lagwise.flows.frame import ended, running
from lagwise.jobs.adjust import Adjusted, Change
from lagwise.report.tables import overview_table
from lagwise.tasks.dashboard import link_back, show, show_adjustments
from lagwise.tasks.workspace import deliver_all, record_change, record_withdrawal, republish


@flow(persist_result=False)
def adjust(
    start: forms.Start,
    value: forms.Value,
    reason: forms.Reason,
    how: forms.How = "add",
    end: forms.End = "",
    series: forms.WhichSeries = [],
    by: forms.By = "",
    force: forms.Force = False,
) -> State[Adjusted]:
    """Correct a period of the forecast by hand, and deliver it again.

    The model's own figure is kept beside it. A forecast that is issued later has it too.
    """
    change = Change(
        start=start,
        end=end.strip() or None,
        reason=reason,
        by=_who(by),
        force=force,
        **{"set_to" if how == "set" else how: value},
    )
    with running(None) as project:
        config = project.recall()
        return _send_again(record_change(config, change, series), config)


@flow(persist_result=False)
def withdraw(number: forms.Number, reason: forms.Reason, by: forms.By = "") -> State[Adjusted]:
    """Take an adjustment back, and deliver the forecast again without it."""
    with running(None) as project:
        config = project.recall()
        return _send_again(record_withdrawal(config, number, reason, _who(by)), config)


def _who(by: str) -> str:
    return by.strip() or f"Prefect run {flow_run.name}"


def _send_again(recorded: Adjusted, config: Config) -> State[Adjusted]:
    sent = deliver_all(config, wait_for=[recorded])
    result = republish(recorded, sent, config, link_back())
    newest = {table["series"].iloc[0]: table for table in result.forecasts}
    show(
        result,
        config.name,
        "adjust",
        "Adjusted forecasts",
        overview_table(newest) if newest else None,
    )
    show_adjustments(config)
    return ended(result, message=" ".join([*result.lines, *result.notes]))
