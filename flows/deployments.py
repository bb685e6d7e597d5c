"""The deployments: each flow with the form that Prefect's dashboard shows for it."""

# A list as a default gives the form its empty list, and nothing changes it.
# ruff: noqa: B006

import asyncio
import datetime as dt
import os
from pathlib import Path
from typing import Annotated, Any, Literal
from uuid import UUID

from prefect import Flow, flow, get_client
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.client.schemas.objects import State
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Completed
from prefect.types.entrypoint import EntrypointType
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from lagwise.config.loading import recipe_names
from lagwise.flows import served
from lagwise.operations.supply import clock_of
from lagwise.operations.timetable import crons

RUNS_AT_ONCE = 6
POLL_SECONDS = 5

Recipe: Any = Literal[tuple(recipe_names())]

Empty = SkipJsonSchema[None]
"""With null in a field's schema, the form would first ask for its type."""
Series = Annotated[
    list[str], Field(description="Leave it empty for all of the project's series, or name some.")
]
IssueTime = Annotated[
    str,
    Field(
        description="The issue time on the series' clock, such as 2025-03-01 10:00. Leave it empty "
        "for the forecast that is due when the run is scheduled."
    ),
]
Search = Annotated[
    bool, Field(description="Select lags and search hyperparameters anew, even if it is not due.")
]
Start = Annotated[
    dt.date, Field(description="The first day to forecast. It needs a month of load before it.")
]
End = Annotated[dt.date, Field(description="The last day to forecast, itself included.")]
Overwrite = Annotated[
    bool, Field(description="Make backfilled days again. Forecasts issued live always stay.")
]
OneRecipe = Annotated[
    Recipe | Empty, Field(description="The method. Leave it empty for the project's.")
]
Recipes = Annotated[list[Recipe], Field(description="The methods to set against each other.")]
TestStart = Annotated[
    dt.date | Empty,
    Field(description="The first day to test on. Leave it empty for the project's."),
]
TestEnd = Annotated[
    dt.date | Empty, Field(description="The last day to test on. Leave it empty for the project's.")
]


@flow(name="forecast", persist_result=False)
def forecast(at: IssueTime = "", series: Series = []) -> State[None]:
    """Issue the next forecast from the champion model, then store and deliver it.

    With late load, missing weather or a model that does not load, a fallback stands in, and the
    run ends in the state Fallback.
    """
    from lagwise.flows.forecast import forecast

    day = forecast.fn(served.project(), at.strip() or None, series)
    if marks := day.fallbacks:
        used = ", ".join(sorted(set(marks.values())))
        return _ended("Fallback", f"{len(marks)} of {len(day.tables)} series: {used}.")
    return _ended("Completed", f"Forecast {len(day.tables)} series.")


@flow(name="retrain", persist_result=False)
def retrain(search: Search = False, series: Series = []) -> State[None]:
    """Take in new data and train a challenger. It becomes champion if it is no worse.

    Both are judged on recent days that neither was trained on. With nothing new, the run is
    skipped. `lagwise rollback` undoes a promotion.
    """
    from lagwise.flows.retrain import retrain

    summary = retrain.fn(served.project(), series, search)
    counts = {word: summary.count(word) for word in ("promoted", "refused", "skipped")}
    told = [f"{count} {word}" for word, count in counts.items() if count]
    return _ended(told[0].split()[1].title(), f"Series: {', '.join(told)}.")


@flow(name="monitor", persist_result=False)
def monitor(series: Series = []) -> State[None]:
    """Score the latest forecasts against the load that has arrived since.

    Drift emits the event `lagwise.drift.detected` and starts a retrain. Load that has stopped
    coming emits `lagwise.data.stale`.
    """
    from lagwise.flows.monitor import monitor

    summary = monitor.fn(served.project(), series)
    drift, stale = summary.count("drift"), summary.count("stale")
    name = "Drift" if drift else "Stale" if stale else "Completed"
    return _ended(name, f"Of {len(summary.rows)} series, {drift} drift and {stale} are stale.")


@flow(name="backfill", persist_result=False)
def backfill(start: Start, end: End, overwrite: Overwrite = False, series: Series = []) -> None:
    """Make and store the forecasts that would have been issued for past days.

    Each comes from a model trained only on what was known then. Finished days are skipped, and
    the champion stays as it is.
    """
    from lagwise.flows.backfill import backfill

    backfill.fn(served.project(), start, end, overwrite, series)


@flow(name="backtest", persist_result=False)
def backtest(
    recipe: OneRecipe = None, test_start: TestStart = None, test_end: TestEnd = None
) -> None:
    """Test how well the load can be forecast, on days that the model has not seen.

    The scores and the report go to MLflow. No forecast is stored and no model is registered.
    """
    from lagwise.flows.training import backtest

    backtest.fn(served.project({"recipe": recipe, **_period(test_start, test_end)}))


@flow(name="compare", persist_result=False)
def compare(recipes: Recipes, test_start: TestStart = None, test_end: TestEnd = None) -> None:
    """Backtest several recipes on the same days, and rank them."""
    from lagwise.flows.comparison import compare

    compare.fn(served.project(_period(test_start, test_end)), recipes)


def _period(start: dt.date | None, end: dt.date | None) -> dict[str, object]:
    return {"backtest.test_start": start, "backtest.test_end": end}


def _ended(name: str, message: str) -> State[None]:
    return Completed(name=name, message=message)


FLOWS: tuple[Flow[..., Any], ...] = (forecast, retrain, monitor, backfill, backtest, compare)


def _drop_null_defaults(deployment: UUID) -> None:
    """The form would send them for its empty fields, and the schema would refuse them."""
    with get_client(sync_client=True) as client:
        schema = client.read_deployment(deployment).parameter_openapi_schema or {}
        for field in schema["properties"].values():
            if field.get("default", ...) is None:
                del field["default"]
        client.update_deployment(deployment, DeploymentUpdate(parameter_openapi_schema=schema))


def serve() -> None:
    """Put the served project's deployments in place, and run them until the process is stopped."""
    config = served.project().recall()
    step, zone = clock_of(config)
    schedules = crons(config, step)
    # The schedules stay on through a restart, so a run that falls due meanwhile is made up.
    runner = Runner(limit=RUNS_AT_ONCE, query_seconds=POLL_SECONDS, pause_on_shutdown=False)
    for each in FLOWS:
        cron = schedules.get(each.name)
        deployment = each.to_deployment(
            served.deployment_name(config.name, each.name),
            schedules=[Cron(cron, timezone=zone, slug="config")] if cron else [],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        _drop_null_defaults(runner.add_deployment(deployment))  # type: ignore[arg-type]
    if ready := os.environ.get(served.READY):
        Path(ready).touch()
    asyncio.run(runner.start())
