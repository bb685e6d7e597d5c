"""A forecast with corrections by hand: the model's own figures, and those that go out."""

import numpy as np
import pandas as pd

from lagwise.quantiles import levels_in

STORED = {
    "adjusted": "float64",
    "adjusted_scale": "float64",
    "adjusted_floor": "float64",
    "adjustment": "str",
}
"""Beside the model's figures: the corrected one, the factor on the intervals' width, the least
that a quantile may be, and the reasons. Empty where nothing was corrected."""
DELIVERED = ["model_forecast", "adjustment"]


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
    own, (value, scale, floor, why) = rows["forecast"], _stored(rows)
    moved = {
        name: np.fmax(value + scale * (rows[name] - own), floor).where(rows[name].notna())
        for name in levels_in(rows)
        if name in rows
    }
    return rows.drop(columns=list(STORED), errors="ignore").assign(
        **{name: new.where(value.notna(), rows[name]) for name, new in moved.items()},
        forecast=value.fillna(own),
        model_forecast=own,
        adjustment=why.fillna(""),
    )


def _stored(rows: pd.DataFrame) -> list[pd.Series]:
    columns = rows.reindex(columns=list(STORED)).astype(STORED)
    return [columns[name] for name in STORED]
