"""Linear autoregression, from statsmodels."""

import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.ar_model import AutoReg

from lagwise.arrays import Floats
from lagwise.models.comparison.series_model import SeasonalModel, Window, latest
from lagwise.options import Count

_MAX_ORDER = 400
_AROUND = 4


class AR(SeasonalModel):
    """Least squares on the last `lags` readings and a constant, fed its own forecasts.

    By default the lags reach one step beyond the longest season. If those are more than 400,
    it keeps the nine around each multiple of the shortest season.
    """

    lags: Count | None = None
    window: Window = 20_000

    def _fit(self, history: pd.DataFrame) -> None:
        load = latest(history, self.window or len(history))
        order = self.lags or self._longest_season(len(load), cycles=4) + 1
        self.lags_ = np.arange(1, order + 1)
        if self.lags is None and order > _MAX_ORDER:
            self.lags_ = self.lags_[(self.lags_ + _AROUND) % min(self.seasons) <= 2 * _AROUND]
        self._require(history.iloc[-len(load) :], order + len(self.lags_) + 2)
        self.level_ = float(load.mean())
        # A perfect fit warns, and is harmless.
        with warnings.catch_warnings(action="ignore"):
            fitted = AutoReg(load - self.level_, self.lags_.tolist(), trend="c").fit()
        self.constant_, self.coefficients_ = fitted.params[0], fitted.params[1:]

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        order = int(self.lags_[-1])
        self._require(history, order)
        path = np.append(latest(history, order) - self.level_, np.empty(len(future)))
        for now in range(order, len(path)):
            path[now] = self.constant_ + self.coefficients_ @ path[now - self.lags_]
        return path[order:] + self.level_
