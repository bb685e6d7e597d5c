"""The flows that correct a forecast by hand."""

from typing import Literal

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run

from lagwise.config.project import Config
from lagwise.flows.frame import ended, running
from lagwise.jobs.adjust import Adjusted, Change
from lagwise.report.tables import overview_table
from lagwise.tasks.dashboard import link_back, show, show_adjustments
from lagwise.tasks.workspace import deliver_all, record_change, record_withdrawal, republish


@flow(persist_result=False)
def adjust(
    start: str,
    value: float,
    reason: str,
    how: Literal["add", "scale", "set"] = "add",
    end: str = "",
    series: list[str] = [],
    by: str = "",
    force: bool = False,
) -> State[Adjusted]:
    """Correct a period of the forecast by hand, and deliver it again.

    The model's own figure is kept beside it. A forecast that is issued later has it too.

    Args:
        start: On the series' clock, such as 2025-03-01 or 2025-03-01 17:00.
        value: Load in the series' unit; to scale, a factor: 1.05 is 5% more.
        reason: Why. It is kept on record.
        how: What to do with the value.
        end: Such as 20:00, or the last day. Leave it empty for midnight.
        series: Which series, if the project has several.
        by: Your name. Leave it empty for the name of this run.
        force: Even if the result or the date looks mistaken.
    """
    amount = {"set_to" if how == "set" else how: value}
    change = Change(start=start, end=end.strip(), reason=reason, by=_who(by), force=force, **amount)
    with running(None) as project:
        config = project.recall()
        return _send_again(record_change(config, change, series), config)


@flow(persist_result=False)
def withdraw(number: int, reason: str, by: str = "") -> State[Adjusted]:
    """Take an adjustment back, and deliver the forecast again without it.

    Args:
        number: As in the artifact Adjustments, of the last forecast's or adjustment's run.
        reason: Why. It is kept on record.
        by: Your name. Leave it empty for the name of this run.
    """
    with running(None) as project:
        config = project.recall()
        return _send_again(record_withdrawal(config, number, reason, _who(by)), config)


def _who(by: str) -> str:
    return by.strip() or f"Prefect run {flow_run.name}"


def _send_again(recorded: Adjusted, config: Config) -> State[Adjusted]:
    sent = deliver_all(config, wait_for=[recorded])
    result = republish(recorded, sent, config, link_back())
    newest = {table["series"].iloc[0]: table for table in result.forecasts}
    table = overview_table(newest) if newest else None
    show(result, config.name, "adjust", "Adjusted forecasts", table)
    show_adjustments(config)
    return ended(result, message=" ".join([*result.lines, *result.notes]))
