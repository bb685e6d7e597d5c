"""How the load's steps differ from those at the same time of day on the days before."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.arrays import Floats

RECENT = 28
"""Days that tell what is usual."""


class Steps:
    def __init__(self, values: Floats, per_day: int) -> None:
        days = range(1, 15) if per_day > 1 else range(7, 29, 7)
        self.values, self.earlier = values, lagged(values, [back * per_day for back in days])
        self.low, self.high = np.fmin.reduce(self.earlier), np.fmax.reduce(self.earlier)
        self.unusual: Floats = values - np.clip(values, self.low, self.high)
        """How far each lies outside the earlier ones."""
        self.usual = of_usual_day(np.abs(self.unusual), per_day, 0.8)

    def before(self, at: int) -> Floats:
        """The earlier steps at that time of day that were measured."""
        steps: Floats = self.earlier[:, at]
        return steps[~np.isnan(steps)]

    def leap(self, at: int) -> float:
        earlier = self.before(at)
        return float(self.values[at] - np.median(earlier)) if len(earlier) else np.nan


def lagged(values: Floats, lags: Sequence[int]) -> Floats:
    """A row for each lag, with NaN before the first value."""
    padded = np.r_[np.full(max(lags), np.nan), values]
    return np.array([padded[max(lags) - lag :][: len(values)] for lag in lags])


def shifted(values: ArrayLike, lag: int = 1) -> Floats:
    return np.asarray(lagged(np.asarray(values), [lag])[0])


def of_usual_day(values: Floats, per_day: int, level: float) -> Floats:
    """A quantile of each day's largest value, over the days before each position's own."""
    days = pd.Series(np.fmax.reduce(values.reshape(-1, per_day), axis=1))
    usual = days.rolling(RECENT, min_periods=14).quantile(level, "nearest").shift()
    return np.repeat(usual.to_numpy(), per_day)
