"""Forecasts that repeat the past."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.models.comparison.series_model import SeriesModel, latest, longest_season


class Naive(SeriesModel):
    """Repeats the last reading."""

    _least = 1

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        return np.resize(latest(history, 1), len(future))


class SeasonalNaive(SeriesModel):
    """Repeats the last `season` steps: by default the longest season that the history holds."""

    _least = 1

    def __init__(self, *, season: int | None = None, seasons: Sequence[int] = ()) -> None:
        self.season = season
        self.seasons = seasons

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        season = self.season or longest_season(self.seasons, len(history), cycles=1)
        self._require(history, season)
        return np.resize(latest(history, season), len(future))
