"""Seasonal exponential smoothing (Holt-Winters), from statsmodels."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from lagwise.arrays import Floats
from lagwise.models.comparison.series_model import SeasonalModel, Window, latest
from lagwise.options import Count

_CYCLES = 8
_LEAST_WINDOW = 500
_SMOOTHING = ("smoothing_level", "smoothing_trend", "smoothing_seasonal", "damping_trend")


class ETS(SeasonalModel):
    """Holt-Winters with one additive `season`, by default the longest; `season=1` means none.

    AIC decides on a damped trend. `fit` estimates the smoothing weights, and each forecast
    smooths the last `window` readings with them: by default 8 seasons, and at least 500.
    """

    season: Count | None = None
    window: Window = None

    def _fit(self, history: pd.DataFrame) -> None:
        readings = min(len(history), self.window or len(history))
        self.season_ = self.season or self._longest_season(readings, cycles=2)
        self.size_ = float(history["load"].std()) or 1.0
        fits = {trend: self._smooth(history, trend) for trend in (False, True)}
        self.trend_ = bool(fits[True].aic < fits[False].aic)
        found = fits[self.trend_].params
        self.weights_ = {name: found[name] for name in _SMOOTHING if np.isfinite(found[name])}

    def _smooth(self, history: pd.DataFrame, trend: bool, **fixed: Any) -> Any:
        recent = history.iloc[-(self.window or max(_CYCLES * self.season_, _LEAST_WINDOW)) :]
        self._require(recent, 2 * self.season_)
        seasonal = self.season_ > 1
        # A fit that stopped early is judged by its AIC.
        with warnings.catch_warnings(action="ignore"):
            return ExponentialSmoothing(
                latest(recent, len(recent)) / self.size_,
                trend="add" if trend else None,
                damped_trend=trend,
                seasonal="add" if seasonal else None,
                seasonal_periods=self.season_ if seasonal else None,
                initialization_method="heuristic",
            ).fit(**fixed)

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        smoothed = self._smooth(history, self.trend_, optimized=False, **self.weights_)
        with np.errstate(divide="ignore"):  # It takes the logarithm of an error that may be zero.
            return np.asarray(self.size_ * smoothed.forecast(len(future)))
