"""Forecasts that repeat the past."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.models.comparison.series_model import SeriesModel, latest, longest_season
from lagwise.options import Count


class Naive(SeriesModel):
    """Repeats the last reading."""

    _least = 1

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        return np.resize(latest(history, 1), len(future))


@dataclass(kw_only=True, eq=False, repr=False)
class SeasonalNaive(SeriesModel):
    """Repeats the last `season` steps: by default the longest season that the history holds."""

    _least = 1

    season: Count | None = None
    seasons: Sequence[int] = ()

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        season = self.season or longest_season(self.seasons, len(history), cycles=1)
        self._require(history, season)
        return np.resize(latest(history, season), len(future))
