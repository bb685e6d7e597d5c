"""The types of the flows' parameters, for the forms of Prefect's dashboard.

A form describes each field with its line in the flow's docstring.
"""

import datetime as dt
from typing import Annotated, Any

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from lagwise.config.loading import recipe_names
from lagwise.store.projects import Project

Empty = SkipJsonSchema[None]
"""With null in a field's schema, the form would first ask for its type."""
Day = dt.date | Empty

# A deployment learns its project from its worker, and writes to no folder, so no form has these.
OwnProject = SkipJsonSchema[Project | None]
Unlisted = SkipJsonSchema[str | None]

_RECIPE: dict[str, Any] = {"type": "string", "enum": recipe_names()}
Recipe = Annotated[str | Empty, Field(json_schema_extra=_RECIPE)]
Recipes = Annotated[list[str] | Empty, Field(json_schema_extra={"items": _RECIPE})]
