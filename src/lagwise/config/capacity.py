"""`forecast.capacity`: the limits that the load should stay within."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator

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
