"""Forecasts that repeat the past."""

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.models.comparison.series_model import SeasonalModel, SeriesModel, latest
from lagwise.options import Count


class Naive(SeriesModel):
    """Repeats the last reading."""

    _least = 1

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        return np.resize(latest(history, 1), len(future))


class SeasonalNaive(SeasonalModel):
    """Repeats the last `season` steps: by default the longest season that the history holds."""

    _least = 1

    season: Count | None = None

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        season = self.season or self._longest_season(len(history), cycles=1)
        self._require(history, season)
        return np.resize(latest(history, season), len(future))
