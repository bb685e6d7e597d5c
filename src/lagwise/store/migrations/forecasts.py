"""Forecasts and adjustments of formats 1 and 2."""

from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd
import pyarrow as pa

from lagwise.clock.span import seasons
from lagwise.series import LOAD, LoadSeries


def forecasts(table: pa.Table) -> pa.Table:
    """Such a file has one version of each forecast. Numbers that it lacks are read as empty."""
    for name in ("product", "warnings", "adjustment"):
        if name not in table.column_names:
            table = table.append_column(name, pa.array([""] * len(table), pa.large_string()))
    return table


def adjustments(
    found: list[dict[str, Any]], read: Callable[[str], LoadSeries | None]
) -> list[dict[str, Any]]:
    """Such a file has no units. Each is that of the load before the adjustment was made."""
    read = cache(read)
    for one in found:
        if one["how"] != "scale" and (series := read(one["series"])):
            until = min(pd.Timestamp(one["made"]), pd.Timestamp(one["start"]))
            load = series.frame[LOAD][series.frame.index < until].dropna().abs()
            if (level := float(load.tail(seasons(series.step)[-1]).mean())) > 0:
                one |= {"unit": level, "step": str(series.step)}
    return found
