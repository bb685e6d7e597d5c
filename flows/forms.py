"""The flows' parameters, as the forms of Prefect's dashboard show them."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from lagwise.config.loading import recipe_names
from lagwise.store.projects import Project

_RECIPE: dict[str, Any] = {"type": "string", "enum": recipe_names()}
Empty = SkipJsonSchema[None]
"""With null in a field's schema, the form would first ask for its type."""

# A deployment learns its project from its worker, and writes to no folder, so no form has these.
OwnProject = SkipJsonSchema[Project | None]
Unlisted = SkipJsonSchema[str | None]

Series = Annotated[
    list[str], Field(description="Leave it empty for all of the project's series, or name some.")
]
IssueTime = Annotated[
    str,
    Field(
        description="The issue time on the series' clock, such as 2025-03-01 10:00. Empty means "
        "the last issue time that has passed when the run starts. If you issue at 10:00 for the "
        "next day, that gives today's forecast before 10:00, and tomorrow's after it."
    ),
]
Search = Annotated[
    bool, Field(description="Select lags and search hyperparameters anew, even if it is not due.")
]
FirstDay = Annotated[
    dt.date, Field(description="The first day to forecast. It needs a month of load before it.")
]
LastDay = Annotated[dt.date, Field(description="The last day to forecast, itself included.")]
ScoredFrom = Annotated[
    dt.date | Empty, Field(description="The first day to score. Leave it empty for the first sent.")
]
ScoredUntil = Annotated[
    dt.date | Empty, Field(description="The last day to score. Leave it empty for the last load.")
]
Overwrite = Annotated[
    bool, Field(description="Make backfilled days again. Forecasts issued live always stay.")
]
Recipe = Annotated[
    str | Empty,
    Field(description="The method. Leave it empty for the project's.", json_schema_extra=_RECIPE),
]
Recipes = Annotated[
    list[str] | Empty,
    Field(description="The methods to rank.", json_schema_extra={"items": _RECIPE}),
]
TestStart = Annotated[
    dt.date | Empty,
    Field(description="The first day to test on. Leave it empty for the project's."),
]
TestEnd = Annotated[
    dt.date | Empty, Field(description="The last day to test on. Leave it empty for the project's.")
]
Months = Annotated[
    int | Empty, Field(description="How many months to plan. Leave it empty for the project's.")
]
Growth = Annotated[
    float | Empty, Field(description="Percent a year. Leave it empty for the project's trend.")
]
Warming = Annotated[float | Empty, Field(description="Degrees to add to past years' temperature.")]

Start = Annotated[
    str, Field(description="On the series' clock, such as 2025-03-01 or 2025-03-01 17:00.")
]
End = Annotated[
    str, Field(description="Such as 20:00, or the last day. Leave it empty for midnight.")
]
How = Annotated[Literal["add", "scale", "set"], Field(description="What to do with the value.")]
Value = Annotated[
    float, Field(description="Load in the series' unit; to scale, a factor: 1.05 is 5% more.")
]
Reason = Annotated[str, Field(description="Why. It is kept on record.")]
WhichSeries = Annotated[list[str], Field(description="Which series, if the project has several.")]
By = Annotated[str, Field(description="Your name. Leave it empty for the name of this run.")]
Force = Annotated[bool, Field(description="Even if the result or the date looks mistaken.")]
Number = Annotated[
    int,
    Field(
        description="As in the artifact Adjustments, of the last forecast's or adjustment's run."
    ),
]
