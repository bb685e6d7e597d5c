"""`forecast.capacity`: the limits that the load should stay within."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, FiniteFloat, Tag, model_validator

from lagwise.config.section import Section


class Limits(Section):
    """In the unit of the load."""

    lower: FiniteFloat | None = None
    upper: FiniteFloat | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        low, high = self.bounds
        if low >= high:
            raise ValueError(f"The lower limit, {low:g}, must lie below the upper one, {high:g}.")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        """Infinite where there is none."""
        lower, upper = self.lower, self.upper
        return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _spelled_out(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value if isinstance(value, dict | Limits) else {"upper": value}
    if len(value) != 2:
        raise ValueError("Give a limit such as 40, or a lower and an upper one such as [-10, 40].")
    return dict(zip(("lower", "upper"), value, strict=True))


def _whose(value: Any) -> str:
    by_series = isinstance(value, dict) and not value.keys() & Limits.model_fields.keys()
    return "by series" if by_series else "for all"


_Limits = Annotated[Limits, BeforeValidator(_spelled_out)]
Capacity = Annotated[
    Annotated[_Limits, Tag("for all")] | Annotated[dict[str, _Limits], Tag("by series")],
    Discriminator(_whose),
]


def limits_of(capacity: Capacity | None, series: str) -> Limits:
    """Those that hold for one series."""
    return (capacity.get(series) if isinstance(capacity, dict) else capacity) or Limits()
