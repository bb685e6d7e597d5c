"""`forecast.costs`: what an error costs, in each direction."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator

from lagwise.config.section import Section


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
