"""The `products:` section: several forecasts of the same load."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    SerializerFunctionWrapHandler,
    model_serializer,
)

from lagwise.config.operations import IssueConfig
from lagwise.config.stages import ForecastConfig
from lagwise.errors import InputError


class ProductConfig(ForecastConfig, IssueConfig):
    """The keys of `forecast` and `operations.forecast` in which a product differs from those."""

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # A default that was written out would hide the project's setting.
        return {key: value for key, value in dump(self).items() if key in self.model_fields_set}


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9]+([_-][a-z0-9]+)*", name) or len(name) > 32:
        raise ValueError("Name a product like day-ahead: up to 32 small letters, digits, - and _.")
    return name


Products = dict[
    Annotated[str, AfterValidator(_check_name)],
    Annotated[ProductConfig, BeforeValidator(lambda keys: keys or {})],  # A bare name will do.
]


def refuse_shared_destinations(products: Mapping[str, ProductConfig]) -> None:
    """In one file or table, products would replace each other's forecasts."""
    users: dict[object, str] = {}
    for name, one in products.items():
        for key in one.destinations:
            if (other := users.setdefault(getattr(one, key), name)) != name:
                what = "file" if key == "file" else "table"
                raise InputError(
                    f"products: {other} and {name} would go to the same {what}. Give "
                    f"products.{name}.{key} its own, or null for none."
                )
