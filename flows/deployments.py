"""Each flow with the form that Prefect's dashboard shows. Deployments name this module."""

# A list as a default gives the form its empty list, and nothing changes it.
# ruff: noqa: B006

import datetime as dt
from typing import Annotated, Any, Literal

from prefect import Flow, flow
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from lagwise.config.loading import recipe_names
from lagwise.flows import backfill as backfilling
from lagwise.flows import comparison, training
from lagwise.flows import forecast as forecasting
from lagwise.flows import monitor as monitoring
from lagwise.flows import retrain as retraining
from lagwise.flows.adjust import adjust, withdraw
from lagwise.runtime import served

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

_MONITOR_STATES = {
    "drift": "Drift",
    "stale": "Stale",
    "fallbacks": "Fallback",
    "warnings": "Warning",
    "not judged": "Not judged",
    "sound": "Completed",
}
"""The state of a monitor's run for each finding, the gravest first."""


@flow(name="forecast", persist_result=False)
def forecast(at: IssueTime = "", series: Series = []) -> State[None]:
    """Issue the next forecast from the champion model, then store and deliver it.

    With late load, missing weather or a model that does not load, a fallback stands in, and the
    run ends in the state Fallback. A forecast that is in doubt ends it in the state Warning,
    and one that does not go out in the state Not sent.
    """
    day = forecasting.forecast.fn(served.project(), at.strip() or None, series)
    if len(day.withheld) == len(day.tables):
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
    told = told or {"Completed": f"Forecast {len(day.tables)} series."}
    return _ended(next(iter(told)), " ".join(told.values()))


@flow(name="retrain", persist_result=False)
def retrain(search: Search = False, series: Series = []) -> State[None]:
    """Take in new data and train a challenger. It becomes champion if it is no worse.

    Both are judged on recent days that neither was trained on. On most days the champion is only
    refitted, and with nothing new the run is skipped. `lagwise rollback` undoes a promotion.
    """
    served.give_way()
    summary = retraining.retrain.fn(served.project(), series, search)
    counts = {word: summary.count(word) for word in ("promoted", "refused", "skipped", "new")}
    told = {word: f"{count} {word}" for word, count in counts.items() if count}
    # The state keeps its name, on which users' automations wait.
    if refits := len(summary.refitted):
        told["promoted"] += f" ({refits} only refitted on the new data, with no contest)"
    return _ended(next(iter(told)).title(), f"Series: {', '.join(told.values())}.")


@flow(name="monitor", persist_result=False)
def monitor(series: Series = []) -> State[None]:
    """Score the latest forecasts against the load that has arrived since.

    Drift emits the event `lagwise.drift.detected` and starts a retrain. Load that has stopped
    coming emits `lagwise.data.stale`, and marked forecasts `lagwise.monitor.fallbacks` or
    `lagwise.monitor.warnings`. The run ends as Completed only if every series is sound.
    """
    summary = monitoring.monitor.fn(served.project(), series)
    counts = {word: count for word in _MONITOR_STATES if (count := summary.count(word))}
    told = ", ".join(f"{word} {count}" for word, count in counts.items())
    gravest = next(iter(counts), "not judged")
    return _ended(_MONITOR_STATES[gravest], f"Of {len(summary.rows)} series: {told}.")


@flow(name="backfill", persist_result=False)
def backfill(start: Start, end: End, overwrite: Overwrite = False, series: Series = []) -> None:
    """Make and store the forecasts that would have been issued for past days.

    Each comes from a model trained only on what was known then. Finished days are skipped, and
    the champion stays as it is.
    """
    served.give_way()
    backfilling.backfill.fn(served.project(), start, end, overwrite, series)


@flow(name="backtest", persist_result=False)
def backtest(
    recipe: OneRecipe = None, test_start: TestStart = None, test_end: TestEnd = None
) -> None:
    """Test how well the load can be forecast, on days that the model has not seen.

    The scores and the report go to MLflow. No forecast is stored and no model is registered.
    """
    served.give_way()
    training.backtest.fn(served.project({"recipe": recipe, **_period(test_start, test_end)}))


@flow(name="compare", persist_result=False)
def compare(recipes: Recipes, test_start: TestStart = None, test_end: TestEnd = None) -> None:
    """Backtest several recipes on the same days, and rank them."""
    served.give_way()
    comparison.compare.fn(served.project(_period(test_start, test_end)), recipes)


def _period(start: dt.date | None, end: dt.date | None) -> dict[str, object]:
    return {"backtest.test_start": start, "backtest.test_end": end}


def _ended(name: str, message: str) -> State[None]:
    return Completed(name=name, message=message)


FLOWS: tuple[Flow[..., Any], ...] = (
    forecast, adjust, withdraw, retrain, monitor, backfill, backtest, compare,
)  # fmt: skip
