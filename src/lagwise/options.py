"""The options of a method: dataclass fields, whose types pydantic checks.

A field is checked if its type has limits (`Annotated`) or choices (`Literal`).
"""

import dataclasses
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, Literal, cast, dataclass_transform, get_args, get_origin

import numpy as np
from pydantic import ConfigDict, Field, Strict, TypeAdapter, ValidationError

from lagwise.errors import InputError

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Unbounded = Annotated[float, Field(ge=0, allow_inf_nan=True)]
Share = Annotated[float, Field(gt=0, le=1)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]
Flag = Annotated[bool, Strict()]

_KINDS = {"integer": "a whole number", "number": "a number", "boolean": "true or false"}
_LIMITS = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to"}


@dataclass_transform(kw_only_default=True, eq_default=False)
class Options:
    """Makes a method of Lagwise's a dataclass, whose fields are its keyword arguments."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A plug-in's subclass keeps the constructor that its author gave it.
        if cls.__module__.startswith("lagwise."):
            dataclasses.dataclass(kw_only=True, eq=False, repr=False)(cls)


def check_options(method: Any) -> None:
    """Refuse the first option that its type does not allow, in words for a recipe's author."""
    for name, adapter in _adapters(method.__class__).items():
        value = vars(method).get(name, dataclasses.MISSING)
        try:
            if value is not dataclasses.MISSING:
                adapter.validate_python(_plain(value))
        except ValidationError:
            allowed = " or ".join(_words(adapter.json_schema()))
            raise InputError(
                f"{type(method).__name__}: {name} is {value!r}. It must be {allowed}."
            ) from None


@cache
def _adapters(kind: Any) -> dict[str, TypeAdapter[Any]]:
    config = ConfigDict(strict=True, allow_inf_nan=False)
    return {
        field.name: TypeAdapter(cast(Any, field.type), config=config)
        for field in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ())
        if {Annotated, Literal} & set(map(get_origin, (field.type, *get_args(field.type))))
    }


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _words(schema: dict[str, Any]) -> Iterator[str]:
    if "description" in schema:
        yield schema["description"]
    elif "anyOf" in schema:
        yield from (words for part in schema["anyOf"] for words in _words(part))
    elif "enum" in schema or "const" in schema:
        yield from map(repr, schema.get("enum") or [schema["const"]])
    else:
        limits = (f"{word} {schema[key]:g}" for key, word in _LIMITS.items() if key in schema)
        yield " ".join([_KINDS.get(schema["type"], schema["type"]), *limits])
