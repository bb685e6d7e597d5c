"""A forecast with corrections by hand, and the load's unit, which those have to follow."""

import math

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.level_shift import unit_factor
from lagwise.clock.grid import Span, seasons
from lagwise.quantiles import bands_in

STORED = {
    "adjusted": "float64",
    "adjusted_scale": "float64",
    "adjusted_floor": "float64",
    "adjustment": "str",
}
"""Beside the model's figures: the corrected one, the factor on the intervals' width, the least
that a quantile may be, and the reasons. Empty where nothing was corrected."""
DELIVERED = ["model_forecast", "adjustment"]
CYCLES = 4
"""Weeks, or years, over which the load's size is taken."""


def as_delivered(rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` with `forecast` and its quantiles corrected, and the model's own as `model_forecast`.

    >>> rows = pd.DataFrame({"forecast": [10.0], "q95": 12.0, "adjusted": 15.0})
    >>> as_delivered(rows.assign(adjusted_scale=1.5))[["forecast", "q95", "model_forecast"]]
       forecast   q95  model_forecast
    0      15.0  18.0            10.0
    """
    if "model_forecast" in rows:
        return rows
    if "adjusted" not in rows or rows["adjusted"].isna().all():
        plain = rows.drop(columns=list(STORED), errors="ignore")
        return plain.assign(
            model_forecast=rows["forecast"], adjustment=pd.Series("", rows.index, "str")
        )
    own, stored = rows["forecast"], rows.reindex(columns=list(STORED)).astype(STORED)
    value, scale, floor, why = (stored[name] for name in STORED)
    moved = {
        name: np.fmax(value + scale * (rows[name] - own), floor).where(rows[name].notna())
        for name in bands_in(rows)
        if name in rows
    }
    return rows.drop(columns=list(STORED), errors="ignore").assign(
        **{name: new.where(value.notna(), rows[name]) for name, new in moved.items()},
        forecast=value.fillna(own),
        model_forecast=own,
        adjustment=why.fillna(""),
    )


def level_of(cleaned: Cleaned, cutoff: int) -> float:
    """The size of the load before `cutoff`, in the unit that a forecast from there is in."""
    aligned = cleaned.as_of(cutoff).aligned
    recent = aligned.filled_load[:cutoff][-CYCLES * seasons(aligned.grid.step)[-1] :]
    recent = np.abs(recent[~np.isnan(recent)])
    return float(recent.mean()) if recent.any() else math.nan


def unit_at(level: float, before: tuple[float, float] | None, step: Span) -> float:
    """The unit of load of the size `level`, given the level and the unit of some `before`.

    A unit is any size that changes only by the exact factor between two units:

    >>> tuple(unit_at(level, (4900.0, 5000.0), Span.parse("1h")) for level in (5.1, 3500))
    (5.0, 5000.0)
    """
    if before is None:
        return level
    if not (level > 0 and before[0] > 0):
        return before[1]
    return before[1] * (unit_factor(level / before[0], step.per_day, noise=3) or 1)
