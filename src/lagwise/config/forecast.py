"""The `forecast` section, with its capacity and costs, and the `products` that vary it."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_serializer

from lagwise.config.operations import IssueConfig
from lagwise.config.section import Delay, Length, Section, listed
from lagwise.errors import InputError
from lagwise.quantiles import DIGITS

Limits = tuple[float | None, float | None]
"""The lower and the upper one, in the unit of the load."""
_SIDES = ("lower", "upper")


def _limits(value: Any) -> Limits:
    pair = value if isinstance(value, list | tuple) else [None, value]
    if isinstance(value, dict) and value.keys() <= {*_SIDES}:
        pair = [*map(value.get, _SIDES)]
    try:
        lower, upper = (None if one is None else float(str(one)) for one in pair)
    except ValueError:
        lower = upper = math.nan
    given = [one for one in (lower, upper) if one is not None]
    if not all(map(math.isfinite, given)) or given != sorted({*given}):
        raise ValueError(
            f"{value!r} is no limit. Give one such as 40, or a lower and an upper one such as "
            "[-10, 40]."
        )
    return lower, upper


def _for_all_or_by_series(value: Any) -> Limits | dict[str, Limits]:
    if isinstance(value, dict) and not value.keys() & _SIDES:
        return {str(name): _limits(own) for name, own in value.items()}
    return _limits(value)


Capacity = Annotated[Limits | dict[str, Limits], BeforeValidator(_for_all_or_by_series)]


def limits_of(capacity: Capacity | None, series: str) -> Limits:
    """Those that hold for one series."""
    return (capacity.get(series) if isinstance(capacity, dict) else capacity) or (None, None)


def _number_or_column(value: Any) -> float | str:
    try:
        number = float(str(value))
    except ValueError:
        if isinstance(value, str) and value.strip():
            return value.strip()
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError(f"{value!r} is no cost. Give a number above zero, or a column's name.")
    return number


Cost = Annotated[float | str, BeforeValidator(_number_or_column)]


class CostsConfig(Section):
    """Each is a number, or a column of the data that is known ahead."""

    short: Cost
    """What it costs to have bid one unit too little."""
    long: Cost
    """What it costs to have bid one unit too much."""

    @property
    def columns(self) -> list[str]:
        return [*dict.fromkeys(one for one in (self.short, self.long) if isinstance(one, str))]


def _clock_time(value: Any) -> str:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if match is None:
        raise ValueError(f"{value!r} is not a time of day. Write it like 10:00.")
    return f"{int(match[1]):02}:{match[2]}"


class ForecastConfig(Section):
    issue_time: Annotated[str, BeforeValidator(_clock_time)] = "00:00"
    """Local time of issue. The horizon starts at the first local midnight at or after it."""
    horizon: Length = "1D"
    stride: Length | None = None
    """Time between forecasts; a day by default, or the horizon if that is shorter."""
    delay: Delay = "0"
    """How long after its interval ends a reading arrives."""
    quantiles: Annotated[list[float], BeforeValidator(listed)] = Field([], max_length=200)
    """More levels, such as `[0.25, 0.75]`. Those of 5, 10, 50, 90 and 95% always stay."""
    costs: CostsConfig | None = None
    """Such as `{short: 3, long: 1}`. They add the column `bid`, which costs the least."""
    capacity: Capacity | None = None
    """A limit such as `40`, a lower and an upper one such as `[-10, 40]`, or either by series."""

    @field_validator("quantiles")
    @classmethod
    def _check_levels(cls, levels: list[float]) -> list[float]:
        for level in levels:
            if not 0 < round(level, DIGITS) < 1 or abs(round(level, DIGITS) - level) > 1e-9:
                raise ValueError(
                    f"{level:g} is no level. Give one between 0 and 1 with up to {DIGITS} "
                    "decimals, such as 0.25."
                )
        return sorted({round(level, DIGITS) for level in levels})


class ProductConfig(ForecastConfig, IssueConfig):
    """The keys of `forecast` and `operations.forecast` in which a product differs from those."""

    @model_serializer(mode="wrap")
    def _as_given(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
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
