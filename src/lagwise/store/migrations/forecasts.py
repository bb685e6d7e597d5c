"""Forecasts, adjustments and alert states of formats 1 and 2."""

from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd
import pyarrow as pa

from lagwise.clock.grid import seasons
from lagwise.series import LOAD, LoadSeries


def forecasts(table: pa.Table) -> pa.Table:
    """Add the columns of text that the file lacks. Numbers that it lacks are read as empty."""
    for name in ("product", "warnings", "adjustment"):
        if name not in table.column_names:
            table = table.append_column(name, pa.array([""] * len(table), pa.large_string()))
    return table


def adjustments(
    found: list[dict[str, Any]], read: Callable[[str], LoadSeries | None]
) -> list[dict[str, Any]]:
    """Give each adjustment its unit: that of the load before the adjustment was made."""
    read = cache(read)
    for one in found:
        if one["how"] != "scale" and (series := read(one["series"])):
            until = min(pd.Timestamp(one["made"]), pd.Timestamp(one["start"]))
            load = series.frame[LOAD][series.frame.index < until].dropna().abs()
            if (level := float(load.tail(seasons(series.step)[-1]).mean())) > 0:
                one |= {"unit": level, "step": str(series.step)}
    return found


def alert_state(stored: dict[str, Any]) -> dict[str, Any]:
    """Turn each day's bias round: it was the forecast less the load."""
    if stored["format"] < 3:
        for judged in filter(None, (one["judged"] for one in stored["series"].values())):
            for day in judged["days"]:
                day["bias"] = day["bias"] and -day["bias"]
    return stored
